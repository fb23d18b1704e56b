"""Gathers what `trust.decide` needs to know about one track and one transmission."""

import numpy as np

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import inline_step, step
from mlat_ros.base.records import Record
from mlat_ros.estimation import motion
from mlat_ros.estimation.geometry import height_and_up, stations_needed
from mlat_ros.estimation.records import Fit, Heard
from mlat_ros.estimation.robust import solve_near
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    ZERO,
    Symmetric,
    added,
    along,
    inverse,
    minus,
    quadratic,
    symmetric,
    vector,
)
from mlat_ros.tracking.contract import Signal
from mlat_ros.tracking.robust import links, odds
from mlat_ros.tracking.robust.trust import MOST_ODDS, Evidence, Fix, Rival, Trust

NO_EVIDENCE = Evidence(
    1.0, -MOST_ODDS, False, True, True, Fix.UNSOUGHT, -MOST_ODDS, 0.0, Rival.UNPROVEN
)

SCORE_SECONDS = 2.0
"""The memory of a track's score. Chance meetings of late arrivals seldom last longer."""

_LOOSE = 4.0  # Timing sigmas by which a prediction may blur the arrivals: half the least delay.
_YOUNG_SECONDS = 1.5  # Three transmissions, after which a track knows its velocity.
_NEAR = 25.0  # Squared sigmas within which a fix and the solution near the track are one place.
_ALTITUDE_GATE = 10.0  # Sigmas: beyond it, an altitude's bits were garbled.
_PARKED_SECONDS = 2.0  # A transponder slows from 2 Hz to 0.2 Hz when the aircraft stops.
_PARKED_CHANCE = 0.2  # Of the holding model, from which it is worth a try.
_PARKED_GATE = 9.0  # Squared sigmas within which the aircraft has not moved.


@step
def believable_altitude(own: Record, belief: Record, model: Record, altitude: float) -> float:
    """Return NaN in place of an altitude that a trusted track contradicts."""
    if np.isnan(altitude) or belief.trust != Trust.TRUSTED.value:
        return altitude
    height, up = height_and_up(model, vector(own.position))
    variance = model.altitude_variance + quadratic(symmetric(own.position_covariance), up)
    wild = (altitude - height) ** 2 > _ALTITUDE_GATE**2 * variance
    return np.nan if wild and applies(model, Rule.ALTITUDE_GATE) else altitude


@step
def _is_loose(heard: Heard, covariance: Symmetric, model: Record) -> bool:
    """Tell whether a prediction leaves the differences room for a delay."""
    centre, excess = ZERO, 0.0
    for reception in heard:
        centre = along(centre, vector(reception.direction), 1 / len(heard))
    for reception in heard:
        excess += (
            quadratic(covariance, minus(vector(reception.direction), centre)) / reception.noise
        )
    return excess > _LOOSE**2 * len(heard)


@inline_step
def _solve(
    own: Record, model: Record, heard: Heard, altitude: float, gap: float
) -> tuple[Fit, bool]:
    """Return the solution near the prediction, and whether that prediction was loose."""
    needed = stations_needed(model, altitude)
    parked = gap > _PARKED_SECONDS and own.chance[motion.HOLDING] > _PARKED_CHANCE
    if parked and len(heard) > needed and applies(model, Rule.PARKED):
        # Seconds after its last transmission, a parked aircraft is most likely just where it was.
        still, spread = motion.if_holding(own)
        fit = solve_near(heard, model, still, spread, altitude)
        unmoved = quadratic(inverse(spread), minus(fit.position, still)) < _PARKED_GATE
        if unmoved and odds.of_continuing(odds.tally(heard, model), needed + 1) >= 0:
            return fit, False
    covariance = symmetric(own.position_covariance)
    fit = solve_near(heard, model, vector(own.position), covariance, altitude)
    return fit, _is_loose(heard, covariance, model)


@inline_step
def at_prediction(
    own: Record, belief: Record, paths: Rows, model: Record, heard: Heard, signal: Signal
) -> tuple[Fit, Evidence]:
    """Weigh `heard` against a track that has been brought to the transmission's time."""
    gap = (signal.time_ns - belief.judged_ns) * 1e-9
    fit, loose = _solve(
        own, model, heard, believable_altitude(own, belief, model, signal.altitude), gap
    )
    needed, count = stations_needed(model, signal.altitude), odds.tally(heard, model)
    few = len(heard) < needed
    if few:  # A pair proves nothing, so the paths that were lately heard speak for it.
        clear, blocked = links.count_fresh(paths, signal.time_ns)
        count = odds.Tally(clear, blocked, 0, clear, 0, False)
    loose = loose and applies(model, Rule.LOOSE)
    # A tight prediction pins the position, so fewer arrivals are spent on finding it.
    conclusive = odds.of_agreement(count, needed - (not (loose or few))) >= 0
    conclusive &= count.accepted >= needed and not (few and loose) and applies(model, Rule.SHORTCUT)
    share = gap / (gap + SCORE_SECONDS) if applies(model, Rule.SCORE_MEMORY) else 1.0
    young = (signal.time_ns - belief.trusted_ns) * 1e-9 < _YOUNG_SECONDS
    support = odds.of_continuing(count, needed)
    return fit, Evidence(
        share, support, conclusive, loose, young, Fix.UNSOUGHT, 0.0, 0.0, Rival.UNPROVEN
    )


@step
def with_fix(
    e: Evidence, share: float, fix: Fix, fix_odds: float, lead: float, rival: Rival
) -> Evidence:
    return Evidence(share, e.support, e.conclusive, e.loose, e.young, fix, fix_odds, lead, rival)


@step
def is_near(one: Fit, other: Fit) -> bool:
    information = inverse(added(one.covariance, other.covariance, 1.0))
    return quadratic(information, minus(one.position, other.position)) < _NEAR
