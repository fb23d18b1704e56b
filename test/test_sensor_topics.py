"""The parameter `fuse`, and the messages of sensors, with no node running."""

import dataclasses

import numpy as np
import pytest

from helpers import AIRPORT
from ros_helpers import msg

# isort: split
from geometry_msgs.msg import Pose, PoseArray, Transform
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import NavSatFix

from mlat_ros.base.data import DETECTION, NAMELESS
from mlat_ros.base.errors import InputError
from mlat_ros.base.names import named
from mlat_ros.config.node_settings import FusionSettings
from mlat_ros.config.sensor_topics import sensor_topics
from mlat_ros.files.detections import track_number
from mlat_ros.formats import ros_detections
from mlat_ros.nodes.conversions.detections import (
    detections_message,
    known_detections,
    unpack_detections,
)
from mlat_ros.nodes.conversions.messages import set_xyz
from mlat_ros.site.model import Sensor

SITE = dataclasses.replace(AIRPORT, sensors=(Sensor("smr", sigma=4.0, latency=2.0), Sensor("mast")))


def test_with_no_source_the_site_stays_as_it_is():
    assert FusionSettings().added_to(SITE) is SITE
    assert not FusionSettings().is_on


def test_a_topic_adds_a_sensor_or_changes_the_one_that_it_names():
    items = "/car/lidar/objects starts_tracks=false, /smr/near/plots sigma=3, gnss address=3c0001"
    settings = FusionSettings(fuse=f"{items}, sensors/input")
    sensors = settings.added_to(SITE).sensors
    assert [(own.id, own.sigma, own.latency, own.starts_tracks) for own in sensors] == [
        ("smr", 3.0, 2.0, True),
        ("mast", 5.0, 1.0, True),
        ("lidar", 1.0, 1.0, False),
        ("gnss", 1.0, 1.0, True),
    ]
    assert [own.address for own in sensor_topics(settings.topics, SITE)] == [None, None, 0x3C0001]


def test_an_option_for_a_simulated_topic_leaves_the_rest_of_it():
    settings = FusionSettings(simulated_sensors=True, fuse="tug/odometry latency=2")
    assert [own.address for own in sensor_topics(settings.topics, AIRPORT)] == [None, named("tug")]
    assert [own.latency for own in settings.added_to(AIRPORT).sensors] == [1.0, 0.3, 2.0]


@pytest.mark.parametrize(
    ("items", "words"),
    [
        ("/a/b sigm=1", "did you mean 'sigma'"),
        ("/a/b /c/d", "is none of id="),
        ("/a/b sigma=0", "outside"),
        ("/a/b latency=nan", "nan"),
        ("/a/b address=tug", "not an address"),
        ("/a//b", "not a topic name"),
        ("/mlat/objects", "reserved"),
        ("/a/lidar/objects,/b/lidar/objects", "add id=NAME"),
        ("sensors/input sigma=2", "takes no options"),
    ],
)
def test_a_bad_item_is_refused_with_its_cause(items, words):
    with pytest.raises(InputError, match=f"parameter 'fuse'.*{words}"):
        FusionSettings(fuse=items).added_to(SITE)


def test_check_knows_the_sources(mlat):
    assert "sensors: lidar, tug" in mlat("check", "--fuse=/lidar/objects sigma=0.3,/tug/fix")
    assert "needs a 'sac'" in mlat("check", "--detections_udp=127.0.0.1:8601", status=1)
    assert "none.csv" in mlat("check", "--detections=none.csv", status=1)


def test_a_transform_moves_a_position_and_turns_its_covariance():
    odometry, transform = Odometry(), Transform()
    set_xyz(odometry.pose.pose.position, (10, 0, 2))
    odometry.pose.covariance[[0, 7, 14]] = 1, 4, 9
    set_xyz(transform.translation, (100, 200, 0))
    transform.rotation.x = transform.rotation.w = 0.5**0.5  # Its z, the least sure, points south.
    measured = ros_detections.unpack_odometry(odometry)
    (row,) = ros_detections.as_detections(measured, 7, transform)
    assert (*row["position"], row["sigma"]) == pytest.approx((110, 198, 0, 3))
    assert ros_detections.as_detections(measured, 7)["sigma"] == 2


