"""Several nodes together, under `ros2 launch` where it exists, and the examples."""

import dataclasses
import json
import shutil
import socket
import sys

import numpy as np
import pytest

from helpers import AIRPORT, ROOT, hear, room, straight
from receiver_helpers import LIAR, free_addresses, on_free_ports, region, saved, streams
from ros_helpers import PROGRAMS, msg

# isort: split
from diagnostic_msgs.msg import DiagnosticArray
from visualization_msgs.msg import Marker, MarkerArray

from mlat_ros import read_tracks, write_site
from mlat_ros.base.values import parse_endpoint
from mlat_ros.display.view import ASPECT
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.nodes.base import LATCHED
from mlat_ros.nodes.markers import label_text
from mlat_ros.nodes.viewer import VIEW_WIDTH, prepare

needs_launch = pytest.mark.skipif(not shutil.which("ros2"), reason="there is no ros2 command")


def launch(graph, name, **arguments):
    words = [f"{key}:={value}" for key, value in {"rviz": "false", **arguments}.items()]
    return graph.run("ros2", "launch", "mlat_ros", f"{name}.launch.xml", *words)


def metrics(folder):
    assert "<html" in (folder / "report.html").read_text()
    return json.loads((folder / "metrics.json").read_text())["trackers"]


@pytest.fixture
def recorded(mlat, tmp_path):
    """A simulated recording, with the tracks that the command makes of it."""
    mlat("simulate", "--duration", 20, "--output", tmp_path)
    mlat("track", tmp_path / "arrivals.csv", "--output", tmp_path / "expected.csv")
    return {"recording": tmp_path / "arrivals.csv", "truth": tmp_path / "truth.csv"}


def same_tracks(folder):
    return (folder / "out/tracks.csv").read_text() == (folder / "expected.csv").read_text()


@pytest.mark.parametrize("source", ["station_simulator", "replay"])
def test_faster_than_real_time_the_nodes_give_the_commands_tracks(graph, recorded, source):
    own = recorded if source == "replay" else {"duration": 20}
    first = graph.start(source, **own, use_sim_time=True, speed=10, wait_for="[tracker,evaluator]")
    others = [
        graph.start("tracker", use_sim_time=True, max_lag=60),
        graph.start("evaluator", use_sim_time=True, output="out"),
    ]
    errors = graph.listen(msg.TrackErrorsArray, "/errors")
    first.wait()
    count = len(read_tracks(graph.folder / "expected.csv"))
    graph.until(lambda: errors and errors[-1].trackers[0].count == count)
    for process in others:
        process.interrupt()
    assert same_tracks(graph.folder)
    assert errors[-1].trackers[0].rmse == pytest.approx(
        metrics(graph.folder / "out")["m_ekf"]["rmse"]
    )


def test_replay_skips_the_years_after_a_stray_stamp(graph):
    truth = straight([-1.7e9, 0, 0.5])
    write_arrivals(graph.folder / "arrivals.csv", [hear(AIRPORT, truth)], AIRPORT)
    replay = graph.start("replay", recording="arrivals.csv", wait_for="probe")
    arrays = graph.listen(msg.TdoaArray, "/tdoa")
    graph.until(lambda: sum(len(array.transmissions) for array in arrays) == 3)
    replay.wait()


def test_a_looping_replay_resets_the_others(graph, recorded):
    tracker, evaluator = (
        graph.start("tracker", use_sim_time=True),
        graph.start("evaluator", use_sim_time=True, output="out"),
    )
    graph.start(
        "replay", **recorded, use_sim_time=True, speed=20, loop=True, wait_for="[tracker,evaluator]"
    )
    graph.until(lambda: tracker.output.count("reset:") >= 2 and "afresh" in evaluator.output)
    tracker.interrupt()
    evaluator.interrupt()
    assert metrics(graph.folder / "out")["m_ekf"]["reports"] <= len(
        read_tracks(graph.folder / "expected.csv")
    )


def test_the_graph_in_one_process_prints_errors_and_reports_on_ctrl_c(graph):
    process = graph.run(PROGRAMS / "graph", "--duration", 0, "--output", "out")
    graph.until(lambda: process.output.count("| ekf: RMSE") >= 2)
    assert "report.html" in process.interrupt()
    scores = metrics(graph.folder / "out")
    assert scores["m_ekf"]["median"] < scores["ekf"]["median"] / 3


