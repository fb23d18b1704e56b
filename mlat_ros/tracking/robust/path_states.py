"""One track's memory of which of its paths are blocked."""

from mlat_ros.base.records import Record, Records, integer, real
from mlat_ros.estimation import nlos
from mlat_ros.estimation.nlos import Blocking, is_early
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.jit import step

FRESH_NS = 1_500_000_000
"""A path that was heard within this time, three transmissions at an airport, is as it was."""

_BLOCKED_SIGMAS = 5.0  # A path that is blocked jumps by more. One that never was direct drifts.
_UNVERIFIED = 0.998  # Noise must not clear a path whose delay is still being measured.
_SUPPORT_SECONDS = (
    8.0  # After which half of a path's support is left, since the track has moved on.
)


class PathState(Record):
    """The path between one target and one station, as of its last arrival."""

    known = time_ns = early = unverified = integer()
    p_blocked = real()
    innovation = real()  # Of its NLOS bias, in sigmas.
    supports = direct_ns = integer()  # It fitted twice in a row, and last fitted then.


@step
def forget(paths: Records[PathState]) -> None:
    for path in paths:
        path.known = path.unverified = 0


@step
def recall(
    paths: Records[PathState], blocking: Blocking, model: Model, arrivals: Arrivals, time_ns: int
) -> None:
    """Give each reception the chance, from the track's past, that its path is blocked."""
    usual = nlos.usual_blocked(blocking)
    for arrival in arrivals:
        path, arrival.p_blocked = paths[arrival.station], usual
        if path.known and applies(model, Rule.PATH_MEMORY):
            elapsed = (time_ns - path.time_ns) * 1e-9
            arrival.p_blocked = nlos.blocked_now(blocking, path.p_blocked, elapsed)
        if path.unverified:
            arrival.p_blocked = _UNVERIFIED


@step
def learn_blocking(
    paths: Records[PathState], blocking: Blocking, arrivals: Arrivals, time_ns: int
) -> None:
    """Count how the paths have changed. Call it before `remember`."""
    clear = onsets = blocked = stays = 0.0
    for arrival in arrivals:
        path = paths[arrival.station]
        if path.known and time_ns - path.time_ns < FRESH_NS:
            clear = clear + 1 - path.p_blocked
            onsets = onsets + (1 - path.p_blocked) * arrival.p_late
            blocked, stays = blocked + path.p_blocked, stays + path.p_blocked * arrival.p_late
    nlos.learn_blocking(blocking, clear, onsets, blocked, stays)


@step
def remember(paths: Records[PathState], model: Model, arrivals: Arrivals, time_ns: int) -> None:
    for arrival in arrivals:
        path = paths[arrival.station]
        if arrival.weight > 0.5:
            path.supports = path.known and path.p_blocked < 0.5
            path.direct_ns = time_ns
        elif not path.known or arrival.error < _BLOCKED_SIGMAS * model.sigma:
            path.supports = 0
        path.unverified &= arrival.p_same_bias > 0.5
        path.early = is_early(arrival)
        path.known, path.time_ns, path.p_blocked = 1, time_ns, arrival.p_late


@step
def count_fresh(paths: Records[PathState], time_ns: int) -> tuple[int, int]:
    """Return how many of the paths that were lately heard are clear, and how many blocked."""
    clear = blocked = 0
    for path in paths:
        if path.known and time_ns - path.time_ns < FRESH_NS:
            clear += path.p_blocked < 0.5
            blocked += path.p_blocked >= 0.5
    return clear, blocked


@step
def is_early_again(paths: Records[PathState], arrivals: Arrivals) -> bool:
    again = False
    for arrival in arrivals:
        path = paths[arrival.station]
        again |= path.known != 0 and path.early != 0 and is_early(arrival)
    return again


@step
def _support(path: PathState, time_ns: int) -> float:
    return (
        path.known
        * path.supports
        / (1 + ((time_ns - path.direct_ns) * 1e-9 / _SUPPORT_SECONDS) ** 2)
    )


@step
def count_supporting(
    paths: Records[PathState], model: Model, arrivals: Arrivals, time_ns: int
) -> float:
    """Count the paths that lately fitted a track, and do not now only because they are blocked."""
    count = 0.0
    for path in paths:
        count += _support(path, time_ns)
    for arrival in arrivals:
        if arrival.error < _BLOCKED_SIGMAS * model.sigma:
            count -= _support(paths[arrival.station], time_ns)
    return count
