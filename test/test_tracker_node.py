"""The tracker as a process, over DDS: its outputs, parameters and faults."""

import itertools
import os
import signal
import time

import numpy as np
import pytest

from helpers import AIRPORT, EPOCH, SECOND, hear, merged, simulated, straight, track
from ros_helpers import TrackerProbe, msg, positive_definite

# isort: split
from geometry_msgs.msg import PoseArray
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix, NavSatStatus, PointCloud2
from std_srvs.srv import Trigger

from mlat_ros.formats.ros_messages import stamp_ns
from mlat_ros.nodes.conversions.messages import tdoa_array, to_stamp
from mlat_ros.nodes.topics.replies import reply_array

TRUTH = straight(np.arange(40) / 2, velocity=(0, 10, 0), address=0x123E45)
GOOD = hear(AIRPORT, TRUTH)


def test_standard_messages_carry_the_tracks(graph):
    process = graph.start("tracker", follow="[123E45]")
    clouds, poses = (
        graph.listen(PointCloud2, "/tracks/cloud"),
        graph.listen(PoseArray, "/tracks/poses"),
    )
    odometry = graph.listen(Odometry, "/aircraft_123E45/odometry")
    fixes = graph.listen(NavSatFix, "/aircraft_123E45/fix")
    probe = TrackerProbe(graph)
    probe.send(GOOD)
    reports = probe.measured(40)
    assert np.array_equal(reports["position"], track(AIRPORT, GOOD)["position"])
    graph.until(lambda: len(odometry) >= 39 <= len(fixes) and clouds[-1].width and poses[-1].poses)
    own, moving, fix = probe.arrays[0].tracks[-1], odometry[38], fixes[38]
    assert (own.stations, len(own.weights)) == (list(AIRPORT.station_ids), 8)
    assert (moving.header.frame_id, moving.child_frame_id) == ("airport", "aircraft_123E45")
    assert (moving.twist.twist.linear.x, moving.twist.twist.linear.y) == pytest.approx(
        (10, 0), abs=1
    )
    assert moving.pose.pose.orientation.z == pytest.approx(0.5**0.5, abs=0.05)
    assert all(
        map(
            positive_definite,
            (moving.pose.covariance, moving.twist.covariance, fix.position_covariance),
        )
    )
    assert AIRPORT.origin.to_local(fix.latitude, fix.longitude, fix.altitude) == pytest.approx(
        reports["position"][-1], abs=1e-3
    )
    offsets = {field.name: field.offset for field in clouds[-1].fields}
    assert np.frombuffer(clouds[-1].data, "<u4", 1, offsets["address"]) == 0x123E45
    assert np.frombuffer(clouds[-1].data, "<f4", 1, offsets["vy"]) == pytest.approx(10, abs=1)
    assert poses[-1].poses[0].position.x == pytest.approx(100, abs=10)
    assert fix.status.status == NavSatStatus.STATUS_FIX
    graph.until(lambda: fixes[-1].status.status == NavSatStatus.STATUS_NO_FIX)
    assert (np.diff([stamp_ns(own.header.stamp) for own in clouds if own.width]) > 0).all()
    process.interrupt()


def test_pressure_altitudes_go_in_and_flight_comes_out(graph):
    graph.start("tracker")
    details = graph.listen(msg.TrackDetailsArray, "/tracks/details")
    clouds = [graph.listen(PointCloud2, f"/tracks/{name}") for name in ("cloud", "ground_cloud")]
    replies, probe = graph.publisher(msg.ReplyArray, "/replies", 10), TrackerProbe(graph)
    above = hear(AIRPORT, straight(np.arange(40) / 2 + 0.1, (-600, 0, 900), (70, 0, 0), address=7))
    batch = merged(GOOD, above)
    batch = batch._replace(pressure_altitude=np.where(batch.address == 7, 950.0, np.nan))
    replies.publish(reply_array(batch, "airport"))
    probe.send(batch)
    expected = track(AIRPORT, batch)
    assert np.array_equal(probe.measured(len(expected))["position"], expected["position"])
    graph.until(lambda: details and all(own and own[-1].width for own in clouds))
    on_ground = {own.address: own.on_ground for array in details for own in array.details}
    assert on_ground == {0x123E45: True, 7: False}
    assert [own[-1].width for own in clouds] == [2, 1]