def test_an_output_that_cannot_be_written_is_refused_at_the_start(graph):
    (graph.folder / "taken").write_text("")
    assert "cannot write" in graph.start("evaluator", output="taken/out").wait(status=1)


def assert_rviz_accepts(array):
    assert len({(marker.ns, marker.id) for marker in array.markers}) == len(array.markers)
    for marker in (marker for marker in array.markers if marker.action == Marker.ADD):
        points = np.reshape([(p.x, p.y) for p in marker.points], (-1, 2))
        assert np.isfinite(points).all()
        if marker.type == Marker.TRIANGLE_LIST:
            (ax, ay), (bx, by) = (points[1::3] - points[::3]).T, (points[2::3] - points[::3]).T
            assert len(points)
            assert (ax * by >= ay * bx).all()
        if marker.type == Marker.LINE_LIST:
            assert len(points) % 2 == 0
        if marker.type == Marker.TEXT_VIEW_FACING:
            assert marker.text.isascii()
            assert marker.text.strip()


def test_the_visualizer_draws_everything_and_removes_ended_tracks(graph):
    write_site(graph.folder / "site.yaml", dataclasses.replace(AIRPORT, name="Zürich 空"))
    visualizer = graph.start("visualizer", site="site.yaml")
    evaluator = graph.start("evaluator", output="out")
    graph.start("tracker", track_timeout=1)
    fixed = [
        graph.listen(MarkerArray, f"/markers/{name}", LATCHED) for name in ("site", "coverage")
    ]
    frames = graph.listen(MarkerArray, "/markers/traffic", 50)
    simulator = graph.start("station_simulator", duration=0, wait_for="[tracker,visualizer]")

    def drawn():
        return (
            {marker.ns for marker in frames[-1].markers if marker.action == Marker.ADD}
            if frames
            else set()
        )

    parts = {f"tracks {part}" for part in ("aircraft", "labels", "trails", "ellipses")}
    graph.until(lambda: all(fixed) and drawn() >= parts | {"truth", "stations", "distrusted paths"})
    broken = msg.Track(stations=["RX1"], state=9)
    broken.pose.pose.position.x = np.nan
    graph.publisher(msg.TrackArray, "/tracks").publish(msg.TrackArray(tracks=[broken]))
    simulator.interrupt()
    graph.until(lambda: not drawn() & parts)
    assert {"runways", "taxiways", "buildings"} <= {marker.ns for marker in fixed[0][0].markers}
    assert "Zurich ?" in [marker.text for marker in fixed[0][0].markers]
    for array in [fixed[0][0], fixed[1][0], *frames]:
        assert_rviz_accepts(array)
    assert label_text(" \t") == "-"
    visualizer.interrupt()
    evaluator.interrupt()


@pytest.mark.parametrize("site", [AIRPORT, room()], ids=["airport", "room"])
def test_the_view_fits_the_site(site, tmp_path):
    write_site(tmp_path / "site.yaml", site)
    given = (
        f"/north/viewer:\n  ros__parameters: {{site: {tmp_path}/site.yaml, frame_id: elsewhere}}"
    )
    (tmp_path / "p.yaml").write_text(given)
    words = ["--ros-args", "-r", "__node:=viewer", "-r", "__ns:=/north", "--params-file"]
    view, for_rviz = prepare([*words, str(tmp_path / "p.yaml")])
    assert for_rviz == ["-r", "__ns:=/north", "-p", "use_sim_time:=false"]
    manager = view["Visualization Manager"]
    pixels = (site.bounds[1] - site.bounds[0]) * manager["Views"]["Current"]["Scale"]
    assert 0.6 < (pixels / (VIEW_WIDTH, VIEW_WIDTH / ASPECT)).max() < 1
    assert manager["Global Options"]["Fixed Frame"] == "elsewhere"


