"""The visualizer as a process, over DDS, and the view that RViz is given."""

import dataclasses
import os
import signal
import time

import numpy as np
import pytest

from helpers import AIRPORT, SECOND, room, simulated, track
from ros_helpers import msg

# isort: split
from rcl_interfaces.srv import SetParameters
from rclpy.parameter import Parameter
from rclpy.serialization import serialize_message
from test_display import airspace_of
from visualization_msgs.msg import Marker, MarkerArray

from mlat_ros import write_site
from mlat_ros.display.view import ASPECT, whole_view
from mlat_ros.jit import NUMBA_PROBLEM
from mlat_ros.nodes.conversions.markers import label_text
from mlat_ros.nodes.conversions.messages import TrackPublisher, to_stamp
from mlat_ros.nodes.conversions.track_decoding import decode_tracks
from mlat_ros.nodes.support.site_node import LATCHED
from mlat_ros.nodes.viewer import VIEW_WIDTH, rviz_setup
from ros_helpers import rows_of


def assert_rviz_accepts(array):
    assert len({(marker.ns, marker.id) for marker in array.markers}) == len(array.markers)
    for marker in added([array]):
        points = np.reshape([(p.x, p.y) for p in marker.points], (-1, 2))
        assert np.isfinite(points).all()
        if marker.type == Marker.TRIANGLE_LIST:
            (ax, ay), (bx, by) = (points[1::3] - points[::3]).T, (points[2::3] - points[::3]).T
            assert len(points) == 3 * len(marker.colors) > 0
            assert (ax * by >= ay * bx).all()
        if marker.type == Marker.LINE_LIST:
            assert len(points) % 2 == 0
        if marker.type == Marker.TEXT_VIEW_FACING:
            assert marker.text.isascii()
            assert marker.text.strip()


def added(arrays):
    return [own for array in arrays[-1:] for own in array.markers if own.action == Marker.ADD]


def shipped_topics(displays):
    for display in displays:
        yield from (
            shipped_topics(display["Displays"]) if "Displays" in display else [display["Topic"]]
        )


def test_every_layer_of_the_shipped_view_is_drawn_expires_and_is_cleared(graph):
    write_site(graph.folder / "site.yaml", dataclasses.replace(AIRPORT, name="Zürich 空"))
    visualizer = graph.start("visualizer", site="site.yaml", trackers="[tracks,tracks]")
    graph.start("tracker", track_timeout=1)
    topics = list(shipped_topics(rviz_setup([])[0]["Visualization Manager"]["Displays"]))
    fixed = {own["Value"] for own in topics if own["Durability Policy"] == "Transient Local"}
    layers = {
        name: graph.listen(MarkerArray, name, LATCHED if name in fixed else 1)
        for name in (*(own["Value"] for own in topics), "markers/traffic")
    }
    simulator = graph.start(
        "station_simulator", duration=0, aircraft=3, nlos_share=0.3, wait_for="[tracker,visualizer]"
    )

    def drawn():
        return {marker.ns for marker in added(layers["markers/traffic"])}

    parts = {f"tracks {part}" for part in ("aircraft", "labels", "trails")}
    graph.until(
        lambda: (
            all(layers.values()) and drawn() >= parts | {"truth", "stations", "distrusted paths"}
        )
    )
    broken = msg.Track(stations=["RX1"], state=9)
    broken.pose.pose.position.x = np.nan
    graph.publisher(msg.TrackArray, "/tracks").publish(msg.TrackArray(tracks=[broken]))
    simulator.interrupt()
    graph.until(lambda: not drawn() & parts)
    assert {"runways", "taxiways", "buildings"} <= {own.ns for own in added(layers["markers/site"])}
    assert "Zurich ?" in [marker.text for marker in added(layers["markers/names"])]
    for name, arrays in layers.items():
        for array in arrays[:3] + arrays[-3:]:
            assert_rviz_accepts(array)
            assert {own.lifetime.sec for own in added([array])} <= {0 if name in fixed else 3}
    assert label_text(" \t") == "-"
    visualizer.interrupt()


def test_the_status_line_tells_of_no_data_late_data_and_a_lost_feed(graph):
    graph.start("visualizer")
    arrays = graph.listen(MarkerArray, "/markers/status", 1)
    publisher = graph.publisher(msg.TrackArray, "/tracks")

    def says(words):
        return lambda: any(words in marker.text for marker in added(arrays))

    def feed(seconds_late):
        def send():
            stamp = to_stamp(time.time_ns() - seconds_late * SECOND)
            publisher.publish(
                msg.TrackArray(tracks=[msg.Track(stamp=stamp, state=1, stations=["RX1"])])
            )

        return send

    graph.until(says("NO DATA YET"))
    graph.until(says("DATA 45 s LATE"), feed(45))
    graph.until(lambda: says("1 track, 1 confirmed")() and not says("DATA")(), feed(0))
    graph.until(says("NO DATA for"))


