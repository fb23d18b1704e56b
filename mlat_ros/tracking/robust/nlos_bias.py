"""Keeps NLOS biases as states, so that a blocked path still measures motion."""

import numpy as np

from mlat_ros.base.records import Record, Records, blank, real
from mlat_ros.estimation import bias_states, imm
from mlat_ros.estimation.bias_states import EMISSION, NONE, ScalarMeasurement
from mlat_ros.estimation.imm import Imm, Workspace
from mlat_ros.estimation.likelihood import emission_variance, log_gaussian
from mlat_ros.estimation.nlos import Blocking
from mlat_ros.estimation.records import Arrivals, Fit, Model
from mlat_ros.estimation.robust import centre_of
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import minus, vector
from mlat_ros.jit import step
from mlat_ros.tracking.robust.path_states import PathState

MOST_DELAYS = imm.X - 2
"""The other two bias states are for the pressure altitude and the time of emission."""


_FIRST_NOISE = (0.9, 1.0, 1.0)  # The last two in timing variances. All are soon learned.
_LASTING_RANGE, _VARIANCE_RANGE = (0.3, 0.98), (0.01, 50.0)  # Bounds on what is learned.
_LEARNING_RATE = 0.004  # For each measurement: a few hundred tell wander from jitter.
_LEAST_SCALE = 0.2  # Of a typical delay's variances: even a slight delay wanders.
_PLENTY = 5  # Direct paths beyond those needed, with which delays add nothing worth their cost.
_LEAST_PERSISTENCE = 0.6  # Below this chance of staying blocked, delays are gone too soon.
_FAULT_PERSISTENCE = 0.5  # The probability that a station which is always early is so again.
_WILDEST = 4.0  # Sigmas: one stray measurement must not count for many.
_NO_DELAY, _WELL_KNOWN = 2.5, 4.0  # Timing sigmas, of a delay and of its uncertainty.
_VAGUEST = 10.0  # Timing sigmas: a delay that is known no better is forgotten.


class BiasNoise(Record):
    """How NLOS biases behave at the site. The variances are for a typical delay, in m^2."""

    persistence = real()  # The probability that a blocked path keeps its bias.
    wander = real()  # Process noise: the variance that a bias gains in a second.
    jitter = real()  # Measurement noise.


def new_bias_noise(sigma: float) -> BiasNoise:
    bias_noise = blank(BiasNoise)
    bias_noise.persistence = _FIRST_NOISE[0]
    bias_noise.wander, bias_noise.jitter = _FIRST_NOISE[1] * sigma**2, _FIRST_NOISE[2] * sigma**2
    return bias_noise


@step
def _scale(model: Model, delay: float) -> float:
    """A longer way round changes faster."""
    return _LEAST_SCALE + (delay / model.delay_scale) ** 2


@step
def let_wander(track: Imm, bias_noise: BiasNoise, model: Model, elapsed: float) -> None:
    for index in range(imm.X - track.biases, imm.X):  # Removal moves only those passed.
        if track.bias_sources[index] >= 0:
            delay, variance = bias_states.moments(track, index)
            variance_added = bias_noise.wander * _scale(model, delay) * elapsed
            bias_states.drift(track, index, 0.0, variance_added)
            if variance + variance_added > (_VAGUEST * model.sigma) ** 2 * (
                1 + _scale(model, delay)
            ):
                bias_states.remove(track, index)


@step
def expect(track: Imm, bias_noise: BiasNoise, model: Model, arrivals: Arrivals) -> None:
    """Give each reception the delay that its path is known to have."""
    for arrival in arrivals:
        arrival.p_bias_kept = 0.0
        index = bias_states.find(track, arrival.station) if track.biases else NONE
        if index != NONE:
            arrival.bias, variance = bias_states.moments(track, index)
            arrival.bias_variance = variance + bias_noise.jitter * _scale(model, arrival.bias)
            arrival.p_bias_kept = bias_noise.persistence


@step
def allow_for_repeats(
    paths: Records[PathState],
    bias_noise: BiasNoise,
    model: Model,
    arrivals: Arrivals,
    time_ns: int,
    lasting: bool,
) -> None:
    """Let the `density` of a rejected arrival allow for its path's last error, if that is no state.

    Otherwise one delay, or one faulty station, would count against the hypothesis again and again.
    """
    for arrival in arrivals:
        path = paths[arrival.station]
        if arrival.weight > 0.5 or arrival.p_bias_kept or not path.known:
            continue
        kept = _FAULT_PERSISTENCE * (path.early > 1)
        if lasting and arrival.p_late > 0.5 and path.p_blocked > 0.5 and not path.early:
            kept = bias_noise.persistence * arrival.p_blocked
        if kept:
            change = 2 * bias_noise.jitter + bias_noise.wander * (time_ns - path.time_ns) * 1e-9
            variance = 2 * arrival.error_sigma**2 + change * _scale(model, path.error)
            same = np.exp(log_gaussian(arrival.error - path.error, variance))
            arrival.density = kept * same + (1 - kept) * arrival.density