@pytest.mark.parametrize(("tilt", "is_placed"), [(0.0, True), (1.0, False)])
def test_z_may_be_nan_only_where_it_is_the_height(tilt, is_placed):
    pose, transform = Pose(), Transform()
    pose.position.z, transform.rotation.x = np.nan, tilt
    measured = ros_detections.unpack_poses(PoseArray(poses=[pose]))
    (row,) = ros_detections.as_detections(measured, 7, transform)
    assert np.isfinite(row["position"]).tolist() == [is_placed, is_placed, False]


def test_what_a_pose_does_not_state_is_unknown():
    measured = ros_detections.unpack_poses(PoseArray(poses=[Pose()]))
    (row,) = ros_detections.as_detections(measured, 7)
    assert np.isnan([row["sigma"], row["length"]]).all()
    assert (row["id"], row["address"]) == (-1, NAMELESS)


def test_a_box_gives_its_length_its_id_and_its_likeliest_covariance():
    vision = pytest.importorskip("vision_msgs.msg", reason="the ROS wheels have no vision_msgs")
    box, blank = vision.Detection3D(id="17"), vision.Detection3D()
    set_xyz(box.bbox.center.position, (1, 2, 3))
    set_xyz(box.bbox.size, (2, 6, 9))
    for score, variance in (0.1, 25.0), (0.9, 0.25):
        box.results.append(result := vision.ObjectHypothesisWithPose())
        result.hypothesis.score, result.pose.covariance[0] = score, variance
        set_xyz(result.pose.pose.position, (7, 8, 9))
    blank.results = box.results
    measured = ros_detections.unpack_boxes(
        vision.Detection3DArray(detections=[box, blank, vision.Detection3D()]), track_number
    )
    assert np.isnan(measured["position"][2]).all()
    rows = ros_detections.as_detections(measured[:2], 7)
    assert rows["position"].tolist() == [[1, 2, 3], [7, 8, 9]]
    assert (rows["id"].tolist(), rows["length"][0], rows["sigma"][0]) == ([17, -1], 6, 0.5)


def test_a_fix_at_an_airport_gives_no_height():
    latitude, longitude, _ = AIRPORT.origin.to_geodetic(np.array([900.0, -300.0, 4.0])).tolist()
    fix = NavSatFix(latitude=latitude, longitude=longitude, altitude=9000.0)
    fix.position_covariance[[0, 4]] = 4.0
    for kind, sigma in (fix.COVARIANCE_TYPE_UNKNOWN, np.nan), (fix.COVARIANCE_TYPE_KNOWN, 2):
        fix.position_covariance_type = kind
        (row,) = ros_detections.as_detections(ros_detections.unpack_fix(fix, AIRPORT), 7)
        expected = pytest.approx((900, -300, np.nan, sigma), abs=0.01, nan_ok=True)
        assert (*row["position"], row["sigma"]) == expected


def test_detections_keep_every_bit_in_a_message_and_go_by_their_sensors_id():
    rows = np.zeros(3, DETECTION)
    rows["time_ns"], rows["sensor"], rows["id"] = 2**60 + np.arange(3), (0, 1, 1), (-1, 0, 2**62)
    rows["position"], rows["sigma"], rows["length"] = (0.1, 0.2, np.nan), np.nan, 1 / 3
    rows["address"] = NAMELESS, 0x3C0001, named("tug")
    data = serialize_message(detections_message(rows, SITE, "airport"))
    message = deserialize_message(data, msg.Detections)
    assert unpack_detections(message, SITE).tobytes() == rows.tobytes()
    other = dataclasses.replace(SITE, sensors=SITE.sensors[1:])
    assert unpack_detections(message, other)["sensor"].tolist() == [-1, 0, 0]
    assert (message.names, len(known_detections([message], other))) == (["tug"], 2)
    message.z.pop()
    assert not len(known_detections([message], SITE))
