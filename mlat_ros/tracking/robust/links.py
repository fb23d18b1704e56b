"""One track's memory of which of its paths are blocked."""

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, record
from mlat_ros.estimation import paths
from mlat_ros.estimation.records import Heard
from mlat_ros.estimation.rules import Rule, applies

LINK = record([("known", "i8"), ("time_ns", "i8"), ("blocked", "f8")])
"""The path between one target and one station, as of its last reception."""

FRESH_NS = 1_500_000_000
"""A path that was heard within this time, three transmissions at an airport, is as it was."""


@step
def forget(links: Rows) -> None:
    for link in links:
        link.known = 0


@step
def recall(links: Rows, blocking: Record, model: Record, heard: Heard, time_ns: int) -> None:
    """Give each reception the chance, from the track's past, that its path is blocked."""
    usual = paths.usual_blocked(blocking)
    for reception in heard:
        link, reception.blocked = links[reception.station], usual
        if link.known and applies(model, Rule.PATH_MEMORY):
            elapsed = (time_ns - link.time_ns) * 1e-9
            reception.blocked = paths.blocked_now(blocking, link.blocked, elapsed)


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
def remember(links: Rows, heard: Heard, time_ns: int) -> None:
    for reception in heard:
        link = links[reception.station]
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