@step
def learn(
    bias_noise: BiasNoise,
    model: Model,
    arrivals: Arrivals,
    before: Records[PathState],
    after: Records[PathState],
) -> None:
    """Innovations that follow each other mean more wander; those that alternate, more jitter."""
    least, most = _VARIANCE_RANGE[0] * model.sigma**2, _VARIANCE_RANGE[1] * model.sigma**2
    for arrival in arrivals:
        if arrival.p_bias_kept:
            change = arrival.p_same_bias - bias_noise.persistence * arrival.p_late
            persistence = bias_noise.persistence + _LEARNING_RATE * change
            bias_noise.persistence = min(max(persistence, _LASTING_RANGE[0]), _LASTING_RANGE[1])
        sigmas = after[arrival.station].innovation
        if sigmas:
            excess, runs = (sigmas * sigmas - 1) / 2, sigmas * before[arrival.station].innovation
            wander = bias_noise.wander * (1 + _LEARNING_RATE * (excess + 2 * runs))
            jitter = bias_noise.jitter * (1 + _LEARNING_RATE * (excess - 2 * runs))
            bias_noise.wander = min(max(wander, least), most)
            bias_noise.jitter = min(max(jitter, least), most)


@step
def are_lasting(blocking: Blocking) -> bool:
    return blocking.persistence > _LEAST_PERSISTENCE


@step
def are_worth_keeping(
    track: Imm, blocking: Blocking, model: Model, arrivals: Arrivals, needed: int
) -> bool:
    direct = 0.0
    for arrival in arrivals:
        direct += arrival.weight
    lasting = are_lasting(blocking) and applies(model, Rule.NLOS_BIAS)
    # Those that are kept already are not given up for one good transmission.
    return (
        lasting and len(arrivals) >= needed and direct < needed + _PLENTY + (track.biases > 0) - 0.5
    )


@step
def forget(track: Imm) -> None:
    for index in range(imm.X - track.biases, imm.X):
        if track.bias_sources[index] >= 0:
            bias_states.remove(track, index)


@step
def update(
    track: Imm,
    paths: Records[PathState],
    bias_noise: BiasNoise,
    model: Model,
    arrivals: Arrivals,
    fit: Fit,
    workspace: Workspace,
) -> float:
    """After the direct paths have corrected a track, use the others.

    Return the log-likelihood of the arrivals that kept their bias, less the `density` of each,
    which does not know how the biases and the position are correlated.
    """
    log_likelihood = 0.0
    for arrival in arrivals:
        if arrival.p_bias_kept:
            # A delay that has turned out to be none is none.
            cleared = (
                arrival.bias < _NO_DELAY * np.sqrt(arrival.noise)
                and arrival.bias_variance < (_WELL_KNOWN * model.sigma) ** 2
            )
            if cleared and arrival.p_same_bias >= 0.5:
                arrival.p_late = arrival.p_same_bias = 0.0
            if arrival.p_same_bias < 0.5:
                bias_states.remove(track, bias_states.find(track, arrival.station))
    # The direct paths give the time of emission, and every other path shares its error.
    centre = centre_of(arrivals)
    shared = bias_states.add(track, EMISSION, emission_variance(arrivals, model, centre))
    for known in (True, False):
        for arrival in arrivals:
            if (
                arrival.p_late < 0.5
                or (arrival.p_bias_kept > 0 and arrival.p_same_bias >= 0.5) != known
            ):
                continue
            path = paths[arrival.station]
            slope = minus(vector(arrival.direction), centre.direction)
            variance = arrival.noise + bias_noise.jitter * _scale(
                model, arrival.bias if known else arrival.error
            )
            measurement = ScalarMeasurement(
                fit.likelihood.point, slope, arrival.residual - centre.residual, variance, shared
            )
            if known:
                sigmas, own = bias_states.observe(
                    track, model, measurement, bias_states.find(track, arrival.station), workspace
                )
                prior = arrival.p_blocked * arrival.p_bias_kept
                log_likelihood += own + np.log(prior / (arrival.p_same_bias * arrival.density))
                path.innovation = min(max(sigmas, -_WILDEST), _WILDEST)
            elif track.biases <= MOST_DELAYS:
                bias_states.add_measured(track, arrival.station, measurement, workspace)
    bias_states.remove(track, shared)
    imm.summarise(track)
    return log_likelihood
