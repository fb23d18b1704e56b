"""`chan_ekf`: Kalman filters smooth the range differences, and Chan's method solves them.

Each station's filter follows its range, less a part that all share. Smoothing is linear, so that
is the same as smoothing differences, and it survives a change of reference.
"""

from typing import Any

from mlat_ros.base.jit import array_step, step
from mlat_ros.base.records import Record, floats, integers, record
from mlat_ros.estimation.ekf import process_noise
from mlat_ros.estimation.fixes import taylor_step
from mlat_ros.estimation.geometry import linearise
from mlat_ros.estimation.records import Heard
from mlat_ros.estimation.vectors import store_symmetric, store_vector, vector

RANGE_FILTER = record(
    [
        *integers("time_ns", "known"),
        *floats("value", "rate", "variance", "cross_variance", "rate_variance"),
    ]
)
"""What is kept for each target and station."""


@step
def _predict(memory: Record, model: Record, time_ns: int) -> None:
    t = (time_ns - memory.time_ns) * 1e-9
    q = process_noise(model.acceleration_sigma**2, t)
    memory.value += t * memory.rate
    memory.variance += 2 * t * memory.cross_variance + t * t * memory.rate_variance + q[0]
    memory.cross_variance += t * memory.rate_variance + q[1]
    memory.rate_variance += q[2]


@step
def _correct(memory: Record, value: float, variance: float) -> None:
    innovation, total = value - memory.value, memory.variance + variance
    memory.value += memory.variance / total * innovation
    memory.rate += memory.cross_variance / total * innovation
    memory.rate_variance -= memory.cross_variance**2 / total
    memory.cross_variance *= variance / total
    memory.variance *= variance / total


@step
def smooth(heard: Heard, model: Record, memories: Any, time_ns: int) -> None:
    """Replace each arrival and its variance with the smoothed ones."""
    precision = shared = 0.0
    for reception in heard:
        memory = memories[reception.station]
        if memory.known:
            _predict(memory, model, time_ns)
            precision += 1 / (memory.variance + reception.variance)
            shared += (reception.arrival - memory.value) / (memory.variance + reception.variance)
    for reception in heard:
        memory = memories[reception.station]
        value = reception.arrival - (shared / precision if precision else 0.0)
        if memory.known:
            _correct(memory, value, reception.variance)
        else:
            memory.value, memory.variance = value, reception.variance
            memory.rate = memory.cross_variance = 0.0
            memory.rate_variance = model.speed_variance
        memory.known, memory.time_ns = 1, time_ns
        reception.arrival, reception.variance = memory.value, memory.variance


@array_step
def solve_velocity(
    track: Record, heard: Heard, model: Record, altitude: float, memories: Any
) -> None:
    """Find the velocity as the step that one second of the smoothed rates would cause."""
    position = vector(track.position)
    linearise(heard, model, position)
    for reception in heard:
        memory = memories[reception.station]
        reception.arrival += memory.rate - reception.residual
        reception.variance = memory.rate_variance
    velocity, fix = taylor_step(heard, model, altitude, position)
    if fix.found:
        store_vector(track.velocity, velocity)
        store_symmetric(track.velocity_covariance, fix.covariance)
