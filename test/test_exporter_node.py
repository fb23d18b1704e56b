"""The `exporter` node, fed over DDS."""

import numpy as np
import pytest

from ros_helpers import PATIENCE, msg

pytest.importorskip("asterix")
pytest.importorskip("rs1090")

from export_helpers import exported, feet, ground_bit, records
from rclpy.duration import Duration

from mlat_ros import Tracker, read_site, write_site
from mlat_ros.nodes.conversion import TrackPublisher
from mlat_ros.nodes.details import publish_reply_details
from mlat_ros.nodes.exporter import ExporterNode
from mlat_ros.nodes.replies import reply_array
from receiver_helpers import TWIN, mixed_traffic, read, region


def test_the_node_exports_the_records_that_the_commands_do(graph):
    write_site(path := graph.folder / "site.yaml", region())
    site, out = read_site(path), graph.folder / "out.ast"
    # In this process, since a new one would spend seconds on importing libasterix.
    arguments = ["--ros-args", "-p", f"site:={path}", "-p", f"asterix:={out}"]
    graph.executor.add_node(exporter := ExporterNode(arguments, context=graph.context))
    heard = read(graph.folder / "in", site, mixed_traffic(site))[0]
    reports, weights = Tracker(site).update(heard)
    weights[::7] = 0
    # One aircraft is known only by its `Reply`, as from a driver that sends no details.
    plain = heard.address == TWIN
    heard = heard._replace(
        pressure_altitude=np.where(plain, heard.details["pressure_altitude"], 99)
    )
    expected = records(exported(reports, heard, weights, site))
    assert {(feet(own), ground_bit(own)) for own in expected} == {(None, 1), (30_000, 0), (0, 0)}

    replies = graph.publisher(msg.ReplyArray, "/replies")
    details = graph.publisher(msg.ReplyDetailsArray, "/replies/details")
    tracks = graph.publisher(msg.TrackArray, "/tracks")
    replies.publish(reply_array(heard, "airport"))
    publish_reply_details(details, heard.take(~plain), "airport")
    assert all(own.wait_for_all_acked(Duration(seconds=PATIENCE)) for own in (replies, details))
    TrackPublisher(tracks, site, "airport", "m_ekf").publish(reports, heard, weights)
    graph.until(lambda: records(out.read_bytes()))
    exporter.close()
    exporter.destroy_node()
    found = records(out.read_bytes())
    assert [own.unparse() for own in found] == [own.unparse() for own in expected]
