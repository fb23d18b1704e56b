"""From an estimate to what users are told."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Integers, Report, TrackState
from mlat_ros.base.records import Record, Records, integer, real, reals
from mlat_ros.calibration.feedback import Feedback
from mlat_ros.calibration.pressure import READING_VARIANCE
from mlat_ros.estimation.geometry import height_and_up
from mlat_ros.estimation.records import Estimate, Model
from mlat_ros.estimation.vectors import (
    Symmetric,
    Vector,
    added,
    along,
    diagonal,
    horizontal_variances,
    outer,
    quadratic,
    store_symmetric,
    store_vector,
)
from mlat_ros.jit import inline_step, step
from mlat_ros.tracking.common.track_table import Track, TrackTable, count_tracks

TENTATIVE, CONFIRMED, COASTING, ENDED = map(int, TrackState)

_CLEAR_SPEED = 4.0  # Sigmas of velocity, which noise alone seldom reaches.
_LEAST_SPEED = 1 / 45  # Of the site's typical speed: above the brief overshoot after a stop.
_LEAST_HEIGHT_VARIANCE, _CLIMB_VARIANCE = 1e-4, 0.01  # m^2, (m/s)^2: consumers invert these.


class History(Record):
    """The `Feedback` behind a report, for the smoother."""

    trusted = restarted = axes = integer()
    point = info_vector = reals(3)
    information = lasting = reals(3, 3)
    repeats = real()


class Output(NamedTuple):
    reports: Records[Report]
    written: Integers
    """One number: how many of the reports are filled in."""
    weights: Floats
    history: Records[History]
    """A row for each report, or none at all."""


@step
def room_left(output: Output) -> int:
    return len(output.reports) - output.written[0]


@step
def is_moving(velocity: Vector, covariance: Symmetric, model: Model) -> bool:
    noise = _CLEAR_SPEED**2 * horizontal_variances(covariance)[1]
    return velocity[0] ** 2 + velocity[1] ** 2 > max(noise, _LEAST_SPEED**2 * model.speed_variance)


@step
def turn_heading(track: Track, model: Model, estimate: Estimate) -> None:
    """Follow the velocity while its direction is clear, and hold still otherwise."""
    east, north, _ = estimate.velocity
    square, covariance = east * east + north * north, estimate.velocity_covariance
    if is_moving(estimate.velocity, covariance, model):
        track.heading = np.arctan2(north, east)
        track.heading_variance = quadratic(covariance, (-north, east, 0.0)) / (square * square)


@step
def store_estimate(report: Report, model: Model, estimate: Estimate) -> None:
    spread, speeds = estimate.position_covariance, estimate.velocity_covariance
    if estimate.axes == 2:
        height = max(model.antenna_variance, _LEAST_HEIGHT_VARIANCE)
        spread = (spread[0], spread[1], 0.0, spread[3], 0.0, height)
        speeds = added(speeds, diagonal(0.0, _CLIMB_VARIANCE), 1.0)
    store_vector(report.position, estimate.position)
    store_vector(report.velocity, estimate.velocity)
    store_symmetric(report.position_covariance, spread)
    store_symmetric(report.velocity_covariance, speeds)


@inline_step
def write_report(
    output: Output,
    table: TrackTable,
    model: Model,
    slot: int,
    estimate: Estimate,
    cause: tuple[int, int],
    state: int,
) -> None:
    """Report a track. `cause` is the time, and the number of the transmission or -1."""
    written: int = output.written[0]
    track, report = table.tracks[slot], output.reports[written]
    output.written[0] += 1
    state = state if track.confirmed or state == ENDED else TENTATIVE
    report.time_ns, report.transmission, report.state = cause[0], cause[1], state
    report.address, report.track_id = track.address, track.track_id
    report.duplicate_address = count_tracks(table, track.address) > 1
    report.on_ground = track.on_ground
    report.heading, report.heading_variance = track.heading, track.heading_variance
    store_estimate(report, model, estimate)
    track.reported, track.last_state = 1, state


@step
def write_history(row: History, model: Model, feedback: Feedback) -> None:
    point, information, info_vector = feedback.fit.likelihood
    lasting, height, variance = feedback.lasting, feedback.pressure_height, feedback.height_variance
    if not np.isnan(height):  # The filter took the pressure altitude apart from the arrivals.
        own, up = height_and_up(model, point)
        information = added(information, outer(up), 1 / READING_VARIANCE)
        info_vector = along(info_vector, up, (height - own) / READING_VARIANCE)
        lasting = added(lasting, outer(up), variance)
    row.trusted, row.restarted = feedback.trusted, feedback.restarted
    row.axes, row.repeats = feedback.axes, feedback.repeats
    store_vector(row.point, point)
    store_vector(row.info_vector, info_vector)
    store_symmetric(row.information, information)
    store_symmetric(row.lasting, lasting)
