"""Tracks in standard messages, for nodes that do not know ours."""

import array
import re
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from geometry_msgs.msg import PoseArray, TransformStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix, NavSatStatus, PointCloud2, PointField
from transforms3d.euler import euler2mat

from mlat_ros.base.data import Rows, TrackState
from mlat_ros.base.jumps import JUMP_NS
from mlat_ros.base.settings import target_of
from mlat_ros.base.values import NEVER_NS, format_address
from mlat_ros.config.node_settings import TrackerNodeSettings
from mlat_ros.msg import TrackedObjectArray
from mlat_ros.nodes.conversions.boxes import Boxes, vision
from mlat_ros.nodes.conversions.messages import covariances, header, pose_of, sent_address, set_xyz
from mlat_ros.nodes.support.site_node import SiteNode
from mlat_ros.nodes.topics import transforms

_FLOATS, _INTEGERS = ("x", "y", "z", "vx", "vy", "vz"), ("address", "state")
_POINT = np.dtype([(name, "<f4") for name in _FLOATS] + [(name, "<u4") for name in _INTEGERS])


def _publishable(reports: Rows, wide_area: bool) -> Rows:
    """Leave out tentative tracks, except over a wide area, where one fix is often all there is."""
    states = reports["state"]
    return reports[(states != TrackState.ENDED) & ((states != TrackState.TENTATIVE) | wide_area)]


class Overview:
    """All tracks at one time, and those on the ground alone, as point clouds, poses and boxes."""

    def __init__(self, node: SiteNode) -> None:
        self._node, self.boxes = node, Boxes()
        forms: list[tuple[str, Any, Callable[[Rows, Any], Any]]] = [
            ("cloud", PointCloud2, _point_cloud),
            ("objects", TrackedObjectArray, self.boxes.objects),
        ]
        if vision:
            forms.append(("detections", vision.Detection3DArray, self.boxes.detections))
        self._outputs = [
            (node.create_publisher(kind, f"tracks/{part}{name}", 5), convert, bool(part))
            for name, kind, convert in [*forms, ("poses", PoseArray, _poses)]
            for part in ("", "ground_")
            if part + name != "ground_poses"
        ]
        self._last_ns: int | None = None

    def is_due(self, time_ns: int) -> bool:
        """It is not if the stamp would repeat, or step back by less than a new feed does."""
        repeats = self._last_ns is not None and 0 <= self._last_ns - time_ns < JUMP_NS
        return not repeats and any(own.get_subscription_count() for own, _, _ in self._outputs)

    def publish(self, current: Rows, time_ns: int) -> None:
        self._last_ns, stamped = time_ns, self._node.header(time_ns)
        tracks = _publishable(current, self._node.site.wide_area)
        on_ground = tracks[tracks["on_ground"] > 0]
        for publisher, convert, ground_only in self._outputs:
            if publisher.get_subscription_count():
                publisher.publish(convert(on_ground if ground_only else tracks, stamped))


def _poses(tracks: Rows, stamped: Any) -> PoseArray:
    return PoseArray(header=stamped, poses=list(map(pose_of, tracks)))


def _point_cloud(tracks: Rows, stamped: Any) -> PointCloud2:
    points = np.zeros(len(tracks), _POINT)
    addresses = sent_address(tracks["address"])
    columns = (*tracks["position"].T, *tracks["velocity"].T, addresses, tracks["state"])
    fields = []
    for index, (name, column) in enumerate(zip(_FLOATS + _INTEGERS, columns, strict=True)):
        points[name] = column
        datatype = PointField.FLOAT32 if name in _FLOATS else PointField.UINT32
        fields.append(PointField(name=name, offset=4 * index, datatype=datatype, count=1))
    return PointCloud2(
        header=stamped,
        height=1,
        width=len(points),
        fields=fields,
        point_step=_POINT.itemsize,
        row_step=points.nbytes,
        data=array.array("B", points.tobytes()),
        is_dense=True,
    )


class _Followed:
    """The topics and frame of one address."""

    def __init__(self, node: SiteNode, address: int, frame: str) -> None:
        word = re.sub(r"[^A-Za-z0-9]+", "_", format_address(address)).strip("_") or f"{address:X}"
        name = f"aircraft_{word}"
        self.frame = frame.replace("{address}", word) or transforms.in_namespace(node, name)
        self.odometry = node.create_publisher(Odometry, f"{name}/odometry", 50)
        self.fix = node.create_publisher(NavSatFix, f"{name}/fix", 50) if node.site.origin else None
        self.track_id = 0
        self.frame_ns = NEVER_NS
        """The latest stamp of that track's transforms."""


