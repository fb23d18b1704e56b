"""Sound fixes that keep pointing away from a trusted track.

If the track goes on being heard between them, two aircraft share the address. If it does not,
it had a wrong lock.
"""

from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, integers, record
from mlat_ros.estimation.records import Fit
from mlat_ros.estimation.vectors import distance, store_vector, vector
from mlat_ros.tracking.robust.trust import Rival
from mlat_ros.tracking.table import OVERDUE_INTERVALS

RIVAL = record([*integers("hits", "time_ns", "challenge_ns"), ("position", "f8", 3)])

RIVAL_HITS = 3
"""Fixes that prove a rival. Two may be one accident of the delays, heard twice."""

_LONGEST_GAP = 12.0  # Seconds: a parked rival may miss one transmission.
_REACH = 4.0  # Sigmas, of the fix and of the site's typical speed, between one rival's fixes.


@step
def _continues(rival: Record, model: Record, fit: Fit, time_ns: int) -> bool:
    elapsed = (time_ns - rival.time_ns) * 1e-9
    variance = 2 * (fit.covariance[0] + fit.covariance[3]) + model.speed_variance * elapsed**2
    near = distance(fit.position, vector(rival.position)) ** 2 < _REACH**2 * variance
    return rival.hits > 0 and elapsed < _LONGEST_GAP and near


@step
def verdict(rival: Record, belief: Record, model: Record, fit: Fit, time_ns: int) -> Rival:
    """Return what one more fix would prove about the track with this belief."""
    if not _continues(rival, model, fit, time_ns) or rival.hits + 1 < RIVAL_HITS:
        return Rival.UNPROVEN
    if belief.trusted_ns > rival.challenge_ns:
        return Rival.COEXISTS
    overdue = (time_ns - belief.trusted_ns) * 1e-9 > OVERDUE_INTERVALS * belief.interval
    return Rival.REPLACES if overdue else Rival.UNPROVEN


@step
def note(rival: Record, model: Record, fit: Fit, time_ns: int) -> None:
    rival.hits = rival.hits + 1 if _continues(rival, model, fit, time_ns) else 1
    if rival.hits < RIVAL_HITS:
        rival.challenge_ns = time_ns
    rival.time_ns = time_ns
    store_vector(rival.position, fit.position)
