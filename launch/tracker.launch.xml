<?xml version="1.0"?>
<!-- The tracker, for a live feed or a bag. -->
<launch>
  <!-- The group keeps these variables out of a launch file that includes this one. -->
  <group>
    <arg name="site" description="The site file, with the stations' positions and the airport layout."/>
    <arg name="fuse" default="" description="Topics of sensors to fuse, with commas between. Options may follow each, as in /lidar/objects sigma=0.3."/>
    <arg name="detections_udp" default="" description="The host:port at which to listen for a radar's CAT010, over UDP."/>
    <arg name="params" default="" description="A YAML parameter file, whose values override the shipped ones."/>
    <arg name="rviz" default="false" description="Whether to open RViz, fitted to the site."/>
    <arg name="view" default="" description="RViz's first view: map, close or 3d. If empty, the parameter applies (default: map)."/>
    <arg name="focus" default="" description="The centre of RViz's close view: a name on the map, such as a stand's, or X,Y in metres."/>
    <arg name="on_exit" default="shutdown" description="What happens when a node exits: shutdown ends the launch, continue goes on without the node, and respawn restarts it."/>
    <arg name="namespace" default="" description="A ROS namespace for all nodes and topics."/>
    <arg name="frame_id" default="" description="The name of the site's east-north-up frame. If empty, the parameter applies (default: airport)."/>
    <arg name="use_sim_time" default="" description="Whether the nodes take their time from /clock, as when a bag is played. If empty, the parameter applies (default: false)."/>
    <arg name="filter" default="" description="The main tracker's filter, such as m_ekf or ekf. If empty, the parameter applies (default: m_ekf)."/>

    <!-- Bad input stops the launch here, with one message and a non-zero exit. -->
    <let name="checked" value="$(command '&quot;$(find-pkg-prefix mlat_ros)/lib/mlat_ros/mlat&quot; check --site=&quot;$(var site)&quot; --params=&quot;$(var params)&quot; --view=&quot;$(var view)&quot; --focus=&quot;$(var focus)&quot; --on_exit=&quot;$(var on_exit)&quot; --filter=&quot;$(var filter)&quot; --fuse=&quot;$(var fuse)&quot; --detections_udp=&quot;$(var detections_udp)&quot;' warn)"/>
    <include file="$(find-pkg-share mlat_ros)/launch/exits.py"/>

    <node pkg="mlat_ros" exec="tracker" name="tracker" namespace="$(var namespace)" output="screen" respawn="$(equals $(var on_exit) respawn)" respawn_delay="1.0">
      <env name="MLAT_ON_EXIT" value="$(var on_exit)"/>
      <param name="defaults" value="tracker.yaml" type="str"/>
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="filter" value="$(var filter)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
      <param name="fuse" value="$(var fuse)" type="str"/>
      <param name="detections_udp" value="$(var detections_udp)" type="str"/>
    </node>

    <node pkg="mlat_ros" exec="visualizer" name="visualizer" namespace="$(var namespace)" output="screen">
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
      <param name="focus" value="$(var focus)" type="str"/>
      <param name="fuse" value="$(var fuse)" type="str"/>
    </node>

    <node pkg="mlat_ros" exec="viewer" name="viewer" namespace="$(var namespace)" output="screen" if="$(var rviz)">
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
      <param name="focus" value="$(var focus)" type="str"/>
      <param name="view" value="$(var view)" type="str"/>
      <param name="fuse" value="$(var fuse)" type="str"/>
    </node>
  </group>
</launch>
