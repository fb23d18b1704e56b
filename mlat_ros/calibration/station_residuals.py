"""What the tracks say about a station: whether it hears them, and with what error."""

from typing import NamedTuple

from mlat_ros.base.records import Grid, Record, Records, blank_grid, blanks, integer, real, reals
from mlat_ros.estimation.records import Model
from mlat_ros.estimation.vectors import Vector, distance, store_vector, vector
from mlat_ros.jit import step

TOLERANCE = 2.0
"""Timing sigmas within which a station's usual error for a target counts as none."""
GATE = 4.0
"""Sigmas beyond which one arrival is no longer noise."""
WIDE_AREA_REACH = 50_000.0
"""Metres within which a station should hear an aircraft in flight."""

_MAX_RESIDUALS = 32  # Bounds the work of explaining their errors, which grows with the cube.
_JUMP = 1.5  # Gates between two successive errors, which both have noise.
_USUAL_RATE = 0.25  # The newest error's share in the usual one.
_LEAST_HITS, _LEAST_SAMPLES = 5, 4  # Before a track has settled, and a usual error has.
_FRESH_NS = 6_000_000_000  # A parked aircraft transmits every 5 s.
_NEIGHBOURS = 0.05  # Site extents within which one building may shadow two aircraft.
_MISSED, _LEAST_INTERVAL = 8, 0.25  # Transmissions, and seconds: random loss never takes so many.
_QUIET, _LONG_QUIET = (5.0, 3), (20.0, 2)  # Seconds of silence, and the aircraft missed in them.


class ObservedTrack(Record):
    live = hits = trusted = flying = watched = first_ns = heard_ns = integer()
    interval = real()
    position = reals(3)


class PathResidual(Record):
    time_ns = samples = integer()
    last_error = usual_error = real()


class Residual(Record):
    """A station's usual error for one target, and the direction to that target."""

    position = reals(3)
    east = north = error = real()


class StationResiduals(NamedTuple):
    targets: Records[ObservedTrack]
    """For each slot, its track if that is confirmed."""
    paths: Grid[PathResidual]
    """For each slot and station."""
    selected: Records[Residual]


def new_residuals(stations: int, slots: int) -> StationResiduals:
    paths = blank_grid(PathResidual, slots, stations)
    return StationResiduals(blanks(ObservedTrack, slots), paths, blanks(Residual, _MAX_RESIDUALS))


@step
def forget(residuals: StationResiduals, slot: int) -> None:
    if residuals.targets[slot].live:
        residuals.targets[slot].live = residuals.targets[slot].hits = 0
        residuals.targets[slot].watched = 0
        for path in residuals.paths[slot]:
            path.samples = 0


@step
def note_target(
    target: ObservedTrack,
    position: Vector,
    interval: float,
    time_ns: int,
    trusted: bool,
    flying: bool,
) -> None:
    """`flying` is for an airport, whose stations are judged by the ground that they watch."""
    if not target.live:
        target.live, target.first_ns = 1, time_ns
    target.heard_ns, target.interval, target.trusted = time_ns, interval, trusted
    target.hits, target.flying = target.hits + trusted, flying
    store_vector(target.position, position)


@step
def observe(path: PathResidual, error: float, limit: float, time_ns: int) -> bool:
    """Note a station's error against a trusted track, and tell whether it has jumped."""
    jumped = path.samples > 0 and abs(error - path.last_error) > _JUMP * limit
    # A median of sorts: a lasting change takes over, a passing delay does not.
    if not path.samples or (abs(error - path.usual_error) > limit and not jumped):
        path.usual_error = error
    elif not jumped:
        path.usual_error += _USUAL_RATE * (error - path.usual_error)
    path.last_error, path.time_ns = error, time_ns
    path.samples += 1
    return jumped


@step
def is_silent(
    targets: Records[ObservedTrack], model: Model, place: Vector, since_ns: int, now_ns: int
) -> bool:
    """Tell whether a station has missed more aircraft than shadows could hide."""
    quiet, missed = (now_ns - since_ns) * 1e-9, 0
    if quiet <= _QUIET[0]:
        return False
    for target in targets:
        unheard = (target.heard_ns - max(since_ns, target.first_ns)) * 1e-9
        if (
            target.live
            and not target.flying
            and unheard > _MISSED * max(target.interval, _LEAST_INTERVAL)
        ):
            missed += (
                not model.wide_area or distance(vector(target.position), place) < WIDE_AREA_REACH
            )
    return missed >= (_LONG_QUIET[1] if quiet > _LONG_QUIET[0] else _QUIET[1])


@step
def select(
    residuals: StationResiduals,
    model: Model,
    slots: int,
    index: int,
    place: Vector,
    anchor: Vector,
    now_ns: int,
    tolerance: float,
) -> int:
    """Fill `selected` with a station's errors for aircraft at different places. Return how many."""
    count = 0
    for slot in range(1, slots + 1):
        target, path = residuals.targets[slot], residuals.paths[slot][index]
        if not target.watched:
            continue
        settled = target.hits >= _LEAST_HITS and path.samples >= _LEAST_SAMPLES
        if not (
            settled and target.trusted and not target.flying and now_ns - path.time_ns < _FRESH_NS
        ):
            continue
        position, wanted = vector(target.position), True
        for other in residuals.selected[:count]:
            # Neighbours with the same delay are probably behind the same building.
            if other.error > tolerance and abs(other.error - path.usual_error) < 2 * tolerance:
                wanted &= distance(vector(other.position), position) > _NEIGHBOURS * model.extent
        if wanted:
            residual, away = residuals.selected[count], distance(position, place) + 1e-9
            store_vector(residual.position, position)
            residual.east = (position[0] - place[0]) / away - anchor[0]
            residual.north = (position[1] - place[1]) / away - anchor[1]
            residual.error = path.usual_error
            count += 1
            if count == len(residuals.selected):
                break
    return count
