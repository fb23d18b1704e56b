"""The table of tracks: a chained hash on the address, with a fixed number of slots."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Integers
from mlat_ros.base.records import Record, Records, blank, blanks, integer, real
from mlat_ros.estimation.records import Kinematics
from mlat_ros.jit import step

NO_TRACK = 0
"""The slot that is never used, and so ends a chain."""
OVERDUE_INTERVALS = 2.2
"""A target has missed a transmission after two of its intervals, which vary by a tenth."""
USUAL_INTERVAL = 0.5
"""Seconds between transmissions, for a track that has been heard only once."""

_BUCKETS = 1 << 14
_EVICTION_TRIES = 256  # Bounds the work for one transmission in a flood of addresses.


class Track(Kinematics):
    """What is known of a track whatever its filter, as of its last transmission."""

    live = address = track_id = next = integer()
    born_ns = heard_ns = hits = integer()
    offered_ns = integer()  # When its address was last heard. Only the oldest track keeps it up.
    started = confirmed = reported = integer()  # It has a position; was confirmed; was reported.
    verified = integer()  # Its last transmission counted as a hit.
    on_ground = integer()
    last_state = integer()  # As last reported.
    interval = real()  # Seconds between its transmissions.
    receptions = real()  # How many stations usually hear them.
    fingerprint = heading = heading_variance = real()


class TableMeta(Record):
    confirm_hits = coast_ns = timeout_ns = integer()  # From the settings.
    used = free = cursor = integer()  # Slots ever used, the first free one, the next to evict.
    live = last_track_id = ticking = next_tick_ns = integer()


class TrackTable(NamedTuple):
    meta: TableMeta
    tracks: Records[Track]
    buckets: Integers


def new_table(slots: int, last_track_id: int) -> TrackTable:
    table = TrackTable(blank(TableMeta), blanks(Track, slots), np.zeros(_BUCKETS, np.int64))
    table.meta.last_track_id = last_track_id
    return table


@step
def _bucket(address: int) -> int:
    return (address * 2654435761 >> 12) % _BUCKETS


@step
def _matching(tracks: Records[Track], slot: int, address: int) -> int:
    while slot != NO_TRACK and tracks[slot].address != address:
        slot = tracks[slot].next
    return slot


@step
def first_track(table: TrackTable, address: int) -> int:
    """Return the slot of the address's oldest track, or `NO_TRACK`."""
    return _matching(table.tracks, table.buckets[_bucket(address)], address)


@step
def next_track(tracks: Records[Track], slot: int) -> int:
    """Return the slot of the next track with the same address, or `NO_TRACK`."""
    return _matching(tracks, tracks[slot].next, tracks[slot].address)


@step
def count_tracks(table: TrackTable, address: int) -> int:
    slot, count = first_track(table, address), 0
    while slot != NO_TRACK:
        slot, count = next_track(table.tracks, slot), count + 1
    return count


@step
def is_full(table: TrackTable) -> bool:
    return table.meta.live == len(table.tracks) - 1


@step
def evictable(table: TrackTable) -> int:
    """Return a track that was heard only once, or `NO_TRACK`. Each gets its turn in a round."""
    meta = table.meta
    for _ in range(min(_EVICTION_TRIES, meta.used)):
        meta.cursor = meta.cursor % meta.used + 1
        track = table.tracks[meta.cursor]
        if track.heard_ns == track.born_ns and not track.confirmed:
            return meta.cursor
    return NO_TRACK


@step
def open_track(table: TrackTable, address: int, time_ns: int) -> int:
    """Return the slot of a new track with no position yet. The table must not be full."""
    meta, tracks = table.meta, table.tracks
    if meta.free != NO_TRACK:
        slot, meta.free = meta.free, tracks[meta.free].next
    else:
        meta.used += 1
        slot = meta.used
    meta.live += 1
    meta.last_track_id += 1
    track = tracks[slot]
    track.live, track.address, track.track_id = 1, address, meta.last_track_id
    track.born_ns = track.heard_ns = track.offered_ns = track.time_ns = time_ns
    track.hits = track.started = track.confirmed = track.reported = track.verified = 0
    track.interval = track.receptions = 0.0
    track.fingerprint = np.nan
    track.heading, track.heading_variance = 0.0, np.pi**2 / 3
    track.next = NO_TRACK
    last: int = table.buckets[_bucket(address)]
    if last == NO_TRACK:
        table.buckets[_bucket(address)] = slot
    else:
        while tracks[last].next != NO_TRACK:
            last = tracks[last].next
        tracks[last].next = slot
    return slot


@step
def close_track(table: TrackTable, slot: int) -> None:
    meta, tracks, bucket = table.meta, table.tracks, _bucket(table.tracks[slot].address)
    heir = next_track(tracks, slot)
    if heir != NO_TRACK and tracks[slot].offered_ns >= tracks[heir].offered_ns:
        tracks[heir].offered_ns = tracks[slot].offered_ns
        tracks[heir].fingerprint = tracks[slot].fingerprint
    before: int = table.buckets[bucket]
    if before == slot:
        table.buckets[bucket] = tracks[slot].next
    else:
        while tracks[before].next != slot:
            before = tracks[before].next
        tracks[before].next = tracks[slot].next
    tracks[slot].live, tracks[slot].next, meta.free = 0, meta.free, slot
    meta.live -= 1
