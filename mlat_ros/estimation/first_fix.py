"""Positions from one transmission and nothing else, though some of its arrivals are late.

Closed-form solutions of the smallest subsets of stations are ranked by how well they explain all
arrivals, and the best few are refined. That visits the false minima too, such as mirror images,
and each comes with its probability.
"""

import itertools
import math

import numpy as np

from mlat_ros.base.data import Integers
from mlat_ros.base.records import Record, Records, integer, integers, real, reals
from mlat_ros.estimation.closed_form import minimal_fixes
from mlat_ros.estimation.geometry import linearise, stations_needed
from mlat_ros.estimation.likelihood import log_mass
from mlat_ros.estimation.priors import place_cost
from mlat_ros.estimation.records import MAX_ARRIVALS, NO_FIT, Arrival, Arrivals, Fit, Model
from mlat_ros.estimation.robust import LEAST_WEIGHT, Prior, set_precision, solve
from mlat_ros.estimation.vectors import (
    ZERO,
    Vector,
    added,
    along,
    determinant,
    diagonal,
    distance,
    inverse,
    minus,
    quadratic,
    store_symmetric,
    store_vector,
    symmetric,
    vector,
)
from mlat_ros.jit import step

MAX_SUBSETS = 160
"""With half of 16 paths blocked, one subset in ten is all direct."""
MAX_REFINED = 8
"""Distinct places that are solved in full. More are never close to the best."""

_CONTENDERS = 12.0  # Log-likelihood: candidates further behind the best are not refined.
_ROUND = 16  # Subsets. After each round the search may stop, if its answer is clear.
_GOLDEN = 0.618034  # Steps of this share of all subsets spread evenly, however few are taken.
_CHOOSE = np.array([[math.comb(n, k) for n in range(MAX_ARRIVALS + 1)] for k in range(5)])
_TIE = 1e-6  # Metres or log-likelihood: keeps rounding from choosing between equals.
# A closed form from a few stations is rough, so its errors are judged leniently.
_ROUGH_VARIANCE = 3.0  # Noise variances.
_ROUGH_GATE = 20.0  # Noise variances within which an arrival is trusted at first.
_LATE_COST, _EARLY_COST = 3.0, 7.0  # Log-likelihood: about the odds against each.
_SAME_CANDIDATE = 50.0  # Squared sigmas within which a rough candidate refines to the same fit.
_SAME_FIX = 9.0  # Squared sigmas within which two fits are one.
_VAGUE_ACROSS = 5.0  # Site extents: only keeps the equations regular.
_FURTHEST = 30.0  # Site extents: beyond it, stations give a bearing and no place.


class SearchWorkspace(Record):
    order = integers(MAX_ARRIVALS)
    subset = integers(4)
    position = reals(2 * MAX_SUBSETS, 3)  # Of each candidate.
    emission = cost = reals(2 * MAX_SUBSETS)


class Fix(Record):
    position = reals(3)
    covariance = reals(3, 3)
    emission = real()
    axes = direct = integer()  # How many it estimated, and how many arrivals fit it.
    held = integer()  # For the caller: a track has this place already.
    log_mass = real()  # See `likelihood.log_mass`.


def _stride(subsets: int) -> int:
    """Return a step that visits no subset twice."""
    return next(n for n in itertools.count(round(_GOLDEN * subsets)) if math.gcd(n, subsets) == 1)


_STRIDES = np.vectorize(_stride)(_CHOOSE)


@step
def _pick_subset(workspace: SearchWorkspace, count: int, size: int, rank: int) -> None:
    """Put the subset with this rank in the combinatorial number system into `workspace.subset`."""
    for slot in range(size, 0, -1):
        while _CHOOSE[slot, count] > rank:
            count -= 1
        workspace.subset[slot - 1] = workspace.order[count]
        rank -= _CHOOSE[slot, count]


@step
def _sort_by_arrival(arrivals: Arrivals, order: Integers) -> None:
    """Make the search the same whichever station the sender listed first."""
    for index in range(len(arrivals)):
        slot = index
        while slot > 0:
            before: Arrival = arrivals[order[slot - 1]]
            gap = before.toa - arrivals[index].toa
            if gap < -_TIE or (gap < _TIE and before.station < arrivals[index].station):
                break
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = index


@step
def _vague_prior(arrivals: Arrivals, model: Model, altitude: float) -> Prior:
    """Expect the target somewhere around the stations that heard it."""
    centre, information = ZERO, (_VAGUE_ACROSS * model.extent) ** -2
    for arrival in arrivals:
        centre = along(centre, vector(arrival.receiver), 1 / len(arrivals))
    if model.dimensions == 2:
        centre = (centre[0], centre[1], model.antenna_height)
        return Prior(centre, diagonal(information, 1.0), altitude)
    return Prior(centre, diagonal(information, model.ceiling**-2), altitude)


