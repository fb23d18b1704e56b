"""The life of a track, whatever its filter: start, confirm, coast and end."""

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.estimation import ekf, motion
from mlat_ros.estimation.records import Record
from mlat_ros.estimation.vectors import determinant, distance, symmetric, vector
from mlat_ros.tracking import health, offsets, robust_tracks
from mlat_ros.tracking.book import SPARE, Book, Output, Signal
from mlat_ros.tracking.reports import COASTING, CONFIRMED, ENDED, turn_heading, write_report
from mlat_ros.tracking.settings import M_EKF
from mlat_ros.tracking.table import close_track, evictable, first_track, is_full, open_track

PROBATION_NS = 1_200_000_000
"""How long a new track is kept quiet if its stations do not agree."""


@step
def _report_unheard(book: Book, output: Output, slot: int, time_ns: int, state: int) -> None:
    """Report where a track should be by now, and leave the track as it is."""
    book.tracks[SPARE] = book.tracks[slot]
    track, model = book.tracks[slot], book.model
    elapsed = min(max(time_ns - track.time_ns, 0), book.ledger.timeout_ns + NANOSECONDS) * 1e-9
    if book.ledger.filter == M_EKF:
        motion.predict(book.tracks[SPARE], model, elapsed, book.room)
    else:
        ekf.predict(book.tracks[SPARE], model, elapsed)
    book.tracks[SPARE].time_ns = time_ns
    write_report(book, output, book.tracks[SPARE], -1, state, 0.0)
    track.last_state = book.tracks[SPARE].last_state


@step
def _end(book: Book, output: Output, slot: int, time_ns: int) -> None:
    if book.tracks[slot].reported:
        _report_unheard(book, output, slot, time_ns, ENDED)
    close_track(book, slot)


@step
def catch_up(book: Book, output: Output, time_ns: int) -> bool:
    """Do the work of each whole second up to `time_ns`. False means the output is full."""
    ledger = book.ledger
    second_ns = time_ns - time_ns % NANOSECONDS
    if not ledger.transmissions or time_ns < ledger.next_tick_ns - ledger.timeout_ns - NANOSECONDS:
        ledger.first_ns, ledger.next_tick_ns = time_ns, second_ns + NANOSECONDS
    while ledger.next_tick_ns <= time_ns:
        if len(output.reports) - ledger.written < ledger.live:
            return False
        if not ledger.live:
            ledger.next_tick_ns = max(ledger.next_tick_ns, second_ns - 30 * NANOSECONDS)
        now_ns = ledger.next_tick_ns
        for slot in range(1, ledger.used + 1):
            track = book.tracks[slot]
            unheard = now_ns - track.heard_ns
            overdue = unheard > max(ledger.coast_ns, 2.2e9 * track.interval)
            if track.live and abs(unheard) > ledger.timeout_ns:
                _end(book, output, slot, now_ns)
            elif track.live and track.confirmed and track.started and overdue:
                _report_unheard(book, output, slot, now_ns, COASTING)
        if ledger.offsets_stale:
            offsets.solve_offsets(book)
        health.review(book, now_ns)
        ledger.next_tick_ns += NANOSECONDS
    return len(output.reports) - ledger.written >= 8


@step
def admit(book: Book, output: Output, signal: Signal, fingerprint: float) -> int:
    """Return the address's oldest track, new if need be, or `SPARE` to drop the transmission."""
    ledger = book.ledger
    slot = first_track(book.tracks, book.buckets, signal.address)
    while slot != SPARE and book.tracks[slot].time_ns - signal.time_ns > ledger.timeout_ns:
        _end(book, output, slot, signal.time_ns)  # It was stamped far in the future.
        slot = first_track(book.tracks, book.buckets, signal.address)
    if slot == SPARE:
        if is_full(book):
            victim = evictable(book)
            if victim == SPARE:
                ledger.track_limit += 1
                return SPARE
            _end(book, output, victim, signal.time_ns)
        slot = open_track(book, signal)
    track = book.tracks[slot]
    latest_ns = max(track.time_ns, track.heard_ns)
    if signal.time_ns < latest_ns:
        ledger.late += 1
        return SPARE
    if signal.time_ns == latest_ns and fingerprint == track.fingerprint:
        ledger.repeated += 1
        return SPARE
    track.fingerprint = fingerprint
    return slot


@step
def _is_sane(track: Record, model: Record, stations: Record) -> bool:
    covariance = symmetric(track.position_covariance)
    away = distance(vector(track.position), vector(stations[0].place))
    motion_total = track.velocity[0] + determinant(symmetric(track.velocity_covariance))
    positive = covariance[0] > 0 and covariance[0] * covariance[3] > covariance[1] ** 2
    return away < 50 * model.extent and positive and np.isfinite(motion_total + covariance[5])


@step
def conclude(book: Book, output: Output, first: int, slot: int, used: bool, signal: Signal) -> None:
    """Count the transmission toward a track's life, and report it."""
    ledger, track, doubt = book.ledger, book.tracks[slot], 0.0
    gap = (signal.time_ns - track.heard_ns) * 1e-9
    track.heard_ns = signal.time_ns
    # Seconds apart, the last gap foretells the next. At a high rate only their mean does.
    track.interval += (gap - track.interval) * (1.0 if gap > 0.1 or not track.interval else 0.05)
    if track.started and not _is_sane(track, book.model, book.stations):
        ledger.no_fix += 1
        track.started = track.verified = track.hits = track.reported = 0
        return
    if not track.started or track.time_ns != signal.time_ns:
        ledger.no_fix += 1
        return
    if track.hidden:
        shown, doubt = robust_tracks.settle_rival(book, first, slot)
        track, used = book.tracks[shown], shown == slot
    track.confirmed |= track.hits >= ledger.confirm_hits and signal.time_ns > track.born_ns
    if used:
        turn_heading(track, book.model)
    on_probation = not (track.hits or track.reported or ledger.wide_area)
    if track.started and not (on_probation and signal.time_ns - track.born_ns < PROBATION_NS):
        write_report(book, output, track, signal.number, CONFIRMED if used else COASTING, doubt)
