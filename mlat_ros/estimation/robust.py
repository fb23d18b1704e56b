"""The measurement step of `m_ekf`: least squares on arrival times, reweighted for each station.

The paper stacks the prediction and the differences into one regression (eq. 15 to 21). Here the
rows are arrivals, and the time of emission is one more unknown, removed by centring. With all
weights 1 that is the EKF with the correlated R, whichever station is the reference.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.base.records import Record
from mlat_ros.estimation.geometry import height_and_up, linearise
from mlat_ros.estimation.paths import GARBLED_SHARE, densities, explanations, same_delay
from mlat_ros.estimation.records import Evidence, Fit, Heard
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    NOTHING,
    ZERO,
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

MAX_PASSES = 16
"""Most transmissions settle in two or three."""
LEAST_WEIGHT = 1e-6
"""Above zero, so that the time of emission is defined even if every arrival is rejected."""

_SETTLED = 0.2  # A change of weight after which another pass would change no verdict.
_UNDAMPED_PASSES, _DAMPING = 2, 0.5  # Two stations that disagree would take turns for ever.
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
def centre_of(heard: Heard) -> Centre:
    total, direction, residual = 0.0, ZERO, 0.0
    for reception in heard:
        precision = reception.precision
        total += precision
        direction = along(direction, vector(reception.direction), precision)
        residual += precision * (reception.residual - reception.taken_off)
    return Centre(total, scaled(direction, 1 / total), residual / total)


@step
def regress(heard: Heard, model: Record, prior: Prior, point: Vector) -> tuple[Fit, Centre]:
    """Solve the weighted least squares with the present weights."""
    centre = centre_of(heard)
    information, pull = NOTHING, ZERO
    for reception in heard:
        precision = reception.precision
        row = minus(vector(reception.direction), centre.direction)
        information = added(information, outer(row), precision)
        pull = along(
            pull, row, precision * (reception.residual - reception.taken_off - centre.residual)
        )
    if not np.isnan(prior.altitude):
        height, up = height_and_up(model, point)
        information = added(information, outer(up), 1 / model.altitude_variance)
        pull = along(pull, up, (prior.altitude - height) / model.altitude_variance)
    covariance = inverse(added(information, prior.information, 1.0))
    prior_pull = times(prior.information, minus(prior.position, point))
    shift = times(covariance, along(pull, prior_pull, 1.0))
    emission = centre.residual - dot(centre.direction, shift)
    evidence = Evidence(point, information, pull)
    return Fit(along(point, shift, 1.0), covariance, emission, evidence), centre


@step
def set_precision(reception: Record, softness: float) -> None:
    """Count an arrival as direct by one chance, and less its known delay by the other."""
    precision, reception.taken_off = reception.weight / reception.noise, 0.0
    if reception.same:
        delayed = reception.same / (reception.noise + reception.delay_variance)
        precision += delayed
        reception.taken_off = reception.delay * delayed / precision
    reception.precision, reception.softness = precision * softness, softness


@step
def _direct_only(heard: Heard, model: Record, prior: Prior, fit: Fit) -> Fit:
    """Leave the known delays out of a fit's evidence, since a filter must take them in itself."""
    delayed = False
    for reception in heard:
        if reception.same:
            delayed, reception.taken_off = True, 0.0
            reception.precision = reception.weight / reception.noise * reception.softness
    if not delayed:
        return fit
    evidence = regress(heard, model, prior, fit.evidence.point)[0].evidence
    return Fit(fit.position, fit.covariance, fit.emission, evidence)


@step
def _reweigh(heard: Heard, model: Record, fit: Fit, centre: Centre, damping: float) -> float:
    """Judge each arrival against the solution without it. Return the largest change of weight.

    Leaving it out matters: a station that alone fixes one direction always fits its own solution.
    """
    shift, change = minus(fit.position, fit.evidence.point), 0.0
    for reception in heard:
        direction = vector(reception.direction)
        row = minus(direction, centre.direction)
        leverage = 1 / centre.precision + quadratic(fit.covariance, row)
        without = 1 / max(1 - leverage * reception.precision, 1e-9)
        error = reception.residual - reception.taken_off - fit.emission - dot(direction, shift)
        reception.error = error * without + reception.taken_off
        reception.spread = np.sqrt(reception.noise + leverage * without)
        direct, delayed, garbled = explanations(
            model, reception.blocked, reception.error, reception.spread
        )
        same = same_delay(reception) if reception.lasting else 0.0
        delayed += same - delayed * reception.lasting
        share = 1 / (direct + delayed + garbled)
        # A garbled time says nothing of the path.
        reception.late = (delayed + garbled * reception.blocked) * share
        step_size = (max(direct * share, LEAST_WEIGHT) - reception.weight) * (1 - damping)
        reception.weight += step_size
        same_step = (same * share - reception.same) * (1 - damping)
        reception.same += same_step
        # An arrival that fits with chance w should move the solution by w of its full pull.
        # Where the others leave the position loose, that takes far less than w of its precision.
        doubt = (1 - reception.weight - reception.same) * applies(model, Rule.SOFT_PULL)
        loose = min(leverage * without, _LOOSEST * reception.noise) * doubt * doubt
        set_precision(reception, reception.noise / (reception.noise + loose))
        change = max(change, abs(step_size), abs(same_step))
    return change


