"""`adaptive_ekf`: steps around the EKF's update that let Q and R follow its innovations."""

import numpy as np

from mlat_ros.base.records import Record, Records, integer, real
from mlat_ros.estimation.ekf import Kalman, process_noise
from mlat_ros.estimation.geometry import linearise
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.vectors import Vector, dot, minus, quadratic, symmetric, vector
from mlat_ros.jit import step

_SETTLED = 0.01  # Of the first variance of velocity: below it, corrections show manoeuvres.
_MOST_CHANGE = 4.0  # Unbounded, Q and R feed each other until the filter follows nothing, or all.


class AdaptedNoise(Record):
    """For each target and station."""

    known = integer()
    variance = real()


@step
def apply_variances(arrivals: Arrivals, memories: Records[AdaptedNoise]) -> None:
    """Give each arrival its station's adapted variance, which is never below the known noise.

    The best station is held at that noise. Otherwise a filter that lags takes its own error for
    noise at all of them, and lags further.
    """
    least = np.inf
    for arrival in arrivals:
        memory = memories[arrival.station]
        if not memory.known:
            memory.known, memory.variance = 1, arrival.variance
        least = min(least, max(memory.variance / arrival.variance, 1.0))
    for arrival in arrivals:
        adapted = max(memories[arrival.station].variance / least, arrival.variance)
        arrival.weight, arrival.variance = arrival.variance / adapted, adapted


@step
def velocity_before(track: Kalman, model: Model) -> Vector:
    """Return the predicted velocity, or NaN while a new track is still finding it."""
    settled = track.velocity_covariance[0, 0] < _SETTLED * model.speed_variance
    return vector(track.velocity) if settled else (np.nan, np.nan, np.nan)


@step
def adapt_measurement_noise(
    track: Kalman, arrivals: Arrivals, model: Model, memories: Records[AdaptedNoise]
) -> None:
    """R follows the squared residual after the update plus H P H', which keeps it positive."""
    linearise(arrivals, model, vector(track.position))
    precision = emission = 0.0
    for arrival in arrivals:
        precision += 1 / arrival.noise
        emission += arrival.residual / arrival.noise
    for arrival in arrivals:
        memory = memories[arrival.station]
        fitted = quadratic(symmetric(track.position_covariance), vector(arrival.direction))
        seen = (arrival.residual - emission / precision) ** 2 + fitted + 1 / precision
        memory.variance += model.adaptation * (seen - memory.variance)


@step
def adapt_process_noise(track: Kalman, model: Model, before: Vector, elapsed: float) -> None:
    """Q follows K v v' K', whose part for the velocity is the square of its correction."""
    change = minus(vector(track.velocity), before)
    if elapsed > 0 and not np.isnan(change[0]):
        seen = dot(change, change) / model.dimensions / process_noise(1.0, elapsed)[2]
        variance, nominal = track.acceleration_variance, model.acceleration_sigma**2
        variance += model.adaptation * (seen - variance)
        least, most = nominal / _MOST_CHANGE, nominal * _MOST_CHANGE
        track.acceleration_variance = min(max(variance, least), most)
