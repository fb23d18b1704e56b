"""The interacting multiple model (IMM) filter of `m_ekf`, over the modes of `motion_models.py`.

From index `X` on, a state holds position, velocity and acceleration for x, then for y, then for z
if it is estimated. The `biases` before `X` stand for errors that persist: see `bias_states.py`.
"""

import numpy as np

from mlat_ros.base.records import Record, integer, integers, reals
from mlat_ros.estimation import motion_models
from mlat_ros.estimation.geometry import height_and_up
from mlat_ros.estimation.motion_models import (
    HOLDING,
    MANOEUVRING,
    MODES,
    STEADY,
    SWITCH_RATES,
    propagated,
)
from mlat_ros.estimation.records import Kinematics, Likelihood, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    ZERO,
    ZERO_MATRIX,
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
    vector,
)
from mlat_ros.jit import inline_step, step

X = 8
Y, Z, SIZE = X + 3, X + 6, X + 9


LEAST_PROBABILITY = 1e-30
"""Keeps a mode that predicted nothing from dividing by zero."""

FLYING_PROBABILITIES = (0.01, 0.94, 0.05)
"""Of the modes, for an aircraft that is first heard in flight."""
CLIMB = 6.0
"""m/s: half of a brisk climb-out, and twice the sink on a glide path."""

_CALM_IN_FLIGHT = 0.1  # Of the steady mode's noise and changes: aircraft mostly fly straight.
_CRUISING = 3500.0  # Metres above the lowest land, where nothing hovers.
_BRAKING = 2.0  # Typical accelerations, for a second and the gap: what speed can be lost at once.
_STOPPING = 2.0  # Times the mean rate of stopping, for a target that is that slow.
_FLIGHT_SPEED = 120.0  # m/s, along each axis: from a helicopter to an airliner overhead.


class Imm(Kinematics):
    """One track's filter. Its kinematics are the blend of its modes."""

    axes = biases = integer()
    bias_sources = integers(X)  # For each bias state: a station, `PRESSURE` or `EMISSION`.
    probability = reals(MODES)
    state = reals(MODES, SIZE)
    covariance = reals(MODES, SIZE, SIZE)


class Workspace(Record):
    probability = reals(MODES)  # These three are the modes after mixing.
    state = reals(MODES, SIZE)
    covariance = reals(MODES, SIZE, SIZE)
    log_likelihood = reals(MODES)
    gain = reals(SIZE)  # P H' of a scalar measurement.
    slopes = reals(SIZE, 3)  # Of each state's regression on the position.


@step
def span(track: Imm) -> tuple[int, int]:
    """Return the first index of the state that is in use, and the one after the last."""
    # Bounded, so that compiled loops over it need not allow for negative indices.
    return max(X - track.biases, 0), SIZE if track.axes == 3 else Z


@step
def _mode_mean(track: Imm, mode: int, derivative: int) -> Vector:
    state = track.state
    return state[mode, X + derivative], state[mode, Y + derivative], state[mode, Z + derivative]


@step
def _mode_covariance(track: Imm, mode: int, derivative: int) -> Symmetric:
    c, x, y, z = track.covariance[mode], X + derivative, Y + derivative, Z + derivative
    if track.axes == 2:  # A height of variance 1 keeps the matrix invertible.
        return c[x, x], c[x, y], 0.0, c[y, y], 0.0, 1.0 * (derivative == 0)
    return c[x, x], c[x, y], c[x, z], c[y, y], c[y, z], c[z, z]


@step
def _blend(track: Imm, derivative: int) -> tuple[Vector, Symmetric]:
    """Return the mean and covariance of position or velocity over all modes."""
    mean, covariance = ZERO, ZERO_MATRIX
    for mode in range(MODES):
        mean = along(mean, _mode_mean(track, mode, derivative), track.probability[mode])
    for mode in range(MODES):
        gap = outer(minus(_mode_mean(track, mode, derivative), mean))
        own = added(_mode_covariance(track, mode, derivative), gap, 1.0)
        covariance = added(covariance, own, track.probability[mode])
    return mean, covariance


