"""The measurement step of `m_ekf`: least squares on arrival times, reweighted for each station.

The paper stacks the prediction and the differences into one regression (eq. 15 to 21). Here the
rows are arrivals, and the time of emission is one more unknown, removed by centring. With all
weights 1 that is the EKF with the correlated R, whichever station is the reference.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.estimation.geometry import height_and_up, linearise
from mlat_ros.estimation.nlos import GARBLED_SHARE, densities, explanations, same_bias
from mlat_ros.estimation.records import Arrival, Arrivals, Fit, Likelihood, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    ZERO,
    ZERO_MATRIX,
    Symmetric,
    Vector,
    added,
    along,
    dot,
    inverse,
    minus,
    outer,
    quadratic,
    scaled,
    times,
    vector,
)
from mlat_ros.jit import inline_step, step

MAX_PASSES = 16
"""Most transmissions settle in two or three."""
LEAST_WEIGHT = 1e-6
"""Above zero, so that the time of emission is defined even if every arrival is rejected."""

_SETTLED = 0.2  # A change of weight after which another pass would change no verdict.
_UNDAMPED_PASSES, _DAMPING = 2, 0.5  # Two stations that disagree would take turns for ever.
_WILD = 5.0  # Sigmas, as widened by an arrival's weight.
_BEND = 0.1  # Sigmas by which a distance may bend over a step before it is linearised again.
_LONGEST_STEP = 1 / 8  # Of the site, beyond half the way to the nearest station.
_LOOSEST = 25.0  # Noise variances: a doubted arrival keeps some say in a very loose position.
_GROUP_GATE = 3.0  # Sigmas within which arrivals count as agreeing on a time of emission.
_MAJORITY = 0.55  # Votes for each arrival with which no other group could win.
_BLOCKED_VOTE, _EARLY_VOTE = 0.2, -0.6  # In that vote a path known to be clear counts 1 more.


class Prior(NamedTuple):
    """What is known of the position apart from the arrivals."""

    position: Vector
    information: Symmetric
    altitude: float
    """As reported with the transmission, or NaN."""


class Centre(NamedTuple):
    """The weighted means that stand in for the time of emission."""

    precision: float
    direction: Vector
    residual: float


@step
def centre_of(arrivals: Arrivals) -> Centre:
    total, direction, residual = 0.0, ZERO, 0.0
    for arrival in arrivals:
        precision = arrival.precision
        total += precision
        direction = along(direction, vector(arrival.direction), precision)
        residual += precision * (arrival.residual - arrival.bias_correction)
    return Centre(total, scaled(direction, 1 / total), residual / total)


@inline_step
def regress(arrivals: Arrivals, model: Model, prior: Prior, point: Vector) -> tuple[Fit, Centre]:
    """Solve the weighted least squares with the present weights."""
    centre = centre_of(arrivals)
    information, info_vector = ZERO_MATRIX, ZERO
    for arrival in arrivals:
        precision = arrival.precision
        row = minus(vector(arrival.direction), centre.direction)
        information = added(information, outer(row), precision)
        info_vector = along(
            info_vector,
            row,
            precision * (arrival.residual - arrival.bias_correction - centre.residual),
        )
    if not np.isnan(prior.altitude):
        height, up = height_and_up(model, point)
        information = added(information, outer(up), 1 / model.altitude_variance)
        info_vector = along(info_vector, up, (prior.altitude - height) / model.altitude_variance)
    covariance = inverse(added(information, prior.information, 1.0))
    prior_info_vector = times(prior.information, minus(prior.position, point))
    shift = times(covariance, along(info_vector, prior_info_vector, 1.0))
    emission = centre.residual - dot(centre.direction, shift)
    likelihood = Likelihood(point, information, info_vector)
    return Fit(along(point, shift, 1.0), covariance, emission, likelihood), centre


@step
def set_precision(arrival: Arrival, gain_scale: float) -> None:
    """Count an arrival as direct with one probability, and less its NLOS bias with the other."""
    precision, arrival.bias_correction = arrival.weight / arrival.noise, 0.0
    if arrival.p_same_bias:
        delayed = arrival.p_same_bias / (arrival.noise + arrival.bias_variance)
        precision += delayed
        arrival.bias_correction = arrival.bias * delayed / precision
    arrival.precision, arrival.gain_scale = precision * gain_scale, gain_scale


@step
def _direct_only(arrivals: Arrivals, model: Model, prior: Prior, fit: Fit) -> Fit:
    """Leave the known delays out of a fit's likelihood, since a filter must take them in itself."""
    delayed = False
    for arrival in arrivals:
        if arrival.p_same_bias:
            delayed, arrival.bias_correction = True, 0.0
            arrival.precision = arrival.weight / arrival.noise * arrival.gain_scale
    if not delayed:
        return fit
    likelihood = regress(arrivals, model, prior, fit.likelihood.point)[0].likelihood
    return Fit(fit.position, fit.covariance, fit.emission, likelihood)


