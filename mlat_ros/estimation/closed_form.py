"""Chan's closed form for the fewest stations that fix a position."""

import numpy as np

from mlat_ros.base.data import Integers
from mlat_ros.estimation.geometry import EQUATORIAL_RADIUS, height_and_up
from mlat_ros.estimation.records import Arrival, Arrivals, Model
from mlat_ros.estimation.vectors import (
    Vector,
    along,
    cross,
    dot,
    inverse,
    minus,
    scaled,
    times,
    vector,
)
from mlat_ros.jit import step

Equation = tuple[Vector, float, float]
"""(a, b, c) in a.q + b d = c, where q runs from the first station to the target and d = |q|."""


@step
def difference_equation(first: Arrival, other: Arrival) -> Equation:
    """Square |q - baseline| = d + difference, which leaves it linear in q and d."""
    baseline = minus(vector(other.receiver), vector(first.receiver))
    difference = other.toa - first.toa
    return baseline, difference, (dot(baseline, baseline) - difference * difference) / 2


@step
def height_equation(first: Arrival, model: Model, altitude: float, reach: float) -> Equation:
    """Put the target at its known height. At a distance `reach` the Earth has curved away."""
    if model.dimensions == 2:
        return (0.0, 0.0, 1.0), 0.0, model.antenna_height - first.receiver[2]
    height, up = height_and_up(model, vector(first.receiver))
    drop = reach * reach / (2 * EQUATORIAL_RADIUS) if model.curved else 0.0
    return up, 0.0, altitude - height - drop


@step
def intersect(one: Equation, two: Equation, three: Equation, root: float) -> tuple[Vector, float]:
    """Return q and d. The equations leave a line in (q, d), which meets |q| = d twice.

    `root` is 1 or -1. Where noise makes the line miss, its nearest approach is returned.
    """
    (a1, b1, c1), (a2, b2, c2), (a3, b3, c3) = one, two, three
    gram = (
        dot(a1, a1) + b1 * b1,
        dot(a1, a2) + b1 * b2,
        dot(a1, a3) + b1 * b3,
        dot(a2, a2) + b2 * b2,
        dot(a2, a3) + b2 * b3,
        dot(a3, a3) + b3 * b3,
    )
    k1, k2, k3 = times(inverse(gram), (c1, c2, c3))
    q, d = along(along(scaled(a1, k1), a2, k2), a3, k3), k1 * b1 + k2 * b2 + k3 * b3
    q_step = along(along(scaled(cross(a2, a3), b1), cross(a3, a1), b2), cross(a1, a2), b3)
    d_step = -dot(a1, cross(a2, a3))
    square = dot(q_step, q_step) - d_step * d_step
    linear = dot(q, q_step) - d * d_step
    discriminant = linear * linear - square * (dot(q, q) - d * d)
    length = (root * np.sqrt(max(discriminant, 0.0)) - linear) / square
    return along(q, q_step, length), d + length * d_step


@step
def minimal_fix(
    arrivals: Arrivals,
    subset: Integers | tuple[int, ...],
    model: Model,
    altitude: float,
    root: float,
) -> tuple[Vector, float]:
    """Return a position from three or four receptions, and its distance from the first.

    The distance is negative or NaN if this root is no solution.
    """
    first = arrivals[subset[0]]
    one = difference_equation(first, arrivals[subset[1]])
    two = difference_equation(first, arrivals[subset[2]])
    if model.dimensions == 3 and np.isnan(altitude):
        q, reach = intersect(one, two, difference_equation(first, arrivals[subset[3]]), root)
    else:
        q, reach = (0.0, 0.0, 0.0), 0.0
        for _ in range(3 if model.dimensions == 3 and model.curved else 1):
            q, reach = intersect(one, two, height_equation(first, model, altitude, reach), root)
    return along(vector(first.receiver), q, 1.0), reach
