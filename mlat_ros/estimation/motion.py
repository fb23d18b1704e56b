"""The motion of `m_ekf`: three interacting models (IMM).

A state holds position, velocity and acceleration for x, then for y, then for z if it is estimated.
Noise levels are multiples of the site's typical acceleration.
"""

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, record
from mlat_ros.estimation.records import SUMMARY, Evidence
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    NOTHING,
    ZERO,
    Symmetric,
    Vector,
    added,
    along,
    determinant,
    dot,
    inverse,
    minus,
    outer,
    quadratic,
    store_symmetric,
    store_vector,
    times,
)

MODES = 3
HOLDING, STEADY, MANOEUVRING = range(MODES)

MOTION = record(
    [
        *SUMMARY,
        ("chance", "f8", MODES),
        ("state", "f8", (MODES, 9)),
        ("covariance", "f8", (MODES, 9, 9)),
    ]
)

_SWITCHES = np.array([[0.0, 0.005, 0.03], [0.005, 0.0, 0.06], [0.04, 0.08, 0.0]])
"""How often a second a target goes from the row's mode to the column's."""
_SWITCH_SECONDS = 5.0  # Longer gaps count as about this long, so that no chance exceeds 1.
# Spectral densities, in the site's typical acceleration squared.
_CREEP = 0.003  # s^3, of position when holding: an antenna sways and echoes shift.
_STEADY_DRIFT = 0.02  # s, of velocity: taxiing at an even speed on a straight.
_MANOEUVRE_DRIFT = 0.5  # s, of velocity: the start of a turn or of braking.
_JERK = 0.4  # 1/s, of acceleration: a turn is entered within two or three seconds.
_ACCELERATION_SECONDS = 15.0  # How long a turn or a take-off run lasts.
_STOPPING_SECONDS = 0.1  # A holding target loses at once what speed it was handed.
_LEAST_CHANCE = 1e-30  # Keeps a mode that foresaw nothing from dividing by zero.


@step
def _mode_mean(track: Record, mode: int, derivative: int) -> Vector:
    state = track.state
    return state[mode, derivative], state[mode, 3 + derivative], state[mode, 6 + derivative]


@step
def _mode_covariance(track: Record, mode: int, derivative: int) -> Symmetric:
    c, x, y, z = track.covariance[mode], derivative, 3 + derivative, 6 + derivative
    return c[x, x], c[x, y], c[x, z], c[y, y], c[y, z], c[z, z]


@step
def if_holding(track: Record) -> tuple[Vector, Symmetric]:
    """Return the position and its covariance on the theory that the target stands still."""
    return _mode_mean(track, HOLDING, 0), _mode_covariance(track, HOLDING, 0)


@step
def _blend(track: Record, derivative: int) -> tuple[Vector, Symmetric]:
    """Return the mean and covariance of position or velocity over all modes."""
    mean, covariance = ZERO, NOTHING
    for mode in range(MODES):
        mean = along(mean, _mode_mean(track, mode, derivative), track.chance[mode])
    for mode in range(MODES):
        gap = outer(minus(_mode_mean(track, mode, derivative), mean))
        own = added(_mode_covariance(track, mode, derivative), gap, 1.0)
        covariance = added(covariance, own, track.chance[mode])
    return mean, covariance


@step
def _summarise(track: Record) -> None:
    position, covariance = _blend(track, 0)
    store_vector(track.position, position)
    store_symmetric(track.position_covariance, covariance)
    velocity, covariance = _blend(track, 1)
    store_vector(track.velocity, velocity)
    store_symmetric(track.velocity_covariance, covariance)


@step
def start(track: Record, model: Record, position: Vector, covariance: Symmetric) -> None:
    """Begin at a fix, knowing nothing of the motion. In 2-D, z stays as given."""
    for mode in range(MODES):
        track.chance[mode] = 1 / MODES
        for row in range(9):
            track.state[mode, row] = 0.0
            for column in range(9):
                track.covariance[mode, row, column] = 0.0
        store_vector(track.state[mode, ::3], position)
        store_symmetric(track.covariance[mode, ::3, ::3], covariance)
        for row in range(0, 3 * model.dimensions, 3):
            track.covariance[mode, row + 1, row + 1] = model.speed_variance * (mode != HOLDING)
            track.covariance[mode, row + 2, row + 2] = model.acceleration**2
    _summarise(track)


@step
def _mix(track: Record, mixed: Record, size: int, elapsed: float) -> None:
    """Give each mode, in `mixed`, the blend of the modes that it may have come from."""
    window = elapsed / (1 + elapsed / _SWITCH_SECONDS)
    for mode in range(MODES):
        leaving = window * (_SWITCHES[mode, 0] + _SWITCHES[mode, 1] + _SWITCHES[mode, 2])
        other, third = (mode + 1) % MODES, (mode + 2) % MODES
        stays = track.chance[mode] * (1 - leaving)
        from_other = track.chance[other] * window * _SWITCHES[other, mode]
        from_third = track.chance[third] * window * _SWITCHES[third, mode]
        mixed.chance[mode] = total = stays + from_other + from_third
        a, b, c = stays / total, from_other / total, from_third / total
        state, covariance = track.state, track.covariance
        for row in range(size):
            u, v = state[other, row] - state[mode, row], state[third, row] - state[mode, row]
            shift = b * u + c * v
            mixed.state[mode, row] = state[mode, row] + shift
            for column in range(size):
                mixed.covariance[mode, row, column] = (
                    a * covariance[mode, row, column]
                    + b * covariance[other, row, column]
                    + c * covariance[third, row, column]
                    + b * (u - shift) * (state[other, column] - state[mode, column])
                    + c * (v - shift) * (state[third, column] - state[mode, column])
                )


