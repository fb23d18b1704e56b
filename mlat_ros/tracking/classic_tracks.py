"""Runs the filters that the paper compares. They start as `m_ekf` does, and trust themselves."""

from mlat_ros.estimation import adaptive_ekf, chan_ekf, ekf, fixes, m_ekf_paper
from mlat_ros.estimation.geometry import stations_needed
from mlat_ros.estimation.records import Heard
from mlat_ros.jit import array_step
from mlat_ros.tracking.assembly import assemble
from mlat_ros.tracking.book import Book, Signal
from mlat_ros.tracking.robust_update import free_fix
from mlat_ros.tracking.settings import ADAPTIVE_EKF, CHAN, CHAN_EKF, EKF, M_EKF_PAPER, TAYLOR


@array_step
def _filter(book: Book, slot: int, heard: Heard, signal: Signal) -> None:
    track, model, method = book.tracks[slot], book.model, book.ledger.filter
    elapsed = (signal.time_ns - track.time_ns) * 1e-9
    if method != ADAPTIVE_EKF:
        track.acceleration_variance = model.acceleration_sigma**2
    ekf.predict(track, model, elapsed)
    if method == EKF:
        ekf.update(track, heard, model, signal.altitude)
    elif method == M_EKF_PAPER:
        m_ekf_paper.update(track, heard, model, signal.altitude)
    else:
        adaptive_ekf.update(track, heard, model, signal.altitude, book.memories[slot], elapsed)


@array_step
def _fix(book: Book, slot: int, heard: Heard, signal: Signal) -> bool:
    track, model, method = book.tracks[slot], book.model, book.ledger.filter
    if method < CHAN:
        first = free_fix(heard, model, signal.altitude, book.search)[0]
        fix = fixes.Fix(first.found, first.fit.position, first.fit.covariance)
    else:
        if method == CHAN_EKF:
            chan_ekf.smooth(heard, model, book.memories[slot], signal.time_ns)
        fix = fixes.chan(heard, model, signal.altitude)
        if method == TAYLOR:
            fix = fixes.taylor(heard, model, signal.altitude, fix)
    if fix.found:
        ekf.start(track, model, fix.position, fix.covariance)
        if method == CHAN_EKF:
            chan_ekf.solve_velocity(track, heard, model, signal.altitude, book.memories[slot])
    return fix.found


@array_step
def take(book: Book, slot: int, heard: Heard, signal: Signal) -> bool:
    """Update a track, and tell whether it has a position for this transmission."""
    track, needed = book.tracks[slot], stations_needed(book.model, signal.altitude)
    for reception in heard:
        reception.weight = 1.0
    if not track.started:
        for memory in book.memories[slot]:
            memory.known = 0
    if track.started and book.ledger.filter < CHAN:
        _filter(book, slot, heard, signal)
    else:
        if len(heard) < needed:
            heard = book.joined[: assemble(book, slot, heard, signal.time_ns, needed)]
        if not (len(heard) and _fix(book, slot, heard, signal)):
            return False
    track.started = track.verified = 1
    track.time_ns, track.hits = signal.time_ns, track.hits + 1
    return True
