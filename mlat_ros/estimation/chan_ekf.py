"""`chan_ekf`: Kalman filters smooth the range differences, and Chan's method solves them.

Each station's filter follows its range, less a part that all share. Smoothing is linear, so that
is the same as smoothing differences, and it survives a change of reference.
"""

from mlat_ros.base.records import Record, Records, integer, real
from mlat_ros.estimation.ekf import Kalman, process_noise
from mlat_ros.estimation.fixes import taylor_step
from mlat_ros.estimation.geometry import linearise
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.vectors import store_symmetric, store_vector, vector
from mlat_ros.jit import array_step, step


class RangeFilter(Record):
    """For each target and station."""

    time_ns = known = integer()
    value = rate = variance = cross_variance = rate_variance = real()


@step
def _predict(memory: RangeFilter, model: Model, time_ns: int) -> None:
    t = (time_ns - memory.time_ns) * 1e-9
    q = process_noise(model.acceleration_sigma**2, t)
    memory.value += t * memory.rate
    memory.variance += 2 * t * memory.cross_variance + t * t * memory.rate_variance + q[0]
    memory.cross_variance += t * memory.rate_variance + q[1]
    memory.rate_variance += q[2]


@step
def _correct(memory: RangeFilter, value: float, variance: float) -> None:
    innovation, total = value - memory.value, memory.variance + variance
    memory.value += memory.variance / total * innovation
    memory.rate += memory.cross_variance / total * innovation
    memory.rate_variance -= memory.cross_variance**2 / total
    memory.cross_variance *= variance / total
    memory.variance *= variance / total


@step
def smooth(arrivals: Arrivals, model: Model, memories: Records[RangeFilter], time_ns: int) -> None:
    """Replace each arrival and its variance with the smoothed ones."""
    precision = shared = 0.0
    for arrival in arrivals:
        memory = memories[arrival.station]
        if memory.known:
            _predict(memory, model, time_ns)
            precision += 1 / (memory.variance + arrival.variance)
            shared += (arrival.toa - memory.value) / (memory.variance + arrival.variance)
    for arrival in arrivals:
        memory = memories[arrival.station]
        value = arrival.toa - (shared / precision if precision else 0.0)
        if memory.known:
            _correct(memory, value, arrival.variance)
        else:
            memory.value, memory.variance = value, arrival.variance
            memory.rate = memory.cross_variance = 0.0
            memory.rate_variance = model.speed_variance
        memory.known, memory.time_ns = 1, time_ns
        arrival.toa, arrival.variance = memory.value, memory.variance


@array_step
def solve_velocity(
    track: Kalman, arrivals: Arrivals, model: Model, altitude: float, memories: Records[RangeFilter]
) -> None:
    """Find the velocity as the step that one second of the smoothed rates would cause."""
    position = vector(track.position)
    linearise(arrivals, model, position)
    for arrival in arrivals:
        memory = memories[arrival.station]
        arrival.toa += memory.rate - arrival.residual
        arrival.variance = memory.rate_variance
    velocity, fix = taylor_step(arrivals, model, altitude, position)
    if fix.found:
        store_vector(track.velocity, velocity)
        store_symmetric(track.velocity_covariance, fix.covariance)
