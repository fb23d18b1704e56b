"""`adaptive_ekf`: an EKF whose Q and R follow its innovations, with a fading memory."""

from typing import Any

from mlat_ros.estimation import ekf
from mlat_ros.estimation.geometry import linearise
from mlat_ros.estimation.records import Heard, Record
from mlat_ros.estimation.vectors import dot, minus, quadratic, symmetric, vector
from mlat_ros.jit import array_step, step


@array_step
def update(
    track: Record, heard: Heard, model: Record, altitude: float, memories: Any, elapsed: float
) -> None:
    """Update with each station's own variance, then adapt the variances to what was seen."""
    for reception in heard:
        memory = memories[reception.station]
        if not memory.known:
            memory.known, memory.variance = 1, reception.variance
        adapted = max(memory.variance, reception.variance)
        reception.weight, reception.variance = reception.variance / adapted, adapted
    velocity = vector(track.velocity)
    settled = track.velocity_covariance[0, 0] < model.speed_variance / 100
    ekf.update(track, heard, model, altitude)
    _adapt_stations(track, heard, model, memories)
    if settled and elapsed > 0:
        # Q follows K v v' K', of which the velocity's part is the square of its correction.
        change = minus(vector(track.velocity), velocity)
        seen = dot(change, change) / model.dimensions / ekf.process_noise(1.0, elapsed)[2]
        variance = track.acceleration_variance
        variance += model.adaptation * (seen - variance)
        nominal = model.acceleration_sigma**2
        track.acceleration_variance = min(max(variance, nominal / 4), 4 * nominal)


@step
def _adapt_stations(track: Record, heard: Heard, model: Record, memories: Any) -> None:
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