@step
def _leave_one_out(arrivals: Arrivals, fit: Fit, centre: Centre) -> None:
    """Give each arrival its error against the solution without it.

    Leaving it out matters: a station that alone fixes one direction always fits its own solution.
    """
    shift, least = minus(fit.position, fit.likelihood.point), 1 / centre.precision
    for arrival in arrivals:
        direction = vector(arrival.direction)
        leverage = least + quadratic(fit.covariance, minus(direction, centre.direction))
        without = 1 / max(1 - leverage * arrival.precision, 1e-9)
        error = arrival.residual - arrival.bias_correction - fit.emission - dot(direction, shift)
        arrival.error = error * without + arrival.bias_correction
        arrival.error_sigma = np.sqrt(arrival.noise + leverage * without)


@step
def _reweigh(arrivals: Arrivals, model: Model, damping: float) -> float:
    """Weigh the causes of each arrival's error. Return the largest change of weight."""
    change = 0.0
    for arrival in arrivals:
        direct, delayed, garbled = explanations(
            model, arrival.p_blocked, arrival.error, arrival.error_sigma
        )
        same = same_bias(arrival) if arrival.p_bias_kept else 0.0
        delayed += same - delayed * arrival.p_bias_kept
        arrival.density = direct + delayed + garbled
        share = 1 / arrival.density
        # A garbled time says nothing of the path.
        arrival.p_late = (delayed + garbled * arrival.p_blocked) * share
        step_size = (max(direct * share, LEAST_WEIGHT) - arrival.weight) * (1 - damping)
        arrival.weight += step_size
        same_step = (same * share - arrival.p_same_bias) * (1 - damping)
        arrival.p_same_bias += same_step
        change = max(change, abs(step_size), abs(same_step))
    for arrival in arrivals:
        # An arrival that fits with probability w should move the solution by w of its full gain.
        # Where the others leave the position loose, that takes far less than w of its precision.
        doubt = (1 - arrival.weight - arrival.p_same_bias) * applies(model, Rule.SOFT_GAIN)
        others = min(arrival.error_sigma**2 - arrival.noise, _LOOSEST * arrival.noise)
        set_precision(arrival, arrival.noise / (arrival.noise + others * doubt * doubt))
    return change


@step
def _reject_wildest(arrivals: Arrivals, fit: Fit) -> bool:
    """Take all weight from the arrival that fits worst for its weight, if that is beyond chance.

    Where no group of arrivals agrees, the weights swing, and may stop on ones that are far off.
    """
    shift, wildest, most = minus(fit.position, fit.likelihood.point), arrivals[0], _WILD**2
    for arrival in arrivals:
        error = arrival.residual - arrival.bias_correction - fit.emission
        square = arrival.precision * (error - dot(vector(arrival.direction), shift)) ** 2
        if square > most and arrival.weight + arrival.p_same_bias > LEAST_WEIGHT:
            wildest, most = arrival, square
    if most > _WILD**2:
        wildest.weight, wildest.p_same_bias = LEAST_WEIGHT, 0.0
        set_precision(wildest, 1.0)
    return most > _WILD**2


@inline_step
def solve(arrivals: Arrivals, model: Model, prior: Prior, point: Vector, nearest: float) -> Fit:
    """Alternate solving and reweighting, from receptions linearised and weighted at `point`."""
    reweighed, change = 0, 1.0
    for number in range(MAX_PASSES + 1):
        fit, centre = regress(arrivals, model, prior, point)
        shift = minus(fit.position, point)
        length = np.sqrt(dot(shift, shift))
        if length * length > 2 * _BEND * model.sigma * nearest and number < MAX_PASSES - 2:
            # The distances bend too much over this step to trust the straight-line model.
            point = along(
                point, shift, min(1.0, (nearest / 2 + _LONGEST_STEP * model.extent) / length)
            )
            nearest = linearise(arrivals, model, point)
        elif change < _SETTLED or number == MAX_PASSES:
            break
        else:
            damping = 0.0 if reweighed < _UNDAMPED_PASSES else _DAMPING
            _leave_one_out(arrivals, fit, centre)
            change = _reweigh(arrivals, model, damping)
            reweighed += 1
    while reweighed > 1 and _reject_wildest(arrivals, fit):
        fit = regress(arrivals, model, prior, point)[0]
    return fit


@step
def _votes(arrivals: Arrivals, emission: float, gate: float) -> float:
    votes, scale = 0.0, 1 / gate
    for arrival in arrivals:
        gap = (arrival.residual - emission) * scale
        vote = (1 + _BLOCKED_VOTE - arrival.p_blocked) * max(1 - gap * gap, 0.0)
        votes += vote + _EARLY_VOTE * (gap < -1)
        if arrival.p_bias_kept:
            square = (arrival.residual - emission - arrival.bias) ** 2
            reach = gate * gate + _GROUP_GATE**2 * arrival.bias_variance
            votes += arrival.p_blocked * arrival.p_bias_kept * max(1 - square / reach, 0.0)
    return votes


