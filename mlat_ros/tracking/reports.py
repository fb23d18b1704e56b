"""From a track to what users are told: its state, and an ellipse that owns up to doubt."""

import numpy as np

from mlat_ros.base.data import TrackState
from mlat_ros.base.jit import step
from mlat_ros.estimation.records import Record
from mlat_ros.estimation.vectors import (
    NOTHING,
    added,
    diagonal,
    horizontal_variances,
    quadratic,
    store_symmetric,
    store_vector,
    symmetric,
    vector,
)
from mlat_ros.tracking.book import SPARE, Book, Output
from mlat_ros.tracking.settings import M_EKF
from mlat_ros.tracking.table import first_track, next_track

TENTATIVE, CONFIRMED, COASTING, ENDED = map(int, TrackState)
CORRELATION_SECONDS = 0.015
"""Real errors change little in this time, so faster samples must not shrink the ellipse."""
WIDEST_CONFIRMED = 6.0
"""A confirmed report's largest standard deviation, in those of one station's range."""


@step
def turn_heading(track: Record, model: Record) -> None:
    """Follow the velocity while its direction is clear, and hold still otherwise."""
    east, north, _ = vector(track.velocity)
    square, covariance = east * east + north * north, symmetric(track.velocity_covariance)
    # Noise alone seldom passes this; nor does the brief overshoot after a stop.
    if square > max(16 * horizontal_variances(covariance)[1], model.speed_variance / 2000):
        track.heading = np.arctan2(north, east)
        track.heading_variance = quadratic(covariance, (-north, east, 0.0)) / (square * square)


@step
def _lapse_variance(track: Record, model: Record, time_ns: int) -> float:
    """Return how far an unverified track may have strayed, whatever its filter believes."""
    if track.verified:
        return 0.0
    if not track.hits:
        return track.doubt
    t = (time_ns - track.unsure_ns) * 1e-9 + 0.5
    return min(model.acceleration * t * t, model.extent / 4) ** 2


@step
def _shares_address(book: Book, address: int) -> bool:
    slot, shown = first_track(book.tracks, book.buckets, address), 0
    while slot != SPARE:
        shown += not book.tracks[slot].hidden
        slot = next_track(book.tracks, slot)
    return shown > 1


@step
def write_report(
    book: Book, output: Output, track: Record, number: int, state: int, doubt: float
) -> None:
    """Report a track at its filter's time. `state` is the best that the caller allows."""
    model, report = book.model, output.reports[book.ledger.written]
    book.ledger.written += 1
    doubt += _lapse_variance(track, model, track.time_ns)
    repeats = CORRELATION_SECONDS / track.interval if track.interval else 1.0
    factor = min(max(repeats, 1.0), 20.0) if book.ledger.filter == M_EKF else 1.0
    xx, xy, xz, yy, yz, zz = added(NOTHING, symmetric(track.position_covariance), factor)
    if model.dimensions == 2:
        covariance = (xx + doubt, xy, 0.0, yy + doubt, 0.0, max(model.antenna_variance, 1e-4))
    else:
        covariance = added((xx, xy, xz, yy, yz, zz), diagonal(doubt, doubt), 1.0)
    widest = (WIDEST_CONFIRMED * model.sigma) ** 2 * model.noise_factor
    if state != ENDED and not track.confirmed:
        state = TENTATIVE
    elif state == CONFIRMED and book.ledger.filter == M_EKF:
        unsure = not track.verified and (not track.hits or doubt > model.sigma**2)
        state = COASTING if unsure or horizontal_variances(covariance)[1] > widest else state
    report["time_ns"], report["transmission"], report["state"] = track.time_ns, number, state
    report["address"], report["track_id"] = track.address, track.track_id
    report["duplicate_address"] = _shares_address(book, track.address)
    report["heading"], report["heading_variance"] = track.heading, track.heading_variance
    store_vector(report["position"], vector(track.position))
    store_vector(report["velocity"], vector(track.velocity))
    store_symmetric(report["position_covariance"], covariance)
    climb = diagonal(0.0, 0.01 if model.dimensions == 2 else 0.0)
    store_symmetric(
        report["velocity_covariance"], added(symmetric(track.velocity_covariance), climb, 1.0)
    )
    track.reported, track.last_state = 1, state
