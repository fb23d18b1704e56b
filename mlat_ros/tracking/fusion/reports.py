"""From targets to `REPORT` rows."""

from collections.abc import Sequence
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import REPORT, Report, Rows, TrackState
from mlat_ros.site.model import MLAT
from mlat_ros.tracking.fusion.target import Target

_CLIMB_VARIANCE = 0.01  # (m/s)², since consumers invert it.
_SOURCES_BYTES = REPORT[Report.sources].itemsize


class Snapshot(NamedTuple):
    """A target at one time. Those of its fields that a `Report` has come first."""

    time_ns: int
    state: int
    address: int
    track_id: int
    on_ground: bool
    heading: float
    heading_variance: float
    length: float
    sources: bytes
    place: complex
    variance: float
    z: float
    z_variance: float
    motion: complex
    motion_variance: float


def sources(target: Target, now_ns: int) -> bytes:
    """Name what has lately seen a target, as far as whole names fit a report."""
    seeing = sorted(target.seen_by(now_ns), key=attrgetter("index"))
    names = [MLAT] * target.is_heard(now_ns) + [own.sensor.id for own in seeing]
    while len(text := " ".join(names).encode()) > _SOURCES_BYTES:
        names.pop()
    return text


def snapshot(target: Target, time_ns: int, state: TrackState) -> Snapshot:
    body, (place, variance) = target.body, target.body.expected(time_ns)
    return Snapshot(
        *(time_ns, state, target.address, target.track_id, target.on_ground),
        *(target.heading, target.heading_variance, target.length),
        sources(target, time_ns),
        place,
        *(variance, target.z, target.z_variance),
        body.velocity,
        body.vv + body.acceleration_noise * abs(time_ns - body.time_ns) * 1e-9,
    )


def as_reports(snapshots: Sequence[Snapshot]) -> Rows:
    rows = np.zeros(len(snapshots), REPORT)
    if not snapshots:
        return rows
    *named, places, variances, z, z_variances, motions, speeds = zip(*snapshots, strict=True)
    for name, column in zip(Snapshot._fields, named, strict=False):
        rows[name] = column
    rows[Report.transmission] = -1
    for name, spread, flat, own, up, up_variance in (
        (Report.position, Report.position_covariance, places, variances, z, z_variances),
        (Report.velocity, Report.velocity_covariance, motions, speeds, 0.0, _CLIMB_VARIANCE),
    ):
        vectors, matrices = rows[name], rows[spread]
        vectors[:, :2], vectors[:, 2] = np.array(flat, complex).view(float).reshape(-1, 2), up
        matrices[:, 0, 0] = matrices[:, 1, 1] = own
        matrices[:, 2, 2] = up_variance
    return rows


def replace_estimate(report: Report, target: Target) -> None:
    """Give a report of the multilateration a target's estimate. It keeps its height and climb."""
    own = as_reports([snapshot(target, int(report.time_ns), TrackState.CONFIRMED)])[0]
    own[Report.velocity_covariance][2, 2] = report.velocity_covariance[2, 2]
    report.position[:2], report.velocity[:2] = own[Report.position][:2], own[Report.velocity][:2]
    report.position_covariance = own[Report.position_covariance]
    report.velocity_covariance = own[Report.velocity_covariance]
    report.heading, report.heading_variance = target.heading, target.heading_variance
    report.state = TrackState.CONFIRMED
