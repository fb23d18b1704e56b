<?xml version="1.0"?>
<!-- The tracker, for a live feed or a bag. -->
<launch>
  <arg name="site" description="The site file."/>
  <arg name="params" default="" description="A parameter file that overrides the shipped values."/>
  <arg name="rviz" default="false" description="Whether to open RViz."/>
  <arg name="namespace" default="" description="A namespace for all nodes and topics."/>
  <arg name="frame_id" default="" description="The name of the frame. Empty means the parameter, airport."/>
  <arg name="use_sim_time" default="false" description="Whether the nodes follow /clock."/>
  <arg name="filter" default="" description="The main tracker's filter. Empty means the parameter, m_ekf."/>

  <!-- Bad input stops the launch here, with one message and a non-zero exit. -->
  <let name="checked" value="$(command '&quot;$(find-pkg-prefix mlat_ros)/lib/mlat_ros/mlat&quot; check --site=&quot;$(var site)&quot; --params=&quot;$(var params)&quot; --filter=&quot;$(var filter)&quot;' warn)"/>
  <let name="config" value="$(find-pkg-share mlat_ros)/config"/>

  <node pkg="mlat_ros" exec="tracker" name="tracker" namespace="$(var namespace)" output="screen" on_exit="shutdown">
    <param from="$(var config)/tracker.yaml"/>
    <param name="params" value="$(var params)" type="str"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="frame_id" value="$(var frame_id)" type="str"/>
    <param name="filter" value="$(var filter)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <node pkg="mlat_ros" exec="visualizer" name="visualizer" namespace="$(var namespace)" output="screen">
    <param name="params" value="$(var params)" type="str"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="frame_id" value="$(var frame_id)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>

  <node pkg="mlat_ros" exec="viewer" name="viewer" namespace="$(var namespace)" output="screen" if="$(var rviz)">
    <param name="params" value="$(var params)" type="str"/>
    <param name="site" value="$(var site)" type="str"/>
    <param name="frame_id" value="$(var frame_id)" type="str"/>
    <param name="use_sim_time" value="$(var use_sim_time)"/>
  </node>
</launch>