class FollowedOutputs:
    """Odometry, NavSatFix and TF for chosen addresses."""

    def __init__(self, node: SiteNode) -> None:
        self._node = node
        self._followed: dict[int, _Followed] = {}
        self._tf: Any = None
        self._sends_tf = False

    def choose(self, settings: TrackerNodeSettings) -> None:
        wanted = set(map(target_of, settings.follow))
        for address in self._followed.keys() - wanted:
            gone = self._followed.pop(address)
            for publisher in filter(None, (gone.odometry, gone.fix)):
                self._node.destroy_publisher(publisher)
        for address in wanted - self._followed.keys():
            self._followed[address] = _Followed(self._node, address, settings.child_frame_id)
        self._sends_tf = settings.publish_tf
        if wanted and settings.publish_tf:
            self._tf = self._tf or transforms.broadcaster(self._node)

    @property
    def has_frames(self) -> bool:
        """Tell whether there are frames to publish, and anyone listens."""
        is_on = self._followed and self._sends_tf and self._tf
        return bool(is_on and self._tf.pub_tf.get_subscription_count())

    def publish(self, reports: Rows) -> None:
        has_frames = self.has_frames
        for followed, report in self._own(reports):
            if has_frames and int(report["time_ns"]) != followed.frame_ns:
                self._send_frame(followed, report)
            if followed.odometry.get_subscription_count():
                followed.odometry.publish(self._odometry(report, followed.frame))
            if followed.fix and followed.fix.get_subscription_count():
                followed.fix.publish(self._fix(report, followed.frame))

    def extend_frames(self, predicted: Rows) -> None:
        """TF does not extrapolate, so call this with the tracks at each stamp that will go out."""
        for followed, report in self._own(predicted) if self.has_frames else ():
            if int(report["time_ns"]) > followed.frame_ns:
                self._send_frame(followed, report)

    def _send_frame(self, followed: _Followed, report: Any) -> None:
        followed.frame_ns = max(followed.frame_ns, int(report["time_ns"]))
        self._tf.sendTransform(self._transform(report, followed.frame))

    def _own(self, reports: Rows) -> Iterator[tuple[_Followed, Any]]:
        if not self._followed:
            return
        own = reports[np.isin(reports["address"], list(self._followed))]
        for report in _publishable(own, self._node.site.wide_area):
            followed = self._followed[int(report["address"])]
            # Of two aircraft with one address, stay with the one that was followed first.
            if report["duplicate_address"] and followed.track_id not in (0, report["track_id"]):
                continue
            if followed.track_id != report["track_id"]:  # Time may have gone back with a reset.
                followed.track_id, followed.frame_ns = int(report["track_id"]), NEVER_NS
            yield followed, report

    def _odometry(self, report: Any, frame: str) -> Odometry:
        message = Odometry(header=self._node.header(report["time_ns"]), child_frame_id=frame)
        pose, twist = (matrices[0] for matrices in covariances(np.array([report])))
        to_child = euler2mat(0, 0, report["heading"]).T
        twist[:3, :3] = to_child @ twist[:3, :3] @ to_child.T
        message.pose.pose, message.pose.covariance = pose_of(report), pose.ravel()
        message.twist.covariance = ((twist + twist.T) / 2).ravel()
        set_xyz(message.twist.twist.linear, to_child @ report["velocity"])
        return message

    def _fix(self, report: Any, frame: str) -> NavSatFix:
        origin = self._node.site.origin
        assert origin is not None
        message = NavSatFix(header=header(report["time_ns"], frame))
        axes, place = origin.axes_at(report["position"]), origin.to_geodetic(report["position"])
        coasting = report["state"] == TrackState.COASTING
        message.status.status = NavSatStatus.STATUS_NO_FIX if coasting else NavSatStatus.STATUS_FIX
        message.latitude, message.longitude, message.altitude = place.tolist()
        covariance = axes @ report["position_covariance"] @ axes.T
        message.position_covariance = ((covariance + covariance.T) / 2).ravel()
        message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
        return message

    def _transform(self, report: Any, frame: str) -> TransformStamped:
        stamped = self._node.header(report["time_ns"])
        message = TransformStamped(header=stamped, child_frame_id=frame)
        set_xyz(message.transform.translation, report["position"])
        message.transform.rotation = pose_of(report).orientation
        return message
