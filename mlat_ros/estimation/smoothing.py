"""One track from all its evidence: the motion models run both ways, and joined mode by mode."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Rows
from mlat_ros.base.jit import kernel, step
from mlat_ros.base.records import Record, record
from mlat_ros.estimation import motion
from mlat_ros.estimation.dynamics import HOLDING, MANOEUVRING, MODES
from mlat_ros.estimation.motion import MOTION, X
from mlat_ros.estimation.records import Evidence
from mlat_ros.estimation.vectors import diagonal, symmetric, vector

OBSERVATION = record(
    [("time_ns", "i8"), ("point", "f8", 3), ("information", "f8", (3, 3)), ("pull", "f8", 3)]
)
"""An `Evidence` and its time. With no information in it, it only asks for an estimate."""

_MODES = record(
    [("chance", "f8", MODES), ("state", "f8", (MODES, 9)), ("covariance", "f8", (MODES, 9, 9))]
)
_VAGUE = 200.0  # Timing sigmas around the first point.
_USUAL_CHANCES = np.array([0.4, 0.35, 0.25])  # Of the modes, in the long run.
_USUAL_SPEED = 0.25  # Of the site's typical speed: how fast a target is that does not hold.


class Smoothed(NamedTuple):
    position: Floats
    velocity: Floats
    position_covariance: Floats
    velocity_covariance: Floats


@step
def _keep(track: Record, kept: Record) -> None:
    for mode in range(MODES):
        kept.chance[mode] = track.chance[mode]
        for row in range(9):
            kept.state[mode, row] = track.state[mode, X + row]
            for column in range(9):
                kept.covariance[mode, row, column] = track.covariance[mode, X + row, X + column]


@step
def _filter_along(
    rows: Rows, model: Record, axes: int, after: bool, rooms: Rows, out: Rows
) -> None:
    """Keep the modes at each row, before or `after` its own evidence is taken in."""
    track, spare, vague = rooms[0], rooms[1], (_VAGUE * model.sigma) ** 2
    motion.start(
        track, model, vector(rows[0].point), diagonal(vague, vague if axes == 3 else 1.0), axes
    )
    for index in range(len(rows)):
        row = rows[index]
        elapsed = abs(row.time_ns - rows[max(index - 1, 0)].time_ns) * 1e-9
        if elapsed:
            motion.predict(track, model, elapsed, spare)
        _keep(track, out[index])
        motion.correct(
            track,
            model,
            Evidence(vector(row.point), symmetric(row.information), vector(row.pull)),
            spare,
        )
        if after:
            _keep(track, out[index])


def _run(rows: Rows, model: Record, axes: int, after: bool) -> Rows:
    """Run from the first row with evidence. The rows before it get a chance of NaN."""
    first, out = int(rows["information"].any(axis=(1, 2)).argmax()), np.zeros(len(rows), _MODES)
    arguments = (
        np.ascontiguousarray(rows[first:]),
        model,
        axes,
        after,
        np.zeros(2, MOTION),
        out[first:],
    )
    kernel(_filter_along, arguments)(*arguments)
    out["chance"][: first + (not after)] = np.nan
    return out


def _join(
    ahead: Rows, behind: Rows, mode: int, axes: int, speed: float
) -> tuple[Floats, Floats, Floats]:
    """Return one mode's mean and covariance, of position and then velocity, and its log-weight."""
    orders = 3 if mode == MANOEUVRING else 2
    used = np.array([3 * axis + order for order in range(orders) for axis in range(axes)])
    sign = np.where(used % 3 == 1, -1.0, 1.0)  # Run backward, a velocity points the other way.
    mean, covariance = (
        ahead["state"][:, mode, used],
        ahead["covariance"][:, mode][:, used[:, None], used],
    )
    gap = behind["state"][:, mode, used] * sign - mean
    total = covariance + behind["covariance"][:, mode][:, used[:, None], used] * np.outer(
        sign, sign
    )
    total += 1e-9 * np.eye(len(used))
    gain = np.linalg.solve(total, covariance).transpose(0, 2, 1)
    mean, covariance = mean + np.einsum("nij,nj->ni", gain, gap), covariance - gain @ covariance
    # Both runs know that a holding target stands, so only its place tells whether they agree.
    size = axes if mode == HOLDING else 2 * axes
    gap, total = gap[:, :size], total[:, :size, :size]
    square = np.einsum("ni,ni->n", gap, np.linalg.solve(total, gap[:, :, None])[:, :, 0])
    weight = (size - axes) * np.log(speed) - (square + np.linalg.slogdet(total)[1]) / 2
    weight += np.log(ahead["chance"][:, mode] * behind["chance"][:, mode] / _USUAL_CHANCES[mode])
    return mean[:, : 2 * axes], covariance[:, : 2 * axes, : 2 * axes], weight


def smooth(rows: Rows, model: Record, axes: int) -> Smoothed:
    """Estimate some axes at every one of a track's `OBSERVATION` rows. One must have evidence."""
    ahead, behind = _run(rows, model, axes, True), _run(rows[::-1], model, axes, False)[::-1]
    used = np.array([3 * axis + order for order in range(2) for axis in range(axes)])
    only_behind, only_ahead = np.isnan(ahead["chance"][:, 0]), np.isnan(behind["chance"][:, 0])
    single, both = np.where(only_behind, behind, ahead), ~(only_behind | only_ahead)
    signs = np.where(only_behind[:, None] & (used % 3 == 1), -1.0, 1.0)[:, None]
    means, chances = single["state"][:, :, used] * signs, single["chance"]
    covariances = (
        single["covariance"][:, :, used[:, None], used] * signs[..., None] * signs[:, :, None]
    )
    speed = _USUAL_SPEED * np.sqrt(model.speed_variance)
    joined = [_join(ahead[both], behind[both], mode, axes, speed) for mode in range(MODES)]
    means[both], covariances[both], weights = (
        np.stack(part, axis=1) for part in zip(*joined, strict=True)
    )
    chances[both] = np.exp(weights - weights.max(axis=1, keepdims=True))
    chances /= chances.sum(axis=1, keepdims=True)
    mean = np.einsum("nm,nmi->ni", chances, means)
    gaps = means - mean[:, None]
    covariance = np.einsum(
        "nm,nmij->nij", chances, covariances + gaps[..., None] * gaps[:, :, None]
    )
    covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
    return Smoothed(
        mean[:, :axes], mean[:, axes:], covariance[:, :axes, :axes], covariance[:, axes:, axes:]
    )
