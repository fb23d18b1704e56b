"""Between the core's arrays and ROS messages."""

import array
import dataclasses
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose
from std_msgs.msg import Header

from mlat_ros.base.data import REPORT, Floats, Rows, TrackState, Transmissions
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.calibration import status
from mlat_ros.calibration.health import Fault
from mlat_ros.msg import StationStatus, Tdoa, TdoaArray, Track, TrackArray
from mlat_ros.site.model import Site

LATEST_NS = 2**31 * NANOSECONDS - 1
TILT_VARIANCE = 0.1**2
"""Roll and pitch are given as 0, and are seldom more than a few degrees from it."""
TURN_RATE_VARIANCE = 0.3**2
"""So are rates of turn."""

_POOL = 256


def to_stamp(time_ns: int) -> Time:
    seconds, rest = divmod(min(max(int(time_ns), -LATEST_NS), LATEST_NS), NANOSECONDS)
    return Time(sec=seconds, nanosec=rest)


def header(time_ns: int, frame_id: str) -> Header:
    return Header(stamp=to_stamp(time_ns), frame_id=frame_id)


def sent_address(address: Any) -> Any:
    """Return addresses as messages hold them, in which `NAMELESS` is `Track.NAMELESS`."""
    return address & Track.NAMELESS


def set_xyz(target: Any, values: Sequence[float]) -> None:
    target.x, target.y, target.z = map(float, values)


def pose_of(report: Any) -> Pose:
    pose, half = Pose(), report["heading"] / 2
    set_xyz(pose.position, report["position"])
    pose.orientation.z, pose.orientation.w = math.sin(half), math.cos(half)
    return pose


def covariances(reports: Rows) -> tuple[Floats, Floats]:
    """Return each report's 6x6 covariances of pose and of twist, positive definite."""
    pose, twist = np.zeros((2, len(reports), 6, 6))
    pose[:, :3, :3] = reports["position_covariance"]
    twist[:, :3, :3] = reports["velocity_covariance"]
    pose[:, 3, 3] = pose[:, 4, 4] = TILT_VARIANCE
    pose[:, 5, 5] = np.maximum(reports["heading_variance"], 1e-6)
    twist[:, 3, 3] = twist[:, 4, 4] = twist[:, 5, 5] = TURN_RATE_VARIANCE
    return pose, twist


def tdoa_array(batch: Transmissions, site: Site, frame_id: str) -> TdoaArray:
    names = [site.station_ids[i] if i >= 0 else "" for i in batch.station.tolist()]
    bounds, tdoa = batch.bounds.tolist(), batch.tdoa.tolist()
    rows = zip(batch.row_keys(), batch.altitude.tolist(), pairwise(bounds), strict=True)
    transmissions = [
        Tdoa(
            stamp=to_stamp(time_ns),
            address=address,
            reference=names[first],
            stations=names[first + 1 : last],
            differences=array.array("d", tdoa[first + 1 : last]),
            has_altitude=not math.isnan(altitude),
            altitude=0.0 if math.isnan(altitude) else altitude,
        )
        for (time_ns, address), altitude, (first, last) in rows
    ]
    return TdoaArray(header=header(int(batch.time_ns[-1]), frame_id), transmissions=transmissions)


def truth_reports(truth: Rows) -> Rows:
    reports = np.zeros(len(truth), REPORT)
    for name in ("time_ns", "address", "position"):
        reports[name] = truth[name]
    reports["track_id"], reports["state"] = truth["address"], TrackState.CONFIRMED
    reports["transmission"] = -1
    return reports


class TrackPublisher:
    """Publishes reports. It refills the same messages, since building one costs ten times more."""

    def __init__(self, publisher: Any, site: Site, frame_id: str, source: str) -> None:
        self._publisher, self._origin = publisher, site.origin
        self._names = np.array(site.station_ids, object)
        self._array = TrackArray(header=Header(frame_id=frame_id), source=source)
        self._pool = [Track(has_geodetic=site.origin is not None) for _ in range(_POOL)]
        self._covariances = [(t.pose.covariance, t.twist.covariance) for t in self._pool]

    def publish(
        self, reports: Rows, batch: Transmissions | None = None, weights: Floats | None = None
    ) -> None:
        if not (len(reports) and self._publisher.get_subscription_count()):
            return
        names, bounds, packed = [], [], array.array("f")
        if batch is not None and weights is not None:
            batch = batch.keep_receptions(known := batch.station >= 0)
            names, bounds = self._names[batch.station].tolist(), batch.bounds.tolist()
            packed.frombytes(weights[known].astype(np.float32).tobytes())
        for first in range(0, len(reports), _POOL):
            part = reports[first : first + _POOL]
            self._fill(part)
            for track, number in zip(self._pool, part["transmission"].tolist(), strict=False):
                own = slice(bounds[number], bounds[number + 1]) if number >= 0 else slice(0)
                track.stations, track.weights = names[own], packed[own]
            self._array.tracks = self._pool[: len(part)]
            self._array.header.stamp = self._pool[len(part) - 1].stamp
            self._publisher.publish(self._array)

    def _fill(self, reports: Rows) -> None:
        poses, twists = (matrices.reshape(-1, 36) for matrices in covariances(reports))
        for own, pose_row, twist_row in zip(self._covariances, poses, twists, strict=False):
            own[0][:], own[1][:] = pose_row, twist_row
        position, half = reports["position"], reports["heading"] / 2
        geodetic = self._origin.to_geodetic(position) if self._origin else np.zeros_like(position)
        times = np.divmod(np.clip(reports["time_ns"], -LATEST_NS, LATEST_NS), NANOSECONDS)
        keys = (reports[name] for name in ("track_id", "state", "duplicate_address"))
        integers = np.column_stack([*times, sent_address(reports["address"]), *keys]).tolist()
        turns = np.sin(half), np.cos(half)
        floats = np.column_stack([position, reports["velocity"], geodetic, *turns])
        for track, whole, real in zip(self._pool, integers, floats.tolist(), strict=False):
            stamp, pose, velocity = track.stamp, track.pose.pose, track.twist.twist.linear
            point, turn = pose.position, pose.orientation
            stamp.sec, stamp.nanosec, track.address, track.track_id, track.state = whole[:5]
            track.duplicate_address = whole[5] > 0
            point.x, point.y, point.z, velocity.x, velocity.y, velocity.z = real[:6]
            track.latitude, track.longitude, track.altitude, turn.z, turn.w = real[6:]


def status_message(station: status.StationStatus) -> StationStatus:
    enums = {"fault": int(station.fault), "clock_state": int(station.clock_state)}
    return StationStatus(**(vars(station) | enums))


def station_status(message: StationStatus) -> status.StationStatus:
    """Raises `ValueError` for a malformed message."""
    fields = {f.name: getattr(message, f.name) for f in dataclasses.fields(status.StationStatus)}
    if not all(math.isfinite(value) for value in fields.values() if isinstance(value, float)):
        raise ValueError("not finite")
    fields |= {"fault": Fault(message.fault), "clock_state": status.ClockState(message.clock_state)}
    return status.StationStatus(**fields)