@step
def _agreed_emission(arrivals: Arrivals, gate: float) -> float:
    """Return the time of emission on which most arrivals agree, with few before them."""
    clearest = arrivals[0]
    for arrival in arrivals:
        if (arrival.p_blocked, arrival.station) < (clearest.p_blocked, clearest.station):
            clearest = arrival
    emission = clearest.residual
    best = _votes(arrivals, emission, gate)
    for candidate in arrivals[: 0 if best > _MAJORITY * len(arrivals) else len(arrivals)]:
        votes = _votes(arrivals, candidate.residual, gate)
        if votes > best:
            best, emission = votes, candidate.residual
        votes = (
            _votes(arrivals, candidate.residual - candidate.bias, gate)
            if candidate.p_bias_kept
            else best
        )
        if votes > best:
            best, emission = votes, candidate.residual - candidate.bias
    return emission


@step
def _weigh_group(arrivals: Arrivals, emission: float, gate: float) -> None:
    """Start from the arrivals that agree with this time of emission."""
    for arrival in arrivals:
        inside = abs(arrival.residual - emission) < gate
        arrival.weight = 1 - arrival.p_blocked if inside else LEAST_WEIGHT
        reach = gate * gate + _GROUP_GATE**2 * arrival.bias_variance
        inside = (
            arrival.p_bias_kept > 0 and (arrival.residual - emission - arrival.bias) ** 2 < reach
        )
        arrival.p_same_bias = arrival.p_blocked * arrival.p_bias_kept if inside else 0.0
        set_precision(arrival, 1.0)


@step
def _solve_pair(arrivals: Arrivals, model: Model, prior: Prior, covariance: Symmetric) -> Fit:
    """Weigh a lone difference: both paths direct, either one late, or neither of any use."""
    first, second = arrivals[0], arrivals[1]
    row = minus(vector(second.direction), vector(first.direction))
    error = second.residual - first.residual
    spread = np.sqrt(first.noise + second.noise + quadratic(covariance, row))
    direct, second_late, garbled = densities(model, error, spread)
    first_late = densities(model, -error, spread)[1]
    direct *= (1 - first.p_blocked) * (1 - second.p_blocked)
    first_late *= first.p_blocked * (1 - second.p_blocked)
    second_late *= second.p_blocked * (1 - first.p_blocked)
    both_late = garbled * first.p_blocked * second.p_blocked
    garbled *= 2 * GARBLED_SHARE
    total = direct + first_late + second_late + both_late + garbled
    first.p_late = (first_late + both_late + garbled * first.p_blocked) / total
    second.p_late = (second_late + both_late + garbled * second.p_blocked) / total
    first.weight = second.weight = max(direct / total, LEAST_WEIGHT)
    first.precision, second.precision = first.weight / first.noise, second.weight / second.noise
    first.p_same_bias = second.p_same_bias = first.bias_correction = second.bias_correction = 0.0
    first.error, second.error = -error, error
    first.error_sigma = second.error_sigma = spread
    first.density = second.density = total
    return regress(arrivals, model, prior, prior.position)[0]


@step
def _blur(arrivals: Arrivals, covariance: Symmetric) -> float:
    """Return the variance that a position's uncertainty gives to a difference of two arrivals."""
    centre, squares = ZERO, 0.0
    for arrival in arrivals:
        centre = along(centre, vector(arrival.direction), 1.0)
        squares += quadratic(covariance, vector(arrival.direction))
    return (
        2 * max(squares - quadratic(covariance, centre) / len(arrivals), 0.0) / (len(arrivals) - 1)
    )


@step
def solve_near(
    arrivals: Arrivals, model: Model, prior: Prior, start: Vector, emission: float
) -> Fit:
    """Weigh a transmission against a predicted position.

    The solver sets out from `start`, with the arrivals that agree with `emission`. If that is NaN,
    it takes the largest group that agrees.
    """
    nearest, covariance = linearise(arrivals, model, start), inverse(prior.information)
    if len(arrivals) == 2:
        return _solve_pair(arrivals, model, prior, covariance)
    variance = np.inf
    for arrival in arrivals:
        variance = min(variance, 2 * arrival.variance)
    if np.isnan(emission):
        across = covariance[0] + covariance[3]
        variance += across if across < variance else _blur(arrivals, covariance)
        emission = _agreed_emission(arrivals, _GROUP_GATE * np.sqrt(variance))
    _weigh_group(arrivals, emission, _GROUP_GATE * np.sqrt(variance))
    return _direct_only(arrivals, model, prior, solve(arrivals, model, prior, start, nearest))