@pytest.mark.parametrize("publish_tf", [True, False])
def test_a_followed_aircraft_has_a_frame_unless_another_node_is_to_publish_it(graph, publish_tf):
    transforms = pytest.importorskip("tf2_msgs.msg", reason="the ROS wheels have no tf2")
    graph.start("tracker", follow="123E45", publish_tf=publish_tf, child_frame_id="tug_{address}")
    frames = graph.listen(transforms.TFMessage, "/tf", wait=publish_tf)
    odometry, probe = graph.listen(Odometry, "/aircraft_123E45/odometry"), TrackerProbe(graph)
    probe.send(GOOD)
    graph.until(lambda: len(odometry) >= 39)
    assert (odometry[0].child_frame_id, graph.node.count_publishers("/tf")) == (
        "tug_123E45",
        publish_tf,
    )
    if publish_tf:

        def at(message):
            sent = (own.transforms[0] for own in frames)
            return [own for own in sent if own.header.stamp == message.header.stamp]

        graph.until(lambda: at(odometry[38]))
        for message in odometry[:39]:
            (own,) = at(message)
            assert own.child_frame_id == "tug_123E45"
            assert own.transform.translation.y == message.pose.pose.position.y
        assert own.transform.translation.y == pytest.approx(245, abs=5)


def test_all_targets_go_out_as_detections(graph):
    vision = pytest.importorskip("vision_msgs.msg", reason="the ROS wheels have no vision_msgs")
    graph.start("tracker")
    arrays = graph.listen(vision.Detection3DArray, "/tracks/detections")
    TrackerProbe(graph).send(merged(GOOD, hear(AIRPORT, straight(np.arange(40) / 2, (-500, 0, 4)))))
    graph.until(lambda: arrays and len(arrays[-1].detections) == 2)
    own = {detection.id: detection for detection in arrays[-1].detections}
    assert own["123E45"].bbox.center.position.x == pytest.approx(100, abs=10)
    assert positive_definite(own["ABC123"].results[0].pose.covariance)


def test_diagnostics_warn_while_little_is_confirmed_and_name_the_cause(graph):
    graph.start("tracker")
    probe, batch = TrackerProbe(graph), simulated(duration=8).transmissions
    for wrong, cause in (
        (batch._replace(time_ns=batch.time_ns * 0), "all zero"),
        (batch._replace(tdoa=-batch.tdoa), "wrong sign"),
        (simulated(duration=8, noise_scale=143).transmissions, "noisier than timing_sigma_ns"),
    ):
        graph.call(Trigger, "/tracker/reset")
        shifts = itertools.count()

        def send(wrong=wrong, shifts=shifts):
            if not (turn := next(shifts)) % 40:
                probe.send(
                    wrong._replace(time_ns=wrong.time_ns + turn // 5 * SECOND * (wrong.time_ns > 0))
                )

        graph.until(lambda cause=cause: cause in probe.status.message, send)
        assert (probe.status.level != probe.status.OK, probe.count("confirmed_tracks") < 3) == (
            True,
            True,
        )


def test_diagnostics_give_confirmed_tracks_latency_and_the_stamps_offset(graph):
    graph.start("tracker", coast_after=10)
    probe = TrackerProbe(graph)
    assert probe.diagnostics[-1].status[1].message == "not heard yet"
    sent_at = time.time()
    probe.send(GOOD)
    graph.until(lambda: probe.count("confirmed_tracks") == 1 and probe.count("reports") == 40)
    assert 100 <= probe.count("latency_ms") <= 1e3 * (time.time() - sent_at)
    assert (
        sent_at - 0.001
        <= (GOOD.time_ns[-1] / 1e6 + probe.count("clock_minus_stamp_ms")) / 1e3
        <= time.time()
    )
    assert probe.count("compiled")
    heard_ns = time.time_ns() - 2 * 10**9
    probe.send(GOOD._replace(time_ns=GOOD.time_ns - GOOD.time_ns[-1] + heard_ns))
    graph.until(lambda: probe.count("reports") == 80)
    oldest_ns = heard_ns - np.ptp(GOOD.time_ns)
    assert 2000 <= probe.count("latency_ms") <= (time.time_ns() - oldest_ns) / 1e6, "the true age"


def test_a_stamp_ahead_of_the_rest_is_all_that_goes(graph):
    graph.start("tracker")
    probe, good = TrackerProbe(graph), hear(AIRPORT, straight(np.arange(60) / 10))
    probe.send(good.between(0, 20))
    probe.measured(20)
    probe.send(merged(good.between(20, 21), hear(AIRPORT, straight([4.55]))))
    probe.send(good.between(21, 30))
    graph.until(lambda: probe.count("transmissions") == 31)
    graph.until(lambda: probe.count("reports") + probe.count("future") + probe.count("late") == 31)
    assert (probe.count("late"), probe.count("reports") >= 30) == (0, True)


def test_running_uncompiled_shows_and_a_strangers_parameter_only_warns(graph, monkeypatch):
    monkeypatch.setenv("NUMBA_DISABLE_JIT", "1")
    (graph.folder / "stack.yaml").write_text(
        "/**:\n  ros__parameters: {filters: 3, planner: {rate: 2}}"
    )
    process = graph.start("tracker", robot_radius=0.3, params="stack.yaml")
    probe = TrackerProbe(graph)
    assert ("uncompiled" in probe.status.message, probe.count("compiled")) == (True, 0)
    assert process.output.count("not a parameter of mlat_ros") == 3


def test_parameters_are_described_checked_and_take_effect(graph):
    process = graph.start("tracker", coast_after=3)
    probe = TrackerProbe(graph)
    (described,) = graph.call(
        DescribeParameters, "/tracker/describe_parameters", names=["track_timeout"]
    ).descriptors
    assert ("unheard" in described.description, described.floating_point_range[0].to_value) == (
        True,
        3600,
    )
    changes = [
        ("track_timeout", 1),
        ("follow", ["abc"]),
        ("track_timeout", 0),
        ("huber_threshold", 9.0),
        ("filter", "ekf"),
        ("follow", ["xyz"]),
        ("track_timout", 3.0),
    ]
    parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in changes]
    results = graph.call(SetParameters, "/tracker/set_parameters", parameters=parameters).results
    assert [result.successful for result in results] == [True, True] + [False] * 5
    for result, word in zip(
        results[2:], ("range", "huber", "read-only", "address", "track_timout"), strict=True
    ):
        assert word in result.reason
    graph.listen(Odometry, "/aircraft_000ABC/odometry")
    probe.send(GOOD)
    graph.until(lambda: probe.arrays and probe.arrays[-1].tracks[-1].state == msg.Track.ENDED)
    assert probe.reports()["time_ns"][-1] == EPOCH + 21 * SECOND
    process.interrupt()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"track_timout": 3}, "did you mean 'track_timeout'"),
        ({"site": "nowhere.yaml"}, "nowhere.yaml: cannot be read"),
    ],
)
def test_a_bad_start_gives_one_message(graph, parameters, message):
    (line,) = graph.start("tracker", **parameters).wait(status=1).splitlines()
    assert message in line


