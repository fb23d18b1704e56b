"""Whether enough stations agree on a position to believe it.

Any three arrivals meet somewhere, and among many late ones a fourth often fits by chance.
"""

from typing import NamedTuple

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import step
from mlat_ros.estimation.records import Heard, Record
from mlat_ros.estimation.vectors import (
    NOTHING,
    ZERO,
    added,
    along,
    horizontal_variances,
    minus,
    outer,
    vector,
)

FRESH_NS = 1_500_000_000


class Support(NamedTuple):
    accepted: int
    early: int
    merit: float
    """At least 0 if so many would seldom agree by chance, wherever the target might be."""
    convincing: bool
    """This transmission alone shows that the position is right."""
    sufficient: bool
    """Enough paths that were already clear still agree, so a right track stays right."""


@step
def support(heard: Heard, model: Record, needed: int, tight: bool) -> Support:
    """Count the stations behind a solution. Unless its prediction was `tight`, more are needed."""
    accepted = trusted = early = unchecked = 0
    first, total, squares = vector(heard[0].place), ZERO, NOTHING
    for reception in heard:
        unchecked += reception.weight > 0.1 and reception.spread**2 > 16 * reception.noise
        if reception.weight > 0.5:
            accepted += 1
            trusted += reception.blocked < 0.5
            place = minus(vector(reception.place), first)
            total, squares = along(total, place, 1.0), added(squares, outer(place), 1.0)
        elif reception.error < -3 * reception.spread:
            early += 1
    # Stations in a line cannot tell a place from its mirror image.
    scatter = added(squares, outer(total), -1 / max(accepted, 1))
    off_line = horizontal_variances(scatter)[0] > 25 * model.sigma**2
    surplus, rejected = accepted - needed, len(heard) - accepted
    # No delay makes an arrival early, so early ones speak against the position.
    plausible = off_line and 2 * early <= surplus
    # One late station can hold a position wrong in a direction that no other sees.
    checked = not (unchecked and rejected)
    merit = 0.5 * surplus * surplus - rejected
    convincing = plausible and checked and merit + tight * surplus * surplus >= 0
    return Support(
        accepted, early, merit, convincing, plausible and trusted >= needed + (not tight)
    )


@step
def recently_supported(links: Rows, time_ns: int, needed: int) -> bool:
    """Judge a track that is fed a pair at a time, by the paths that it has lately used."""
    clear = blocked = 0
    for link in links:
        if link.samples and time_ns - link.time_ns < FRESH_NS:
            clear += link.blocked < 0.5
            blocked += link.blocked >= 0.5
    return clear >= needed and clear > blocked
