"""`m_ekf_paper`: the M-EKF of Dai, Lu and Hui (2024), in its three steps."""

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.estimation import ekf
from mlat_ros.estimation.dense import least_squares, product, whitener
from mlat_ros.estimation.differences import differences
from mlat_ros.estimation.ekf import Kalman
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.vectors import vector
from mlat_ros.jit import array_step, step

MAX_ITERATIONS = 20
MAD_TO_SIGMA = 1.48


@step
def huber_weight(error: float, a: float) -> float:
    """Eq. 22 to 24."""
    return 1.0 if abs(error) <= a else a / abs(error)


@step
def redescending_weight(error: float, a: float, b: float, c: float) -> float:
    """The influence of eq. 25, divided by the error."""
    if abs(error) <= a:
        return 1.0
    return c * np.tanh(c * (b - abs(error)) / 2) / abs(error) if abs(error) < b else 0.0


@step
def continuity_constant(a: float, b: float) -> float:
    """Return the c for which c tanh(c (b - a) / 2) = a, by bisection."""
    low, high = a, a + 2 + 2 / (b - a)
    for _ in range(40):
        middle = (low + high) / 2
        low, high = (middle, high) if middle * np.tanh(middle * (b - a) / 2) < a else (low, middle)
    return low


@array_step
def regression(
    track: Kalman, arrivals: Arrivals, model: Model, altitude: float
) -> tuple[Floats, Floats]:
    """Step 1: stack the prediction on the differences and whiten both (eq. 15 to 20).

    The unknown is the correction to the predicted state.
    """
    prior = whitener(ekf.state_covariance(track, model))
    size = len(prior)
    innovation, matrix, noise = differences(arrivals, model, vector(track.position), altitude, size)
    white = whitener(noise)
    matrix, innovation = product(white, matrix), product(white, innovation)
    design, values = np.zeros((size + len(matrix), size)), np.zeros((size + len(matrix), 1))
    for row in range(len(design)):
        values[row, 0] = 0.0 if row < size else innovation[row - size, 0]
        for column in range(size):
            design[row, column] = prior[row, column] if row < size else matrix[row - size, column]
    return design, values


@array_step
def _median(values: Floats) -> float:
    """Sort a short column in place, and return its median."""
    for index in range(1, len(values)):
        while index > 0 and values[index - 1, 0] > values[index, 0]:
            values[index - 1, 0], values[index, 0] = values[index, 0], values[index - 1, 0]
            index -= 1
    return (values[(len(values) - 1) // 2, 0] + values[len(values) // 2, 0]) / 2


@array_step
def _scale(errors: Floats) -> float:
    """Return 1.48 times the median absolute deviation (eq. 27)."""
    deviations = errors.copy()
    middle = _median(deviations)
    for row in range(len(errors)):
        deviations[row, 0] = abs(deviations[row, 0] - middle)
    return max(MAD_TO_SIGMA * _median(deviations), 1e-9)


@array_step
def update(track: Kalman, arrivals: Arrivals, model: Model, altitude: float) -> None:
    """Start from least squares (eq. 21), then do step 2, Huber, and step 3, redescending."""
    design, values = regression(track, arrivals, model, altitude)
    correction, covariance = least_squares(design, values)
    a, b = model.huber, model.cutoff
    c, first = continuity_constant(a, b), len(correction)
    for redescending in (False, True):
        for _ in range(MAX_ITERATIONS):
            errors = product(design, correction) - values
            scale, rows, sides = _scale(errors), design.copy(), values.copy()
            for row in range(len(rows)):
                error = errors[row, 0] / scale
                weight = (
                    redescending_weight(error, a, b, c) if redescending else huber_weight(error, a)
                )
                # Only the prediction's rows hold the velocity, so they may not vanish.
                root = np.sqrt(max(weight, 1e-3) if row < first else weight)
                sides[row, 0] *= root
                for column in range(first):
                    rows[row, column] *= root
                if first <= row < first + len(arrivals) - 1:
                    arrivals[row - first + 1].weight = weight
            previous, change = correction, 0.0
            correction, covariance = least_squares(rows, sides)
            for row in range(first):
                change = max(change, abs(correction[row, 0] - previous[row, 0]))
            if change < 1e-3 * model.sigma:
                break
    ekf.apply(track, model, correction, covariance)
