"""Tracks that sensors feed, some with no identity, from the tracker's topics to the other nodes."""

import numpy as np
import pytest

from helpers import AIRPORT, SECOND, hear, straight
from ros_helpers import PATIENCE, msg

# isort: split
from rclpy.duration import Duration
from sensor_msgs.msg import PointCloud2
from visualization_msgs.msg import MarkerArray

from mlat_ros import Tracker
from mlat_ros.base.data import NAMELESS, REPORT, TrackState
from mlat_ros.nodes.conversions.sources import SourceLabels, sources_array
from mlat_ros.nodes.evaluator import EvaluatorNode
from mlat_ros.nodes.exporter import ExporterNode
from mlat_ros.nodes.support.site_node import SiteNode
from mlat_ros.nodes.topics.standard_outputs import Overview
from mlat_ros.nodes.topics.tracks import TrackTopics
from mlat_ros.nodes.visualizer import VisualizerNode

KEPT = ["time_ns", "address", "track_id", "state", "sources", "length"]
BATCH = hear(AIRPORT, straight(np.arange(10) / 2))


def fused():
    """Return an aircraft's reports and weights; and a radar's reports of it and of two others."""
    heard, weights = Tracker(AIRPORT).update(BATCH)
    heard["sources"], heard["length"] = b"mlat smr", 40
    seen = np.repeat(heard[-1:], 4)  # The first has the very stamp of a transmission.
    seen["address"][1:], seen["track_id"][1:] = NAMELESS, (17, 18, 18)
    seen["sources"] = b"smr", "smr tug_é".encode(), b"smr", b""
    seen["length"], seen["transmission"] = (41, 5.5, 0, 0), -1
    seen["time_ns"][3], seen["state"][3] = seen["time_ns"][3] + SECOND, TrackState.COASTING
    return heard, weights, seen


@pytest.fixture
def node(graph):
    """Make nodes in this process, where the rows that they hold can be seen."""
    made = []

    def make(kind, *parameters):
        words = ["--ros-args", *(word for own in parameters for word in ("-p", own))]
        made.append(kind(words, context=graph.context))
        graph.executor.add_node(made[-1])
        return made[-1]

    yield make
    for own in made:
        own.destroy_node()


def tracker_side(words, **options):
    return SiteNode("tracker", words, **options)


def send(graph, node):
    """Publish as the tracker does, and return all the reports."""
    sender = node(tracker_side)
    topics, (heard, weights, seen) = TrackTopics(sender, "m_ekf"), fused()
    publishers = [
        own for own in sender.publishers if own.topic_name in ("/tracks", "/tracks/sources")
    ]
    graph.until(lambda: all(own.get_subscription_count() for own in publishers))
    topics.publish(heard, BATCH, weights)
    topics.publish(seen)
    assert all(own.wait_for_all_acked(Duration(seconds=PATIENCE)) for own in publishers)
    return np.concatenate([heard, seen])


def test_the_evaluator_keeps_what_detections_caused_and_not_what_coasts(graph, node):
    evaluator = node(EvaluatorNode, f"output:={graph.folder}/out")
    sent, log = send(graph, node), evaluator._pass.logs[0]
    graph.until(lambda: len(log.all()) >= len(sent) - 1)
    assert log.all().whole()[KEPT].tolist() == sent[:-1][KEPT].tolist()
    assert evaluator._skipped == 0


def test_the_exporter_is_given_each_reports_own_sources(graph, node, monkeypatch):
    exporter, taken = node(ExporterNode, f"asterix:={graph.folder}/out.ast"), []
    monkeypatch.setattr(exporter._exporter, "take", lambda reports, *_: taken.append(reports))
    sent = send(graph, node)
    exporter.close()
    assert np.concatenate(taken)[KEPT].tolist() == sent[KEPT].tolist()


def test_the_visualizer_holds_each_tracks_newest(graph, node):
    visualizer = node(VisualizerNode)
    graph.listen(MarkerArray, "/markers/traffic", 1)
    sent, targets = send(graph, node), visualizer._picture.main
    graph.until(lambda: len(targets.reports) == 3)
    assert targets.reports[KEPT].tolist() == sent[[-4, -3, -1]][KEPT].tolist()


def test_a_nameless_box_goes_by_its_track_id(graph, node):
    overview, tracks = Overview(sender := node(tracker_side)), fused()[2][:3]
    tracks["duplicate_address"][1:] = 1
    arrays = graph.listen(msg.TrackedObjectArray, "/tracks/objects")
    clouds = graph.listen(PointCloud2, "/tracks/cloud")
    graph.until(lambda: arrays and clouds, lambda: overview.publish(tracks, sender.now_ns()))
    assert [(own.id, own.address, own.size.x, own.sources) for own in arrays[0].objects] == [
        ("ABC123", 0xABC123, 41, ["smr"]),
        ("#17", msg.Track.NAMELESS, 5.5, ["smr", "tug_é"]),
        ("#18", msg.Track.NAMELESS, 0, ["smr"]),
    ]
    addresses = np.frombuffer(clouds[0].data, "<u4")[6::8]
    assert addresses.tolist() == [own.address for own in arrays[0].objects]


def test_a_nameless_detection_is_no_transponder(node):
    pytest.importorskip("vision_msgs.msg", reason="the ROS wheels have no vision_msgs")
    sender = node(tracker_side)
    (box,) = Overview(sender).boxes.detections(fused()[2][1:2], sender.header(0)).detections
    assert (box.id, [own.hypothesis.class_id for own in box.results]) == ("#17", ["unknown"])


@pytest.mark.parametrize("length", [np.nan, -3.0, 1e30])
def test_sources_that_do_not_fit_and_lengths_that_cannot_be_are_left_out(length):
    labels = SourceLabels(10)
    own = msg.TrackSources(sources=["a" * 20, "b" * 20, "ééé"], length=length)
    labels.note([msg.TrackSourcesArray(tracks=[own])])
    (report,) = labels.fill(np.zeros(1, REPORT))
    assert (report["sources"], report["length"]) == (b"a" * 20 + b" " + b"b" * 20, 0)


def test_an_entry_is_awaited_only_on_a_topic_that_has_had_some():
    labels, seen = SourceLabels(10), fused()[2]
    assert not labels.is_awaited(seen[0])
    labels.note([sources_array(seen[:2], "airport")])
    assert [labels.is_awaited(own) for own in seen] == [False, False, True, True]
