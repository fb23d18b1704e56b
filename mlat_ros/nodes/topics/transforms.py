"""TF, where tf2_ros is installed. The ROS wheels come without it."""

from typing import Any

from geometry_msgs.msg import TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time

from mlat_ros.base.errors import quoted
from mlat_ros.config.node_settings import CommonSettings
from mlat_ros.nodes.conversions.messages import set_xyz
from mlat_ros.nodes.support.polling import PolledTopic
from mlat_ros.nodes.support.site_node import SiteNode

try:
    import tf2_ros
    from tf2_msgs.msg import TFMessage
except ImportError:
    tf2_ros = None

_MISSING = "tf2_ros is not installed, so no TF frames are published"
_LONGEST_REASON = 300  # Characters.
_DEPTH = 200  # Messages of TF between two looks.


def broadcaster(node: SiteNode) -> Any:
    """Return a TF broadcaster, or None."""
    if tf2_ros is None:
        node.get_logger().warning(_MISSING)
        return None
    return tf2_ros.TransformBroadcaster(node)


def send_static(node: SiteNode, transforms: list[TransformStamped]) -> None:
    """Latch all of a node's fixed transforms."""
    if tf2_ros is None:
        node.get_logger().warning(_MISSING)
    else:
        tf2_ros.StaticTransformBroadcaster(node).sendTransform(transforms)


class FrameLookup:
    """Transforms into the site's frame. That frame itself needs no tf2_ros.

    A `TransformListener` gets one message for each turn of the executor, so on a busy machine its
    transforms would fall behind the detections, which are read in one go.
    """

    def __init__(self, node: SiteNode, listens: bool) -> None:
        self._frame_id, self._buffer = node.frame_id, None
        if listens and tf2_ros:
            self._buffer = tf2_ros.Buffer()
            latched = QoSProfile(depth=_DEPTH, durability=DurabilityPolicy.TRANSIENT_LOCAL)
            self._moving = PolledTopic(node, TFMessage, "/tf", _DEPTH)
            self._fixed = PolledTopic(node, TFMessage, "/tf_static", latched)

    def catch_up(self) -> None:
        if self._buffer:
            for own in (own for message in self._fixed.take() for own in message.transforms):
                self._buffer.set_transform_static(own, self._fixed.topic)
            for own in (own for message in self._moving.take() for own in message.transforms):
                self._buffer.set_transform(own, self._moving.topic)

    def to_site(self, frame: str, time_ns: int) -> Any:
        """Return a `Transform`, or None if none is needed. It raises `LookupError` at once."""
        if (frame := frame.removeprefix("/")) == self._frame_id:
            return None
        if self._buffer is None:
            raise LookupError(f"the frame {quoted(frame)} needs tf2_ros, which is not installed")
        try:
            stamp = Time(nanoseconds=max(time_ns, 1))  # To TF, 0 means the latest.
            return self._buffer.lookup_transform_core(self._frame_id, frame, stamp).transform
        except tf2_ros.TransformException as error:
            reason = str(error).strip()[:_LONGEST_REASON]
            raise LookupError(f"for the frame {quoted(frame)}, TF says: {reason}") from None

    def clear(self) -> None:
        """After the clock has jumped back, TF would refuse every new transform as too old."""
        if self._buffer:
            self._buffer.clear()


def in_namespace(node: SiteNode, frame: str) -> str:
    """TF has one tree for all namespaces, so a frame's name has to tell them apart."""
    return f"{node.get_namespace()}/{frame}".lstrip("/")


def announce_frame(node: SiteNode) -> None:
    """Name the site's frame in one static transform, since RViz warns of a frame it never saw."""
    if tf2_ros is not None:
        transform = TransformStamped(header=node.header(node.now_ns()))
        name, is_shared = f"{node.frame_id}_centre", node.frame_id == CommonSettings.frame_id
        transform.child_frame_id = in_namespace(node, name) if is_shared else name
        set_xyz(transform.transform.translation, (*node.site.centre, 0.0))
        send_static(node, [transform])
