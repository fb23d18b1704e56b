"""What `m_ekf` does to one track: start it, weigh a transmission against it, and update it."""

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.estimation import motion, paths
from mlat_ros.estimation.first_fix import FirstFix, first_fix
from mlat_ros.estimation.geometry import height_and_up, stations_needed
from mlat_ros.estimation.records import Heard, Record
from mlat_ros.estimation.robust import Fit, solve_near
from mlat_ros.estimation.vectors import (
    distance,
    inverse,
    minus,
    quadratic,
    symmetric,
    vector,
)
from mlat_ros.tracking import health, offsets
from mlat_ros.tracking.book import Book, Signal
from mlat_ros.tracking.support import Support, support

MOST_CREDIT = 8.0
TIGHT = 5.0
"""A prediction within this many range sigmas leaves late arrivals little room to fit by chance."""


@step
def free_fix(book: Book, track: Record, heard: Heard, altitude: float) -> tuple[FirstFix, bool]:
    """Return a fix that owes nothing to the track, and whether it is sound.

    Among many poor transmissions one will look good by luck, so the last few must vouch for it.
    """
    fix = first_fix(heard, book.model, altitude, book.search)
    if not fix.found:
        return fix, False
    backing = support(heard, book.model, stations_needed(book.model, altitude), False)
    track.credit = min(max(0.85 * track.credit + backing.merit, -MOST_CREDIT), MOST_CREDIT)
    return fix, backing.convincing and not fix.ambiguity and track.credit >= 0


@step
def restart(book: Book, slot: int, heard: Heard, time_ns: int, fix: FirstFix, sound: bool) -> None:
    track, model = book.tracks[slot], book.model
    motion.start(track, model, fix.fit.position, fix.fit.covariance)
    track.started, track.hits, track.verified = 1, int(sound), sound
    track.strain = 0.0
    track.time_ns = track.unsure_ns = track.verified_ns = time_ns
    # Trusting the wrong stations moves a fix about as far as their paths are delayed.
    delays = 0.0
    for reception in heard:
        delays += (1 - reception.weight) * min(abs(reception.error), 100 * model.sigma) ** 2
    track.doubt = 0.0 if sound else max(fix.ambiguity, delays / len(heard), model.sigma**2)
    for link in book.links[slot]:
        link.samples = 0
    offsets.forget_window(book, slot)
    remember(book.links[slot], heard, model, time_ns, False)


@step
def recall(links: Record, heard: Heard, model: Record, time_ns: int) -> None:
    """Give each reception the chance, from the track's past, that its path is blocked."""
    usual = paths.usual_blocked(model)
    for reception in heard:
        link = links[reception.station]
        elapsed = (time_ns - link.time_ns) * 1e-9
        reception.blocked = (
            paths.blocked_now(model, link.blocked, elapsed) if link.samples else usual
        )


@step
def remember(links: Record, heard: Heard, model: Record, time_ns: int, learn: bool) -> None:
    clear = onsets = blocked = stays = 0.0
    for reception in heard:
        link = links[reception.station]
        if learn and link.samples and time_ns - link.time_ns < 2e9:
            clear, onsets = clear + 1 - link.blocked, onsets + (1 - link.blocked) * reception.late
            blocked, stays = blocked + link.blocked, stays + link.blocked * reception.late
        if not link.samples:
            link.last_error = link.usual_error = np.nan
        link.time_ns, link.blocked = time_ns, reception.late
        link.samples += 1
    paths.learn_blocking(model, clear, onsets, blocked, stays)


@step
def believable_altitude(track: Record, model: Record, altitude: float) -> float:
    """Return NaN in place of an altitude that a verified track contradicts."""
    if np.isnan(altitude) or not track.verified:
        return altitude
    height, up = height_and_up(model, vector(track.position))
    variance = model.altitude_variance + quadratic(symmetric(track.position_covariance), up)
    return altitude if (altitude - height) ** 2 < 100 * variance else np.nan


@step
def weigh(book: Book, slot: int, heard: Heard, signal: Signal) -> tuple[Fit, Support]:
    """Bring a track to the transmission's time, and solve near where it should then be."""
    track, model = book.tracks[slot], book.model
    if signal.time_ns > track.time_ns:
        motion.predict(track, model, (signal.time_ns - track.time_ns) * 1e-9, book.room)
        track.time_ns = signal.time_ns
    recall(book.links[slot], heard, model, signal.time_ns)
    altitude = believable_altitude(track, model, signal.altitude)
    needed = stations_needed(model, signal.altitude)
    position, covariance = vector(track.position), symmetric(track.position_covariance)
    tight = covariance[0] + covariance[3] < (TIGHT * model.sigma) ** 2 * model.noise_factor
    seldom = signal.time_ns - track.heard_ns > 2e9
    if seldom and not tight and track.chance[motion.HOLDING] > 0.2 and len(heard) > needed:
        # Seconds after its last transmission, a parked aircraft is most likely just where it was.
        still, spread = motion.if_holding(track)
        fit = solve_near(heard, model, still, spread, altitude)
        backing = support(heard, model, needed, False)
        if backing.sufficient and quadratic(inverse(spread), minus(fit.position, still)) < 9:
            return fit, backing
    fit = solve_near(heard, model, position, covariance, altitude)
    return fit, support(heard, model, needed, tight)


@step
def lapse(track: Record, time_ns: int) -> None:
    if track.verified:
        track.verified, track.unsure_ns = 0, time_ns


@step
def update(
    book: Book, slot: int, heard: Heard, aside: Heard, time_ns: int, fit: Fit, verified: bool
) -> None:
    """Correct a track. A verified and confirmed one also teaches the tracker about the site."""
    track, model, links = book.tracks[slot], book.model, book.links[slot]
    motion.correct(track, model, fit.evidence, book.room)
    if verified:
        track.verified, track.verified_ns, track.doubt = 1, time_ns, 0.0
        track.hits += 1
    else:
        lapse(track, time_ns)
    if track.confirmed:
        paths.learn_noise(model, heard)
    if verified and book.ledger.learn_offsets:
        offsets.gather(book, slot, heard, fit.evidence, len(heard) > 3)
    if verified and track.confirmed and len(heard) > 2:
        for reception in aside:
            reach = distance(fit.position, vector(reception.place))
            reception.error = reception.arrival - fit.emission - reach
            reception.spread = np.sqrt(1.5 * reception.variance)
            reception.late = reception.weight = 0.0
        health.observe(book.receptions[: len(heard) + len(aside)], links, book.stations)
        remember(links, aside, model, time_ns, False)
    remember(links, heard, model, time_ns, verified and track.confirmed != 0)


@step
def learn_from_fix(book: Book, slot: int, heard: Heard, fit: Fit) -> None:
    """Over a wide area most aircraft are heard too seldom to track, so single fixes must teach."""
    if book.ledger.wide_area and len(heard) > 3:
        paths.learn_noise(book.model, heard)
        if book.ledger.learn_offsets:
            offsets.gather(book, slot, heard, fit.evidence, True)
