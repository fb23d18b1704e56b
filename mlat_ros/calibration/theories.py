"""What explains one station's errors for aircraft at different places.

A delay is the same for all. A wrong survey follows the direction of the aircraft. Shadows are
only ever late, and each by its own amount.
"""

import numpy as np

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import Record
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

HEALTHY, OFFSET, SURVEY = range(3)

_LATE_COST, _EARLY_COST = 1.0, 3.0  # A shadow explains a late witness, and nothing an early one.
# A theory pays for the witnesses that it was fitted to: a delay, a survey, or both.
_OFFSET_COST, _SURVEY_COST, _BOTH_COST = 1.5, 2.0, 3.5
_RIDGE = 0.01  # Keeps two witnesses in one direction from placing a mast far to the side.
_PARTNERS = 6  # Others with which a witness is tried. Some are shadowed.
_SURVEY_ONLY: Symmetric = (1e6, 0.0, 0.0, _RIDGE, 0.0, _RIDGE)
_DELAY_ONLY: Symmetric = (_RIDGE, 0.0, 0.0, 1e6, 0.0, 1e6)
_WITH_DELAY: Symmetric = (_RIDGE, 0.0, 0.0, _RIDGE, 0.0, _RIDGE)


@step
def _slopes(witness: Record) -> Vector:
    """Return how the error grows with the delay, and as the mast stands further east and north."""
    return 1.0, -witness.east, -witness.north


@step
def _misfit(witnesses: Rows, size: Vector, tolerance: float) -> float:
    cost, scale = 0.0, 1 / tolerance
    for witness in witnesses:
        error = (witness.error - dot(_slopes(witness), size)) * scale
        cost += min(error * error, _LATE_COST if error > 0 else _EARLY_COST)
    return cost


@step
def _through(witnesses: Rows, first: int, stride: int, count: int, prior: Symmetric) -> Vector:
    """Return the fault that some of the witnesses suggest."""
    information, pull = prior, ZERO
    for number in range(count):
        witness = witnesses[(first + number * stride) % len(witnesses)]
        information = added(information, outer(_slopes(witness)), 1.0)
        pull = along(pull, _slopes(witness), witness.error)
    return times(inverse(information), pull)


@step
def _refined(witnesses: Rows, size: Vector, tolerance: float, prior: Symmetric) -> Vector:
    """Fit a fault to all the witnesses that bear it out."""
    information, pull = prior, ZERO
    for witness in witnesses:
        if abs(witness.error - dot(_slopes(witness), size)) < 1.5 * tolerance:
            information = added(information, outer(_slopes(witness)), 1.0)
            pull = along(pull, _slopes(witness), witness.error)
    return times(inverse(information), pull)


@step
def explain(witnesses: Rows, tolerance: float, needed: float) -> tuple[int, Vector]:
    """Return the theory that saves over `needed` against shadows, and its delay, east, north."""
    theory, size, best = HEALTHY, ZERO, _misfit(witnesses, ZERO, tolerance) - needed
    prior = _DELAY_ONLY
    for index in range(len(witnesses) if best > _OFFSET_COST else 0):
        error = witnesses[index].error
        if abs(error) < 2 * tolerance:
            continue
        cost = _misfit(witnesses, (error, 0.0, 0.0), tolerance) + _OFFSET_COST
        if cost < best:
            theory, size, best, prior = OFFSET, (error, 0.0, 0.0), cost, _DELAY_ONLY
        for stride in range(1, min(len(witnesses), _PARTNERS + 1)):
            for count, price, own in (
                (2, _SURVEY_COST, _SURVEY_ONLY),
                (3, _BOTH_COST, _WITH_DELAY),
            ):
                tried = _through(witnesses, index, stride, count, own) if price < best else ZERO
                if np.sqrt(tried[1] ** 2 + tried[2] ** 2) > 2 * tolerance:
                    cost = _misfit(witnesses, tried, tolerance) + price
                    if cost < best:
                        theory, size, best, prior = SURVEY, tried, cost, own
    return theory, size if theory == HEALTHY else _refined(witnesses, size, tolerance, prior)
