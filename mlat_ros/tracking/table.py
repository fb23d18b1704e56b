"""The table of tracks: a chained hash on the address, with a fixed number of slots."""

import numpy as np

from mlat_ros.base.data import Integers, Rows
from mlat_ros.base.jit import step
from mlat_ros.tracking.book import BUCKETS, SPARE, Book, Signal

_EVICTION_TRIES = 256


@step
def _bucket(address: int) -> int:
    return (address * 2654435761 >> 12) % BUCKETS


@step
def _matching(tracks: Rows, slot: int, address: int) -> int:
    while slot != SPARE and tracks[slot].address != address:
        slot = tracks[slot].next
    return slot


@step
def first_track(tracks: Rows, buckets: Integers, address: int) -> int:
    """Return the slot of the address's oldest track, or `SPARE`."""
    return _matching(tracks, buckets[_bucket(address)], address)


@step
def next_track(tracks: Rows, slot: int) -> int:
    """Return the slot of the next track with the same address, or `SPARE`."""
    return _matching(tracks, tracks[slot].next, tracks[slot].address)


@step
def is_full(book: Book) -> bool:
    return book.ledger.live == len(book.tracks) - 1


@step
def evictable(book: Book) -> int:
    """Return a track that was heard only once, or `SPARE`. Each gets its turn in a full round."""
    ledger = book.ledger
    for _ in range(min(_EVICTION_TRIES, ledger.used)):
        ledger.cursor = ledger.cursor % ledger.used + 1
        track = book.tracks[ledger.cursor]
        if track.heard_ns == track.born_ns and not track.confirmed:
            return ledger.cursor
    return SPARE


@step
def open_track(book: Book, signal: Signal) -> int:
    """Return the slot of a new track with no position yet. The table must not be full."""
    ledger, tracks = book.ledger, book.tracks
    if ledger.free != SPARE:
        slot, ledger.free = ledger.free, tracks[ledger.free].next
    else:
        ledger.used += 1
        slot = ledger.used
    ledger.live += 1
    ledger.last_track_id += 1
    track = tracks[slot]
    track.live, track.address, track.track_id = 1, signal.address, ledger.last_track_id
    track.born_ns = track.heard_ns = track.time_ns = signal.time_ns
    track.hits = track.started = track.confirmed = track.reported = track.hidden = 0
    track.verified = track.assembled = 0
    track.interval = track.doubt = track.credit = 0.0
    track.fingerprint = np.nan
    track.heading, track.heading_variance = 0.0, np.pi**2 / 3
    track.next = SPARE
    last = book.buckets[_bucket(signal.address)]
    if last == SPARE:
        book.buckets[_bucket(signal.address)] = slot
    else:
        while tracks[last].next != SPARE:
            last = tracks[last].next
        tracks[last].next = slot
    return slot


@step
def close_track(book: Book, slot: int) -> None:
    ledger, tracks, bucket = book.ledger, book.tracks, _bucket(book.tracks[slot].address)
    before = book.buckets[bucket]
    if before == slot:
        book.buckets[bucket] = tracks[slot].next
    else:
        while tracks[before].next != slot:
            before = tracks[before].next
        tracks[before].next = tracks[slot].next
    tracks[slot].live, tracks[slot].next, ledger.free = 0, ledger.free, slot
    ledger.live -= 1
