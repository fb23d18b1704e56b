"""Finds the ghost that a garbled address makes: a second track on top of a real one."""

from mlat_ros.estimation.records import Model
from mlat_ros.estimation.vectors import added, along, inverse, minus, quadratic, symmetric, vector
from mlat_ros.jit import step
from mlat_ros.tracking.common.track_table import (
    NO_TRACK,
    OVERDUE_INTERVALS,
    USUAL_INTERVAL,
    Track,
    TrackTable,
    first_track,
    next_track,
)

_ADDRESS_BITS = 24
_SAME_PLACE = 25.0  # Squared sigmas. The ghost's stations are few, so its ellipse is optimistic.


@step
def _outranks(other: Track, track: Track) -> bool:
    """The real one was there first, or else is decoded by more stations."""
    if other.confirmed:
        return True
    return (other.receptions, track.track_id) > (track.receptions, other.track_id)


@step
def _coincide(track: Track, other: Track) -> bool:
    elapsed = (track.time_ns - other.time_ns) * 1e-9
    if abs(elapsed) > OVERDUE_INTERVALS * (other.interval or USUAL_INTERVAL):
        return False  # It has fallen silent, as after a change of address.
    there = along(vector(other.position), vector(other.velocity), elapsed)
    spread = added(symmetric(track.position_covariance), symmetric(other.position_covariance), 1.0)
    spread = added(spread, symmetric(other.velocity_covariance), elapsed * elapsed)
    return quadratic(inverse(spread), minus(vector(track.position), there)) < _SAME_PLACE


@step
def _echoes(track: Track, other: Track, model: Model, before_ns: int) -> bool:
    """Tell whether it is heard at the other's very instants, by too few stations to check it."""
    gap_ns = min(abs(track.time_ns - other.heard_ns), abs(before_ns - other.heard_ns))
    same_instant = gap_ns * 1e-9 * model.signal_speed < model.extent
    return same_instant and track.receptions < min(model.dimensions + 1.5, other.receptions - 1)


@step
def is_ghost(table: TrackTable, model: Model, track: Track, before_ns: int) -> bool:
    """Tell whether a track is a better one with one or two bits of the address wrong.

    `before_ns` is when it was heard before this transmission.
    """
    for high in range(_ADDRESS_BITS):
        for low in range(high + 1):
            slot = first_track(table, track.address ^ (1 << high | 1 << low))
            while slot != NO_TRACK:
                other = table.tracks[slot]
                on_top = other.verified and _outranks(other, track) and _coincide(track, other)
                if on_top or _echoes(track, other, model, before_ns):
                    return True
                slot = next_track(table.tracks, slot)
    return False
