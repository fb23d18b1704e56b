"""Gathers what `trust.decide` needs to know about one track and one transmission."""

import numpy as np

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import Record
from mlat_ros.estimation import motion
from mlat_ros.estimation.dynamics import HOLDING
from mlat_ros.estimation.geometry import stations_needed
from mlat_ros.estimation.records import Fit, Heard
from mlat_ros.estimation.robust import solve_near
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    ZERO,
    Symmetric,
    added,
    along,
    horizontal_variances,
    inverse,
    minus,
    quadratic,
    symmetric,
    vector,
)
from mlat_ros.tracking.robust import links, odds
from mlat_ros.tracking.robust.trust import MOST_ODDS, Evidence, Fix, Rival

NO_EVIDENCE = Evidence(
    1.0, -MOST_ODDS, False, True, False, Fix.UNSOUGHT, -MOST_ODDS, 0.0, Rival.UNPROVEN
)

SCORE_SECONDS = 2.0
"""The memory of a track's score. Chance meetings of late arrivals seldom last longer."""
FORESEEN_LEAD = 6.0
"""For a fix within a loose prediction, where the solution near the track is no better founded."""

_LOOSE = 4.0  # Timing sigmas by which a prediction may blur the arrivals: half the least delay.
_REFUTING_LEAD = 4.0  # Of a fix that explains an early arrival.
_OUTDOING_LEAD = 18.0  # Over a loose prediction, whose solution must have picked the wrong paths.
_WIDE = 6.0  # Timing sigmas.
_VOUCHER = 5.0  # Log-likelihood: what a station that fits is worth.
_MOST_LEAD = 25.0  # More is as likely to come from garbled times.
_FORESEEN = 12.0  # Squared sigmas.
_NEAR = 25.0  # Squared sigmas within which a fix and the solution near the track are one place.
_PARKED_SECONDS = 2.0  # A transponder slows from 2 Hz to 0.2 Hz when the aircraft stops.
_PARKED_CHANCE = 0.2  # Of the holding model, from which it is worth a try.
_PARKED_GATE = 9.0  # Squared sigmas within which the aircraft has not moved.


@step
def _is_loose(heard: Heard, covariance: Symmetric, model: Record) -> bool:
    """Tell whether a prediction leaves the differences room for a delay."""
    if covariance[0] + covariance[3] + covariance[5] < (_LOOSE * model.sigma) ** 2 / 2:
        return False
    centre, excess = ZERO, 0.0
    for reception in heard:
        centre = along(centre, vector(reception.direction), 1 / len(heard))
    for reception in heard:
        excess += (
            quadratic(covariance, minus(vector(reception.direction), centre)) / reception.noise
        )
    return excess > _LOOSE**2 * len(heard)


@step
def _solve(
    own: Record, model: Record, heard: Heard, altitude: float, gap: float
) -> tuple[Fit, bool]:
    """Return the solution near the prediction, and whether that prediction was loose."""
    needed = stations_needed(model, altitude)
    parked = gap > _PARKED_SECONDS and own.chance[HOLDING] > _PARKED_CHANCE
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


@step
def at_prediction(
    own: Record,
    belief: Record,
    paths: Rows,
    model: Record,
    heard: Heard,
    time_ns: int,
    altitude: float,
    needed: int,
) -> tuple[Fit, Evidence]:
    """Weigh `heard` against a track that has been brought to the transmission's time."""
    gap = (time_ns - belief.judged_ns) * 1e-9
    fit, loose = _solve(own, model, heard, altitude, gap)
    count = odds.tally(heard, model)
    few = len(heard) < needed
    if few:  # A pair proves nothing, so the paths that were lately heard speak for it.
        clear, blocked = links.count_fresh(paths, time_ns)
        count = odds.Tally(clear, blocked, 0, clear, 0, False)
    # With no station to spare, a wide ellipse is where a place and its mirror image meet.
    wide = horizontal_variances(symmetric(own.position_covariance))[1] > (_WIDE * model.sigma) ** 2
    loose = (loose or (wide and count.accepted <= needed)) and applies(model, Rule.LOOSE)
    # A tight prediction pins the position, so fewer arrivals are spent on finding it.
    conclusive = odds.of_agreement(count, needed - (not (loose or few))) >= 0
    conclusive &= (
        count.accepted >= needed
        and not (loose and (few or count.accepted == needed))
        and applies(model, Rule.SHORTCUT)
    )
    share = gap / (gap + SCORE_SECONDS) if applies(model, Rule.SCORE_MEMORY) else 1.0
    refuted = count.early > 0 and links.is_early_again(paths, heard)
    support = odds.of_continuing(count, needed)
    return fit, Evidence(
        share, support, conclusive, loose, refuted, Fix.UNSOUGHT, 0.0, 0.0, Rival.UNPROVEN
    )


@step
def with_fix(
    e: Evidence, share: float, fix: Fix, fix_odds: float, lead: float, rival: Rival
) -> Evidence:
    return Evidence(share, e.support, e.conclusive, e.loose, e.refuted, fix, fix_odds, lead, rival)


@step
def net_lead(paths: Rows, model: Record, heard: Heard, time_ns: int, lead: float) -> float:
    """Return a fix's lead over a track, less what the track's past says for it."""
    return min(lead, _MOST_LEAD) - _VOUCHER * links.count_vouchers(paths, model, heard, time_ns)


@step
def is_outdone(seen: Evidence, lead: float) -> bool:
    """Tell whether a fix leads by so much that it is another place, however near it is."""
    return (seen.refuted and lead > _REFUTING_LEAD) or (seen.loose and lead > _OUTDOING_LEAD)


@step
def leeway(own: Record, model: Record) -> float:
    """Return what a prediction's width is worth, in stations that agree with it."""
    variance = own.position_covariance[0, 0] + own.position_covariance[1, 1]
    return np.log1p(variance / model.sigma**2) / _VOUCHER


@step
def was_foreseen(own: Record, fit: Fit) -> bool:
    """Tell whether a fix lies within a track's prediction."""
    information = inverse(added(symmetric(own.position_covariance), fit.covariance, 1.0))
    return quadratic(information, minus(fit.position, vector(own.position))) < _FORESEEN


@step
def is_near(one: Fit, other: Fit) -> bool:
    information = inverse(added(one.covariance, other.covariance, 1.0))
    return quadratic(information, minus(one.position, other.position)) < _NEAR
