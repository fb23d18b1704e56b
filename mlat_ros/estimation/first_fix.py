"""A position from one transmission and nothing else, though some of its arrivals are late.

Closed-form solutions of the smallest subsets of stations are ranked by how well they explain all
arrivals, and the best few are refined. That visits the false minima too, so the fix can say
whether another place would do as well.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, record
from mlat_ros.base.units import HORIZON_PER_ROOT
from mlat_ros.estimation.closed_form import minimal_fix
from mlat_ros.estimation.geometry import height_and_up, linearise, stations_needed
from mlat_ros.estimation.paths import explanations
from mlat_ros.estimation.records import MAX_RECEPTIONS, NO_FIT, Fit, Heard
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

MAX_SUBSETS = 160
"""With half of 16 paths blocked, one subset in ten is all direct."""
MAX_REFINED = 6
"""Distinct places that are solved in full. More are never close to the best."""

_CONTENDERS = 12.0  # Log-likelihood: candidates further behind the best are not refined.
_FIRST_SUBSETS = 40  # After these the search may stop, if its answer is clear.
_STRIDE = 7919  # A prime, so that stepping by it visits no subset twice.
_CHOOSE = np.array([[math.comb(n, k) for n in range(MAX_RECEPTIONS + 1)] for k in range(5)])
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

SEARCH = record(
    [
        ("order", "i8", MAX_RECEPTIONS),
        ("subset", "i8", 4),
        ("position", "f8", (2 * MAX_SUBSETS, 3)),
        ("emission", "f8", 2 * MAX_SUBSETS),
        ("cost", "f8", 2 * MAX_SUBSETS),
    ]
)
"""Working room for a first fix."""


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
def _pick_subset(room: Record, count: int, size: int, rank: int) -> None:
    """Put the subset with this rank in the combinatorial number system into `room.subset`."""
    for slot in range(size, 0, -1):
        while _CHOOSE[slot, count] > rank:
            count -= 1
        room.subset[slot - 1] = room.order[count]
        rank -= _CHOOSE[slot, count]


@step
def _sort_by_arrival(heard: Heard, order: Any) -> None:
    """Make the search the same whichever station the sender listed first."""
    for index in range(len(heard)):
        slot = index
        while slot > 0:
            before = heard[order[slot - 1]]
            gap = before.arrival - heard[index].arrival
            if gap < -_TIE or (gap < _TIE and before.station < heard[index].station):
                break
            order[slot] = order[slot - 1]
            slot -= 1
        order[slot] = index


@step
def _vague_prior(heard: Heard, model: Record, altitude: float) -> Prior:
    """Expect the target somewhere around the stations that heard it."""
    centre, information = ZERO, (_VAGUE_ACROSS * model.extent) ** -2
    for reception in heard:
        centre = along(centre, vector(reception.place), 1 / len(heard))
    if model.dimensions == 2:
        centre = (centre[0], centre[1], model.antenna_height)
        return Prior(centre, diagonal(information, 1.0), altitude)
    return Prior(centre, diagonal(information, model.ceiling**-2), altitude)


@step
def _place_cost(model: Record, prior: Prior, position: Vector) -> float:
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
def _propose(heard: Heard, model: Record, prior: Prior, room: Record) -> int:
    """Fill `room` with closed-form candidates and their rough costs. Return how many."""
    size = stations_needed(model, prior.altitude)
    subsets, count, least = _CHOOSE[size, len(heard)], 0, np.inf
    _sort_by_arrival(heard, room.order)
    for number in range(min(subsets, MAX_SUBSETS)):
        if number == _FIRST_SUBSETS and least < len(heard):
            break  # About three quarters of the stations agree, which chance does not bring about.
        _pick_subset(room, len(heard), size, number * _STRIDE % subsets)
        for root in (1.0, -1.0):
            position, reach = minimal_fix(heard, room.subset, model, prior.altitude, root)
            if not -_ROUGH_VARIANCE * model.sigma < reach < _FURTHEST * model.extent:
                continue
            emission = heard[room.subset[0]].arrival - reach
            cost, limit = 0.0, least + _CONTENDERS
            for reception in heard:
                error = reception.arrival - emission - distance(position, vector(reception.place))
                most = _LATE_COST if error > 0 else _EARLY_COST
                cost += min(error * error / (2 * _ROUGH_VARIANCE * reception.variance), most)
                if cost > limit:
                    break
            if cost <= limit:
                cost += _place_cost(model, prior, position)
                store_vector(room.position[count], position)
                room.emission[count], room.cost[count] = emission, cost
                count, least = count + 1, min(least, cost)
    return count


@step
def _refine(heard: Heard, model: Record, prior: Prior, start: Vector, emission: float) -> Fit:
    """Solve robustly, trusting at first the arrivals that agree with `start`."""
    nearest = linearise(heard, model, start)
    for reception in heard:
        agrees = (reception.residual - emission) ** 2 < _ROUGH_GATE * reception.noise
        reception.weight = 1.0 if agrees else LEAST_WEIGHT
        reception.lasting = reception.same = 0.0
        set_precision(reception, 1.0)
    return solve(heard, model, prior, start, nearest)


@step
def refit(heard: Heard, model: Record, altitude: float, fix: FirstFix) -> FirstFix:
    """Write a fix's weights in `heard` again, after another search has used it."""
    prior = _vague_prior(heard, model, altitude)
    fit = _refine(heard, model, prior, fix.fit.position, fix.fit.emission)
    return FirstFix(fix.found, fit, fix.cost, fix.margin, fix.ambiguity)


