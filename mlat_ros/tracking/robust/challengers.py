"""Sound fixes that keep pointing away from a trusted track.

If the track goes on being heard between them, two aircraft share the address. If it does not,
it had a wrong lock.
"""

from mlat_ros.base.records import Record, integer, reals
from mlat_ros.estimation.records import Fit, Model
from mlat_ros.estimation.vectors import distance, store_vector, vector
from mlat_ros.jit import step
from mlat_ros.tracking.common.track_table import OVERDUE_INTERVALS
from mlat_ros.tracking.robust.trust import Challenge, Quality

CHALLENGE_HITS = 3
"""Fixes that prove a challenger. Two may be one accident of the delays, heard twice."""

_LONGEST_GAP = 12.0  # Seconds: a parked challenger may miss one transmission.
_REACH = 4.0  # Sigmas, of the fix and of the site's typical speed, between one challenger's fixes.


class Challenger(Record):
    hits = time_ns = challenge_ns = integer()
    position = reals(3)


@step
def _continues(challenger: Challenger, model: Model, fit: Fit, time_ns: int) -> bool:
    elapsed = (time_ns - challenger.time_ns) * 1e-9
    variance = 2 * (fit.covariance[0] + fit.covariance[3]) + model.speed_variance * elapsed**2
    near = distance(fit.position, vector(challenger.position)) ** 2 < _REACH**2 * variance
    return challenger.hits > 0 and elapsed < _LONGEST_GAP and near


@step
def verdict(
    challenger: Challenger, quality: Quality, model: Model, fit: Fit, time_ns: int
) -> Challenge:
    """Return what one more fix would prove about the track of this quality."""
    if not _continues(challenger, model, fit, time_ns) or challenger.hits + 1 < CHALLENGE_HITS:
        return Challenge.UNPROVEN
    if quality.trusted_ns > challenger.challenge_ns:
        return Challenge.COEXISTS
    overdue = (time_ns - quality.trusted_ns) * 1e-9 > OVERDUE_INTERVALS * quality.interval
    return Challenge.REPLACES if overdue else Challenge.UNPROVEN


@step
def note(challenger: Challenger, model: Model, fit: Fit, time_ns: int) -> None:
    challenger.hits = challenger.hits + 1 if _continues(challenger, model, fit, time_ns) else 1
    if challenger.hits < CHALLENGE_HITS:
        challenger.challenge_ns = time_ns
    challenger.time_ns = time_ns
    store_vector(challenger.position, fit.position)
