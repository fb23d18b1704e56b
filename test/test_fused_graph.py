"""Sensors' topics through real nodes, to fused tracks."""

import dataclasses
import socket
import sys
import time

import numpy as np
import pytest

from helpers import AIRPORT, ROOT, hear, straight, track
from receiver_helpers import free_addresses
from ros_helpers import TrackerProbe, metrics, msg, same_tracks

# isort: split
from geometry_msgs.msg import Pose, PoseArray, TransformStamped
from rclpy.qos import qos_profile_sensor_data
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import String
from visualization_msgs.msg import MarkerArray

from mlat_ros.base.data import DETECTION, NAMELESS
from mlat_ros.base.values import parse_endpoint
from mlat_ros.files.sites import write_site
from mlat_ros.formats.cat010_detections import cat010_blocks
from mlat_ros.nodes.conversions.messages import header, set_xyz
from mlat_ros.site.model import Sensor


def poses(frame, *places):
    array = PoseArray(header=header(time.time_ns(), frame), poses=[Pose() for _ in places])
    for pose, place in zip(array.poses, places, strict=True):
        set_xyz(pose.position, place)
    return array


def says(probe, name, words):
    entries = (own for array in probe.diagnostics for own in array.status)
    return any(own.name == f"tracker: {name}" and words in own.message for own in entries)


def feeding(arrays):
    """Return each set of sources that a report on `tracks/sources` has had."""
    return {frozenset(own.sources) for array in arrays for own in array.tracks}


def test_sensors_alone_give_tracks_and_bad_ones_are_named_and_do_no_harm(graph):
    site = dataclasses.replace(AIRPORT, sensors=(Sensor("smr", sac=1, sic=2),))
    write_site(graph.folder / "site.yaml", site)
    (address,), bad = free_addresses(1, socket.SOCK_DGRAM), ("lost", "nan", "flood")
    topics = "/mast/objects sigma=0.2 latency=30", "/tug/fix latency=30 address=name:T1", "/text"
    fuse = ",".join([*topics, "/absent", *(f"/{name}" for name in bad)])
    tracker = graph.start("tracker", site="site.yaml", fuse=fuse, detections_udp=address)
    alert = graph.run(sys.executable, ROOT / "examples/runway_alert.py")
    graph.node.create_publisher(String, "/text", 1)
    mast = graph.publisher(PoseArray, "/mast/objects", qos_profile_sensor_data)
    tug = graph.publisher(NavSatFix, "/tug/fix", 10)
    lost, nan, flood = (graph.publisher(PoseArray, f"/{name}", 10) for name in bad)
    objects, probe = graph.listen(msg.TrackedObjectArray, "/tracks/objects"), TrackerProbe(graph)
    sources = graph.listen(msg.TrackSourcesArray, "/tracks/sources")
    latitude, longitude, _ = AIRPORT.origin.to_geodetic(np.array([50.0, 90.0, 4.0])).tolist()
    began, radar = time.monotonic(), socket.socket(type=socket.SOCK_DGRAM)

    heartbeat = graph.publisher(msg.TdoaArray, "/tdoa", 10)

    def sense():
        heartbeat.publish(msg.TdoaArray())
        mast.publish(poses("airport", (5 * (time.monotonic() - began) - 600, 600, 1)))
        stamped = header(time.time_ns(), "antenna")
        tug.publish(NavSatFix(header=stamped, latitude=latitude, longitude=longitude))
        lost.publish(poses("nowhere", (0, 0, 0)))
        nan.publish(poses("airport", (np.nan, 0, 0)))
        plot = np.array([(time.time_ns(), 0, (300, 0, np.nan), np.nan, 9, NAMELESS, 1)], DETECTION)
        for datagram in (*cat010_blocks(plot, site), b"\x0a\x00\xffbroken"):
            radar.sendto(datagram, parse_endpoint(address))

    flood.publish(poses("airport", *[(0, 0, 0)] * 4000))
    expected = {
        "sensor mast": "good",
        "sensor smr": "good",
        "sensor lost": "nowhere",
        "sensor nan": "not a usable number",
        "sensor flood": "objects a second",
        "sensor text": "std_msgs/msg/String",
        "sensor absent": "nothing publishes /absent",
        "detections": "skipped",
    }
    with radar:
        graph.until(lambda: all(says(probe, *pair) for pair in expected.items()), sense)
        graph.until(lambda: "(no transponder) entered runway" in alert.output, sense)
        graph.until(lambda: "sensor lost: skipped" in tracker.output, sense)
        graph.until(lambda: objects and len(objects[-1].objects) == 2, sense)
    van, own = sorted(objects[-1].objects, key=lambda own: own.id)
    assert van.address == msg.Track.NAMELESS
    assert feeding(sources) >= {frozenset(["mast"]), frozenset(["tug"])}
    assert van.twist.twist.linear.x == pytest.approx(5, abs=1)
    assert (own.id, round(own.pose.pose.position.y)) == ("T1", 90)
    # These stamps are of another clock than the sensors'.
    probe.send(batch := hear(AIRPORT, straight(np.arange(20) / 2)))
    graph.until(lambda: sum(bool(t.stations) for a in probe.arrays for t in a.tracks) == 20)
    reports = probe.reports()
    heard = reports[reports["transmission"] >= 0]
    assert np.array_equal(heard["position"], track(AIRPORT, batch)["position"])
    assert "/lost: skipped" in tracker.interrupt()


