"""The table of tracks: a chained hash on the address, with a fixed number of slots."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Integers, Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, blank, floats, integers, record
from mlat_ros.estimation.records import SUMMARY
from mlat_ros.tracking.settings import TrackerSettings

NO_TRACK = 0
"""The slot that is never used, and so ends a chain."""
OVERDUE_INTERVALS = 2.2
"""A target has missed a transmission after two of its intervals, which vary by a tenth."""

_BUCKETS = 1 << 14
_EVICTION_TRIES = 256  # Bounds the work for one transmission in a flood of addresses.

TRACK = record(
    [
        *integers("live", "address", "track_id", "next"),
        *integers("born_ns", "heard_ns", "hits"),
        ("offered_ns", "i8"),  # When its address was last heard, for this track or another.
        *integers("started", "confirmed", "reported"),  # It has a position; was confirmed; shown.
        ("verified", "i8"),  # Its last transmission was.
        ("on_ground", "i8"),
        ("last_state", "i8"),  # As last reported.
        ("interval", "f8"),  # Seconds between its transmissions.
        ("receptions", "f8"),  # How many stations usually hear them.
        *floats("fingerprint", "heading", "heading_variance"),
        *SUMMARY,  # As of its last transmission.
    ]
)
"""What is known of a track whatever its filter. A filter keeps its own part, by the same slot."""

HEADER = record(
    [
        *integers("confirm_hits", "coast_ns", "timeout_ns"),  # From the settings.
        # Slots ever used, the first free one, and where eviction looks next.
        *integers("used", "free", "cursor", "live", "last_track_id"),
        *integers("ticking", "next_tick_ns"),
    ]
)


class Table(NamedTuple):
    header: Record
    tracks: Rows
    buckets: Integers


def new_table(settings: TrackerSettings, last_track_id: int) -> Table:
    """Return an empty table. Zeroed pages cost no memory until a track uses them."""
    tracks = np.zeros(settings.max_tracks + 1, TRACK)
    table = Table(blank(HEADER), tracks, np.zeros(_BUCKETS, np.int64))
    table.header.last_track_id = last_track_id
    tune_table(table.header, settings)
    return table


def tune_table(header: Record, settings: TrackerSettings) -> None:
    header.confirm_hits = settings.confirm_hits
    header.coast_ns = round(settings.coast_after * 1e9)
    header.timeout_ns = round(settings.track_timeout * 1e9)


@step
def _bucket(address: int) -> int:
    return (address * 2654435761 >> 12) % _BUCKETS


@step
def _matching(tracks: Rows, slot: int, address: int) -> int:
    while slot != NO_TRACK and tracks[slot].address != address:
        slot = tracks[slot].next
    return slot


@step
def first_track(table: Table, address: int) -> int:
    """Return the slot of the address's oldest track, or `NO_TRACK`."""
    return _matching(table.tracks, table.buckets[_bucket(address)], address)


@step
def next_track(tracks: Rows, slot: int) -> int:
    """Return the slot of the next track with the same address, or `NO_TRACK`."""
    return _matching(tracks, tracks[slot].next, tracks[slot].address)


@step
def count_tracks(table: Table, address: int) -> int:
    slot, count = first_track(table, address), 0
    while slot != NO_TRACK:
        slot, count = next_track(table.tracks, slot), count + 1
    return count


@step
def is_full(table: Table) -> bool:
    return table.header.live == len(table.tracks) - 1


@step
def evictable(table: Table) -> int:
    """Return a track that was heard only once, or `NO_TRACK`. Each gets its turn in a round."""
    header = table.header
    for _ in range(min(_EVICTION_TRIES, header.used)):
        header.cursor = header.cursor % header.used + 1
        track = table.tracks[header.cursor]
        if track.heard_ns == track.born_ns and not track.confirmed:
            return header.cursor
    return NO_TRACK


@step
def open_track(table: Table, address: int, time_ns: int) -> int:
    """Return the slot of a new track with no position yet. The table must not be full."""
    header, tracks = table.header, table.tracks
    if header.free != NO_TRACK:
        slot, header.free = header.free, tracks[header.free].next
    else:
        header.used += 1
        slot = header.used
    header.live += 1
    header.last_track_id += 1
    track = tracks[slot]
    track.live, track.address, track.track_id = 1, address, header.last_track_id
    track.born_ns = track.heard_ns = track.offered_ns = track.time_ns = time_ns
    track.hits = track.started = track.confirmed = track.reported = track.verified = 0
    track.interval = track.receptions = 0.0
    track.fingerprint = np.nan
    track.heading, track.heading_variance = 0.0, np.pi**2 / 3
    track.next = NO_TRACK
    last = table.buckets[_bucket(address)]
    if last == NO_TRACK:
        table.buckets[_bucket(address)] = slot
    else:
        while tracks[last].next != NO_TRACK:
            last = tracks[last].next
        tracks[last].next = slot
    return slot


@step
def close_track(table: Table, slot: int) -> None:
    header, tracks, bucket = table.header, table.tracks, _bucket(table.tracks[slot].address)
    before = table.buckets[bucket]
    if before == slot:
        table.buckets[bucket] = tracks[slot].next
    else:
        while tracks[before].next != slot:
            before = tracks[before].next
        tracks[before].next = tracks[slot].next
    tracks[slot].live, tracks[slot].next, header.free = 0, header.free, slot
    header.live -= 1