@step
def summarise(track: Imm) -> None:
    position, covariance = _blend(track, 0)
    store_vector(track.position, position)
    store_symmetric(track.position_covariance, covariance)
    velocity, covariance = _blend(track, 1)
    store_vector(track.velocity, velocity)
    store_symmetric(track.velocity_covariance, covariance)


@step
def _copy_layout(source: Imm, track: Imm) -> None:
    track.time_ns, track.axes, track.biases = source.time_ns, source.axes, source.biases
    for index in range(span(source)[0], X):
        track.bias_sources[index] = source.bias_sources[index]
    for mode in range(MODES):
        for row in range(Z, SIZE):  # In 2-D too, where z is fixed.
            track.state[mode, row] = source.state[mode, row]


@step
def copy(source: Imm, track: Imm) -> None:
    """Copy the part of a filter that is in use."""
    first, end = span(source)
    _copy_layout(source, track)
    for mode in range(MODES):
        track.probability[mode] = source.probability[mode]
        for row in range(first, end):
            track.state[mode, row] = source.state[mode, row]
            for column in range(first, end):
                track.covariance[mode, row, column] = source.covariance[mode, row, column]
    summarise(track)


@step
def assume_holding(track: Imm) -> float:
    """Condition the filter on the target's standing still. Return the log-probability of that."""
    probability = track.probability[HOLDING]
    for mode in range(MODES):
        track.probability[mode] = 1.0 if mode == HOLDING else LEAST_PROBABILITY
    summarise(track)
    return np.log(probability)


@step
def speeding_up(track: Imm) -> float:
    """Return the manoeuvring mode's acceleration along its way."""
    velocity = _mode_mean(track, MANOEUVRING, 1)
    return dot(_mode_mean(track, MANOEUVRING, 2), velocity) / np.sqrt(dot(velocity, velocity) + 1)


@step
def _is_cruising(model: Model, position: Vector) -> bool:
    return (
        model.wide_area != 0 and height_and_up(model, position)[0] > model.lowest_height + _CRUISING
    )


@step
def start(track: Imm, model: Model, position: Vector, covariance: Symmetric, axes: int) -> None:
    """Begin at a fix, knowing nothing of the motion. In 2-D, z stays as given."""
    track.axes, track.biases, cruising = axes, 0, _is_cruising(model, position)
    flying = axes > model.dimensions or cruising
    speeds = _FLIGHT_SPEED**2 if axes > model.dimensions else model.speed_variance
    for mode in range(MODES):
        track.probability[mode] = FLYING_PROBABILITIES[mode] if flying else 1 / MODES
        for row in range(X, SIZE):
            track.state[mode, row] = 0.0
            for column in range(X, SIZE):
                track.covariance[mode, row, column] = 0.0
        store_vector(track.state[mode, X::3], position)
        store_symmetric(track.covariance[mode, X::3, X::3], covariance)
        for row in range(X, X + 3 * track.axes, 3):
            own = CLIMB**2 if flying and row == Z else speeds
            track.covariance[mode, row + 1, row + 1] = own * (mode != HOLDING)
            track.covariance[mode, row + 2, row + 2] = model.acceleration**2
    if cruising:
        track.probability[HOLDING] = LEAST_PROBABILITY
    summarise(track)


@step
def adopt_motion(track: Imm, other: Imm, variance: float) -> None:
    """Give a filter that has just started another's velocity, less sure by some variance."""
    for mode in range(MODES):
        track.probability[mode] = other.probability[mode]
        for row in range(X + 1, span(track)[1], 3):
            track.state[mode, row] = other.state[mode, row]
            own = other.covariance[mode, row, row] + variance * (mode != HOLDING)
            track.covariance[mode, row, row] = own
    summarise(track)


