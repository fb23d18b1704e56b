"""Several nodes together, and the examples."""

import dataclasses
import signal
import socket
import sys

import numpy as np
import pytest

from helpers import AIRPORT, ROOT, hear, straight
from receiver_helpers import LIAR, free_addresses, on_free_ports, region, saved, streams
from ros_helpers import PROGRAMS, metrics, msg, same_tracks

# isort: split
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from nav_msgs.msg import Odometry

from mlat_ros import read_recording, read_tracks, write_site
from mlat_ros.base.values import parse_endpoint
from mlat_ros.files.recordings import write_arrivals


@pytest.mark.parametrize("source", ["station_simulator", "replay"])
def test_faster_than_real_time_the_nodes_give_the_commands_tracks(graph, recorded, source):
    own = recorded if source == "replay" else {"duration": 20}
    first = graph.start(source, **own, use_sim_time=True, speed=10, wait_for="[tracker,evaluator]")
    others = [
        graph.start("tracker", use_sim_time=True),
        graph.start("evaluator", use_sim_time=True, output="out"),
    ]
    errors = graph.listen(msg.TrackErrorsArray, "/errors")
    surface = graph.listen(msg.TrackErrorsArray, "/errors/on_ground")
    first.wait()
    count = len(read_tracks(graph.folder / "expected.csv"))
    graph.until(lambda: errors and errors[-1].trackers[0].count == count)
    del surface[:]
    graph.until(lambda: len(surface) > 1)
    for process in others:
        process.interrupt()
    assert same_tracks(graph.folder)
    assert errors[-1].trackers[0].rmse == pytest.approx(
        metrics(graph.folder / "out")["m_ekf"]["rmse"]
    )
    assert surface[-1].trackers[0].rmse == pytest.approx(
        metrics(graph.folder / "out")["m_ekf"]["on_ground"]["rmse"]
    )


# DDS may take seconds to show a new process the others, and a source's time-out runs meanwhile.
# The nodes of a process share what they know of the graph, so this source knows it from the start.
SOURCE_AFTER_DISCOVERY = """
import sys, rclpy
from mlat_ros.nodes.station_simulator import SimulatorNode
from mlat_ros.nodes.support.process import run
from mlat_ros.nodes.topics.flow_control import TAKEN

def make(arguments):
    scout = rclpy.create_node("scout")
    while not (
        "tracker" in scout.get_node_names()
        and any(own.node_name == "evaluator" for own in scout.get_publishers_info_by_topic(TAKEN))
    ):
        rclpy.spin_once(scout, timeout_sec=0.02)
    return SimulatorNode(arguments)

sys.exit(run(make))
"""


def test_a_source_waits_for_a_node_that_is_still_starting_and_a_run_without_it_fails(graph):
    starting = rclpy.create_node("tracker", context=graph.context)  # As one that compiles.
    evaluator = graph.start("evaluator", use_sim_time=True, output="out")
    graph.until(lambda: graph.node.count_subscribers("/truth"))
    own = ["use_sim_time:=true", "speed:=20", "duration:=3", "wait_for:=tracker", "wait_timeout:=0"]
    words = [word for parameter in own for word in ("-p", parameter)]
    source = graph.run(sys.executable, "-c", SOURCE_AFTER_DISCOVERY, "--ros-args", *words)
    graph.until(lambda: " tracker" in source.output)  # Said once the time-out is past.
    assert "waiting for tracker" in source.output
    assert "starting without" not in source.output
    starting.destroy_node()
    assert "starting without tracker" in source.wait()
    evaluator.popen.send_signal(signal.SIGINT)
    assert "no tracker reported anything" in evaluator.wait(status=1)
    assert not list((graph.folder / "out").iterdir())


def test_a_tags_name_survives_the_graph(graph, recorded):
    for path in recorded.values():
        path.write_text(path.read_text().replace("3C0001", "cart 7"))
    graph.start("tracker", use_sim_time=True, follow="[name:cart 7]")
    evaluator = graph.start("evaluator", use_sim_time=True, output="out")
    odometry = graph.listen(Odometry, "/aircraft_cart_7/odometry")
    details = graph.listen(msg.TrackDetailsArray, "/tracks/details")
    graph.start(
        "replay", **recorded, use_sim_time=True, speed=20, wait_for="[tracker,evaluator]"
    ).wait()
    evaluator.interrupt()
    graph.until(
        lambda: odometry and any(own.name == "cart 7" for array in details for own in array.details)
    )
    assert (graph.folder / "out/tracks.csv").read_text() == (
        graph.folder / "expected.csv"
    ).read_text().replace("3C0001", "cart 7")


def test_replay_skips_the_years_after_a_stray_stamp(graph):
    truth = straight([-1.7e9, 0, 0.5])
    write_arrivals(graph.folder / "arrivals.csv", [hear(AIRPORT, truth)], AIRPORT)
    replay = graph.start("replay", recording="arrivals.csv", wait_for="probe")
    arrays = graph.listen(msg.TdoaArray, "/tdoa")
    graph.until(lambda: sum(len(array.transmissions) for array in arrays) == 3)
    replay.wait()


def test_the_graph_in_one_process_prints_errors_and_reports_on_ctrl_c(graph):
    process = graph.run(PROGRAMS / "graph", "--duration", 0, "--output", "out")
    graph.until(lambda: process.output.count("| ekf: RMSE") >= 2)
    assert "report.html" in process.interrupt()
    scores = metrics(graph.folder / "out")
    assert scores["m_ekf"]["median"] < scores["ekf"]["median"] / 3


def test_an_output_that_cannot_be_written_is_refused_at_the_start(graph):
    (graph.folder / "taken").write_text("")
    assert "cannot write" in graph.start("evaluator", output="taken/out").wait(status=1)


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
            and graph.node.count_subscribers("/tracks/ground_objects")
        )
    )
    graph.run(sys.executable, ROOT / "examples/arrival_driver.py", "arrivals.csv").wait()
    graph.until(lambda: "ABC123 entered runway 09L/27R" in alert.output)
    alert.interrupt()


def test_receivers_feed_the_tracker_and_the_exporter_feeds_a_display(graph):
    pytest.importorskip("rs1090")
    pytest.importorskip("asterix")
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
    pytest.importorskip("rs1090")
    site = region("mixed")
    path = saved(graph.folder / "in", site, streams(site, seconds=25)) / "site.yaml"
    places = site.station_positions + np.outer(np.arange(5) == 0, (900, 0, 0))
    write_site(path, listed := dataclasses.replace(site, station_positions=places))
    assert read_recording(path.parent, listed).corrections["move"].any()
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
