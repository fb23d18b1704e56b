"""`ekf`: the standard extended Kalman filter. Its state is position, then velocity."""

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.base.records import real, reals
from mlat_ros.estimation.dense import inverted, product, transposed
from mlat_ros.estimation.differences import differences
from mlat_ros.estimation.records import Arrivals, Kinematics, Model
from mlat_ros.estimation.vectors import Symmetric, Vector, store_symmetric, store_vector, vector
from mlat_ros.jit import array_step, step

SHORTEST_ACCELERATION = 0.1
"""Seconds. Eq. 8 draws a new acceleration each step, which at a high rate would average to none."""


class Kalman(Kinematics):
    acceleration_variance = real()
    state = reals(6)
    covariance = reals(6, 6)


@step
def start(track: Kalman, model: Model, position: Vector, covariance: Symmetric) -> None:
    """Begin at a fix, knowing nothing of the velocity."""
    axes, state, joint = model.dimensions, track.state, track.covariance
    store_vector(track.position, position)
    store_symmetric(track.position_covariance, covariance)
    store_vector(track.velocity, (0.0, 0.0, 0.0))
    store_symmetric(track.velocity_covariance, (0.0, 0.0, 0.0, 0.0, 0.0, 0.0))
    for i in range(axes):
        state[i], state[axes + i] = position[i], 0.0
        for j in range(axes):
            joint[i, j] = track.position_covariance[i, j]
            joint[i, axes + j] = joint[axes + i, j] = 0.0
            joint[axes + i, axes + j] = model.speed_variance * (i == j)
    track.acceleration_variance = model.acceleration_sigma**2
    _summarise(track, axes)


@step
def _summarise(track: Kalman, axes: int) -> None:
    for i in range(axes):
        track.position[i], track.velocity[i] = track.state[i], track.state[axes + i]
        for j in range(axes):
            track.position_covariance[i, j] = track.covariance[i, j]
            track.velocity_covariance[i, j] = track.covariance[axes + i, axes + j]


@step
def process_noise(acceleration_variance: float, t: float) -> Vector:
    """Return eq. 8 for one axis: the variance of position, the covariance, and of velocity."""
    velocity = acceleration_variance * t * max(t, SHORTEST_ACCELERATION)
    return velocity * t * t / 4, velocity * t / 2, velocity


@step
def predict(track: Kalman, model: Model, t: float) -> None:
    """Move on at constant velocity (eq. 5)."""
    axes, state, p = model.dimensions, track.state, track.covariance
    for i in range(axes):
        state[i] += t * state[axes + i]
        for j in range(axes):
            q = process_noise(track.acceleration_variance * (i == j), t)
            speeds = p[axes + i, axes + j]
            p[i, j] += t * (p[i, axes + j] + p[axes + i, j]) + t * t * speeds + q[0]
            p[i, axes + j] += t * speeds + q[1]
            p[axes + i, j] += t * speeds + q[1]
            p[axes + i, axes + j] += q[2]
    _summarise(track, axes)


@array_step
def state_covariance(track: Kalman, model: Model) -> Floats:
    size = 2 * model.dimensions
    covariance = np.zeros((size, size))
    for row in range(size):
        for column in range(size):
            covariance[row, column] = track.covariance[row, column]
    return covariance


@array_step
def apply(track: Kalman, model: Model, correction: Floats, covariance: Floats) -> None:
    """Add a correction to the state, and take its new covariance."""
    for row in range(len(covariance)):
        track.state[row] += correction[row, 0]
        for column in range(len(covariance)):
            mean = (covariance[row, column] + covariance[column, row]) / 2
            track.covariance[row, column] = mean
    _summarise(track, model.dimensions)


@array_step
def update(track: Kalman, arrivals: Arrivals, model: Model, altitude: float) -> None:
    """K = P H' (H P H' + R)^-1, with the covariance in Joseph's form."""
    prior = state_covariance(track, model)
    innovation, matrix, noise = differences(
        arrivals, model, vector(track.position), altitude, len(prior)
    )
    cross_covariance = product(prior, transposed(matrix))
    gain = product(cross_covariance, inverted(product(matrix, cross_covariance) + noise))
    kept = product(gain, matrix)
    for index in range(len(kept)):
        kept[index, index] -= 1.0
    covariance = product(product(kept, prior), transposed(kept))
    covariance = covariance + product(product(gain, noise), transposed(gain))
    apply(track, model, product(gain, innovation), covariance)
