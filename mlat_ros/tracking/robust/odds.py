"""The odds that a solution is right, from the arrivals that agree with it.

Any three arrivals meet somewhere, and among many late ones a fourth often fits by chance. So only
the surplus over what a position needs is evidence. Odds are natural logarithms.
"""

from typing import NamedTuple

from mlat_ros.estimation.first_fix import FirstFix
from mlat_ros.estimation.geometry import height_and_up
from mlat_ros.estimation.nlos import is_early
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    ZERO,
    ZERO_MATRIX,
    Vector,
    added,
    along,
    horizontal_variances,
    minus,
    outer,
    vector,
)
from mlat_ros.jit import step
from mlat_ros.tracking.robust.trust import MOST_ODDS

MARGIN = 6.0
"""By how much of a log-likelihood a sound fix must beat every other place."""

# Six of 8 stations are enough, and eight of 16: each rejected one is another way to agree by
# chance, and each further one that agrees leaves fewer such ways.
_SURPLUS, _FURTHER_SURPLUS, _REJECTED = 1.0, 0.55, 1.8
_KEPT = 2.6  # For each clear path beyond those needed: a late one fits about once in 13.
_EARLY = 3.0  # More against an early arrival, which only a garbled time explains.
_UNPROVEN = -1.0  # The most for a place that its stations could not have shown to be wrong.
_OPEN_SKY = (
    0.9  # Over a wide area delays are rare, so a fix needs no surplus to count for a little.
)
_OFF_LINE = 5.0  # Timing sigmas by which stations must leave a line to tell its sides apart.
_UNCHECKED = 4.0  # Timing sigmas of spread, beyond which the others cannot check an arrival.
_COUNTS = 0.1  # The weight from which an unchecked arrival can hold a position.


class Tally(NamedTuple):
    accepted: int
    rejected: int
    early: int
    """Of the rejected ones. No delay makes an arrival early."""
    kept: int
    """Of the accepted ones, those whose paths were expected to be clear."""
    unchecked: int
    collinear: bool
    """Whether the accepted stations cannot tell a place from its mirror image."""


@step
def tally(arrivals: Arrivals, model: Model) -> Tally:
    accepted = kept = early = unchecked = 0
    first, total, squares = vector(arrivals[0].receiver), ZERO, ZERO_MATRIX
    for arrival in arrivals:
        alone = arrival.error_sigma**2 > _UNCHECKED**2 * arrival.noise
        unchecked += alone and arrival.weight > _COUNTS
        if arrival.weight > 0.5:
            accepted += 1
            kept += arrival.p_blocked < 0.5
            place = minus(vector(arrival.receiver), first)
            total, squares = along(total, place, 1.0), added(squares, outer(place), 1.0)
        early += is_early(arrival)
    scatter = added(squares, outer(total), -1 / max(accepted, 1))
    collinear = horizontal_variances(scatter)[0] <= (_OFF_LINE * model.sigma) ** 2
    return Tally(
        accepted,
        len(arrivals) - accepted,
        early * applies(model, Rule.EARLY),
        kept,
        unchecked * applies(model, Rule.UNCHECKED),
        collinear and applies(model, Rule.COLLINEAR),
    )


@step
def is_underground(model: Model, position: Vector) -> bool:
    if not applies(model, Rule.GROUND):
        return False
    return height_and_up(model, position)[0] < model.ground_height


@step
def of_agreement(count: Tally, needed: int) -> float:
    """Return the odds that so many agree because the place is right, if it could be anywhere."""
    surplus = count.accepted - needed
    odds = surplus * (_SURPLUS + _FURTHER_SURPLUS * abs(surplus))
    odds -= _REJECTED * count.rejected + _EARLY * count.early
    # One late station can hold a position wrong in a direction that no other sees.
    if count.collinear or (count.unchecked and count.rejected):
        return min(odds, _UNPROVEN)
    return odds


@step
def of_continuing(count: Tally, needed: int) -> float:
    """Return the odds that a right track is still right. Known shadows say nothing against it."""
    return _KEPT * (count.kept - needed + 0.5) - _EARLY * count.early


@step
def of_fix(fix: FirstFix, arrivals: Arrivals, model: Model, needed: int) -> float:
    """Return the odds that a fix is right, against chance and against the next best place."""
    if model.dimensions == 3 and is_underground(model, fix.fit.position):
        return -MOST_ODDS
    odds = of_agreement(tally(arrivals, model), needed) + _OPEN_SKY * model.wide_area
    return min(odds, fix.margin - MARGIN) if applies(model, Rule.AMBIGUITY) else odds