@step
def _switch_rates(track: Imm, model: Model, source: int, elapsed: float, calm: float) -> Vector:
    """Return how often a second a target goes from one mode to each."""
    hold, steady, manoeuvre = vector(SWITCH_RATES[source])
    if source != HOLDING and applies(model, Rule.NO_SUDDEN_STOP):
        velocity, spread = _mode_mean(track, source, 1), _mode_covariance(track, source, 1)
        reach = spread[0] + spread[3] + (model.acceleration * _BRAKING * (elapsed + 1)) ** 2
        hold *= _STOPPING / (1 + dot(velocity, velocity) / reach) ** 3
    if calm < 1 and model.wide_area:
        hold = 0.0
    calm = calm if source == STEADY else 1.0
    return hold * calm, steady, manoeuvre * calm


@inline_step
def _mix(
    track: Imm,
    rates: tuple[Vector, Vector, Vector],
    elapsed: float,
    mixed: Workspace,
    first: int,
    end: int,
) -> None:
    """Give each mode, in `mixed`, the blend of the modes that it may have come from."""
    window = elapsed / (1 + elapsed / motion_models.SWITCH_SECONDS)
    for mode in range(MODES):
        other, third = (mode + 1) % MODES, (mode + 2) % MODES
        stays = track.probability[mode] * (1 - window * (rates[mode][other] + rates[mode][third]))
        from_other = track.probability[other] * window * rates[other][mode]
        from_third = track.probability[third] * window * rates[third][mode]
        mixed.probability[mode] = total = stays + from_other + from_third
        a, b, c = stays / total, from_other / total, from_third / total
        state, covariance = track.state, track.covariance
        for row in range(first, end):
            u, v = state[other, row] - state[mode, row], state[third, row] - state[mode, row]
            shift = b * u + c * v
            mixed.state[mode, row] = state[mode, row] + shift
            for column in range(first, row + 1):
                mixed.covariance[mode, row, column] = mixed.covariance[mode, column, row] = (
                    a * covariance[mode, row, column]
                    + b * covariance[other, row, column]
                    + c * covariance[third, row, column]
                    + b * (u - shift) * (state[other, column] - state[mode, column])
                    + c * (v - shift) * (state[third, column] - state[mode, column])
                )


@inline_step
def _move_mode(
    track: Imm,
    mode: int,
    model: Model,
    elapsed: float,
    calm: float,
    mixed: Workspace,
    first: int,
    end: int,
) -> None:
    f = motion_models.transition(mode, elapsed)
    q = added(ZERO_MATRIX, motion_models.process_noise(mode, elapsed), model.acceleration**2)
    if mode == STEADY:
        q = (q[0] * calm, q[1] * calm, q[2], q[3] * calm, q[4], q[5])
    noise = ((q[0], q[1], q[2]), (q[1], q[3], q[4]), (q[2], q[4], q[5]))
    x = mixed.state[mode]
    p = mixed.covariance[mode]
    state = track.state[mode]
    out = track.covariance[mode]
    for e in range(first, X):
        state[e] = x[e]
        for other in range(first, X):
            out[e, other] = p[e, other]
    for i in range(X, end, 3):
        state[i], state[i + 1], state[i + 2] = propagated(f, (x[i], x[i + 1], x[i + 2]))
        for e in range(first, X):
            row = propagated(f, (p[i, e], p[i + 1, e], p[i + 2, e]))
            out[i, e], out[i + 1, e], out[i + 2, e] = row
            out[e, i], out[e, i + 1], out[e, i + 2] = row
        for j in range(i, end, 3):
            # F P F' for the block that joins two axes.
            one = propagated(f, (p[i, j], p[i + 1, j], p[i + 2, j]))
            two = propagated(f, (p[i, j + 1], p[i + 1, j + 1], p[i + 2, j + 1]))
            three = propagated(f, (p[i, j + 2], p[i + 1, j + 2], p[i + 2, j + 2]))
            for k in range(3):
                row = along(
                    propagated(f, (one[k], two[k], three[k])), noise[k], 1.0 if i == j else 0.0
                )
                out[i + k, j], out[i + k, j + 1], out[i + k, j + 2] = row
                out[j, i + k], out[j + 1, i + k], out[j + 2, i + k] = row


