"""A position from one transmission and nothing else, though some of its arrivals are late.

Closed-form solutions of the smallest subsets of stations are ranked by how well they explain all
arrivals, and the best few are refined. That visits the false minima too, so the fix can say
whether another place would do as well.
"""

import math
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Integers
from mlat_ros.base.records import Record, integers, reals
from mlat_ros.base.units import HORIZON_PER_ROOT
from mlat_ros.estimation.closed_form import minimal_fix
from mlat_ros.estimation.geometry import height_and_up, linearise, stations_needed
from mlat_ros.estimation.nlos import explanations
from mlat_ros.estimation.records import MAX_ARRIVALS, NO_FIT, Arrival, Arrivals, Fit, Model
from mlat_ros.estimation.robust import LEAST_WEIGHT, Prior, set_precision, solve
from mlat_ros.estimation.rules import Rule, applies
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
    store_vector,
    vector,
)
from mlat_ros.jit import step

MAX_SUBSETS = 160
"""With half of 16 paths blocked, one subset in ten is all direct."""
MAX_REFINED = 6
"""Distinct places that are solved in full. More are never close to the best."""

_CONTENDERS = 12.0  # Log-likelihood: candidates further behind the best are not refined.
_FIRST_SUBSETS = 40  # After these the search may stop, if its answer is clear.
_STRIDE = 7919  # A prime, so that stepping by it visits no subset twice.
_CHOOSE = np.array([[math.comb(n, k) for n in range(MAX_ARRIVALS + 1)] for k in range(5)])
_TIE = 1e-6  # Metres or log-likelihood: keeps rounding from choosing between equals.
# A closed form from a few stations is rough, so its errors are judged leniently.
_ROUGH_VARIANCE = 3.0  # Noise variances.
_ROUGH_GATE = 20.0  # Noise variances within which an arrival is trusted at first.
_LATE_COST, _EARLY_COST = 3.0, 7.0  # Log-likelihood: about the odds against each.
_SAME_CANDIDATE = 50.0  # Squared sigmas within which a rough candidate refines to the same fit.
_SAME_PLACE = 16.0  # Squared sigmas within which two fits are one place.
# Where a target may be, before any arrival is looked at.
_VAGUE_ACROSS = 5.0  # Site extents: only keeps the equations regular.
_FURTHEST = 30.0  # Site extents: beyond it, stations give a bearing and no place.
_RADIO_REACH = 400_000.0  # Metres to the horizon of an aircraft in the cruise.
_OUTSIDE_COST = 8.0  # Log-likelihood for each e-fold of the squared distance outside the site.
_HILLTOP = 40.0  # The root of a high station's height in metres.
_OVERHORIZON_PER_ROOT_COST = 4.0  # Log-likelihood: ducts do carry signals further, but seldom.
_LOW_COST = 10.0  # Log-likelihood: settles the mirror image below stations on one level.


class SearchWorkspace(Record):
    order = integers(MAX_ARRIVALS)
    subset = integers(4)
    position = reals(2 * MAX_SUBSETS, 3)  # Of each candidate.
    emission = cost = reals(2 * MAX_SUBSETS)


class FirstFix(NamedTuple):
    found: bool
    fit: Fit
    cost: float
    """Minus the log of its probability, which compares it with a fix under another model."""
    margin: float
    """By how much of a log-likelihood it beats the next best place."""
    ambiguity: float
    """The squared distance to that place."""


NO_FIX = FirstFix(False, NO_FIT, 0.0, 0.0, 0.0)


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
def _place_cost(model: Model, prior: Prior, position: Vector) -> float:
    """Rank a place before any arrival is looked at: far outside the stations is unlikely."""
    reach, away = min(model.extent, _RADIO_REACH), distance(position, prior.position)
    if not model.wide_area:
        reach = max(reach, model.airfield_radius)
        away = max(distance(position, vector(model.centre)) - model.airfield_radius, 0.0)
    cost = _OUTSIDE_COST * np.log1p((away / reach) ** 2)
    if model.wide_area and away > HORIZON_PER_ROOT * (np.sqrt(abs(prior.altitude)) + _HILLTOP):
        cost += _OVERHORIZON_PER_ROOT_COST
    cost *= applies(model, Rule.NEARBY)
    if model.dimensions == 3 and height_and_up(model, position)[0] < model.lowest_height:
        cost += _LOW_COST
    return cost