def test_malformed_and_wild_messages_are_counted_and_change_nothing(graph):
    process, probe = (
        graph.start("tracker", reorder_window=1, learn_offsets=False),
        TrackerProbe(graph),
    )
    probe.send(GOOD.between(0, 20))
    bad = tdoa_array(
        hear(AIRPORT, straight(np.linspace(9, 9.4, 8), address=np.arange(8) + 1)), AIRPORT, ""
    )
    ragged, infinite, unknown, twice, long, future, zero, empty = bad.transmissions
    ragged.stations = ragged.stations[1:]
    infinite.differences[0], infinite.differences[1], long.differences[0] = np.nan, np.inf, 1e-3
    unknown.stations[0], twice.stations[0] = "RX99", twice.reference
    future.stamp, zero.stamp = to_stamp(EPOCH + 10**8 * SECOND), to_stamp(0)
    empty.stations, empty.differences = [], []
    probe.tdoa.publish(bad)
    probe.send(merged(GOOD.between(20, 40), GOOD.between(25, 26)).take(np.arange(21)[::-1]))
    probe.measured(44)
    probe.send(GOOD.between(38, 39))
    expected = {
        "malformed": 2,
        "not_finite": 2,
        "unknown_station": 1,
        "repeated_station": 1,
        "impossible": 1,
        "future": 1,
        "late": 2,
        "repeated": 1,
    }
    graph.until(lambda: {name: probe.count(name) for name in expected} == expected)
    assert (probe.status.level, "'RX99'" in probe.status.message) == (probe.status.WARN, True)
    reports = probe.measured(44)
    assert np.array_equal(
        reports[reports["address"] == 0x123E45]["position"],
        track(AIRPORT, GOOD, learn_offsets=False)["position"],
    )
    process.interrupt()


def test_diagnostics_say_why_there_is_no_track_and_name_a_lost_station(graph):
    graph.start("tracker")
    probe = TrackerProbe(graph)
    assert probe.status.message == "no input on /tdoa"
    batch = simulated(duration=20, faults=["RX2 silent 5"]).transmissions
    probe.send(batch.between(0, 5)._replace(station=np.full(batch.bounds[5], -1)))
    graph.until(lambda: probe.status.level == probe.status.ERROR)
    assert "input but no track" in probe.status.message
    assert "not in the site" in probe.status.message
    probe.send(batch)
    faulty = graph.until(lambda: [s for s in probe.diagnostics[-1].status[1:] if s.level != s.OK])
    assert [(s.name, s.message[:6]) for s in faulty] == [("tracker: station RX2", "silent")]


