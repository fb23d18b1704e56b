"""TF, where tf2_ros is installed. The ROS wheels come without it."""

from typing import Any

from geometry_msgs.msg import TransformStamped

from mlat_ros.nodes.conversions.messages import header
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
        transform = TransformStamped(header=header(node.now_ns(), node.frame_id))
        transform.child_frame_id = f"{node.frame_id}_centre"
        centre, (x, y) = transform.transform.translation, node.site.centre
        centre.x, centre.y = float(x), float(y)
        tf2_ros.StaticTransformBroadcaster(node).sendTransform(transform)
