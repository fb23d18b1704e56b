"""One hypothesis's memory of which of its paths are blocked."""

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.base.records import Field, Record, Records, integer
from mlat_ros.estimation import nlos
from mlat_ros.estimation.geometry import linearise
from mlat_ros.estimation.nlos import Blocking, is_early
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import Vector, distance, vector
from mlat_ros.jit import step

FRESH_NS = 1_500_000_000
"""A path that was heard within this time, three transmissions at an airport, is as it was."""

# Seconds after which half is left of a path's support: against another place, which is about as
# far from the track as it was, and against chance, for which the track may have strayed.
_SUPPORT_SECONDS, _FITTING_SECONDS = 100.0, 25.0
_STRAYING_SECONDS = 8.0  # Aloft no path stays blocked: if one ceases to fit, the track has strayed.
_MOST_RUN, _MOST_SUPPORT = 10.0, 40.0  # Log-odds, for one path's time and in all.
_EARLY_COUNT = 2  # Further late paths that an early one is as bad as, once it has come again.
_LONGEST_RUN = 30_000  # Fits its field.
_SHARED = 4.0  # Timing sigmas within which a path fits two places alike.


class PathState(Record):
    """The path between one target and one station, as of its last arrival."""

    time_ns = direct_ns = integer()  # When it was last heard, and when it last fitted.
    # The rest is short, since a busy tracker spends much of its time waiting for memory.
    p_blocked = error = Field[float]("f4")
    innovation = Field[float]("f4")  # Of its NLOS bias state, in sigmas, or 0.
    known = Field[int]("i1")
    early = Field[int]("i1")  # How many times in a row it has been too early,
    run = Field[int]("i2")  # and had fitted at `direct_ns`.


@step
def forget(paths: Records[PathState]) -> None:
    for path in paths:
        path.known = path.run = path.early = 0


@step
def recall(
    paths: Records[PathState], blocking: Blocking, model: Model, arrivals: Arrivals, time_ns: int
) -> None:
    """Give each reception the chance, from the track's past, that its path is blocked."""
    usual = nlos.usual_blocked(blocking)
    for arrival in arrivals:
        path, arrival.p_blocked = paths[arrival.station], usual
        path.innovation = 0.0
        if path.known and applies(model, Rule.PATH_MEMORY):
            elapsed = (time_ns - path.time_ns) * 1e-9
            arrival.p_blocked = nlos.blocked_now(blocking, path.p_blocked, elapsed)


@step
def learn_blocking(
    before: Records[PathState], blocking: Blocking, arrivals: Arrivals, time_ns: int
) -> None:
    """Count how the paths have changed."""
    clear = onsets = blocked = stays = 0.0
    for arrival in arrivals:
        path = before[arrival.station]
        if path.known and time_ns - path.time_ns < FRESH_NS:
            clear = clear + 1 - path.p_blocked
            onsets = onsets + (1 - path.p_blocked) * arrival.p_late
            blocked, stays = blocked + path.p_blocked, stays + path.p_blocked * arrival.p_late
    nlos.learn_blocking(blocking, clear, onsets, blocked, stays)


@step
def remember(paths: Records[PathState], arrivals: Arrivals, time_ns: int) -> None:
    for arrival in arrivals:
        path = paths[arrival.station]
        if arrival.weight > 0.5:
            path.run, path.direct_ns = 1 + min(path.run, _LONGEST_RUN) * fits(path), time_ns
        # Of a pair, the one that seems early may just be the other's being late.
        path.early = min(path.early + 1, _EARLY_COUNT) * (is_early(arrival) and len(arrivals) > 2)
        path.known, path.time_ns = 1, time_ns
        path.p_blocked, path.error = arrival.p_late, arrival.error


@step
def fits(path: PathState) -> bool:
    """Tell whether the path's last arrival was direct."""
    return path.run > 0 and path.direct_ns == path.time_ns


@step
def is_refuted(paths: Records[PathState], arrivals: Arrivals) -> bool:
    """Tell whether a station has been too early twice in a row, which no delay explains."""
    refuted = False
    for arrival in arrivals:
        refuted |= paths[arrival.station].early > 1
    return refuted


@step
def count_heard(paths: Records[PathState], since_ns: int) -> tuple[int, int]:
    """Return how many of the paths that were heard since some time fit, and how many do not.

    One that is too early counts for more of the latter.
    """
    direct = heard = 0
    for path in paths:
        if path.known and path.time_ns >= since_ns:
            direct, heard = direct + fits(path), heard + 1 + path.early
    return direct, heard - direct


@step
def count_supporting(paths: Records[PathState], time_ns: int) -> float:
    """Count the paths that fit, and in part those that lately did."""
    count = 0.0
    for path in paths:
        if path.run > 1 or fits(path):
            count += 1 / (1 + ((time_ns - path.direct_ns) * 1e-9 / _FITTING_SECONDS) ** 2)
    return count


@step
def emission_at(
    paths: Records[PathState], model: Model, arrivals: Arrivals, position: Vector
) -> float:
    """Return the time of emission on which most of the paths that fit agree, or the earliest."""
    linearise(arrivals, model, position)
    emission, most = np.inf, 0
    for arrival in arrivals:
        total, count = 0.0, 0
        for other in arrivals:
            near = abs(other.residual - arrival.residual) < _SHARED * np.sqrt(other.noise)
            if near and fits(paths[other.station]):
                total, count = total + other.residual, count + 1
        if count > most:
            emission, most = total / count, count
        elif not most:
            emission = min(emission, arrival.residual)
    return emission


@step
def support(
    paths: Records[PathState],
    blocking: Blocking,
    model: Model,
    places: Floats,
    own: tuple[Vector, float],
    other: tuple[Vector, float],
    time_ns: int,
) -> float:
    """Return the log-likelihood ratio of past arrivals, for their own place against another.

    Each place comes with its time of emission. A path that fitted the one must have been blocked
    all that time if the other is right. What the present transmission shows is not counted again.
    """
    blocked, total = nlos.usual_blocked(blocking), 0.0
    each = np.log((1 - blocking.onset) / blocking.persistence)
    for station in range(len(paths)):
        path, place = paths[station], vector(places[station])
        delay = abs(distance(own[0], place) + own[1] - distance(other[0], place) - other[1])
        if path.run and delay > _SHARED * model.sigma:
            ratio = min(each * (path.run - 1), _MOST_RUN)
            if path.direct_ns != time_ns:
                direct = nlos.explanations(model, blocked, model.sigma, model.sigma)[0]
                ratio += np.log(direct / nlos.explanations(model, blocked, delay, model.sigma)[1])
            lasts = _STRAYING_SECONDS if model.wide_area and not fits(path) else _SUPPORT_SECONDS
            total += ratio / (1 + ((time_ns - path.direct_ns) * 1e-9 / lasts) ** 2)
    return min(total, _MOST_SUPPORT) * applies(model, Rule.PATH_SUPPORT)