def test_the_examples_feed_the_tracker_and_warn_of_a_runway_entry(graph):
    crossing = hear(AIRPORT, straight(np.arange(24) / 4, (0, 560, 4), (0, 10, 0)))
    write_arrivals(
        graph.folder / "arrivals.csv", [crossing._replace(altitude=np.full(24, np.nan))], AIRPORT
    )
    graph.start("tracker")
    alert = graph.run(sys.executable, ROOT / "examples/runway_alert.py")
    graph.until(
        lambda: (
            graph.node.count_subscribers("/tdoa")
            and graph.node.count_subscribers("/tracks/ground_cloud")
        )
    )
    graph.run(sys.executable, ROOT / "examples/arrival_driver.py", "arrivals.csv").wait()
    graph.until(lambda: "ABC123 entered runway 09L/27R" in alert.output)
    alert.interrupt()


@needs_launch
def test_sim_launch_ends_with_its_duration(graph, recorded):
    launch(
        graph, "sim", duration=20, speed=5, use_sim_time="true", namespace="north", output="out"
    ).wait()
    assert set(metrics(graph.folder / "out")) == {"m_ekf", "ekf"}
    assert same_tracks(graph.folder)


@needs_launch
def test_replay_launch_gives_the_commands_tracks(graph, recorded):
    launch(
        graph, "replay", **recorded, site=graph.folder / "site.yaml", speed=5, output="out"
    ).wait()
    assert same_tracks(graph.folder)


@needs_launch
@pytest.mark.parametrize("name", ["sim", "tracker", "replay"])
def test_every_launch_file_stops_cleanly_on_ctrl_c(graph, recorded, name):
    process = launch(graph, name, **recorded, site=graph.folder / "site.yaml")
    graph.until(lambda: ("listening" if name == "tracker" else "RMSE") in process.output)
    assert ("report.html" in process.interrupt()) == (name != "tracker")


@needs_launch
def test_a_launch_with_a_bad_site_fails_with_one_message(graph):
    assert launch(graph, "sim", site="no such.yaml").wait(status=1).count("cannot be read") == 1


def test_receivers_feed_the_tracker_and_the_exporter_feeds_a_display(graph):
    site, (address,) = on_free_ports(region("mixed")), free_addresses(1)
    path = saved(graph.folder / "in", site, streams(site, lie=800)) / "site.yaml"
    write_site(path, site)
    graph.start("tracker", site=path, max_lag=60)
    graph.start("exporter", site=path, basestation_listen=address, asterix="out.ast")
    details = graph.listen(msg.TrackDetailsArray, "/tracks/details")
    graph.until(
        lambda: graph.node.count_subscribers("/tracks") and graph.node.count_subscribers("/tdoa")
    )
    diagnostics = graph.listen(DiagnosticArray, "/diagnostics")

    def says(words):
        return any(
            words in own.message
            for array in diagnostics
            for own in array.status
            if "receiver S1" in own.name
        )

    with (
        socket.create_connection(parse_endpoint(address), 60) as display,
        display.makefile() as lines,
    ):
        graph.start("receivers", site=path, receiver_delay=2)
        graph.until(lambda: says("not connected"))
        graph.run(sys.executable, "-m", "mlat_ros", "serve", path.parent, "--speed", "5")
        graph.until(
            lambda: (
                says("good")
                and any(own.adsb_disagrees for array in details for own in array.details)
            )
        )
        assert {
            own.address for array in details for own in array.details if own.adsb_disagrees
        } == {LIAR}
        assert any(",SIM1," in line for line in lines)
    assert (graph.folder / "out.ast").read_bytes()[0] in (19, 20)


def test_replay_of_streams_gives_the_commands_tracks_with_their_labels(graph, mlat):
    site = region()
    path = saved(graph.folder / "in", site, streams(site, seconds=25)) / "site.yaml"
    write_site(path, site)
    mlat("track", path.parent, "--site", path, "--output", graph.folder / "expected.csv")
    shared = {"site": path, "use_sim_time": True}
    first = graph.start(
        "replay", recording=path.parent, speed=10, wait_for="[tracker,evaluator]", **shared
    )
    others = [
        graph.start("tracker", max_lag=60, **shared),
        graph.start("evaluator", output="out", **shared),
    ]
    first.wait()
    for process in others:
        process.interrupt()
    found, expected = (
        read_tracks(graph.folder / name) for name in ("out/tracks.csv", "expected.csv")
    )
    assert np.array_equal(found["position"], expected["position"])
    assert set(found["callsign"]) == set(expected["callsign"]) > {b"SIM1"}
