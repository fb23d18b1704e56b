"""The life of a track, whatever its filter: start, confirm, coast and end."""

import numpy as np

from mlat_ros.base.values import NANOSECONDS
from mlat_ros.estimation.records import Arrivals, Estimate, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    Vector,
    determinant,
    distance,
    store_symmetric,
    store_vector,
    vector,
)
from mlat_ros.jit import inline_step, step
from mlat_ros.tracking.common.interface import FilterResult, MeasurementHeader
from mlat_ros.tracking.common.track_table import (
    NO_TRACK,
    OVERDUE_INTERVALS,
    TableMeta,
    Track,
    TrackTable,
    evictable,
    first_track,
    is_full,
    open_track,
)
from mlat_ros.tracking.ghosts import is_ghost
from mlat_ros.tracking.problems import Counts
from mlat_ros.tracking.reports import COASTING, CONFIRMED, ENDED, Output, turn_heading, write_report

STILL_HEARD = -1

_FURTHEST = 50.0  # Site extents, beyond which an estimate has run away.
_RAPID = 0.1  # Seconds. Slower, the last gap foretells the next; faster, only their mean does.
_MEAN_RATE = 0.05  # The share of the newest value in the mean of a rapid target's gaps.
_RECEPTIONS_RATE = 0.3  # The same for its count of stations, which need only rank two ghosts.


@step
def state_when_unheard(meta: TableMeta, track: Track, now_ns: int) -> int:
    """Return `ENDED`, `COASTING`, or `STILL_HEARD` if there is nothing to report."""
    unheard = now_ns - track.heard_ns
    if track.live and abs(unheard) > meta.timeout_ns:
        return ENDED
    overdue = unheard > max(meta.coast_ns, OVERDUE_INTERVALS * 1e9 * track.interval)
    return COASTING if track.live and track.confirmed and track.started and overdue else STILL_HEARD


@step
def seconds_ahead(meta: TableMeta, track: Track, now_ns: int) -> float:
    """Return how far to predict a track for a report that time alone caused."""
    return min(max(now_ns - track.time_ns, 0), meta.timeout_ns + NANOSECONDS) * 1e-9


@inline_step
def in_the_way(table: TrackTable, header: MeasurementHeader) -> int:
    """Return a track that must end before the transmission can have one, or `NO_TRACK`."""
    slot = first_track(table, header.address)
    if slot == NO_TRACK:
        return evictable(table) if is_full(table) else NO_TRACK
    from_the_future = table.tracks[slot].offered_ns - header.time_ns > table.meta.timeout_ns
    return slot if from_the_future else NO_TRACK


@inline_step
def admit(table: TrackTable, counts: Counts, header: MeasurementHeader, fingerprint: float) -> int:
    """Return the address's oldest track, new if need be, or `NO_TRACK` to drop the transmission."""
    slot = first_track(table, header.address)
    if slot == NO_TRACK:
        if is_full(table):
            counts.track_limit += 1
            return NO_TRACK
        slot = open_track(table, header.address, header.time_ns)
    track = table.tracks[slot]
    if header.time_ns < track.offered_ns:
        counts.late += 1
        return NO_TRACK
    if header.time_ns == track.offered_ns and fingerprint == track.fingerprint:
        counts.repeated += 1
        return NO_TRACK
    track.offered_ns, track.fingerprint = header.time_ns, fingerprint
    return slot


@step
def _is_sane(estimate: Estimate, model: Model, station: Vector) -> bool:
    c = estimate.position_covariance
    total = estimate.velocity[0] + determinant(estimate.velocity_covariance) + c[5]
    near = distance(estimate.position, station) < _FURTHEST * model.extent
    return near and c[0] > 0 and c[0] * c[3] > c[1] ** 2 and np.isfinite(total)


@step
def _note_heard(track: Track, time_ns: int, receptions: int) -> None:
    gap = (time_ns - track.heard_ns) * 1e-9
    track.heard_ns = time_ns
    track.interval += (gap - track.interval) * (
        1.0 if gap > _RAPID or not track.interval else _MEAN_RATE
    )
    track.receptions += (receptions - track.receptions) * (
        _RECEPTIONS_RATE if track.receptions else 1.0
    )


@step
def _keep(track: Track, estimate: Estimate, time_ns: int) -> None:
    track.started, track.time_ns = 1, time_ns
    store_vector(track.position, estimate.position)
    store_vector(track.velocity, estimate.velocity)
    store_symmetric(track.position_covariance, estimate.position_covariance)
    store_symmetric(track.velocity_covariance, estimate.velocity_covariance)


@inline_step
def conclude(
    table: TrackTable,
    output: Output,
    model: Model,
    result: FilterResult,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> bool:
    """Count the transmission toward its track's life, and report it. False means no position."""
    track = table.tracks[result.slot]
    before_ns, track.verified = track.heard_ns, result.verified
    _note_heard(track, header.time_ns, len(arrivals))
    if not result.located:
        return False
    if not _is_sane(result.estimate, model, vector(arrivals[0].receiver)):
        track.started = track.hits = track.reported = track.verified = 0
        return False
    _keep(track, result.estimate, header.time_ns)
    track.hits, track.on_ground = track.hits + result.verified, result.on_ground
    due = track.hits >= table.meta.confirm_hits and header.time_ns > track.born_ns
    if due and result.verified and not track.confirmed:
        track.confirmed = not (
            applies(model, Rule.GHOSTS) and is_ghost(table, model, track, before_ns)
        )
    turn_heading(track, model, result.estimate)
    state, cause = CONFIRMED if result.reliable else COASTING, (header.time_ns, header.number)
    write_report(output, table, model, result.slot, result.estimate, cause, state)
    return True
