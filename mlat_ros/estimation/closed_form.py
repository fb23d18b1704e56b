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
Root = tuple[Vector, float]
"""A position, and its distance from the first station: negative or NaN if it is no solution."""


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
def intersect(first: Vector, one: Equation, two: Equation, three: Equation) -> tuple[Root, Root]:
    """Return both solutions. The equations leave a line in (q, d), which meets |q| = d twice.

    Where noise makes the line miss, its nearest approach is returned.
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
    half, position = np.sqrt(max(discriminant, 0.0)), along(first, q, 1.0)
    ahead, behind = (half - linear) / square, (-half - linear) / square
    return (
        (along(position, q_step, ahead), d + ahead * d_step),
        (along(position, q_step, behind), d + behind * d_step),
    )


@step
def minimal_fixes(
    arrivals: Arrivals, subset: Integers | tuple[int, ...], model: Model, altitude: float
) -> tuple[Root, Root]:
    """Return the two positions that three or four receptions allow."""
    first = arrivals[subset[0]]
    place = vector(first.receiver)
    one = difference_equation(first, arrivals[subset[1]])
    two = difference_equation(first, arrivals[subset[2]])
    if model.dimensions == 3 and np.isnan(altitude):
        return intersect(place, one, two, difference_equation(first, arrivals[subset[3]]))
    root, other = intersect(place, one, two, height_equation(first, model, altitude, 0.0))
    for _ in range(2 if model.dimensions == 3 and model.curved else 0):
        root = intersect(place, one, two, height_equation(first, model, altitude, root[1]))[0]
        other = intersect(place, one, two, height_equation(first, model, altitude, other[1]))[1]
    return root, other
