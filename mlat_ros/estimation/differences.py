"""The paper's measurement: range differences to the reference station (eq. 4)."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.base.jit import array_step
from mlat_ros.base.records import Record
from mlat_ros.estimation.geometry import height_and_up, linearise
from mlat_ros.estimation.records import Heard
from mlat_ros.estimation.vectors import Vector


class Differences(NamedTuple):
    innovation: Floats
    """Measured minus predicted, as a column."""
    measurement_matrix: Floats
    covariance: Floats


@array_step
def differences(
    heard: Heard, model: Record, position: Vector, altitude: float, columns: int
) -> Differences:
    """Linearise at `position`, for a state that begins with it. An altitude adds a row."""
    linearise(heard, model, position)
    pairs, reference = len(heard) - 1, heard[0]
    rows = pairs if np.isnan(altitude) else pairs + 1
    innovation, matrix = np.zeros((rows, 1)), np.zeros((rows, columns))
    covariance = np.zeros((rows, rows))
    for row in range(pairs):
        reception = heard[row + 1]
        innovation[row, 0] = reception.residual - reference.residual
        for axis in range(model.dimensions):
            matrix[row, axis] = reception.direction[axis] - reference.direction[axis]
        for column in range(pairs):
            covariance[row, column] = reference.noise  # Every difference shares this noise.
        covariance[row, row] += reception.noise
    if rows > pairs:
        height, up = height_and_up(model, position)
        innovation[pairs, 0], covariance[pairs, pairs] = altitude - height, model.altitude_variance
        matrix[pairs, 0], matrix[pairs, 1], matrix[pairs, 2] = up
    return Differences(innovation, matrix, covariance)
