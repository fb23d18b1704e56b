"""`adaptive_ekf`: steps around the EKF's update that let Q and R follow its innovations."""

from typing import Any

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, record
from mlat_ros.estimation.ekf import process_noise
from mlat_ros.estimation.geometry import linearise
from mlat_ros.estimation.records import Heard
from mlat_ros.estimation.vectors import Vector, dot, minus, quadratic, symmetric, vector

ADAPTED = record([("known", "i8"), ("variance", "f8")])
"""What is kept for each target and station."""

_SETTLED = 0.01  # Of the first variance of velocity: below it, corrections show manoeuvres.
_MOST_CHANGE = 4.0  # Unbounded, Q and R feed each other until the filter follows nothing, or all.


@step
def apply_variances(heard: Heard, memories: Any) -> None:
    """Give each arrival its station's adapted variance, which is never below the known noise.

    The best station is held at that noise. Otherwise a filter that lags takes its own error for
    noise at all of them, and lags further.
    """
    least = np.inf
    for reception in heard:
        memory = memories[reception.station]
        if not memory.known:
            memory.known, memory.variance = 1, reception.variance
        least = min(least, max(memory.variance / reception.variance, 1.0))
    for reception in heard:
        adapted = max(memories[reception.station].variance / least, reception.variance)
        reception.weight, reception.variance = reception.variance / adapted, adapted


@step
def velocity_before(track: Record, model: Record) -> Vector:
    """Return the predicted velocity, or NaN while a new track is still finding it."""
    settled = track.velocity_covariance[0, 0] < _SETTLED * model.speed_variance
    return vector(track.velocity) if settled else (np.nan, np.nan, np.nan)


@step
def adapt_measurement_noise(track: Record, heard: Heard, model: Record, memories: Any) -> None:
    """R follows the squared residual after the update plus H P H', which keeps it positive."""
    linearise(heard, model, vector(track.position))
    precision = emission = 0.0
    for reception in heard:
        precision += 1 / reception.noise
        emission += reception.residual / reception.noise
    for reception in heard:
        memory = memories[reception.station]
        fitted = quadratic(symmetric(track.position_covariance), vector(reception.direction))
        seen = (reception.residual - emission / precision) ** 2 + fitted + 1 / precision
        memory.variance += model.adaptation * (seen - memory.variance)


@step
def adapt_process_noise(track: Record, model: Record, before: Vector, elapsed: float) -> None:
    """Q follows K v v' K', whose part for the velocity is the square of its correction."""
    change = minus(vector(track.velocity), before)
    if elapsed > 0 and not np.isnan(change[0]):
        seen = dot(change, change) / model.dimensions / process_noise(1.0, elapsed)[2]
        variance, nominal = track.acceleration_variance, model.acceleration_sigma**2
        variance += model.adaptation * (seen - variance)
        least, most = nominal / _MOST_CHANGE, nominal * _MOST_CHANGE
        track.acceleration_variance = min(max(variance, least), most)
