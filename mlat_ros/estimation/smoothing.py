"""The two-filter IMM smoother: it runs forward and backward, and joins the two mode by mode."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.base.records import Record, Records, blank, blanks, integer, reals
from mlat_ros.estimation import imm
from mlat_ros.estimation.imm import Imm, Workspace, X
from mlat_ros.estimation.motion_models import HOLDING, MANOEUVRING, MODES
from mlat_ros.estimation.records import Likelihood, Model
from mlat_ros.estimation.vectors import diagonal, symmetric, vector
from mlat_ros.jit import kernel, step

_VAGUE = 200.0  # Timing sigmas around the first point.
_USUAL_PROBABILITIES = np.array([0.4, 0.35, 0.25])  # Of the modes, in the long run.
_USUAL_SPEED = 0.25  # Of the site's typical speed: how fast a target is that does not hold.


class Observation(Record):
    """A `Likelihood` and its time. With no information in it, it only asks for an estimate."""

    time_ns = integer()
    point = info_vector = reals(3)
    information = reals(3, 3)


class _Modes(Record):
    probability = reals(MODES)
    state = reals(MODES, 9)
    covariance = reals(MODES, 9, 9)


class Smoothed(NamedTuple):
    position: Floats
    velocity: Floats
    position_covariance: Floats
    velocity_covariance: Floats


@step
def _keep(track: Imm, kept: _Modes) -> None:
    for mode in range(MODES):
        kept.probability[mode] = track.probability[mode]
        for row in range(9):
            kept.state[mode, row] = track.state[mode, X + row]
            for column in range(9):
                kept.covariance[mode, row, column] = track.covariance[mode, X + row, X + column]


@step
def _filter_along(
    rows: Records[Observation],
    model: Model,
    axes: int,
    after: bool,
    track: Imm,
    workspace: Workspace,
    out: Records[_Modes],
) -> None:
    """Keep the modes at each row, before or `after` its own update."""
    vague = (_VAGUE * model.sigma) ** 2
    imm.start(
        track, model, vector(rows[0].point), diagonal(vague, vague if axes == 3 else 1.0), axes
    )
    for index in range(len(rows)):
        row = rows[index]
        elapsed = abs(row.time_ns - rows[max(index - 1, 0)].time_ns) * 1e-9
        if elapsed:
            imm.predict(track, track, model, elapsed, workspace)
        _keep(track, out[index])
        seen = Likelihood(vector(row.point), symmetric(row.information), vector(row.info_vector))
        imm.correct(track, model, seen, workspace)
        if after:
            _keep(track, out[index])


def _run(rows: Records[Observation], model: Model, axes: int, after: bool) -> Records[_Modes]:
    """Run from the first row with information. The rows before it get a probability of NaN."""
    first = int(rows[Observation.information].any(axis=(1, 2)).argmax())
    out = blanks(_Modes, len(rows))
    arguments = (rows[first:].copy(), model, axes, after, blank(Imm), blank(Workspace), out[first:])
    kernel(_filter_along, arguments)(*arguments)
    out[_Modes.probability][: first + (not after)] = np.nan
    return out


def _join(
    forward: Records[_Modes], backward: Records[_Modes], mode: int, axes: int, speed: float
) -> tuple[Floats, Floats, Floats]:
    """Return one mode's mean and covariance, of position and then velocity, and its log-weight."""
    orders = 3 if mode == MANOEUVRING else 2
    used = np.array([3 * axis + order for order in range(orders) for axis in range(axes)])
    sign = np.where(used % 3 == 1, -1.0, 1.0)  # Run backward, a velocity points the other way.
    mean = forward[_Modes.state][:, mode, used]
    covariance = forward[_Modes.covariance][:, mode][:, used[:, None], used]
    gap = backward[_Modes.state][:, mode, used] * sign - mean
    other = backward[_Modes.covariance][:, mode][:, used[:, None], used]
    total = covariance + other * np.outer(sign, sign)
    total += 1e-9 * np.eye(len(used))
    gain = np.linalg.solve(total, covariance).transpose(0, 2, 1)
    mean, covariance = mean + np.einsum("nij,nj->ni", gain, gap), covariance - gain @ covariance
    # Both runs know that a holding target stands, so only its place tells whether they agree.
    size = axes if mode == HOLDING else 2 * axes
    gap, total = gap[:, :size], total[:, :size, :size]
    square = np.einsum("ni,ni->n", gap, np.linalg.solve(total, gap[:, :, None])[:, :, 0])
    weight = (size - axes) * np.log(speed) - (square + np.linalg.slogdet(total)[1]) / 2
    both = forward[_Modes.probability][:, mode] * backward[_Modes.probability][:, mode]
    weight += np.log(both / _USUAL_PROBABILITIES[mode])
    return mean[:, : 2 * axes], covariance[:, : 2 * axes, : 2 * axes], weight


def smooth(rows: Records[Observation], model: Model, axes: int) -> Smoothed:
    """Estimate some axes at each of a track's `Observation` rows. One must have information."""
    forward, backward = _run(rows, model, axes, True), _run(rows[::-1], model, axes, False)[::-1]
    used = np.array([3 * axis + order for order in range(2) for axis in range(axes)])
    only_backward = np.isnan(forward[_Modes.probability][:, 0])
    only_forward = np.isnan(backward[_Modes.probability][:, 0])
    single, both = np.where(only_backward, backward, forward), ~(only_backward | only_forward)
    signs = np.where(only_backward[:, None] & (used % 3 == 1), -1.0, 1.0)[:, None]
    means, probabilities = single[_Modes.state][:, :, used] * signs, single[_Modes.probability]
    covariances = (
        single[_Modes.covariance][:, :, used[:, None], used] * signs[..., None] * signs[:, :, None]
    )
    speed = _USUAL_SPEED * np.sqrt(model.speed_variance)
    joined = [_join(forward[both], backward[both], mode, axes, speed) for mode in range(MODES)]
    means[both], covariances[both], weights = (
        np.stack(part, axis=1) for part in zip(*joined, strict=True)
    )
    probabilities[both] = np.exp(weights - weights.max(axis=1, keepdims=True))
    probabilities /= probabilities.sum(axis=1, keepdims=True)
    mean = np.einsum("nm,nmi->ni", probabilities, means)
    gaps = means - mean[:, None]
    covariance = np.einsum(
        "nm,nmij->nij", probabilities, covariances + gaps[..., None] * gaps[:, :, None]
    )
    covariance = (covariance + covariance.transpose(0, 2, 1)) / 2
    return Smoothed(
        mean[:, :axes], mean[:, axes:], covariance[:, :axes, :axes], covariance[:, axes:, axes:]
    )
