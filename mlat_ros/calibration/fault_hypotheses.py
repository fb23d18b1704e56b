"""What explains one station's errors for aircraft at different places.

A delay is the same for all. A wrong survey follows the direction of the aircraft. Shadows are
only ever late, and each by its own amount.
"""

import numpy as np

from mlat_ros.base.records import Records
from mlat_ros.calibration.station_residuals import Residual
from mlat_ros.estimation.vectors import (
    ZERO,
    Symmetric,
    Vector,
    added,
    along,
    dot,
    inverse,
    outer,
    times,
)
from mlat_ros.jit import step

HEALTHY, OFFSET, SURVEY = range(3)

_LATE_COST, _EARLY_COST = 1.0, 3.0  # A shadow explains a late residual, and nothing an early one.
# A hypothesis pays for the residuals that it was fitted to: a delay, a survey, or both.
_OFFSET_COST, _SURVEY_COST, _BOTH_COST = 1.5, 2.0, 3.5
_RIDGE = 0.01  # Keeps two residuals in one direction from placing a mast far to the side.
_PARTNERS = 6  # Others with which a residual is tried. Some are shadowed.
_SURVEY_ONLY: Symmetric = (1e6, 0.0, 0.0, _RIDGE, 0.0, _RIDGE)
_DELAY_ONLY: Symmetric = (_RIDGE, 0.0, 0.0, 1e6, 0.0, 1e6)
_WITH_DELAY: Symmetric = (_RIDGE, 0.0, 0.0, _RIDGE, 0.0, _RIDGE)


@step
def _slopes(residual: Residual) -> Vector:
    """Return how the error grows with the delay, and as the mast stands further east and north."""
    return 1.0, -residual.east, -residual.north


@step
def _misfit(residuals: Records[Residual], size: Vector, tolerance: float, most: float) -> float:
    """Return the cost of what a fault leaves unexplained. Counting stops beyond `most`."""
    cost, scale = 0.0, 1 / tolerance
    for residual in residuals:
        error = (residual.error - dot(_slopes(residual), size)) * scale
        cost += min(error * error, _LATE_COST if error > 0 else _EARLY_COST)
        if cost > most:
            break
    return cost


@step
def _through(
    residuals: Records[Residual], first: int, stride: int, count: int, prior: Symmetric
) -> Vector:
    """Return the fault that some of the residuals suggest."""
    information, info_vector = prior, ZERO
    for number in range(count):
        residual = residuals[(first + number * stride) % len(residuals)]
        information = added(information, outer(_slopes(residual)), 1.0)
        info_vector = along(info_vector, _slopes(residual), residual.error)
    return times(inverse(information), info_vector)


@step
def _refined(
    residuals: Records[Residual], size: Vector, tolerance: float, prior: Symmetric
) -> Vector:
    """Fit a fault to all the residuals that bear it out."""
    information, info_vector = prior, ZERO
    for residual in residuals:
        if abs(residual.error - dot(_slopes(residual), size)) < 1.5 * tolerance:
            information = added(information, outer(_slopes(residual)), 1.0)
            info_vector = along(info_vector, _slopes(residual), residual.error)
    return times(inverse(information), info_vector)


@step
def explain(residuals: Records[Residual], tolerance: float, needed: float) -> tuple[int, Vector]:
    """Return the hypothesis that beats NLOS by `needed`, and its delay, east and north."""
    hypothesis, size, best = HEALTHY, ZERO, _misfit(residuals, ZERO, tolerance, np.inf) - needed
    prior = _DELAY_ONLY
    for index in range(len(residuals) if best > _OFFSET_COST else 0):
        error = residuals[index].error
        if abs(error) < 2 * tolerance:
            continue
        cost = _misfit(residuals, (error, 0.0, 0.0), tolerance, best) + _OFFSET_COST
        if cost < best:
            hypothesis, size, best, prior = OFFSET, (error, 0.0, 0.0), cost, _DELAY_ONLY
        for stride in range(1, min(len(residuals), _PARTNERS + 1)):
            for count, price, own in (
                (2, _SURVEY_COST, _SURVEY_ONLY),
                (3, _BOTH_COST, _WITH_DELAY),
            ):
                tried = _through(residuals, index, stride, count, own) if price < best else ZERO
                if np.sqrt(tried[1] ** 2 + tried[2] ** 2) > 2 * tolerance:
                    cost = _misfit(residuals, tried, tolerance, best - price) + price
                    if cost < best:
                        hypothesis, size, best, prior = SURVEY, tried, cost, own
    return hypothesis, size if hypothesis == HEALTHY else _refined(
        residuals, size, tolerance, prior
    )
