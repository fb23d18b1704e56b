<?xml version="1.0"?>
<!-- The simulator, m_ekf and ekf side by side, the evaluator, and RViz. -->
<launch>
  <!-- The group keeps these variables out of a launch file that includes this one. -->
  <group>
    <arg name="site" default="" description="The site file. Empty means the shipped airport."/>
    <arg name="duration" default="" description="Seconds to simulate; 0 is until Ctrl-C. Empty means the parameter, 120."/>
    <arg name="output" default="" description="The folder for tracks.csv, metrics.json and report.html. Empty means the parameter, output."/>
    <arg name="speed" default="" description="Seconds of data for each real one. Empty means the parameter, 1."/>
    <arg name="params" default="" description="A parameter file that overrides the shipped values."/>
    <arg name="rviz" default="true" description="Whether to open RViz."/>
    <arg name="view" default="" description="RViz's first view: map, close or 3d. Empty means the parameter, map."/>
    <arg name="focus" default="" description="Where the close view looks: a name on the map, or X,Y."/>
    <arg name="on_exit" default="shutdown" description="What the end of a node does: shutdown the launch, continue without it, or respawn it."/>
    <arg name="namespace" default="" description="A namespace for all nodes and topics."/>
    <arg name="frame_id" default="" description="The name of the frame. Empty means the parameter, airport."/>
    <arg name="use_sim_time" default="" description="Whether the simulator drives /clock, which any speed but 1 needs. Empty means the parameter, false."/>
    <arg name="filter" default="" description="The main tracker's filter. Empty means the parameter, m_ekf."/>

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
      <remap from="tracks/poses" to="ekf/tracks/poses"/>
      <remap from="stations" to="ekf/stations"/>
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
