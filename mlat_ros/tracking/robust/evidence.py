"""Gathers what `trust.decide` needs to know about one track and one transmission."""

import numpy as np

from mlat_ros.base.records import Records
from mlat_ros.estimation import imm
from mlat_ros.estimation.geometry import stations_needed
from mlat_ros.estimation.imm import Imm
from mlat_ros.estimation.motion_models import HOLDING
from mlat_ros.estimation.records import Arrivals, Fit, Model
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
from mlat_ros.jit import step
from mlat_ros.tracking.robust import odds, path_states
from mlat_ros.tracking.robust.path_states import PathState
from mlat_ros.tracking.robust.trust import MOST_ODDS, Challenge, Evidence, FixLocation, Quality

NO_EVIDENCE = Evidence(
    1.0, -MOST_ODDS, False, True, False, FixLocation.UNSOUGHT, -MOST_ODDS, 0.0, Challenge.UNPROVEN
)

SCORE_SECONDS = 2.0
"""The memory of a track's score. Chance meetings of late arrivals seldom last longer."""
IN_GATE_LLR = 6.0
"""For a fix within a loose prediction, where the solution near the track is no better founded."""

_LOOSE = 4.0  # Timing sigmas by which a prediction may blur the arrivals: half the least delay.
_REFUTING_LLR = 4.0  # Of a fix that explains an early arrival.
_OUTDOING_LLR = 18.0  # Over a loose prediction, whose solution must have picked the wrong paths.
_WIDE = 6.0  # Timing sigmas.
_STATION_LLR = 5.0  # Log-likelihood: what a station that fits is worth.
_MOST_LLR = 25.0  # More is as likely to come from garbled times.
_GATE = 12.0  # Squared sigmas.
_NEAR = 25.0  # Squared sigmas within which a fix and the solution near the track are one place.
_PARKED_SECONDS = 2.0  # A transponder slows from 2 Hz to 0.2 Hz when the aircraft stops.
_PARKED_PROBABILITY = 0.2  # Of the holding model, from which it is worth a try.
_PARKED_GATE = 9.0  # Squared sigmas within which the aircraft has not moved.


@step
def _is_loose(arrivals: Arrivals, covariance: Symmetric, model: Model) -> bool:
    """Tell whether a prediction leaves the differences room for a delay."""
    if covariance[0] + covariance[3] + covariance[5] < (_LOOSE * model.sigma) ** 2 / 2:
        return False
    centre, excess = ZERO, 0.0
    for arrival in arrivals:
        centre = along(centre, vector(arrival.direction), 1 / len(arrivals))
    for arrival in arrivals:
        excess += quadratic(covariance, minus(vector(arrival.direction), centre)) / arrival.noise
    return excess > _LOOSE**2 * len(arrivals)


@step
def _solve(
    track: Imm, model: Model, arrivals: Arrivals, altitude: float, gap: float
) -> tuple[Fit, bool]:
    """Return the solution near the prediction, and whether that prediction was loose."""
    needed = stations_needed(model, altitude)
    parked = gap > _PARKED_SECONDS and track.probability[HOLDING] > _PARKED_PROBABILITY
    if parked and len(arrivals) > needed and applies(model, Rule.PARKED):
        # Seconds after its last transmission, a parked aircraft is most likely just where it was.
        still, spread = imm.if_holding(track)
        fit = solve_near(arrivals, model, still, spread, altitude)
        unmoved = quadratic(inverse(spread), minus(fit.position, still)) < _PARKED_GATE
        if unmoved and odds.of_continuing(odds.tally(arrivals, model), needed + 1) >= 0:
            return fit, False
    covariance = symmetric(track.position_covariance)
    fit = solve_near(arrivals, model, vector(track.position), covariance, altitude)
    return fit, _is_loose(arrivals, covariance, model)


@step
def at_prediction(
    track: Imm,
    quality: Quality,
    paths: Records[PathState],
    model: Model,
    arrivals: Arrivals,
    time_ns: int,
    altitude: float,
    needed: int,
) -> tuple[Fit, Evidence]:
    """Weigh `arrivals` against a track that has been brought to the transmission's time."""
    gap = (time_ns - quality.judged_ns) * 1e-9
    fit, loose = _solve(track, model, arrivals, altitude, gap)
    count = odds.tally(arrivals, model)
    few = len(arrivals) < needed
    if few:  # A pair proves nothing, so the paths that were lately heard speak for it.
        clear, blocked = path_states.count_fresh(paths, time_ns)
        count = odds.Tally(clear, blocked, 0, clear, 0, False)
    # With no station to spare, a wide ellipse is where a place and its mirror image meet.
    wide = (
        horizontal_variances(symmetric(track.position_covariance))[1] > (_WIDE * model.sigma) ** 2
    )
    loose = (loose or (wide and count.accepted <= needed)) and applies(model, Rule.LOOSE)
    # A tight prediction pins the position, so fewer arrivals are spent on finding it.
    conclusive = odds.of_agreement(count, needed - (not (loose or few))) >= 0
    conclusive &= (
        count.accepted >= needed
        and not (loose and (few or count.accepted == needed))
        and applies(model, Rule.SKIP_SEARCH)
    )
    share = gap / (gap + SCORE_SECONDS) if applies(model, Rule.SCORE_MEMORY) else 1.0
    refuted = count.early > 0 and path_states.is_early_again(paths, arrivals)
    support = odds.of_continuing(count, needed)
    return fit, Evidence(
        share,
        support,
        conclusive,
        loose,
        refuted,
        FixLocation.UNSOUGHT,
        0.0,
        0.0,
        Challenge.UNPROVEN,
    )


@step
def with_fix(
    e: Evidence, share: float, fix: FixLocation, fix_odds: float, llr: float, challenger: Challenge
) -> Evidence:
    return Evidence(
        share, e.support, e.conclusive, e.loose, e.refuted, fix, fix_odds, llr, challenger
    )


@step
def net_llr(
    paths: Records[PathState], model: Model, arrivals: Arrivals, time_ns: int, llr: float
) -> float:
    """Return a fix's log-likelihood ratio against a track, less the support of the track's past."""
    return min(llr, _MOST_LLR) - _STATION_LLR * path_states.count_supporting(
        paths, model, arrivals, time_ns
    )


@step
def is_outdone(seen: Evidence, llr: float) -> bool:
    """Tell whether a fix is so much likelier that it is another place, however near it is."""
    return (seen.refuted and llr > _REFUTING_LLR) or (seen.loose and llr > _OUTDOING_LLR)


@step
def leeway(track: Imm, model: Model) -> float:
    """Return what a prediction's width is worth, in stations that agree with it."""
    variance = track.position_covariance[0, 0] + track.position_covariance[1, 1]
    return np.log1p(variance / model.sigma**2) / _STATION_LLR


@step
def is_in_gate(track: Imm, fit: Fit) -> bool:
    """Tell whether a fix lies within a track's prediction."""
    information = inverse(added(symmetric(track.position_covariance), fit.covariance, 1.0))
    return quadratic(information, minus(fit.position, vector(track.position))) < _GATE


@step
def is_near(one: Fit, other: Fit) -> bool:
    information = inverse(added(one.covariance, other.covariance, 1.0))
    return quadratic(information, minus(one.position, other.position)) < _NEAR
