"""TF, where tf2_ros is installed. The ROS wheels come without it."""

from typing import Any

from geometry_msgs.msg import TransformStamped

from mlat_ros.nodes.conversions.messages import set_xyz
from mlat_ros.nodes.support.site_node import SiteNode

try:
    import tf2_ros
except ImportError:
    tf2_ros = None


def broadcaster(node: SiteNode) -> Any:
    """Return a TF broadcaster, or None."""
    if tf2_ros is None:
        node.get_logger().warning("tf2_ros is not installed, so no TF frames are published")
        return None
    return tf2_ros.TransformBroadcaster(node)


def announce_frame(node: SiteNode) -> None:
    """Name the site's frame in one static transform, since RViz warns of a frame it never saw."""
    if tf2_ros is not None:
        transform = TransformStamped(header=node.header(node.now_ns()))
        transform.child_frame_id = f"{node.frame_id}_centre"
        set_xyz(transform.transform.translation, (*node.site.centre, 0.0))
        tf2_ros.StaticTransformBroadcaster(node).sendTransform(transform)
