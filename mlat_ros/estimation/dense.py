"""Small dense linear algebra for the baseline filters.

Where LAPACK would raise, which compiled code cannot recover from, these return NaN.
"""

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.jit import array_step


@array_step
def product(left: Floats, right: Floats) -> Floats:
    result = np.zeros((left.shape[0], right.shape[1]))
    for row in range(left.shape[0]):
        for inner in range(left.shape[1]):
            for column in range(right.shape[1]):
                result[row, column] += left[row, inner] * right[inner, column]
    return result


@array_step
def transposed(matrix: Floats) -> Floats:
    result = np.zeros((matrix.shape[1], matrix.shape[0]))
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            result[column, row] = matrix[row, column]
    return result


@array_step
def whitener(covariance: Floats) -> Floats:
    """Return the inverse of the lower Cholesky factor."""
    size = len(covariance)
    factor, result = np.zeros((size, size)), np.zeros((size, size))
    for row in range(size):
        for column in range(row + 1):
            rest = covariance[row, column]
            for inner in range(column):
                rest -= factor[row, inner] * factor[column, inner]
            if column < row:
                factor[row, column] = rest / factor[column, column]
            else:
                factor[row, row] = np.sqrt(rest) if rest > 1e-13 * covariance[row, row] else np.nan
        for column in range(row + 1):
            rest = 1.0 if column == row else 0.0
            for inner in range(column, row):
                rest -= factor[row, inner] * result[inner, column]
            result[row, column] = rest / factor[row, row]
    return result


@array_step
def inverted(covariance: Floats) -> Floats:
    half = whitener(covariance)
    return product(transposed(half), half)


@array_step
def least_squares(design: Floats, values: Floats) -> tuple[Floats, Floats]:
    """Return the solution, as a column, and its covariance, for rows that are already white."""
    flipped = transposed(design)
    covariance = inverted(product(flipped, design))
    return product(covariance, product(flipped, values)), covariance
