"""What a perception node gets: boxes, the present, and TF at the stamps of the messages."""

import time

import numpy as np
import pytest

from helpers import AIRPORT, EPOCH, SECOND, hear, merged, straight
from ros_helpers import TrackerProbe, msg, positive_definite, tf_buffer

# isort: split
from rclpy.time import Time
from sensor_msgs.msg import PointCloud2

from mlat_ros.formats.emitter_categories import body_of
from mlat_ros.formats.ros_messages import stamp_ns
from mlat_ros.nodes.conversions.details import publish_reply_details
from mlat_ros.nodes.topics.replies import reply_array

SECONDS = np.arange(40) / 2
TAXIING = hear(AIRPORT, straight(SECONDS, velocity=(0, 10, 0), address=0x123E45))
VAN = hear(AIRPORT, straight(SECONDS + 0.2, (-500, 0, 4), address=0xC2))
ABOVE = hear(AIRPORT, straight(SECONDS + 0.1, (-600, 0, 900), (70, 0, 0), address=7))


@pytest.mark.parametrize(
    ("category", "length", "expected"),
    [
        (0, 0, ("unknown", 0, 0, 0)),
        (0xD5, 0, ("unknown", 0, 0, 0)),
        (0xA3, 0, ("aircraft", 38, 36, 12)),
        (0xA3, np.nan, ("aircraft", 38, 36, 12)),
        (0xA3, 19, ("aircraft", 19, 18, 6)),
        (0, 5, ("unknown", 5, 5, 0)),
    ],
)
def test_a_measured_length_scales_the_categorys_body(category, length, expected):
    assert body_of(category, length) == expected


def send_traffic(graph):
    """The airliner states its category once, and the one above it never."""
    replies = graph.publisher(msg.ReplyArray, "/replies")
    details = graph.publisher(msg.ReplyDetailsArray, "/replies/details")
    probe, batch = TrackerProbe(graph), merged(TAXIING, VAN, ABOVE)
    batch = batch._replace(pressure_altitude=np.where(batch.address == 7, 950.0, np.nan))
    stated = batch.details
    stated["emitter_category"][batch.address == 0xC2] = 0xC2
    stated["emitter_category"][np.flatnonzero(batch.address == 0x123E45)[[5, 9]]] = 0xA3, 0xA0
    array = reply_array(batch, "airport")
    array.replies.append(msg.Reply(stamp=Time(nanoseconds=EPOCH).to_msg(), address=0x123E45))
    array.replies[-1].callsign = "VLG12"
    replies.publish(array)
    publish_reply_details(details, batch._replace(details=stated), "airport")
    probe.send(batch)


def xyz(vector):
    return vector.x, vector.y, vector.z


def test_objects_have_class_size_and_velocity_and_the_surface_comes_alone(graph):
    graph.start("tracker", track_timeout=60)
    every = graph.listen(msg.TrackedObjectArray, "/tracks/objects")
    ground = graph.listen(msg.TrackedObjectArray, "/tracks/ground_objects")
    sources = graph.listen(msg.TrackSourcesArray, "/tracks/sources")
    send_traffic(graph)
    graph.until(lambda: all(own and own[-1].objects for own in (every, ground)))
    objects = {own.id: own for own in every[-1].objects}
    assert {name: (own.class_id, *xyz(own.size)) for name, own in objects.items()} == {
        "123E45": ("aircraft", 38, 36, 12),
        "0000C2": ("vehicle", 6, 2.5, 2.5),
        "000007": ("unknown", 0, 0, 0),
    }
    own = objects["123E45"]
    assert (own.callsign, own.emitter_category, own.on_ground) == ("VLG12", 0xA3, True)
    assert xyz(own.twist.twist.linear) == pytest.approx((0, 10, 0), abs=1)
    assert positive_definite(own.twist.covariance)
    assert {own.id for own in ground[-1].objects} == {"123E45", "0000C2"}
    assert sources == []