def test_tracks_are_read_from_the_wire_as_rclpy_reads_them():
    class Keeper(list):
        def get_subscription_count(self):
            return 1

        def publish(self, array):
            self.append(
                (
                    serialize_message(array),
                    rows_of(array.tracks),
                    [(t.stations, list(t.weights)) for t in array.tracks],
                )
            )

    random, batch = np.random.default_rng(0), simulated(duration=1).transmissions
    reports = track(AIRPORT, batch)
    for length in range(9):
        names = tuple("é" * int(random.integers(0, 5)) + "x" * length + str(n) for n in range(8))
        site, kept = dataclasses.replace(AIRPORT, station_ids=names), Keeper()
        TrackPublisher(kept, site, "f" * length, "s" * (length * 3 % 7)).publish(
            reports, batch, random.random(len(batch.station))
        )
        ((data, rows, weights),) = kept
        rows["on_ground"] = reports["on_ground"]
        source, found, downweighted, *_ = decode_tracks([data[:30], data], AIRPORT, below=0.5)
        assert (source, found.tobytes()) == ("s" * (length * 3 % 7), rows.tobytes())
        assert downweighted == [
            {n: w for n, w in zip(*own, strict=True) if w < 0.5} for own in weights
        ]


@pytest.mark.parametrize("site", [AIRPORT, room()], ids=["airport", "room"])
def test_the_view_fits_the_site(site, tmp_path):
    write_site(tmp_path / "site.yaml", site)
    given = (
        f"/north/viewer:\n  ros__parameters: {{site: {tmp_path}/site.yaml, frame_id: elsewhere}}"
    )
    (tmp_path / "p.yaml").write_text(given)
    words = ["--ros-args", "-r", "__node:=viewer", "-r", "__ns:=/north", "--params-file"]
    view, for_rviz = rviz_setup([*words, str(tmp_path / "p.yaml")])
    assert for_rviz == ["-r", "__ns:=/north", "-p", "use_sim_time:=false"]
    manager = view["Visualization Manager"]
    pixels = (site.bounds[1] - site.bounds[0]) * manager["Views"]["Current"]["Scale"]
    assert 0.6 < (pixels / (VIEW_WIDTH, VIEW_WIDTH / ASPECT)).max() < 1
    assert manager["Global Options"]["Fixed Frame"] == "elsewhere"


@pytest.mark.parametrize(
    ("choice", "ticked"),
    [
        ("view:=map", ["All traffic"]),
        ("view:=close", ["Site", "Close up"]),
        ("fit_traffic:=false", ["Site", "Whole site"]),
    ],
)
def test_a_wide_area_opens_on_its_traffic_with_rings_and_a_graticule(choice, ticked, tmp_path):
    write_site(tmp_path / "site.yaml", airspace_of())
    view, _ = rviz_setup(["--ros-args", "-p", f"site:={tmp_path}/site.yaml", "-p", choice])
    shown = [own for own in view["Visualization Manager"]["Displays"] if own["Enabled"]]
    assert [own["Name"] for own in shown] == ticked
    layers = {own["Name"] for own in shown[-1]["Displays"] if own["Enabled"]}
    assert layers >= {"Range rings", "Graticule"}
    saved = view["Visualization Manager"]["Views"]["Saved"]
    assert max(own.get("Distance", 0) for own in saved) < 100e3, "RViz draws no further"


