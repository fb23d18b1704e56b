"""Where the site's frame lies on the Earth: the topic `site/origin`, and frames on request."""

import math

from geometry_msgs.msg import TransformStamped
from sensor_msgs.msg import NavSatFix, NavSatStatus
from transforms3d.euler import euler2mat
from transforms3d.quaternions import mat2quat

from mlat_ros.base.data import Floats
from mlat_ros.base.errors import InputError
from mlat_ros.config.node_settings import CommonSettings, TrackerNodeSettings
from mlat_ros.nodes.conversions.messages import header, set_xyz
from mlat_ros.nodes.support.site_node import LATCHED, SiteNode
from mlat_ros.nodes.topics import transforms
from mlat_ros.site.geodesy import Origin, utm_place


def publish_georeference(node: SiteNode) -> None:
    own, origin = node.configuration.get(TrackerNodeSettings), node.site.origin
    frames = [name for name in (own.earth_frame, own.utm_frame) if name]
    if len({*frames, node.frame_id}) <= len(frames):
        raise InputError("parameters 'earth_frame', 'utm_frame' and 'frame_id' must all differ")
    if origin is None:
        if frames:
            raise InputError("for 'earth_frame' or 'utm_frame', the site needs an 'origin'")
        return
    fix = NavSatFix(header=node.header(node.now_ns()))
    fix.latitude, fix.longitude = float(origin.latitude), float(origin.longitude)
    fix.altitude, fix.status.status = float(origin.height), NavSatStatus.STATUS_FIX
    node.create_publisher(NavSatFix, "site/origin", LATCHED).publish(fix)
    if not frames:
        return
    if node.get_namespace() != "/" and node.frame_id == CommonSettings.frame_id:
        node.get_logger().warning(
            f"TF has no namespaces: if another site has the frame {node.frame_id}, set frame_id"
        )
    asked = (own.earth_frame, _earth), (own.utm_frame, _utm)
    transforms.send_static(node, [make(node, origin, name) for name, make in asked if name])


def _earth(node: SiteNode, origin: Origin, name: str) -> TransformStamped:
    return _transform(node, name, node.frame_id, origin.axes.T, origin.centred)


def _utm(node: SiteNode, origin: Origin, name: str) -> TransformStamped:
    """It is a child of the site's frame, which leaves the one parent to `earth` or to the user."""
    place = utm_place(origin)
    node.get_logger().info(
        f"{name} is UTM zone {place.zone}, turned {math.degrees(place.convergence):.3f} degrees."
        f" TF cannot scale, so it is off by {abs(place.scale - 1) * 1e3:.2f} m for each km"
        " from the origin"
    )
    turn = euler2mat(0, 0, -place.convergence)
    corner = -turn @ (place.easting, place.northing, origin.height)
    return _transform(node, node.frame_id, name, turn, corner)


def _transform(
    node: SiteNode, parent: str, child: str, turn: Floats, shift: Floats
) -> TransformStamped:
    message = TransformStamped(header=header(node.now_ns(), parent), child_frame_id=child)
    set_xyz(message.transform.translation, shift.tolist())
    rotation = message.transform.rotation
    rotation.w, rotation.x, rotation.y, rotation.z = mat2quat(turn).tolist()
    return message