def test_ghosts_and_a_shared_address(graph):
    graph.start("tracker", max_tracks=50)
    probe = TrackerProbe(graph)
    ghosts = hear(AIRPORT, straight(np.linspace(5, 19, 300), address=np.arange(300) + 1))
    twin = hear(AIRPORT, straight(np.arange(40) / 2 + 0.2, (-900, 0, 4), address=0x123E45))
    probe.send(merged(GOOD, ghosts, twin))
    reports = probe.measured(370)
    graph.until(lambda: probe.count("tracks") == 50)
    confirmed = reports[reports["state"] == msg.Track.CONFIRMED]
    assert (set(confirmed["address"]), len(set(confirmed["track_id"]))) == ({0x123E45}, 2)
    assert confirmed["duplicate_address"][-20:].all()


def test_reset_a_silent_minute_and_a_clock_that_jumps_back(graph):
    process, probe = graph.start("tracker", use_sim_time=True), TrackerProbe(graph)
    clock = graph.publisher(Clock, "/clock", 10)

    def at(seconds):
        return lambda: clock.publish(Clock(clock=to_stamp(EPOCH + seconds * SECOND)))

    def ended(count):
        return lambda: (probe.reports()["state"] == msg.Track.ENDED).sum() == count

    # /clock is best-effort, so it is repeated until the tracker shows that it has the time.
    graph.until(lambda: probe.diagnostics[-1].header.stamp.sec, at(20))
    probe.send(GOOD)
    probe.measured(40)
    graph.until(ended(1), at(80))
    assert msg.Track.COASTING in probe.reports()["state"]
    probe.send(GOOD._replace(time_ns=GOOD.time_ns + 80 * SECOND))
    probe.measured(80)
    graph.until(ended(2), at(0))
    probe.send(GOOD)
    again = probe.measured(120)
    assert np.array_equal(again["position"][80:], again["position"][:40])
    assert graph.call(Trigger, "/tracker/reset").message == "ended 1 tracks"
    graph.until(ended(3))
    assert len(set(again["track_id"])) == 3
    process.interrupt()


def test_two_graphs_side_by_side_and_either_reliability(graph):
    graph.start("tracker", "__ns:=/north", frame_id="north_field")
    graph.start("tracker", "__ns:=/south", "tdoa:=feed")
    north = TrackerProbe(graph, "/north/tdoa", "/north/tracks")
    south = TrackerProbe(graph, "/south/feed", "/south/tracks", qos_profile_sensor_data)
    north.send(GOOD)
    other = hear(AIRPORT, straight([0, 0.5], address=7))
    graph.until(lambda: south.arrays, lambda: south.send(other))
    assert (set(north.measured(40)["address"]), set(south.reports()["address"])) == (
        {0x123E45},
        {7},
    )
    assert (north.arrays[0].header.frame_id, south.arrays[0].header.frame_id) == (
        "north_field",
        "airport",
    )


def test_after_a_kill_tracks_return_within_three_seconds_of_data(graph):
    process, probe = graph.start("tracker"), TrackerProbe(graph)
    probe.send(GOOD.between(0, 20))
    probe.measured(20)
    process.kill()
    graph.start("tracker")
    seconds = iter(np.arange(10, 1000, 0.1))
    graph.until(
        lambda: (
            probe.arrays[-1].tracks[-1].state == msg.Track.CONFIRMED and len(probe.reports()) > 20
        ),
        lambda: probe.send(hear(AIRPORT, straight([next(seconds)]))),
    )
    returned = probe.reports()[20:]
    assert (
        returned["time_ns"][returned["state"] == msg.Track.CONFIRMED][0] - returned["time_ns"][0]
        < 3 * SECOND
    )


def test_a_tracker_that_falls_behind_drops_and_counts_the_backlog(graph):
    process, probe = graph.start("tracker", max_lag=0.05), TrackerProbe(graph)
    flood = tdoa_array(
        hear(AIRPORT, straight(np.linspace(0, 1, 2000), address=np.arange(2000))), AIRPORT, "a"
    )
    # Held still while the flood is sent, it then finds more than any machine decodes in max_lag.
    os.kill(process.popen.pid, signal.SIGSTOP)
    for _ in range(30):
        probe.tdoa.publish(flood)
    os.kill(process.popen.pid, signal.SIGCONT)
    graph.until(lambda: probe.count("transmissions") == 60_000)
    assert probe.count("overload") > 0
    assert probe.count("overload") % 2000 == 0
    graph.until(lambda: 0x123E45 in probe.reports()["address"], lambda: probe.send(GOOD))
    process.interrupt()
