"""One topic of a sensor, in a standard type. It never waits, and its work is bounded."""

import struct
import time
from collections import Counter, deque
from typing import Any, NamedTuple

from geometry_msgs.msg import PoseArray
from nav_msgs.msg import Odometry
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import NavSatFix, NavSatStatus

from mlat_ros.base.data import Rows
from mlat_ros.base.errors import quoted
from mlat_ros.base.names import named
from mlat_ros.config.sensor_topics import SensorTopic
from mlat_ros.files.detections import track_number
from mlat_ros.formats import ros_detections
from mlat_ros.formats.ros_messages import stamp_ns
from mlat_ros.nodes.conversions.boxes import vision
from mlat_ros.nodes.support.polling import PolledTopic
from mlat_ros.nodes.support.site_node import SiteNode, checked_topic
from mlat_ros.nodes.topics.tdoa import count_in
from mlat_ros.nodes.topics.transforms import FrameLookup

PROBLEMS = {
    "no_transform": "messages with no transform to the site's frame at their stamp",
    "overload": "messages beyond its max_rate of objects a second",
    "unreadable": "messages that could not be decoded",
    "no_fix": "fixes that are blank, or whose status is NO_FIX",
    "no_origin": "fixes, which need a site with an origin",
}

_BOXES = "vision_msgs/msg/Detection3DArray"
_KINDS = {
    _BOXES: vision and vision.Detection3DArray,
    "geometry_msgs/msg/PoseArray": PoseArray,
    "nav_msgs/msg/Odometry": Odometry,
    "sensor_msgs/msg/NavSatFix": NavSatFix,
}
_DEPTH = 100  # Messages that DDS holds, and that may wait for their transforms.
_MESSAGE_COST = 5  # Objects that take as long as a message itself.


class _Waiting(NamedTuple):
    measured: Rows
    frame: str
    time_ns: int
    until: float
    """The steady time at which to give up on its transform."""


class SensorSubscriber:
    """It takes its type and its reliability from the topic's publishers."""

    def __init__(self, node: SiteNode, source: SensorTopic, frames: FrameLookup) -> None:
        self._node, self._source, self._frames = node, source, frames
        self.topic: str = node.resolve_topic_name(checked_topic(source.topic, "fuse"))
        self.sensor = [own.id for own in node.site.sensors].index(source.id)
        self._address = named(source.id) if source.address is None else source.address
        self.problems: Counter[str] = Counter()
        self.trouble = f"nothing publishes {self.topic}"
        """Why it cannot be heard, or else empty."""
        self.missing_transform = ""
        """The last reason for which a message had none."""
        self.heard_at: float | None = None
        self._polled: PolledTopic | None = None
        self._kind: Any = None
        self._is_reliable = False
        self._waiting: deque[_Waiting] = deque()
        self._allowance, self._allowed_at = source.max_rate, time.monotonic()

    def discover(self) -> None:
        """Call now and then, since publishers come and go."""
        publishers = self._node.get_publishers_info_by_topic(self.topic)
        usable = [own for own in publishers if _KINDS.get(own.topic_type)]
        if not usable:
            self.trouble = _why_unusable(self.topic, {own.topic_type for own in publishers})
            return
        self.trouble, name = "", min(own.topic_type for own in usable)
        # A reliable subscription loses nothing, but cannot hear a best-effort publisher.
        policies = {own.qos_profile.reliability for own in usable}
        is_reliable = policies == {ReliabilityPolicy.RELIABLE}
        if self._kind not in (None, _KINDS[name]):  # DDS keeps a topic's type for the process.
            self.trouble = f"{self.topic} has changed its type to {name}; restart the tracker"
        elif self._polled is None or is_reliable < self._is_reliable:
            if self._polled:
                self._polled.close()
            self._kind, self._is_reliable = _KINDS[name], is_reliable
            policy = ReliabilityPolicy.RELIABLE if is_reliable else ReliabilityPolicy.BEST_EFFORT
            qos = QoSProfile(depth=_DEPTH, reliability=policy)
            self._polled = PolledTopic(self._node, self._kind, self.topic, qos, raw=True)
            sensor = self._node.site.sensors[self.sensor].id
            self._node.get_logger().info(f"sensor {sensor}: fusing {name} from {self.topic}")
            if self._source.address is not None and self._kind not in (Odometry, NavSatFix):
                self._node.get_logger().warning(f"{self.topic}: an array has no use for address=")

    def take(self) -> list[Rows]:
        """Return the `DETECTION` rows of the messages that can now be put in the site's frame."""
        now = time.monotonic()
        earned, self._allowed_at = (now - self._allowed_at) * self._source.max_rate, now
        self._allowance = min(self._allowance + earned, self._source.max_rate)
        for data in self._polled.take() if self._polled else ():
            self.heard_at = now
            try:
                self._admit(data, now)
            except (struct.error, RuntimeError, ValueError, SystemError):
                self.problems["unreadable"] += 1
        waiting, self._waiting, parts = self._waiting, deque(), []
        for own in waiting:
            try:
                transform = self._frames.to_site(own.frame, own.time_ns)
            except LookupError as error:
                if now < own.until and len(self._waiting) < _DEPTH:
                    self._waiting.append(own)
                else:
                    self.problems["no_transform"] += 1
                    self.missing_transform = str(error)
                continue
            parts.append(rows := ros_detections.as_detections(own.measured, own.time_ns, transform))
            rows["sensor"] = self.sensor
            if self._kind in (Odometry, NavSatFix):
                rows["address"] = self._address
        return parts

    def _admit(self, data: bytes, now: float) -> None:
        """Decoding is the dear part, so the objects are counted before it."""
        cost = _MESSAGE_COST + (1 if self._kind in (Odometry, NavSatFix) else count_in(data))
        if cost > self._allowance:
            self.problems["overload"] += 1
            return
        self._allowance -= cost
        message, site = deserialize_message(data, self._kind), self._node.site
        frame = message.header.frame_id
        if self._kind is NavSatFix:
            is_blank = not (message.latitude or message.longitude)
            if is_blank or message.status.status == NavSatStatus.STATUS_NO_FIX or not site.origin:
                self.problems["no_fix" if site.origin else "no_origin"] += 1
                return
            measured, frame = ros_detections.unpack_fix(message, site), self._node.frame_id
        elif self._kind is Odometry:
            measured = ros_detections.unpack_odometry(message)
        elif self._kind is PoseArray:
            measured = ros_detections.unpack_poses(message)
        else:
            measured = ros_detections.unpack_boxes(message, track_number)
        if len(measured):
            until = now + site.sensors[self.sensor].latency
            self._waiting.append(_Waiting(measured, frame, stamp_ns(message.header.stamp), until))


def _why_unusable(topic: str, types: set[str]) -> str:
    if not types:
        return f"nothing publishes {topic}"
    if _BOXES in types:
        return f"{topic} needs vision_msgs, which is not installed"
    known = ", ".join(name.rpartition("/")[2] for name in _KINDS)
    return f"{topic} has the type {quoted(min(types))}, and not one of {known}"
