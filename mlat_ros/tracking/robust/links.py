"""One track's memory of which of its paths are blocked."""

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, integers, record
from mlat_ros.estimation import paths
from mlat_ros.estimation.paths import is_early
from mlat_ros.estimation.records import Heard
from mlat_ros.estimation.rules import Rule, applies

LINK = record(
    [
        *integers("known", "time_ns", "early", "on_trial"),
        ("blocked", "f8"),
        ("innovation", "f8"),  # Of its lasting delay, in sigmas.
        *integers("vouches", "direct_ns"),  # It fitted twice in a row, and last fitted then.
    ]
)
"""The path between one target and one station, as of its last reception."""

FRESH_NS = 1_500_000_000
"""A path that was heard within this time, three transmissions at an airport, is as it was."""

_BLOCKED_SIGMAS = 5.0  # A path that is blocked jumps by more. One that never was direct drifts.
_ON_TRIAL = 0.998  # Noise must not clear a path whose delay is still being measured.
_VOUCH_SECONDS = 8.0  # After which half of a path's word is left, since the track has moved on.


@step
def forget(links: Rows) -> None:
    for link in links:
        link.known = link.on_trial = 0


@step
def recall(links: Rows, blocking: Record, model: Record, heard: Heard, time_ns: int) -> None:
    """Give each reception the chance, from the track's past, that its path is blocked."""
    usual = paths.usual_blocked(blocking)
    for reception in heard:
        link, reception.blocked = links[reception.station], usual
        if link.known and applies(model, Rule.PATH_MEMORY):
            elapsed = (time_ns - link.time_ns) * 1e-9
            reception.blocked = paths.blocked_now(blocking, link.blocked, elapsed)
        if link.on_trial:
            reception.blocked = _ON_TRIAL


@step
def learn_blocking(links: Rows, blocking: Record, heard: Heard, time_ns: int) -> None:
    """Count how the paths have changed. Call it before `remember`."""
    clear = onsets = blocked = stays = 0.0
    for reception in heard:
        link = links[reception.station]
        if link.known and time_ns - link.time_ns < FRESH_NS:
            clear, onsets = clear + 1 - link.blocked, onsets + (1 - link.blocked) * reception.late
            blocked, stays = blocked + link.blocked, stays + link.blocked * reception.late
    paths.learn_blocking(blocking, clear, onsets, blocked, stays)


@step
def remember(links: Rows, model: Record, heard: Heard, time_ns: int) -> None:
    for reception in heard:
        link = links[reception.station]
        if reception.weight > 0.5:
            link.vouches = link.known and link.blocked < 0.5
            link.direct_ns = time_ns
        elif not link.known or reception.error < _BLOCKED_SIGMAS * model.sigma:
            link.vouches = 0
        link.on_trial &= reception.same > 0.5
        link.early = is_early(reception)
        link.known, link.time_ns, link.blocked = 1, time_ns, reception.late


@step
def count_fresh(links: Rows, time_ns: int) -> tuple[int, int]:
    """Return how many of the paths that were lately heard are clear, and how many blocked."""
    clear = blocked = 0
    for link in links:
        if link.known and time_ns - link.time_ns < FRESH_NS:
            clear += link.blocked < 0.5
            blocked += link.blocked >= 0.5
    return clear, blocked


@step
def is_early_again(links: Rows, heard: Heard) -> bool:
    again = False
    for reception in heard:
        link = links[reception.station]
        again |= link.known != 0 and link.early != 0 and is_early(reception)
    return again


@step
def _word(link: Record, time_ns: int) -> float:
    return (
        link.known * link.vouches / (1 + ((time_ns - link.direct_ns) * 1e-9 / _VOUCH_SECONDS) ** 2)
    )


@step
def count_vouchers(links: Rows, model: Record, heard: Heard, time_ns: int) -> float:
    """Count the paths that lately fitted a track, and do not now only because they are blocked."""
    count = 0.0
    for link in links:
        count += _word(link, time_ns)
    for reception in heard:
        if reception.error < _BLOCKED_SIGMAS * model.sigma:
            count -= _word(links[reception.station], time_ns)
    return count
