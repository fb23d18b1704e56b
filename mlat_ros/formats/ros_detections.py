"""Unpacks the standard messages of perception and navigation into positions in their own frame."""

from collections.abc import Callable
from typing import Any

import numpy as np
from transforms3d.quaternions import quat2mat

from mlat_ros.base.data import DETECTION, NAMELESS, Rows
from mlat_ros.site.model import Site

MEASURED = np.dtype(
    [("position", "f8", 3), ("covariance", "f8", (3, 3)), ("length", "f8"), ("id", "i8")]
)
"""A covariance or a length of 0 is unknown, as in the messages."""

_UNKNOWN = np.zeros((3, 3))
_UPRIGHT = 0.99  # The cosine of a frame's tilt.


def _xyz(point: Any) -> tuple[float, float, float]:
    return point.x, point.y, point.z


def _of_position(covariance: Any) -> Any:
    return np.reshape(covariance, (6, 6))[:3, :3]


def unpack_poses(message: Any) -> Rows:
    rows = np.zeros(len(message.poses), MEASURED)
    rows["position"] = np.reshape([_xyz(own.position) for own in message.poses], (-1, 3))
    rows["id"] = -1
    return rows


def unpack_boxes(message: Any, track_number: Callable[[str], int]) -> Rows:
    """The likeliest result gives the covariance, and the position if the box is left blank."""
    rows = []
    for own in message.detections:
        best = max(own.results, key=lambda result: result.hypothesis.score, default=None)
        place, size = _xyz(own.bbox.center.position), _xyz(own.bbox.size)
        if best and not any(place + size):
            place = _xyz(best.pose.pose.position)
        if not any(place + size):  # It would be a thing that rides on the sensor.
            place = np.nan, np.nan, np.nan
        covariance = _of_position(best.pose.covariance) if best else _UNKNOWN
        rows.append((place, covariance, max(size[:2]), track_number(own.id)))
    return np.array(rows, MEASURED)


def unpack_odometry(message: Any) -> Rows:
    own = message.pose
    return np.array([(_xyz(own.pose.position), _of_position(own.covariance), 0, -1)], MEASURED)


def unpack_fix(message: Any, site: Site) -> Rows:
    """Return it in the site's frame, which needs an origin.

    At an airport the altitude is left out. Many receivers state it above sea level, which would
    lift a vehicle tens of metres off the ground.
    """
    assert site.origin
    has_height = not site.has_surface and np.isfinite(message.altitude)
    height = message.altitude if has_height else site.origin.height + site.nominal_height
    rows = np.zeros(1, MEASURED)
    rows["position"], rows["id"] = np.nan, -1
    if abs(message.latitude) <= 90 and abs(message.longitude) <= 360:
        place = site.origin.to_local(message.latitude, message.longitude, height)
        rows["position"] = *place[:2], place[2] if has_height else np.nan
    if message.position_covariance_type != message.COVARIANCE_TYPE_UNKNOWN:
        rows["covariance"] = np.reshape(message.position_covariance, (3, 3))
    return rows


@np.errstate(all="ignore")
def as_detections(measured: Rows, time_ns: int, transform: Any = None) -> Rows:
    """Return nameless `DETECTION` rows of sensor 0. The `Transform` leads to the site's frame.

    A sigma is that of the horizontal direction in which the position is least sure.
    """
    position, covariance = measured["position"], measured["covariance"]
    if transform is not None:
        turn = quat2mat([transform.rotation.w, *_xyz(transform.rotation)])
        has_height = ~np.isnan(position[:, 2:])
        if abs(turn[2, 2]) > _UPRIGHT:  # Otherwise z is no height, and cannot be done without.
            position = np.where(has_height | (np.arange(3) < 2), position, 0.0)
        position = position @ turn.T
        position += _xyz(transform.translation)
        position[:, 2:] = np.where(has_height, position[:, 2:], np.nan)
        covariance = turn @ covariance @ turn.T
    xx, xy, yy = covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1]
    largest = (xx + yy) / 2 + np.hypot((xx - yy) / 2, xy)
    rows = np.zeros(len(measured), DETECTION)
    rows["time_ns"], rows["position"], rows["id"] = time_ns, position, measured["id"]
    rows["sigma"] = np.where((largest > 0) & (xx >= 0), np.sqrt(largest), np.nan)
    rows["length"] = np.where(measured["length"] > 0, measured["length"], np.nan)
    rows["address"] = NAMELESS
    return rows
