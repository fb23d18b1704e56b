"""The `exporter` node, fed over DDS."""

import numpy as np
import pytest

from ros_helpers import PATIENCE, msg

pytest.importorskip("asterix")
pytest.importorskip("rs1090")

from export_helpers import exported, feet, ground_bit, records
from rclpy.duration import Duration

from mlat_ros import Tracker, write_site
from mlat_ros.base.data import REPORT
from mlat_ros.nodes.conversions.details import TrackLabels, details_array, publish_reply_details
from mlat_ros.nodes.conversions.messages import TrackPublisher
from mlat_ros.nodes.exporter import ExporterNode
from mlat_ros.nodes.support.site_node import STREAM
from mlat_ros.nodes.topics.replies import reply_array
from receiver_helpers import TWIN, mixed_traffic, read, region


@pytest.fixture
def exporter(graph):
    """In this process, since a new one would spend seconds on importing libasterix."""
    write_site(path := graph.folder / "site.yaml", region())
    arguments = ["--ros-args", "-p", f"site:={path}", "-p", f"asterix:={graph.folder}/out.ast"]
    yield (node := ExporterNode(arguments, context=graph.context))
    node.destroy_node()


def delivered(*publishers):
    return all(own.wait_for_all_acked(Duration(seconds=PATIENCE)) for own in publishers)


def test_the_node_exports_what_the_commands_do_though_it_is_stopped_with_a_backlog(graph, exporter):
    site = exporter.site
    batch = read(graph.folder / "in", site, mixed_traffic(site))[0]
    reports, weights = Tracker(site).update(batch)
    weights[::7], reports["squawk"][:80], reports["squawk"][80:] = 0, b"1000", b"7700"
    reports["on_ground"] = reports["address"] > TWIN  # The lowest one, though its z does not show.
    # One aircraft is known only by its `Reply`, as from a driver that sends no details.
    plain = batch.address == TWIN
    batch = batch._replace(
        pressure_altitude=np.where(plain, batch.details["pressure_altitude"], 99)
    )
    expected = records(exported(reports, batch, weights, site))
    assert {(feet(own), ground_bit(own)) for own in expected} == {(None, 1), (30_000, 0), (0, 0)}

    replies = graph.publisher(msg.ReplyArray, "/replies")
    details = graph.publisher(msg.ReplyDetailsArray, "/replies/details")
    labels = graph.publisher(msg.TrackDetailsArray, "/tracks/details")
    tracks = graph.publisher(msg.TrackArray, "/tracks")
    replies.publish(reply_array(batch, "airport"))
    publish_reply_details(details, batch.take(~plain), "airport")
    labels.publish(details_array(reports, "airport"))
    TrackPublisher(tracks, site, "airport", "m_ekf").publish(reports, batch, weights)
    assert delivered(replies, details, labels, tracks)
    exporter.close()
    found = records((graph.folder / "out.ast").read_bytes())
    assert [own.unparse() for own in found] == [own.unparse() for own in expected]


def test_a_report_without_its_own_details_gets_those_of_its_track_and_not_its_address():
    reports, labels = np.zeros(2, REPORT), TrackLabels()
    reports["track_id"], reports["callsign"] = (1, 2), (b"ONE", b"TWO")
    labels.note([details_array(reports, "airport")])
    reports["time_ns"], reports["callsign"] = 1, b""
    assert labels.fill(reports)["callsign"].tolist() == [b"ONE", b"TWO"]


def test_tracks_that_overflow_the_queue_are_not_lost_in_silence(graph, exporter, capfd):
    tracks = graph.publisher(msg.TrackArray, "/tracks")
    for _ in range(STREAM.depth + 1):
        tracks.publish(msg.TrackArray())
    assert delivered(tracks)
    exporter.close()
    assert "runs of tracks that came faster" in capfd.readouterr().err
