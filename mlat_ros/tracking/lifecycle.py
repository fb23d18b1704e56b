"""The life of a track, whatever its filter: start, confirm, coast and end."""

import numpy as np

from mlat_ros.base.jit import inline_step, step
from mlat_ros.base.records import Record
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.estimation.records import Estimate, Heard
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    Vector,
    determinant,
    distance,
    store_symmetric,
    store_vector,
    vector,
)
from mlat_ros.tracking.contract import Signal, Taken
from mlat_ros.tracking.reports import (
    COASTING,
    CONFIRMED,
    ENDED,
    Output,
    turn_heading,
    write_report,
)
from mlat_ros.tracking.table import (
    NO_TRACK,
    OVERDUE_INTERVALS,
    Table,
    evictable,
    first_track,
    is_full,
    open_track,
)
from mlat_ros.tracking.twins import is_twin

PROBATION_NS = 1_200_000_000
"""How long a new track is kept quiet if its stations do not agree: two more transmissions."""
STILL_HEARD = -1

_FURTHEST = 50.0  # Site extents, beyond which an estimate has run away.
_RAPID = 0.1  # Seconds. Slower, the last gap foretells the next; faster, only their mean does.
_MEAN_RATE = 0.05  # The share of the newest value in the mean of a rapid target's gaps.
_RECEPTIONS_RATE = 0.3  # The same for its count of stations, which need only rank two twins.


@step
def state_when_unheard(header: Record, track: Record, now_ns: int) -> int:
    """Return `ENDED`, `COASTING`, or `STILL_HEARD` if there is nothing to report."""
    unheard = now_ns - track.heard_ns
    if track.live and abs(unheard) > header.timeout_ns:
        return ENDED
    overdue = unheard > max(header.coast_ns, OVERDUE_INTERVALS * 1e9 * track.interval)
    return COASTING if track.live and track.confirmed and track.started and overdue else STILL_HEARD


@step
def seconds_ahead(header: Record, track: Record, now_ns: int) -> float:
    """Return how far to predict a track for a report that time alone caused."""
    return min(max(now_ns - track.time_ns, 0), header.timeout_ns + NANOSECONDS) * 1e-9


@inline_step
def in_the_way(table: Table, signal: Signal) -> int:
    """Return a track that must end before the transmission can have one, or `NO_TRACK`."""
    slot = first_track(table, signal.address)
    if slot == NO_TRACK:
        return evictable(table) if is_full(table) else NO_TRACK
    from_the_future = table.tracks[slot].offered_ns - signal.time_ns > table.header.timeout_ns
    return slot if from_the_future else NO_TRACK


@inline_step
def admit(table: Table, counts: Record, signal: Signal, fingerprint: float) -> int:
    """Return the address's oldest track, new if need be, or `NO_TRACK` to drop the transmission."""
    slot = first_track(table, signal.address)
    if slot == NO_TRACK:
        if is_full(table):
            counts.track_limit += 1
            return NO_TRACK
        slot = open_track(table, signal.address, signal.time_ns)
    track = table.tracks[slot]
    if signal.time_ns < track.offered_ns:
        counts.late += 1
        return NO_TRACK
    if signal.time_ns == track.offered_ns and fingerprint == track.fingerprint:
        counts.repeated += 1
        return NO_TRACK
    track.offered_ns, track.fingerprint = signal.time_ns, fingerprint
    return slot


@step
def _is_sane(estimate: Estimate, model: Record, station: Vector) -> bool:
    c = estimate.position_covariance
    total = estimate.velocity[0] + determinant(estimate.velocity_covariance) + c[5]
    near = distance(estimate.position, station) < _FURTHEST * model.extent
    return near and c[0] > 0 and c[0] * c[3] > c[1] ** 2 and np.isfinite(total)


@step
def _note_heard(track: Record, time_ns: int, receptions: int) -> None:
    gap = (time_ns - track.heard_ns) * 1e-9
    track.heard_ns = time_ns
    track.interval += (gap - track.interval) * (
        1.0 if gap > _RAPID or not track.interval else _MEAN_RATE
    )
    track.receptions += (receptions - track.receptions) * (
        _RECEPTIONS_RATE if track.receptions else 1.0
    )


@step
def _keep(track: Record, estimate: Estimate, time_ns: int) -> None:
    track.started, track.time_ns = 1, time_ns
    store_vector(track.position, estimate.position)
    store_vector(track.velocity, estimate.velocity)
    store_symmetric(track.position_covariance, estimate.position_covariance)
    store_symmetric(track.velocity_covariance, estimate.velocity_covariance)


@inline_step
def conclude(
    table: Table, output: Output, model: Record, taken: Taken, heard: Heard, signal: Signal
) -> bool:
    """Count the transmission toward its track's life, and report it. False means no position."""
    track = table.tracks[taken.slot]
    before_ns, track.verified = track.heard_ns, taken.verified
    _note_heard(track, signal.time_ns, len(heard))
    if not taken.located:
        return False
    if not _is_sane(taken.estimate, model, vector(heard[0].place)):
        track.started = track.hits = track.reported = track.verified = 0
        return False
    _keep(track, taken.estimate, signal.time_ns)
    track.hits, track.on_ground = track.hits + taken.verified, taken.on_ground
    due = track.hits >= table.header.confirm_hits and signal.time_ns > track.born_ns
    if due and taken.verified and not track.confirmed:
        track.confirmed = not (
            applies(model, Rule.TWINS) and is_twin(table, model, track, before_ns)
        )
    turn_heading(track, model, taken.estimate)
    # Over a wide area, a second transmission may be minutes away.
    unproven = not (track.hits or track.reported or model.wide_area)
    young = signal.time_ns - track.born_ns < PROBATION_NS
    if not (unproven and young and applies(model, Rule.PROBATION)):
        state, cause = CONFIRMED if taken.reliable else COASTING, (signal.time_ns, signal.number)
        write_report(output, table, model, taken.slot, taken.estimate, cause, state)
    return True