@step
def predict(source: Imm, track: Imm, model: Model, elapsed: float, workspace: Workspace) -> None:
    """Mix the source's modes and move each on, into `track`. The two may be one."""
    flying = source.axes > model.dimensions or _is_cruising(model, _mode_mean(source, STEADY, 0))
    calm = _CALM_IN_FLIGHT if flying else 1.0
    rates = (
        _switch_rates(source, model, HOLDING, elapsed, calm),
        _switch_rates(source, model, STEADY, elapsed, calm),
        _switch_rates(source, model, MANOEUVRING, elapsed, calm),
    )
    first, end = span(source)
    _copy_layout(source, track)
    if (first, end) == (X, Z):  # The usual case, whose loops the compiler can unroll.
        _mix(source, rates, elapsed, workspace, X, Z)
        for mode in range(MODES):
            _move_mode(track, mode, model, elapsed, calm, workspace, X, Z)
    else:
        _mix(source, rates, elapsed, workspace, first, end)
        for mode in range(MODES):
            _move_mode(track, mode, model, elapsed, calm, workspace, first, end)
    store_vector(track.probability, vector(workspace.probability))
    summarise(track)


@inline_step
def _correct_mode(
    track: Imm, mode: int, likelihood: Likelihood, workspace: Workspace, first: int, end: int
) -> float:
    """Do one mode's Kalman update in information form. Return its log-likelihood."""
    before = _mode_covariance(track, mode, 0)
    prior_information = inverse(before)
    after = inverse(added(prior_information, likelihood.information, 1.0))
    offset = minus(_mode_mean(track, mode, 0), likelihood.point)
    info_vector = minus(likelihood.info_vector, times(likelihood.information, offset))
    shift, gained = times(after, info_vector), added(before, after, -1.0)
    # The rest of the state follows the position by its regression on it.
    p, slopes = track.covariance[mode], workspace.slopes
    for row in range(first, end):
        slope = times(prior_information, (p[row, X], p[row, Y], p[row, Z] if end > Z else 0.0))
        slopes[row, 0], slopes[row, 1], slopes[row, 2] = slope
        track.state[mode, row] += dot(slope, shift)
    for row in range(first, end):
        x, y, z = times(gained, (slopes[row, 0], slopes[row, 1], slopes[row, 2]))
        for column in range(first, row + 1):
            p[row, column] -= x * slopes[column, 0] + y * slopes[column, 1] + z * slopes[column, 2]
            p[column, row] = p[row, column]
    at_offset = dot(likelihood.info_vector, offset) - quadratic(likelihood.information, offset) / 2
    return (
        at_offset + (dot(info_vector, shift) + np.log(determinant(after) / determinant(before))) / 2
    )


@step
def weigh_modes(track: Imm, model: Model, likelihoods: Vector) -> float:
    """Multiply each mode's probability by its likelihood. Return the whole's. Both are logs."""
    if not applies(model, Rule.MOTION_MODELS):
        likelihoods = (-np.inf, -np.inf, likelihoods[MANOEUVRING])
    best, total = max(likelihoods), 0.0
    for mode in range(MODES):
        track.probability[mode] = (
            track.probability[mode] * np.exp(likelihoods[mode] - best) + LEAST_PROBABILITY
        )
        total += track.probability[mode]
    for mode in range(MODES):
        track.probability[mode] /= total
    return best + np.log(total)


@step
def correct(track: Imm, model: Model, likelihood: Likelihood, workspace: Workspace) -> float:
    """Update every mode with one measurement. Return its log-likelihood, less that at `point`."""
    first, end = span(track)
    for mode in range(MODES):
        if (first, end) == (X, Z):  # As in `predict`.
            workspace.log_likelihood[mode] = _correct_mode(track, mode, likelihood, workspace, X, Z)
        else:
            workspace.log_likelihood[mode] = _correct_mode(
                track, mode, likelihood, workspace, first, end
            )
    log_likelihood = weigh_modes(track, model, vector(workspace.log_likelihood))
    summarise(track)
    return log_likelihood
