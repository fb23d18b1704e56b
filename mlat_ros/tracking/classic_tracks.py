"""Runs the filters that the paper compares. They trust every result that they can compute."""

from mlat_ros.base.jit import array_step, step
from mlat_ros.estimation import adaptive_ekf, chan_ekf, ekf, fixes, m_ekf_paper
from mlat_ros.estimation.first_fix import first_fix
from mlat_ros.estimation.geometry import stations_needed
from mlat_ros.estimation.records import Heard
from mlat_ros.tracking.assembly import assemble
from mlat_ros.tracking.book import Book, Signal, Taken
from mlat_ros.tracking.settings import ADAPTIVE_EKF, CHAN_EKF, M_EKF_PAPER, TAYLOR


@step
def _prepare(book: Book, slot: int, heard: Heard) -> None:
    for reception in heard:
        reception.weight = 1.0
    if not book.tracks[slot].started:
        for memory in book.memories[slot]:
            memory.known = 0


@step
def _finish(book: Book, slot: int, signal: Signal, found: bool) -> Taken:
    track = book.tracks[slot]
    if found:
        track.started = track.verified = 1
        track.time_ns, track.hits = signal.time_ns, track.hits + 1
    return Taken(slot, found)


@array_step
def take_kalman(book: Book, slot: int, heard: Heard, _aside: Heard, signal: Signal) -> Taken:
    """`ekf`, `m_ekf_paper` and `adaptive_ekf`. They get the same first fix as `m_ekf`."""
    track, model, method = book.tracks[slot], book.model, book.ledger.filter
    _prepare(book, slot, heard)
    if not track.started:
        needed = stations_needed(model, signal.altitude)
        if len(heard) < needed:
            heard = book.joined[: assemble(book, slot, heard, signal.time_ns, needed)]
        if not len(heard):
            return Taken(slot, False)
        fix = first_fix(heard, model, signal.altitude, book.search)
        if fix.found:
            ekf.start(track, model, fix.fit.position, fix.fit.covariance)
        return _finish(book, slot, signal, fix.found)
    elapsed = (signal.time_ns - track.time_ns) * 1e-9
    if method == ADAPTIVE_EKF:
        adaptive_ekf.apply_variances(heard, book.memories[slot])
    else:
        track.acceleration_variance = model.acceleration_sigma**2
    ekf.predict(track, model, elapsed)
    before = adaptive_ekf.velocity_before(track, model)
    if method == M_EKF_PAPER:
        m_ekf_paper.update(track, heard, model, signal.altitude)
    else:
        ekf.update(track, heard, model, signal.altitude)
    if method == ADAPTIVE_EKF:
        adaptive_ekf.adapt_measurement_noise(track, heard, model, book.memories[slot])
        adaptive_ekf.adapt_process_noise(track, model, before, elapsed)
    return _finish(book, slot, signal, True)


@array_step
def take_fix(book: Book, slot: int, heard: Heard, _aside: Heard, signal: Signal) -> Taken:
    """`chan`, `taylor` and `chan_ekf`, whose track is just their latest fix."""
    track, model, method = book.tracks[slot], book.model, book.ledger.filter
    _prepare(book, slot, heard)
    needed = stations_needed(model, signal.altitude)
    if len(heard) < needed:
        heard = book.joined[: assemble(book, slot, heard, signal.time_ns, needed)]
    if method == CHAN_EKF:
        chan_ekf.smooth(heard, model, book.memories[slot], signal.time_ns)
    fix = fixes.chan(heard, model, signal.altitude)
    if method == TAYLOR:
        fix = fixes.taylor(heard, model, signal.altitude, fix)
    if fix.found:
        ekf.start(track, model, fix.position, fix.covariance)
        if method == CHAN_EKF:
            chan_ekf.solve_velocity(track, heard, model, signal.altitude, book.memories[slot])
    return _finish(book, slot, signal, fix.found)