def test_detections_stay_transponders_first_and_gain_class_and_size(graph):
    vision = pytest.importorskip("vision_msgs.msg", reason="the ROS wheels have no vision_msgs")
    graph.start("tracker", track_timeout=60)
    every = graph.listen(vision.Detection3DArray, "/tracks/detections")
    ground = graph.listen(vision.Detection3DArray, "/tracks/ground_detections")
    send_traffic(graph)
    graph.until(lambda: all(own and own[-1].detections for own in (every, ground)))
    boxes = every[-1].detections
    assert {own.id: [result.hypothesis.class_id for result in own.results] for own in boxes} == {
        "123E45": ["transponder", "aircraft"],
        "0000C2": ["transponder", "vehicle"],
        "000007": ["transponder"],
    }
    sizes = {own.id: xyz(own.bbox.size) for own in ground[-1].detections}
    assert sizes == {"123E45": (38, 36, 12), "0000C2": (6, 2.5, 2.5)}


@pytest.mark.parametrize(("to_now", "late"), [(False, 3), (True, 3), (True, 3600)])
def test_tracks_are_predicted_to_the_present_on_request(graph, to_now, late):
    graph.start("tracker", predict_to_now=to_now, track_timeout=60, reorder_window=1.0)
    arrays, probe = graph.listen(msg.TrackedObjectArray, "/tracks/objects"), TrackerProbe(graph)
    sent_ns = time.time_ns()
    last_ns = sent_ns - late * SECOND
    probe.send(TAXIING._replace(time_ns=TAXIING.time_ns - TAXIING.time_ns[-1] + last_ns))
    probe.measured(40)
    graph.until(lambda: sum(len(own.objects) for own in arrays) > 10)  # The window has passed.
    stamp, waited_ns = stamp_ns(arrays[-1].header.stamp), time.time_ns() - sent_ns
    if to_now and late < 15:
        assert sent_ns + SECOND <= stamp <= sent_ns + waited_ns
    else:
        assert last_ns + SECOND * to_now <= stamp <= last_ns + waited_ns - SECOND * (not to_now)
    expected = 245 + 10 * (stamp - last_ns) / SECOND
    assert arrays[-1].objects[0].pose.pose.position.y == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("to_now", [False, True])
def test_tf_has_a_followed_aircraft_at_the_very_stamp_of_each_message(graph, to_now):
    buffer = tf_buffer(graph)
    process = graph.start("tracker", follow="123E45", predict_to_now=to_now, track_timeout=60)
    graph.until(lambda: graph.node.count_publishers("/tf"))
    clouds, probe = graph.listen(PointCloud2, "/tracks/cloud"), TrackerProbe(graph)
    stations = graph.listen(msg.StationStatusArray, "/stations")
    probe.send(merged(TAXIING, VAN))  # The van's report is the last.
    probe.measured(80)
    graph.until(lambda: sum(own.width == 2 for own in clouds) > 5)
    process.interrupt()  # So no later transform can make up for a missing one.

    def found(message):
        arguments = "airport", "aircraft_123E45", Time.from_msg(message.header.stamp)
        graph.until(lambda: buffer.can_transform(*arguments))
        return xyz(buffer.lookup_transform(*arguments).transform.translation)

    for cloud in [own for own in clouds if own.width == 2]:
        points = np.frombuffer(cloud.data, [("place", "<f4", 6), ("keys", "<u4", 2)])
        (own,) = points[points["keys"][:, 0] == 0x123E45]
        assert found(cloud) == pytest.approx(own["place"][:3], abs=1e-3)
    ours = (own for own in stations if 0 < stamp_ns(own.header.stamp) - EPOCH < 200 * SECOND)
    for message in [*probe.arrays, *ours]:
        seconds = (stamp_ns(message.header.stamp) - EPOCH) / SECOND
        assert found(message)[1] == pytest.approx(50 + 10 * seconds, rel=0.03)


def test_tf_reaches_another_aircrafts_report_without_waiting_for_a_cloud(graph):
    buffer = tf_buffer(graph)
    transforms = pytest.importorskip("tf2_msgs.msg")
    graph.start("tracker", follow="123E45", overview_rate=0.1)
    frames, probe = graph.listen(transforms.TFMessage, "/tf"), TrackerProbe(graph)
    probe.send(merged(TAXIING, VAN))
    probe.measured(80)
    last_ns = int(VAN.time_ns[-1])
    graph.until(
        lambda: buffer.can_transform("airport", "aircraft_123E45", Time(nanoseconds=last_ns))
    )
    graph.until(lambda: last_ns in [stamp_ns(own.transforms[0].header.stamp) for own in frames])
