<?xml version="1.0"?>
<!-- The simulator, m_ekf and ekf side by side, the evaluator, and RViz. -->
<launch>
  <!-- The group keeps these variables out of a launch file that includes this one. -->
  <group>
    <arg name="site" default="" description="The site file, with the stations' positions and the airport layout. If empty, the example airport is used."/>
    <arg name="duration" default="" description="Seconds to simulate; 0 runs until Ctrl-C. If empty, the parameter applies (default: 120)."/>
    <arg name="output" default="" description="The folder for tracks.csv, metrics.json and report.html. If empty, the parameter applies (default: output)."/>
    <arg name="speed" default="" description="How fast to run, in multiples of real time. If empty, the parameter applies (default: 1)."/>
    <arg name="params" default="" description="A YAML parameter file, whose values override the shipped ones."/>
    <arg name="rviz" default="true" description="Whether to open RViz, fitted to the site."/>
    <arg name="view" default="" description="RViz's first view: map, close or 3d. If empty, the parameter applies (default: map)."/>
    <arg name="focus" default="" description="The centre of RViz's close view: a name on the map, such as a stand's, or X,Y in metres."/>
    <arg name="on_exit" default="shutdown" description="What happens when a node exits: shutdown ends the launch, continue goes on without the node, and respawn restarts it."/>
    <arg name="namespace" default="" description="A ROS namespace for all nodes and topics."/>
    <arg name="frame_id" default="" description="The name of the site's east-north-up frame. If empty, the parameter applies (default: airport)."/>
    <arg name="use_sim_time" default="" description="Whether the simulator drives /clock, which any speed but 1 needs. If empty, the parameter applies (default: false)."/>
    <arg name="filter" default="" description="The main tracker's filter, such as m_ekf or ekf. If empty, the parameter applies (default: m_ekf)."/>

    <!-- Bad input stops the launch here, with one message and a non-zero exit. -->
    <let name="checked" value="$(command '&quot;$(find-pkg-prefix mlat_ros)/lib/mlat_ros/mlat&quot; check --site=&quot;$(var site)&quot; --params=&quot;$(var params)&quot; --output=&quot;$(var output)&quot; --duration=&quot;$(var duration)&quot; --speed=&quot;$(var speed)&quot; --view=&quot;$(var view)&quot; --focus=&quot;$(var focus)&quot; --on_exit=&quot;$(var on_exit)&quot; --filter=&quot;$(var filter)&quot;' warn)"/>
    <include file="$(find-pkg-share mlat_ros)/launch/exits.py"/>

    <node pkg="mlat_ros" exec="station_simulator" name="station_simulator" namespace="$(var namespace)" output="screen">
      <env name="MLAT_ON_EXIT" value="$(var on_exit)"/>
      <param name="defaults" value="sim.yaml" type="str"/>
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="duration" value="$(var duration)" type="str"/>
      <param name="speed" value="$(var speed)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
    </node>

    <node pkg="mlat_ros" exec="tracker" name="tracker" namespace="$(var namespace)" output="screen" respawn="$(equals $(var on_exit) respawn)" respawn_delay="1.0">
      <env name="MLAT_ON_EXIT" value="$(var on_exit)"/>
      <param name="defaults" value="tracker.yaml" type="str"/>
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="filter" value="$(var filter)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
    </node>

    <node pkg="mlat_ros" exec="tracker" name="tracker_ekf" namespace="$(var namespace)" output="screen" respawn="$(equals $(var on_exit) respawn)" respawn_delay="1.0">
      <env name="MLAT_ON_EXIT" value="$(var on_exit)"/>
      <param name="defaults" value="sim.yaml" type="str"/>
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
      <remap from="tracks" to="ekf/tracks"/>
      <remap from="tracks/cloud" to="ekf/tracks/cloud"/>
      <remap from="tracks/details" to="ekf/tracks/details"/>
      <remap from="tracks/detections" to="ekf/tracks/detections"/>
      <remap from="tracks/ground_cloud" to="ekf/tracks/ground_cloud"/>
      <remap from="tracks/ground_detections" to="ekf/tracks/ground_detections"/>
      <remap from="tracks/ground_objects" to="ekf/tracks/ground_objects"/>
      <remap from="tracks/objects" to="ekf/tracks/objects"/>
      <remap from="tracks/poses" to="ekf/tracks/poses"/>
      <remap from="tracks/sources" to="ekf/tracks/sources"/>
      <remap from="stations" to="ekf/stations"/>
      <remap from="site/origin" to="ekf/site/origin"/>
    </node>

    <node pkg="mlat_ros" exec="evaluator" name="evaluator" namespace="$(var namespace)" output="screen" sigterm_timeout="600">
      <env name="MLAT_ON_EXIT" value="$(var on_exit)"/>
      <param name="defaults" value="sim.yaml" type="str"/>
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="output" value="$(var output)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
    </node>

    <node pkg="mlat_ros" exec="visualizer" name="visualizer" namespace="$(var namespace)" output="screen">
      <param name="defaults" value="sim.yaml" type="str"/>
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
      <param name="focus" value="$(var focus)" type="str"/>
    </node>

    <node pkg="mlat_ros" exec="viewer" name="viewer" namespace="$(var namespace)" output="screen" if="$(var rviz)">
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
      <param name="focus" value="$(var focus)" type="str"/>
      <param name="view" value="$(var view)" type="str"/>
    </node>
  </group>
</launch>