def test_the_fitted_layers_follow_the_traffic_and_the_others_stay_in_metres(graph):
    write_site(graph.folder / "site.yaml", site := airspace_of())
    graph.start("visualizer", site="site.yaml", units="aviation")
    view, _ = rviz_setup(["--ros-args", "-p", f"site:={graph.folder}/site.yaml"])
    layers = {
        own["Value"].removeprefix("markers/"): graph.listen(
            MarkerArray, own["Value"], 1 if own["Durability Policy"] == "Volatile" else LATCHED
        )
        for own in shipped_topics(view["Visualization Manager"]["Displays"][2:3])
    }
    layers["aircraft"] = graph.listen(MarkerArray, "markers/aircraft", 1)

    def names(layer):
        return {own.text for own in added(layers[layer])}

    def on_screen(layer):
        points = [(p.x, p.y) for own in added(layers[layer]) for p in own.points]
        return set(whole_view(site).holds(np.reshape(points, (-1, 2))).tolist())

    graph.until(lambda: all(layers.values()) and "10 NM" in names("fitted/rings"))
    tracks = [msg.Track(track_id=number, state=1) for number in range(2)]
    tracks[0].pose.pose.position.x, tracks[1].pose.pose.position.x = -300e3, 250e3
    publisher = graph.publisher(msg.TrackArray, "/tracks")
    graph.until(
        lambda: (
            "100 NM" in names("fitted/rings")
            and (on_screen("fitted/aircraft"), on_screen("aircraft")) == ({True}, {False})
        ),
        lambda: publisher.publish(msg.TrackArray(tracks=tracks)),
    )
    for arrays in layers.values():
        assert_rviz_accepts(arrays[-1])
    before, after = (
        {(own.ns, own.id) for own in layers["fitted/graticule"][index].markers} for index in (0, -1)
    )
    assert before <= after, "a name of the earlier graticule is neither replaced nor deleted"


def test_one_argument_opens_the_view_in_three_dimensions():
    manager = rviz_setup(["--ros-args", "-p", "view:=3d", "-p", "focus:=30,40"])[0][
        "Visualization Manager"
    ]
    current = manager["Views"]["Current"]
    assert (current["Class"][-5:], current["Focal Point"]) == ("Orbit", {"X": 30, "Y": 40, "Z": 0})
    assert {own["Name"]: own["Enabled"] for own in manager["Displays"][-2:]} == {
        "Whole site": False,
        "Close up": True,
    }


@pytest.mark.skipif(bool(NUMBA_PROBLEM), reason="without Numba nothing compiles")
def test_a_tracker_that_must_compile_answers_and_the_view_says_so(graph, monkeypatch):
    graph.start("visualizer")
    arrays = graph.listen(MarkerArray, "/markers/status", 1)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(graph.folder))
    tracker = graph.start("tracker")
    graph.until(lambda: any("Starting: compiling" in marker.text for marker in added(arrays)))
    assert not any("NO DATA" in marker.text for marker in added(arrays))
    change = Parameter("track_timeout", value=9.0).to_parameter_msg()
    results = graph.call(SetParameters, "/tracker/set_parameters", parameters=[change]).results
    assert (results[0].successful, "is listening" in tracker.interrupt()) == (True, False)


RVIZ = """#!/usr/bin/env python3
import os, signal, sys
signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGUSR1})
print("open", os.getpid(), flush=True)
while (caught := signal.sigwaitinfo({signal.SIGINT, signal.SIGUSR1})).si_signo == signal.SIGINT:
    print("interrupted by", caught.si_pid, flush=True)
"""


def test_rviz_gets_one_sigint_however_many_are_sent(graph, monkeypatch):
    (graph.folder / "rviz2").write_text(RVIZ)
    (graph.folder / "rviz2").chmod(0o755)
    monkeypatch.setenv("PATH", f"{graph.folder}:{os.environ['PATH']}")
    monkeypatch.setenv("DISPLAY", ":0")
    viewer = graph.start("viewer")
    graph.until(lambda: viewer.output.endswith("\n"))
    rviz = int(viewer.output.split()[1])
    for _ in range(2):  # The terminal's, and that of `ros2 launch`.
        os.killpg(viewer.popen.pid, signal.SIGINT)
        graph.until(lambda: "interrupted" in viewer.output)
    os.kill(rviz, signal.SIGUSR1)
    assert viewer.wait().splitlines()[1:] == [f"interrupted by {viewer.popen.pid}"]


@pytest.mark.parametrize("weights", [[1.0, 0.25, 0.0], [0.0, 0.25, 1.0]])
def test_a_station_that_is_listed_twice_keeps_the_weight_that_it_was_used_with(weights):
    array = msg.TrackArray(tracks=[msg.Track(stations=["A", "B", "A"], weights=weights)])
    decoded = decode_tracks([serialize_message(array)], AIRPORT, below=np.inf)
    assert decoded.weights == [{"A": 1.0, "B": 0.25}]


def test_a_track_id_beyond_63_bits_does_not_turn_negative():
    array = msg.TrackArray(tracks=[msg.Track(track_id=own) for own in (7, 2**63 + 5, 2**64 - 1)])
    reports = decode_tracks([serialize_message(array)], AIRPORT).reports
    assert reports["track_id"].tolist() == [7, 5, 2**63 - 1]
