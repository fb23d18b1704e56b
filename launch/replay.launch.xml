<?xml version="1.0"?>
<!-- Plays a recording through the tracker and the evaluator. -->
<launch>
  <!-- The group keeps these variables out of a launch file that includes this one. -->
  <group>
    <arg name="recording" description="A table of arrival times or time differences, a rosbag2, a folder of Beast streams, or a pattern for several files."/>
    <arg name="site" description="The site file, with the stations' positions and the airport layout."/>
    <arg name="truth" default="" description="A table of true positions to score the tracks against."/>
    <arg name="columns" default="" description="Renames the tables' columns, as in rx=station,stamp=toa_us."/>
    <arg name="output" default="" description="The folder for tracks.csv, metrics.json and report.html. If empty, the parameter applies (default: output)."/>
    <arg name="speed" default="" description="How fast to run, in multiples of real time. If empty, the parameter applies (default: 1)."/>
    <arg name="detections" default="" description="Tables of detections or recordings of CAT010 to fuse, with commas between."/>
    <arg name="date" default="" description="The UTC day, as YYYY-MM-DD, on which GPS-timed Beast streams and CAT010 begin."/>
    <arg name="params" default="" description="A YAML parameter file, whose values override the shipped ones."/>
    <arg name="rviz" default="true" description="Whether to open RViz, fitted to the site."/>
    <arg name="view" default="" description="RViz's first view: map, close or 3d. If empty, the parameter applies (default: map)."/>
    <arg name="focus" default="" description="The centre of RViz's close view: a name on the map, such as a stand's, or X,Y in metres."/>
    <arg name="on_exit" default="shutdown" description="What happens when a node exits: shutdown ends the launch, continue goes on without the node, and respawn restarts it."/>
    <arg name="namespace" default="" description="A ROS namespace for all nodes and topics."/>
    <arg name="frame_id" default="" description="The name of the site's east-north-up frame. If empty, the parameter applies (default: airport)."/>
    <arg name="use_sim_time" default="" description="Whether replay drives /clock with the recording's time. If empty, the parameter applies (default: true)."/>
    <arg name="filter" default="" description="The main tracker's filter, such as m_ekf or ekf. If empty, the parameter applies (default: m_ekf)."/>

    <!-- Bad input stops the launch here, with one message and a non-zero exit. -->
    <let name="checked" value="$(command '&quot;$(find-pkg-prefix mlat_ros)/lib/mlat_ros/mlat&quot; check --site=&quot;$(var site)&quot; --params=&quot;$(var params)&quot; --output=&quot;$(var output)&quot; --speed=&quot;$(var speed)&quot; --view=&quot;$(var view)&quot; --focus=&quot;$(var focus)&quot; --on_exit=&quot;$(var on_exit)&quot; --filter=&quot;$(var filter)&quot; --recording=&quot;$(var recording)&quot; --columns=&quot;$(var columns)&quot; --truth=&quot;$(var truth)&quot; --detections=&quot;$(var detections)&quot; --date=&quot;$(var date)&quot;' warn)"/>
    <include file="$(find-pkg-share mlat_ros)/launch/exits.py"/>
    <let name="fused" value="sensors/input"/>
    <let name="fused" value="" if="$(equals 'file $(var detections)' 'file ')"/>

    <node pkg="mlat_ros" exec="replay" name="replay" namespace="$(var namespace)" output="screen">
      <env name="MLAT_ON_EXIT" value="$(var on_exit)"/>
      <param name="defaults" value="replay.yaml,sim_time.yaml" type="str"/>
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="recording" value="$(var recording)" type="str"/>
      <param name="columns" value="$(var columns)" type="str"/>
      <param name="truth" value="$(var truth)" type="str"/>
      <param name="speed" value="$(var speed)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
      <param name="detections" value="$(var detections)" type="str"/>
      <param name="date" value="$(var date)" type="str"/>
    </node>

    <node pkg="mlat_ros" exec="tracker" name="tracker" namespace="$(var namespace)" output="screen" respawn="$(equals $(var on_exit) respawn)" respawn_delay="1.0">
      <env name="MLAT_ON_EXIT" value="$(var on_exit)"/>
      <param name="defaults" value="tracker.yaml,sim_time.yaml" type="str"/>
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="filter" value="$(var filter)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
      <param name="fuse" value="$(var fused)" type="str"/>
    </node>

    <node pkg="mlat_ros" exec="evaluator" name="evaluator" namespace="$(var namespace)" output="screen" sigterm_timeout="600">
      <env name="MLAT_ON_EXIT" value="$(var on_exit)"/>
      <param name="defaults" value="replay.yaml,sim_time.yaml" type="str"/>
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="output" value="$(var output)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
    </node>

    <node pkg="mlat_ros" exec="visualizer" name="visualizer" namespace="$(var namespace)" output="screen">
      <param name="defaults" value="replay.yaml,sim_time.yaml" type="str"/>
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
      <param name="focus" value="$(var focus)" type="str"/>
    </node>

    <node pkg="mlat_ros" exec="viewer" name="viewer" namespace="$(var namespace)" output="screen" if="$(var rviz)">
      <param name="defaults" value="sim_time.yaml" type="str"/>
      <param name="params" value="$(var params)" type="str"/>
      <param name="site" value="$(var site)" type="str"/>
      <param name="frame_id" value="$(var frame_id)" type="str"/>
      <param name="use_sim_time" value="$(var use_sim_time)" type="str"/>
      <param name="focus" value="$(var focus)" type="str"/>
      <param name="view" value="$(var view)" type="str"/>
    </node>
  </group>
</launch>
