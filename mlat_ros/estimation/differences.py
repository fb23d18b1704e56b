"""The paper's measurement: range differences to the reference station (eq. 4)."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.estimation.geometry import height_and_up, linearise
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.vectors import Vector
from mlat_ros.jit import array_step


class Differences(NamedTuple):
    innovation: Floats
    """Measured minus predicted, as a column."""
    measurement_matrix: Floats
    covariance: Floats


@array_step
def differences(
    arrivals: Arrivals, model: Model, position: Vector, altitude: float, columns: int
) -> Differences:
    """Linearise at `position`, for a state that begins with it. An altitude adds a row."""
    linearise(arrivals, model, position)
    pairs, reference = len(arrivals) - 1, arrivals[0]
    rows = pairs if np.isnan(altitude) else pairs + 1
    innovation, matrix = np.zeros((rows, 1)), np.zeros((rows, columns))
    covariance = np.zeros((rows, rows))
    for row in range(pairs):
        arrival = arrivals[row + 1]
        innovation[row, 0] = arrival.residual - reference.residual
        for axis in range(model.dimensions):
            matrix[row, axis] = arrival.direction[axis] - reference.direction[axis]
        for column in range(pairs):
            covariance[row, column] = reference.noise  # Every difference shares this noise.
        covariance[row, row] += arrival.noise
    if rows > pairs:
        height, up = height_and_up(model, position)
        innovation[pairs, 0], covariance[pairs, pairs] = altitude - height, model.altitude_variance
        matrix[pairs, 0], matrix[pairs, 1], matrix[pairs, 2] = up
    return Differences(innovation, matrix, covariance)