def test_replay_with_detections_gives_the_commands_tracks(graph, mlat):
    folder = graph.folder
    mlat("simulate", "--sensors", "--duration", 15, "--output", folder)
    files = "--site", folder / "site.yaml", "--detections", folder / "detections.csv"
    mlat("track", folder / "arrivals.csv", *files, "--output", folder / "expected.csv")
    shared = {"site": "site.yaml", "use_sim_time": True}
    given = {"recording": "arrivals.csv", "detections": "detections.csv", "truth": "truth.csv"}
    replay = graph.start("replay", speed=20, wait_for="[tracker,evaluator]", **given, **shared)
    graph.start("tracker", fuse="sensors/input", **shared)
    evaluator = graph.start("evaluator", output="out", **shared)
    replay.wait()
    assert "GOSPA" in evaluator.interrupt()
    assert same_tracks(folder)
    assert metrics(folder / "out")["m_ekf"]["fusion"]["nameless_reports"]


def test_the_simulated_sensors_are_fused_drawn_and_exported(graph):
    shared = {"simulated_sensors": True, "use_sim_time": True}
    tracker = graph.start("tracker", **shared)
    graph.start("visualizer", **shared)
    exporter = graph.start("exporter", asterix="out.ast")
    arrays = graph.listen(msg.TrackedObjectArray, "/tracks/ground_objects")
    sources = graph.listen(msg.TrackSourcesArray, "/tracks/sources")
    markers = graph.listen(MarkerArray, "/markers/detections", 1)
    graph.start(
        "station_simulator",
        sensors=True,
        duration=0,
        speed=5,
        use_sim_time=True,
        wait_for="tracker",
    )

    def has(test):
        return arrays and any(map(test, arrays[-1].objects))

    graph.until(lambda: feeding(sources) >= {frozenset(["mlat", "smr", "lidar"])})
    graph.until(lambda: has(lambda own: own.class_id == "aircraft" and own.size.z > 5))
    graph.until(lambda: has(lambda own: own.id == "tug"))
    graph.until(lambda: has(lambda own: own.address == msg.Track.NAMELESS))
    graph.until(lambda: any(m.ns == "detections" and m.points for a in markers for m in a.markers))
    assert "could not send" not in exporter.interrupt()
    assert (graph.folder / "out.ast").stat().st_size
    assert "sensor lidar: " in tracker.interrupt()


def test_a_scan_waits_for_its_transform_and_the_example_labels_it(graph):
    transforms = pytest.importorskip("tf2_msgs.msg", reason="the ROS wheels have no tf2")
    vision = pytest.importorskip("vision_msgs.msg", reason="the ROS wheels have no vision_msgs")
    graph.start("tracker", fuse="/lidar/objects latency=30")
    lidar = graph.publisher(vision.Detection3DArray, "/lidar/objects", 10)
    tf = graph.publisher(transforms.TFMessage, "/tf", 100)
    tracks = graph.node.create_publisher(msg.TrackedObjectArray, "/known", 1)
    taken = graph.listen(msg.Detections, "/sensors/detections")
    graph.run(
        *(sys.executable, ROOT / "examples/label_lidar.py", "--ros-args"),
        *("-r", "tracks/ground_objects:=known"),
    )
    labelled = graph.listen(vision.Detection3DArray, "/lidar/labelled")
    aircraft, scans = msg.TrackedObject(address=7, id="000007", callsign="SWR12"), []
    set_xyz(aircraft.pose.pose.position, (500, 230, 4))

    def sense():
        """The vehicle faces north. Each transform comes a scan late."""
        for scan in scans[-1:]:
            moved = TransformStamped(child_frame_id="car")
            moved.header.stamp, moved.header.frame_id = scan.header.stamp, "airport"
            set_xyz(moved.transform.translation, (500, 200, 0))
            moved.transform.rotation.z = moved.transform.rotation.w = 0.5**0.5
            tf.publish(transforms.TFMessage(transforms=[moved]))
        scans.append(scan := vision.Detection3DArray(header=header(time.time_ns(), "car")))
        for ahead in (20, -40):
            scan.detections.append(box := vision.Detection3D(id="1"))
            box.bbox.center.position.x, box.bbox.size.x = float(ahead), 30.0
        lidar.publish(scan)
        stamped = header(time.time_ns(), "airport")
        tracks.publish(msg.TrackedObjectArray(header=stamped, objects=[aircraft]))

    graph.until(lambda: taken and labelled, sense)
    assert (*taken[0].x[:2], *taken[0].y[:2]) == pytest.approx((500, 500, 220, 160))
    assert [own.id for own in labelled[0].detections] == ["SWR12", "1"]
