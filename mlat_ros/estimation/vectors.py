"""3-vectors and symmetric 3x3 matrices as tuples, which compiled code keeps in registers."""

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.jit import step

Vector = tuple[float, float, float]
Symmetric = tuple[float, float, float, float, float, float]
"""xx, xy, xz, yy, yz, zz."""

ZERO: Vector = (0.0, 0.0, 0.0)
ZERO_MATRIX: Symmetric = (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)


@step
def vector(array: Floats) -> Vector:
    return array[0], array[1], array[2]


@step
def symmetric(array: Floats) -> Symmetric:
    return array[0, 0], array[0, 1], array[0, 2], array[1, 1], array[1, 2], array[2, 2]


@step
def store_vector(array: Floats, a: Vector) -> None:
    array[0], array[1], array[2] = a


@step
def store_symmetric(array: Floats, m: Symmetric) -> None:
    array[0, 0], array[1, 1], array[2, 2] = m[0], m[3], m[5]
    array[0, 1] = array[1, 0] = m[1]
    array[0, 2] = array[2, 0] = m[2]
    array[1, 2] = array[2, 1] = m[4]


@step
def minus(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


@step
def scaled(a: Vector, factor: float) -> Vector:
    return a[0] * factor, a[1] * factor, a[2] * factor


@step
def along(a: Vector, b: Vector, factor: float) -> Vector:
    """Return a + factor b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


@step
def dot(a: Vector, b: Vector) -> float:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@step
def cross(a: Vector, b: Vector) -> Vector:
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


@step
def distance(a: Vector, b: Vector) -> float:
    return np.sqrt((a[0] - b[0]) ** 2 + (a[1] - b[1]) ** 2 + (a[2] - b[2]) ** 2)


@step
def diagonal(horizontal: float, vertical: float) -> Symmetric:
    return horizontal, 0.0, 0.0, horizontal, 0.0, vertical


@step
def added(m: Symmetric, n: Symmetric, factor: float) -> Symmetric:
    """Return m + factor n."""
    return (
        m[0] + factor * n[0],
        m[1] + factor * n[1],
        m[2] + factor * n[2],
        m[3] + factor * n[3],
        m[4] + factor * n[4],
        m[5] + factor * n[5],
    )


@step
def outer(a: Vector) -> Symmetric:
    return a[0] * a[0], a[0] * a[1], a[0] * a[2], a[1] * a[1], a[1] * a[2], a[2] * a[2]


@step
def times(m: Symmetric, a: Vector) -> Vector:
    return (
        m[0] * a[0] + m[1] * a[1] + m[2] * a[2],
        m[1] * a[0] + m[3] * a[1] + m[4] * a[2],
        m[2] * a[0] + m[4] * a[1] + m[5] * a[2],
    )


@step
def quadratic(m: Symmetric, a: Vector) -> float:
    """Return a' m a."""
    mixed = m[1] * a[0] * a[1] + m[2] * a[0] * a[2] + m[4] * a[1] * a[2]
    return m[0] * a[0] * a[0] + m[3] * a[1] * a[1] + m[5] * a[2] * a[2] + 2 * mixed


@step
def determinant(m: Symmetric) -> float:
    xx, xy, xz, yy, yz, zz = m
    return xx * (yy * zz - yz * yz) + xy * (xz * yz - xy * zz) + xz * (xy * yz - xz * yy)


@step
def inverse(m: Symmetric) -> Symmetric:
    """Invert a positive definite matrix by elimination, which keeps more digits than cofactors."""
    xx, xy, xz, yy, yz, zz = m
    first = 1.0 / xx
    a, b = xy * first, xz * first
    second = 1.0 / (yy - a * xy)
    c = (yz - a * xz) * second
    third = 1.0 / (zz - b * xz - c * (yz - a * xz))
    d = a * c - b
    return (
        first + a * a * second + d * d * third,
        -a * second - c * d * third,
        d * third,
        second + c * c * third,
        -c * third,
        third,
    )


@step
def horizontal_variances(m: Symmetric) -> tuple[float, float]:
    """Return the variances along the minor and major axes of the horizontal ellipse."""
    middle, half_gap = (m[0] + m[3]) / 2, np.sqrt((m[0] - m[3]) ** 2 / 4 + m[1] * m[1])
    return middle - half_gap, middle + half_gap