@step
def solve(heard: Heard, model: Record, prior: Prior, point: Vector, nearest: float) -> Fit:
    """Alternate solving and reweighting, from receptions linearised and weighted at `point`."""
    reweighed, change = 0, 1.0
    for number in range(MAX_PASSES + 1):
        fit, centre = regress(heard, model, prior, point)
        shift = minus(fit.position, point)
        length = np.sqrt(dot(shift, shift))
        if length * length > 2 * _BEND * model.sigma * nearest and number < MAX_PASSES - 2:
            # The distances bend too much over this step to trust the straight-line model.
            point = along(
                point, shift, min(1.0, (nearest / 2 + _LONGEST_STEP * model.extent) / length)
            )
            nearest = linearise(heard, model, point)
        elif change < _SETTLED or number == MAX_PASSES:
            break
        else:
            damping = 0.0 if reweighed < _UNDAMPED_PASSES else _DAMPING
            change = _reweigh(heard, model, fit, centre, damping)
            reweighed += 1
    return fit


@step
def _votes(heard: Heard, emission: float, gate: float) -> float:
    votes, scale = 0.0, 1 / gate
    for reception in heard:
        gap = (reception.residual - emission) * scale
        vote = (1 + _BLOCKED_VOTE - reception.blocked) * max(1 - gap * gap, 0.0)
        votes += vote + _EARLY_VOTE * (gap < -1)
        if reception.lasting:
            square = (reception.residual - emission - reception.delay) ** 2
            reach = gate * gate + _GROUP_GATE**2 * reception.delay_variance
            votes += reception.blocked * reception.lasting * max(1 - square / reach, 0.0)
    return votes


@step
def _weigh_largest_group(heard: Heard, variance: float) -> None:
    """Start from the arrivals that agree on one time of emission, with few before them."""
    gate, clearest = _GROUP_GATE * np.sqrt(variance), heard[0]
    for reception in heard:
        if (reception.blocked, reception.station) < (clearest.blocked, clearest.station):
            clearest = reception
    emission = clearest.residual
    best = _votes(heard, emission, gate)
    for candidate in heard[: 0 if best > _MAJORITY * len(heard) else len(heard)]:
        votes = _votes(heard, candidate.residual, gate)
        if votes > best:
            best, emission = votes, candidate.residual
        votes = (
            _votes(heard, candidate.residual - candidate.delay, gate) if candidate.lasting else best
        )
        if votes > best:
            best, emission = votes, candidate.residual - candidate.delay
    for reception in heard:
        inside = abs(reception.residual - emission) < gate
        reception.weight = 1 - reception.blocked if inside else LEAST_WEIGHT
        reach = gate * gate + _GROUP_GATE**2 * reception.delay_variance
        inside = (
            reception.lasting > 0 and (reception.residual - emission - reception.delay) ** 2 < reach
        )
        reception.same = reception.blocked * reception.lasting if inside else 0.0
        set_precision(reception, 1.0)


@step
def _solve_pair(heard: Heard, model: Record, prior: Prior, covariance: Symmetric) -> Fit:
    """Weigh a lone difference: both paths direct, either one late, or neither of any use."""
    first, second = heard[0], heard[1]
    row = minus(vector(second.direction), vector(first.direction))
    error = second.residual - first.residual
    spread = np.sqrt(first.noise + second.noise + quadratic(covariance, row))
    direct, second_late, garbled = densities(model, error, spread)
    first_late = densities(model, -error, spread)[1]
    direct *= (1 - first.blocked) * (1 - second.blocked)
    first_late *= first.blocked * (1 - second.blocked)
    second_late *= second.blocked * (1 - first.blocked)
    both_late = garbled * first.blocked * second.blocked
    garbled *= 2 * GARBLED_SHARE
    total = direct + first_late + second_late + both_late + garbled
    first.late = (first_late + both_late + garbled * first.blocked) / total
    second.late = (second_late + both_late + garbled * second.blocked) / total
    first.weight = second.weight = max(direct / total, LEAST_WEIGHT)
    first.precision, second.precision = first.weight / first.noise, second.weight / second.noise
    first.same = second.same = first.taken_off = second.taken_off = 0.0
    first.error, second.error = -error, error
    first.spread = second.spread = spread
    return regress(heard, model, prior, prior.position)[0]


@step
def solve_near(
    heard: Heard, model: Record, position: Vector, covariance: Symmetric, altitude: float
) -> Fit:
    """Weigh a transmission against a track's predicted position."""
    prior = Prior(position, inverse(covariance), altitude)
    nearest = linearise(heard, model, position)
    if len(heard) == 2:
        return _solve_pair(heard, model, prior, covariance)
    least = np.inf
    for reception in heard:
        least = min(least, reception.variance)
    _weigh_largest_group(heard, 2 * least + covariance[0] + covariance[3])
    return _direct_only(heard, model, prior, solve(heard, model, prior, position, nearest))