@step
def _transition(mode: int, t: float) -> tuple[float, float, float, float, float]:
    """Return one axis's transition: p from v, p from a, v from v, v from a, and a from a."""
    if mode == HOLDING:
        kept = 1 / (1 + t / _STOPPING_SECONDS) ** 2
        return t * kept, 0.0, kept, 0.0, 0.0
    if mode == STEADY:
        return t, 0.0, 1.0, 0.0, 0.0
    kept = 1 / (1 + t / _ACCELERATION_SECONDS)
    return t, t * t / 2 * kept, 1.0, t * kept, kept


@step
def _noise(mode: int, t: float) -> Symmetric:
    """Return one axis's process noise over position, velocity and acceleration."""
    # The calm modes keep a variance of acceleration, to hand over when a manoeuvre begins.
    if mode == HOLDING:
        return _CREEP * t, 0.0, 0.0, _CREEP * t, 0.0, 1.0
    drift = (t**3 / 3, t * t / 2, 0.0, t, 0.0, 0.0)
    if mode == STEADY:
        return added((0.0, 0.0, 0.0, 0.0, 0.0, 1.0), drift, _STEADY_DRIFT)
    jerk = (t**5 / 20, t**4 / 8, t**3 / 6, t**3 / 3, t * t / 2, t)
    return added(added(NOTHING, drift, _MANOEUVRE_DRIFT), jerk, _JERK)


@step
def _moved(f: tuple[float, float, float, float, float], x: Vector) -> Vector:
    return x[0] + f[0] * x[1] + f[1] * x[2], f[2] * x[1] + f[3] * x[2], f[4] * x[2]


@step
def predict(track: Record, model: Record, elapsed: float, spare: Record) -> None:
    """Mix the modes and move each on. `spare` is working room."""
    size = 3 * model.dimensions
    _mix(track, spare, size, elapsed)
    for mode in range(MODES):
        f = _transition(mode, elapsed)
        q = added(NOTHING, _noise(mode, elapsed), model.acceleration**2)
        track.chance[mode] = spare.chance[mode]
        x, p, out = spare.state[mode], spare.covariance[mode], track.covariance[mode]
        for i in range(0, size, 3):
            moved = _moved(f, (x[i], x[i + 1], x[i + 2]))
            track.state[mode, i], track.state[mode, i + 1], track.state[mode, i + 2] = moved
            for j in range(i, size, 3):
                # F P F' for the block that joins two axes.
                first = _moved(f, (p[i, j], p[i + 1, j], p[i + 2, j]))
                second = _moved(f, (p[i, j + 1], p[i + 1, j + 1], p[i + 2, j + 1]))
                third = _moved(f, (p[i, j + 2], p[i + 1, j + 2], p[i + 2, j + 2]))
                noise = ((q[0], q[1], q[2]), (q[1], q[3], q[4]), (q[2], q[4], q[5]))
                for k in range(3):
                    row = _moved(f, (first[k], second[k], third[k]))
                    row = along(row, noise[k], 1.0 if i == j else 0.0)
                    out[i + k, j], out[i + k, j + 1], out[i + k, j + 2] = row
                    out[j, i + k], out[j + 1, i + k], out[j + 2, i + k] = row
    _summarise(track)


@step
def _correct_mode(track: Record, mode: int, size: int, evidence: Evidence, spare: Record) -> float:
    """Do one mode's Kalman update in information form. Return its log-likelihood."""
    before = _mode_covariance(track, mode, 0)
    prior_information = inverse(before)
    after = inverse(added(prior_information, evidence.information, 1.0))
    offset = minus(_mode_mean(track, mode, 0), evidence.point)
    pull = minus(evidence.pull, times(evidence.information, offset))
    shift, gained = times(after, pull), added(before, after, -1.0)
    # Velocity and acceleration follow the position by their regression on it.
    p, slopes = track.covariance[mode], spare.covariance[0]
    for row in range(size):
        slope = times(prior_information, (p[row, 0], p[row, 3], p[row, 6]))
        slopes[row, 0], slopes[row, 1], slopes[row, 2] = slope
        track.state[mode, row] += dot(slope, shift)
    for row in range(size):
        x, y, z = times(gained, (slopes[row, 0], slopes[row, 1], slopes[row, 2]))
        for column in range(row + 1):
            p[row, column] -= x * slopes[column, 0] + y * slopes[column, 1] + z * slopes[column, 2]
            p[column, row] = p[row, column]
    at_offset = dot(evidence.pull, offset) - quadratic(evidence.information, offset) / 2
    return at_offset + (dot(pull, shift) + np.log(determinant(after) / determinant(before))) / 2


@step
def correct(track: Record, model: Record, evidence: Evidence, spare: Record) -> None:
    """Update every mode with the same evidence, and their chances by how well they foresaw it."""
    likelihoods, best, total = spare.chance, -np.inf, 0.0
    for mode in range(MODES):
        likelihoods[mode] = _correct_mode(track, mode, 3 * model.dimensions, evidence, spare)
        if not (mode == MANOEUVRING or applies(model, Rule.MOTION_MODELS)):
            likelihoods[mode] = -np.inf
        best = max(best, likelihoods[mode])
    for mode in range(MODES):
        track.chance[mode] = track.chance[mode] * np.exp(likelihoods[mode] - best) + _LEAST_CHANCE
        total += track.chance[mode]
    for mode in range(MODES):
        track.chance[mode] /= total
    _summarise(track)
