"""How probable a transmission is: under a track's prediction, or at a place by itself.

Both are densities of the arrival times, with the time of emission integrated out. So one may be
compared with the other, and with those of other tracks and places.
"""

import numpy as np

from mlat_ros.estimation.geometry import ground_at, height_and_up
from mlat_ros.estimation.nlos import explanations
from mlat_ros.estimation.priors import place_cost, reach
from mlat_ros.estimation.records import Arrivals, Likelihood, Model
from mlat_ros.estimation.robust import Centre, centre_of
from mlat_ros.estimation.vectors import (
    ZERO,
    ZERO_MATRIX,
    Vector,
    added,
    along,
    determinant,
    diagonal,
    distance,
    dot,
    minus,
    outer,
    quadratic,
    scaled,
    vector,
)
from mlat_ros.jit import step

GARBLED_ALTITUDE = -13.0
"""The log-density of an altitude whose bits are wrong: one in 50, anywhere in 10 km."""

_LOG_TWO_PI = np.log(2 * np.pi)
_WILDEST = 4.0  # Sigmas. An arrival that is further off has a weight only if the solver gave up.
_SMALLEST = 1e-200  # A running product is moved into its logarithm before it underflows.


@step
def log_gaussian(error: float, variance: float) -> float:
    return -(error * error / variance + np.log(variance) + _LOG_TWO_PI) / 2


@step
def emission_variance(arrivals: Arrivals, model: Model, centre: Centre) -> float:
    """Return how well the direct paths give the time of emission. Late ones bound it too."""
    return 1 / (centre.precision + len(arrivals) / (4 * model.delay_scale) ** 2)


@step
def log_likelihood_at_point(
    arrivals: Arrivals, model: Model, likelihood: Likelihood, position: Vector
) -> float:
    """Return the part of a solved transmission's log-likelihood that `imm.correct` leaves out.

    The solver has put a Gaussian in the place of each arrival's mixture of causes. As in
    expectation propagation, each Gaussian is scaled to give the same leave-one-out density.
    `position` is the solver's, from the arrivals that the likelihood holds.
    """
    centre, shift = centre_of(arrivals), minus(position, likelihood.point)
    total = quadratic(likelihood.information, shift) / 2 - dot(likelihood.info_vector, shift)
    product = np.sqrt(2 * np.pi * emission_variance(arrivals, model, centre))
    for arrival in arrivals:
        row = minus(vector(arrival.direction), centre.direction)
        residual = arrival.residual - centre.residual - dot(row, shift)
        others = arrival.precision * (arrival.error_sigma**2 - arrival.noise)
        total += min(others * arrival.precision * residual**2, _WILDEST**2 * arrival.weight) / 2
        product *= arrival.density * np.sqrt(1 + others)
        if product < _SMALLEST:
            total, product = total + np.log(product), 1.0
    return total + np.log(product)


@step
def log_mass(
    arrivals: Arrivals,
    model: Model,
    position: Vector,
    emission: float,
    altitude: float,
    blocked: float,
) -> float:
    """Return the log-probability that a target is about here and causes this transmission.

    It is Laplace's approximation, and knows nothing of the target's past.
    """
    total, precisions, directions, information = 0.0, 0.0, ZERO, ZERO_MATRIX
    for arrival in arrivals:
        place = vector(arrival.receiver)
        length = max(distance(position, place), 1e-9)
        error = arrival.toa - emission - length
        direct, delayed, garbled = explanations(model, blocked, error, np.sqrt(arrival.noise))
        density = direct + delayed + garbled
        total += np.log(density)
        # A late arrival also bounds the position, though only to within a delay.
        precision = direct / (density * arrival.noise) + (model.delay_scale + abs(error)) ** -2
        x, y, z = scaled(minus(position, place), 1 / length)
        direction = (x, y, z * (model.dimensions == 3))
        precisions, directions = precisions + precision, along(directions, direction, precision)
        information = added(information, outer(direction), precision)
    information = added(information, outer(directions), -1 / precisions)
    across = np.pi * reach(model) ** 2
    vertical = 2 * np.pi / (model.ceiling**2 if model.dimensions == 3 else 1.0)
    information = added(information, diagonal(2 * np.pi / across, vertical), 1.0)
    total -= np.log(across * (model.ceiling if model.dimensions == 3 else 1.0))
    if not np.isnan(altitude):
        (height, up), variance = height_and_up(model, position), model.altitude_variance
        if model.dimensions == 3:
            information = added(information, outer(up), 1 / variance)
        else:
            variance += ground_at(model, position)[1]
        total += max(log_gaussian(altitude - height, variance), GARBLED_ALTITUDE)
    volume = 2 * _LOG_TWO_PI - np.log(determinant(information) * precisions) / 2
    return total + volume - place_cost(model, position)