@step
def _propose(arrivals: Arrivals, model: Model, prior: Prior, workspace: SearchWorkspace) -> int:
    """Fill `workspace` with closed-form candidates and their rough costs. Return how many."""
    size = stations_needed(model, prior.altitude)
    subsets, count, least = _CHOOSE[size, len(arrivals)], 0, np.inf
    _sort_by_arrival(arrivals, workspace.order)
    for number in range(min(subsets, MAX_SUBSETS)):
        if number % _ROUND == 0 and least < len(arrivals):
            break  # About three quarters of the stations agree, which chance does not bring about.
        rank = number * _STRIDES[size, len(arrivals)] % subsets
        _pick_subset(workspace, len(arrivals), size, rank)
        for position, reach in minimal_fixes(arrivals, workspace.subset, model, prior.altitude):
            if not -_ROUGH_VARIANCE * model.sigma < reach < _FURTHEST * model.extent:
                continue
            first: Arrival = arrivals[workspace.subset[0]]
            emission = first.toa - reach
            cost, limit = 0.0, least + _CONTENDERS
            for arrival in arrivals:
                error = arrival.toa - emission - distance(position, vector(arrival.receiver))
                most = _LATE_COST if error > 0 else _EARLY_COST
                cost += min(error * error / (2 * _ROUGH_VARIANCE * arrival.variance), most)
                if cost > limit:
                    break
            if cost <= limit:
                cost += place_cost(model, position)
                store_vector(workspace.position[count], position)
                workspace.emission[count], workspace.cost[count] = emission, cost
                count, least = count + 1, min(least, cost)
    return count


@step
def _refine(arrivals: Arrivals, model: Model, prior: Prior, start: Vector, emission: float) -> Fit:
    """Solve robustly, trusting at first the arrivals that agree with `start`."""
    nearest = linearise(arrivals, model, start)
    for arrival in arrivals:
        agrees = (arrival.residual - emission) ** 2 < _ROUGH_GATE * arrival.noise
        arrival.weight = 1.0 if agrees else LEAST_WEIGHT
        arrival.p_bias_kept = arrival.p_same_bias = 0.0
        set_precision(arrival, 1.0)
    return solve(arrivals, model, prior, start, nearest)


@step
def find_fixes(
    arrivals: Arrivals,
    model: Model,
    altitude: float,
    blocked: float,
    workspace: SearchWorkspace,
    fixes: Records[Fix],
) -> int:
    """Fill in up to `MAX_REFINED` fixes, and return how many. `blocked` is the usual share."""
    prior = _vague_prior(arrivals, model, altitude if model.dimensions == 3 else np.nan)
    for arrival in arrivals:
        arrival.p_blocked = blocked
    count, found, rough_limit = _propose(arrivals, model, prior, workspace), 0, np.inf
    # With no station to spare there are only two roots, and a vague one must not hide the other.
    spare = len(arrivals) > stations_needed(model, prior.altitude)
    for _ in range(MAX_REFINED):
        chosen, rough = -1, rough_limit
        for index in range(count):
            if workspace.cost[index] < rough - _TIE:
                chosen, rough = index, workspace.cost[index]
        if chosen < 0:
            break
        rough_limit, workspace.cost[chosen] = min(rough_limit, rough + _CONTENDERS), np.inf
        fit = _refine(
            arrivals, model, prior, vector(workspace.position[chosen]), workspace.emission[chosen]
        )
        information = added(fit.likelihood.information, prior.information, 1.0)
        for index in range(count):
            gap = minus(vector(workspace.position[index]), fit.position)
            if quadratic(information, gap) < _SAME_CANDIDATE and spare:
                workspace.cost[index] = np.inf
        known = False
        for other in fixes[:found]:
            both = added(information, inverse(symmetric(other.covariance)), 1.0)
            known |= quadratic(both, minus(vector(other.position), fit.position)) < _SAME_FIX
        if known:
            continue
        fix = fixes[found]
        store_vector(fix.position, fit.position)
        store_symmetric(fix.covariance, fit.covariance)
        fix.emission, fix.axes, fix.direct = fit.emission, model.dimensions, 0
        for arrival in arrivals:
            fix.direct += arrival.weight > 0.5
        fix.log_mass = log_mass(arrivals, model, fit.position, fit.emission, altitude, blocked)
        found += np.isfinite(fix.log_mass + determinant(fit.covariance))
    return found


@step
def first_fix(
    arrivals: Arrivals,
    model: Model,
    altitude: float,
    blocked: float,
    workspace: SearchWorkspace,
    fixes: Records[Fix],
) -> tuple[bool, Fit]:
    """Tell whether there is a fix. Return the likeliest, and write its weights in `arrivals`."""
    count, best = find_fixes(arrivals, model, altitude, blocked, workspace, fixes), fixes[0]
    for fix in fixes[:count]:
        if fix.log_mass > best.log_mass + _TIE:
            best = fix
    if not count:
        return False, NO_FIT
    prior = _vague_prior(arrivals, model, altitude)
    return True, _refine(arrivals, model, prior, vector(best.position), best.emission)