@step
def misfit(heard: Heard, model: Record, fit: Fit, blocked: float) -> float:
    """Return minus the log-likelihood of the arrivals at a fit, if that share is blocked."""
    cost = 0.0
    for reception in heard:
        error = reception.arrival - fit.emission - distance(fit.position, vector(reception.place))
        causes = explanations(model, blocked, error, np.sqrt(reception.noise))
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
    heard: Heard, model: Record, altitude: float, blocked: float, room: Record
) -> FirstFix:
    """Return the best fix, and write its weights in `heard`. `blocked` is the usual share."""
    prior = _vague_prior(heard, model, altitude)
    for reception in heard:
        reception.blocked = blocked
    count = _propose(heard, model, prior, room)
    best = rival = NO_FIT
    best_cost = rival_cost = rough_limit = np.inf
    for _ in range(MAX_REFINED):
        chosen, rough = -1, rough_limit
        for index in range(count):
            if room.cost[index] < rough - _TIE:
                chosen, rough = index, room.cost[index]
        if chosen < 0:
            break
        rough_limit, room.cost[chosen] = min(rough_limit, rough + _CONTENDERS), np.inf
        fit = _refine(heard, model, prior, vector(room.position[chosen]), room.emission[chosen])
        information = added(fit.evidence.information, prior.information, 1.0)
        for index in range(count):
            if (
                quadratic(information, minus(vector(room.position[index]), fit.position))
                < _SAME_CANDIDATE
            ):
                room.cost[index] = np.inf
        # Minus the log of the probability mass around this fit, by Laplace's approximation.
        cost = misfit(heard, model, fit, blocked) + _place_cost(model, prior, fit.position)
        cost -= np.log(determinant(fit.covariance)) / 2
        if not np.isnan(altitude):
            cost += (altitude - height_and_up(model, fit.position)[0]) ** 2 / (
                2 * model.altitude_variance
            )
        if cost < best_cost - _TIE:
            if best_cost < np.inf and _apart(fit, best):
                rival, rival_cost = best, best_cost
            best, best_cost = fit, cost
        elif cost < rival_cost and _apart(best, fit):
            rival, rival_cost = fit, cost
    if not np.isfinite(best_cost):
        return NO_FIX
    best = _refine(heard, model, prior, best.position, best.emission)
    ambiguity = _apart(best, rival)
    found = np.isfinite(determinant(best.covariance) + best.emission)
    return FirstFix(
        found, best, best_cost, rival_cost - best_cost if ambiguity else np.inf, ambiguity
    )
