"""TF, where tf2_ros is installed. The ROS wheels come without it."""

from typing import Any

from geometry_msgs.msg import TransformStamped

from mlat_ros.config.node_settings import CommonSettings
from mlat_ros.nodes.conversions.messages import set_xyz
from mlat_ros.nodes.support.site_node import SiteNode

try:
    import tf2_ros
except ImportError:
    tf2_ros = None

_MISSING = "tf2_ros is not installed, so no TF frames are published"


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