@step
def _propose(arrivals: Arrivals, model: Model, prior: Prior, workspace: SearchWorkspace) -> int:
    """Fill `workspace` with closed-form candidates and their rough costs. Return how many."""
    size = stations_needed(model, prior.altitude)
    subsets, count, least = _CHOOSE[size, len(arrivals)], 0, np.inf
    _sort_by_arrival(arrivals, workspace.order)
    for number in range(min(subsets, MAX_SUBSETS)):
        if number == _FIRST_SUBSETS and least < len(arrivals):
            break  # About three quarters of the stations agree, which chance does not bring about.
        _pick_subset(workspace, len(arrivals), size, number * _STRIDE % subsets)
        for root in (1.0, -1.0):
            position, reach = minimal_fix(arrivals, workspace.subset, model, prior.altitude, root)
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
                cost += _place_cost(model, prior, position)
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
def reweigh_fix(arrivals: Arrivals, model: Model, altitude: float, fix: FirstFix) -> FirstFix:
    """Write a fix's weights in `arrivals` again, after another search has used it."""
    prior = _vague_prior(arrivals, model, altitude)
    fit = _refine(arrivals, model, prior, fix.fit.position, fix.fit.emission)
    return FirstFix(fix.found, fit, fix.cost, fix.margin, fix.ambiguity)


@step
def misfit(arrivals: Arrivals, model: Model, fit: Fit, blocked: float) -> float:
    """Return minus the log-likelihood of the arrivals at a fit, if that share is blocked."""
    cost = 0.0
    for arrival in arrivals:
        error = arrival.toa - fit.emission - distance(fit.position, vector(arrival.receiver))
        causes = explanations(model, blocked, error, np.sqrt(arrival.noise))
        cost -= np.log(causes[0] + causes[1] + causes[2])
    return cost


@step
def _apart(one: Fit, other: Fit) -> float:
    """Return the squared horizontal distance between two fits, or 0 if noise explains it."""
    gap = (one.position[0] - other.position[0], one.position[1] - other.position[1], 0.0)
    xx, xy, _, yy, _, _ = one.covariance
    distinct = quadratic(inverse((xx, xy, 0.0, yy, 0.0, 1.0)), gap) > _SAME_PLACE
    return gap[0] ** 2 + gap[1] ** 2 if distinct else 0.0


@step
def first_fix(
    arrivals: Arrivals, model: Model, altitude: float, blocked: float, workspace: SearchWorkspace
) -> FirstFix:
    """Return the best fix, and write its weights in `arrivals`. `blocked` is the usual share."""
    prior = _vague_prior(arrivals, model, altitude)
    for arrival in arrivals:
        arrival.p_blocked = blocked
    count = _propose(arrivals, model, prior, workspace)
    best = runner_up = NO_FIT
    best_cost = runner_up_cost = rough_limit = np.inf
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
            if (
                quadratic(information, minus(vector(workspace.position[index]), fit.position))
                < _SAME_CANDIDATE
            ):
                workspace.cost[index] = np.inf
        # Minus the log of the probability mass around this fit, by Laplace's approximation.
        cost = misfit(arrivals, model, fit, blocked) + _place_cost(model, prior, fit.position)
        cost -= np.log(determinant(fit.covariance)) / 2
        if not np.isnan(altitude):
            cost += (altitude - height_and_up(model, fit.position)[0]) ** 2 / (
                2 * model.altitude_variance
            )
        if cost < best_cost - _TIE:
            if best_cost < np.inf and _apart(fit, best):
                runner_up, runner_up_cost = best, best_cost
            best, best_cost = fit, cost
        elif cost < runner_up_cost and _apart(best, fit):
            runner_up, runner_up_cost = fit, cost
    if not np.isfinite(best_cost):
        return NO_FIX
    best = _refine(arrivals, model, prior, best.position, best.emission)
    ambiguity = _apart(best, runner_up)
    found = np.isfinite(determinant(best.covariance) + best.emission)
    return FirstFix(
        found, best, best_cost, runner_up_cost - best_cost if ambiguity else np.inf, ambiguity
    )
