# The paper's experiment, as `mlat benchmark paper` runs it. To watch it:
#   ros2 launch mlat_ros sim.launch.xml params:=config/paper.yaml
/**/station_simulator:
  ros__parameters:
    scenario: paper  # A runway, 50 km/h at the start, acceleration within 10 m/s^2.
    aircraft: 1
    parked: 0
    interval: 0.1  # s. The paper gives none.
    duration: 100.0  # s: 1,000 points.
    noise_scale: 1.0102  # 10 ns on a difference, at a site with 7 ns at a station.
    nlos_ns: 5.0  # N_L
    nlos_share: 1.0  # On every pair.
    # The paper has none of these.
    missed_share: 0.0
    garbled_share: 0.0
    blocked_share: 0.0
    building_shadows: false

/**/tracker:
  ros__parameters:
    filter: m_ekf_paper
    acceleration_sigma: 5.8  # m/s^2: that of a uniform draw within 10.
    restart_threshold: 0.0  # The paper's filters never restart.

/**/tracker_ekf:
  ros__parameters:
    acceleration_sigma: 5.8
    restart_threshold: 0.0
