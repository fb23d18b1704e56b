# Fuses one vehicle's multilateration with its own sensors. Give this file to both nodes:
#   ros2 launch mlat_ros tracker.launch.xml site:=site.yaml params:=robot_localization.yaml
#   ros2 run robot_localization ekf_node --ros-args --params-file robot_localization.yaml
/**/tracker:
  ros__parameters:
    follow: ["3C0001"]
    child_frame_id: base_link
    publish_tf: false  # robot_localization publishes airport -> base_link.

ekf_filter_node:
  ros__parameters:
    frequency: 10.0
    two_d_mode: true
    # With wheel odometry in a frame of its own, make that odom_frame and airport the map_frame.
    odom_frame: airport
    world_frame: airport
    base_link_frame: base_link
    # Reports come a tenth of a second after their transmissions.
    smooth_lagged_data: true
    history_length: 2.0
    odom0: aircraft_3C0001/odometry
    odom0_config: [true, true, false,     # x, y, z
                   false, false, true,    # roll, pitch, yaw
                   true, true, false,     # their velocities
                   false, false, false,
                   false, false, false]
