"""`chan` and `taylor`: a position from each transmission by itself."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.estimation.closed_form import difference_equation, height_equation, minimal_fixes
from mlat_ros.estimation.dense import least_squares, product, whitener
from mlat_ros.estimation.differences import differences
from mlat_ros.estimation.geometry import stations_needed
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.vectors import ZERO_MATRIX, Symmetric, Vector, along, distance, dot, vector
from mlat_ros.jit import array_step

MAX_ITERATIONS = 30


class Fix(NamedTuple):
    found: bool
    position: Vector
    covariance: Symmetric


@array_step
def taylor_step(
    arrivals: Arrivals, model: Model, altitude: float, at: Vector
) -> tuple[Vector, Fix]:
    """Return the weighted least-squares step from `at`, and `at` as a fix with its covariance."""
    innovation, matrix, noise = differences(arrivals, model, at, altitude, model.dimensions)
    white = whitener(noise)
    shift, c = least_squares(product(white, matrix), product(white, innovation))
    flat = model.dimensions == 2
    vertical = (0.0, 0.0, 1.0) if flat else (c[0, 2], c[1, 2], c[2, 2])
    covariance = (c[0, 0], c[0, 1], vertical[0], c[1, 1], vertical[1], vertical[2])
    # Degenerate geometry shows as NaN, or as an ellipse larger than the site.
    found = c[0, 0] + c[1, 1] < model.extent**2
    return (shift[0, 0], shift[1, 0], 0.0 if flat else shift[2, 0]), Fix(found, at, covariance)


@array_step
def _chan_equations(
    arrivals: Arrivals, model: Model, altitude: float, guess: Vector, guessed: bool
) -> tuple[Floats, Floats]:
    """Return the whitened equations in q and d. Their noise grows with each distance."""
    first, pairs = arrivals[0], len(arrivals) - 1
    rows = pairs + 1 + (stations_needed(model, altitude) == 3)
    design, values, noise = np.zeros((rows, 4)), np.zeros((rows, 1)), np.zeros((rows, rows))
    for row in range(pairs):
        arrival = arrivals[row + 1]
        a, design[row, 3], values[row, 0] = difference_equation(first, arrival)
        design[row, 0], design[row, 1], design[row, 2] = a
        length = distance(guess, vector(arrival.receiver)) if guessed else model.extent / 2
        for column in range(4):
            design[row, column] /= length + model.sigma
        values[row, 0] /= length + model.sigma
        for column in range(pairs):
            noise[row, column] = first.variance
        noise[row, row] += arrival.variance
    # At the centre of a ring of stations d drops out of the equations; this row holds it.
    design[pairs, 3], noise[pairs, pairs] = 1.0, (1e3 * model.extent) ** 2
    if rows > pairs + 1:
        reach = distance(guess, vector(first.receiver)) if guessed else 0.0
        a, _, values[rows - 1, 0] = height_equation(first, model, altitude, reach)
        design[rows - 1, 0], design[rows - 1, 1], design[rows - 1, 2] = a
        noise[rows - 1, rows - 1] = 1e-6 if model.dimensions == 2 else model.altitude_variance
    white = whitener(noise)
    return product(white, design), product(white, values)


@array_step
def _two_steps(arrivals: Arrivals, model: Model, altitude: float) -> Vector:
    """Chan and Ho (1994): solve as if q and d were independent, then impose d = |q|."""
    first = position = vector(arrivals[0].receiver)
    for number in range(4):
        design, values = _chan_equations(arrivals, model, altitude, position, number > 0)
        if number >= 2:
            # Step 2 puts u.q for d, with u from the last estimate. The paper squares q instead,
            # which is the same to first order but loses the signs, and fails near an axis.
            along_q, reach = np.zeros((4, 3)), max(distance(position, first), 1e-9)
            for axis in range(3):
                along_q[axis, axis], along_q[3, axis] = 1.0, (position[axis] - first[axis]) / reach
            design = product(design, along_q)
        q = least_squares(design, values)[0]
        position = along(first, (q[0, 0], q[1, 0], q[2, 0]), 1.0)
    return position


@array_step
def _only_root(arrivals: Arrivals, model: Model, altitude: float) -> Vector:
    """With no station to spare, return the solution if there is just one."""
    (one, reach), (other, other_reach) = minimal_fixes(arrivals, (0, 1, 2, 3), model, altitude)
    if (reach >= 0) == (other_reach >= 0):
        return np.nan, np.nan, np.nan
    return one if reach >= 0 else other


@array_step
def chan(arrivals: Arrivals, model: Model, altitude: float) -> Fix:
    surplus = len(arrivals) - stations_needed(model, altitude)
    if surplus < 0:
        return Fix(False, (0.0, 0.0, 0.0), ZERO_MATRIX)
    x, y, z = (
        _two_steps(arrivals, model, altitude) if surplus else _only_root(arrivals, model, altitude)
    )
    position = (x, y, model.antenna_height if model.dimensions == 2 else z)
    return taylor_step(arrivals, model, altitude, position)[1]


@array_step
def taylor(arrivals: Arrivals, model: Model, altitude: float, fix: Fix) -> Fix:
    """Iterate from a start, such as Chan's fix. Give no fix unless the steps die away."""
    position = fix.position
    for _ in range(MAX_ITERATIONS if fix.found else 0):
        shift, fix = taylor_step(arrivals, model, altitude, position)
        if dot(shift, shift) < (1e-4 * model.sigma) ** 2:
            return fix
        position = along(position, shift, 1.0)
    return Fix(False, position, ZERO_MATRIX)
