"""Tracks as boxes with a class and a size."""

from typing import Any

import numpy as np

from mlat_ros.base.bounded import BoundedDict
from mlat_ros.base.data import NAMELESS, Rows, TrackState, Transmissions
from mlat_ros.base.values import format_address
from mlat_ros.formats.emitter_categories import Body, body_of
from mlat_ros.msg import TrackedObject, TrackedObjectArray
from mlat_ros.nodes.conversions.messages import covariances, pose_of, sent_address, set_xyz
from mlat_ros.nodes.conversions.sources import source_names

try:
    from vision_msgs import msg as _vision
except ImportError:
    _vision = None

vision: Any = _vision
"""The messages of vision_msgs, or None. The ROS wheels come without it."""

_MOST = 20_000  # Tracks whose category is remembered.


def _box_id(track: Any) -> str:
    if track["address"] == NAMELESS:
        return f"#{track['track_id']}"
    shared = f"/{track['track_id']}" * bool(track["duplicate_address"])
    return format_address(int(track["address"])) + shared


class Boxes:
    """It keeps each track's emitter category, which only one frame in ten or twenty states."""

    def __init__(self) -> None:
        self._categories = BoundedDict[int, int](_MOST)

    def note(self, reports: Rows, batch: Transmissions | None) -> None:
        """Take reports, and the batch that caused them."""
        if batch is None or not (stated := batch.details["emitter_category"]).any():
            return
        heard = reports[reports["transmission"] >= 0]
        categories = stated[heard["transmission"]]
        for index in np.flatnonzero(categories & 0x0F):  # Number 0 of each set states nothing.
            track_id = int(heard["track_id"][index])
            self._categories.pop(track_id, None)
            self._categories[track_id] = int(categories[index])

    def objects(self, tracks: Rows, stamped: Any) -> TrackedObjectArray:
        array = TrackedObjectArray(header=stamped)
        for track, pose, twist in zip(tracks, *covariances(tracks), strict=True):
            category, body = self._body(track)
            own = TrackedObject(
                track_id=int(track["track_id"]),
                address=sent_address(int(track["address"])),
                state=int(track["state"]),
                id=_box_id(track),
                callsign=track["callsign"].decode(),
                on_ground=bool(track["on_ground"] > 0),
                class_id=body.class_id,
                emitter_category=category,
                sources=source_names(track["sources"]),
            )
            own.pose.pose, own.pose.covariance = pose_of(track), pose.ravel()
            own.twist.covariance = twist.ravel()
            set_xyz(own.twist.twist.linear, track["velocity"])
            set_xyz(own.size, body[1:])
            array.objects.append(own)
        return array

    def detections(self, tracks: Rows, stamped: Any) -> Any:
        """A target with an identity is first of all a `transponder`, and then of its class."""
        array = vision.Detection3DArray(header=stamped)
        for track, covariance in zip(tracks, covariances(tracks)[0], strict=True):
            box, body = vision.Detection3D(header=stamped, id=_box_id(track)), self._body(track)[1]
            box.bbox.center = pose_of(track)
            set_xyz(box.bbox.size, body[1:])
            classes = ["transponder"] if track["address"] != NAMELESS else []
            if body.class_id != Body().class_id or not classes:
                classes.append(body.class_id)
            for class_id in classes:
                result = vision.ObjectHypothesisWithPose()
                result.hypothesis.class_id = class_id
                result.hypothesis.score = 1.0 if track["state"] == TrackState.CONFIRMED else 0.5
                result.pose.pose, result.pose.covariance = box.bbox.center, covariance.ravel()
                box.results.append(result)
            array.detections.append(box)
        return array

    def _body(self, track: Any) -> tuple[int, Body]:
        category = self._categories.get(int(track["track_id"]), 0)
        return category, body_of(category, float(track["length"]))
