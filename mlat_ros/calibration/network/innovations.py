"""Tests transmissions against the clocks, and updates those with the arrivals that pass."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Integers
from mlat_ros.calibration.network.clock_filter import ClockFilter
from mlat_ros.calibration.network.references import FREE, Precision, References, Residuals

GATE = 5.0
"""Sigmas beyond which an arrival is an outlier."""

_MOST_OUTLIERS = 3  # In one transmission.
_AGREEING = 4.0  # The mean square of arrivals that fit a position.
_HALF_WEIGHT = 4.0  # The mean square at which an aircraft counts half.


class Innovations(NamedTuple):
    heard: Booleans
    """The arrivals that were tested: those at the cluster of clocks that has most of a row's."""
    kept: Booleans
    errors: Floats
    """Each arrival against what the kept others and the stated position predict."""
    variances: Floats
    mean_squares: Floats
    """For each row, the chi-square of the kept arrivals for each degree of freedom."""
    consistent: Booleans
    """For each row, whether the kept arrivals agree with the stated position."""


def _fit_elsewhere(residuals: Residuals, variances: Floats, rows: Integers) -> Booleans:
    """Tell whether all of each row's arrivals agree on some position."""
    heard, errors = residuals.heard[rows], residuals.errors[rows]
    precision = Precision.of(residuals.directions[rows], heard / variances[rows], FREE)
    return (precision.times(errors) * errors).sum(axis=1) < _AGREEING * (heard.sum(axis=1) - 3)


def _snoop(residuals: Residuals, variances: Floats) -> Innovations:
    """Baarda's data snooping: leave out a row's worst arrival until the others fit.

    If most of them do, the fault is with the stations that are left out. If not, it is the
    aircraft's, whose position is false.
    """
    kept, rows = residuals.heard.copy(), np.arange(len(variances))
    errors, spreads = np.zeros(kept.shape), np.ones(kept.shape)
    mean_squares, consistent = np.zeros(len(rows)), np.zeros(len(rows), bool)
    for outliers in range(_MOST_OUTLIERS + 1):
        own, used = residuals.errors[rows], kept[rows]
        precision = Precision.of(
            residuals.directions[rows], used / variances[rows], residuals.place_variances[rows]
        )
        weighted, diagonal = precision.times(own), precision.of_each()
        errors[rows] = np.where(used, weighted / diagonal, errors[rows])
        spreads[rows] = np.where(used, 1 / diagonal, spreads[rows])
        squares, freedom = (weighted * own).sum(axis=1), used.sum(axis=1) - 1
        mean_squares[rows] = squares / np.maximum(freedom, 1)
        consistent[rows] = fits = squares < GATE**2 + freedom - 1
        again = ~fits & (freedom > outliers + 1) & (outliers < _MOST_OUTLIERS)
        if outliers and again.any():  # One false position is likelier than two faulty stations.
            again[again] = ~_fit_elsewhere(residuals, variances, rows[again])
        if not again.any():
            break
        rows = rows[again]
        kept[rows, (weighted**2 / diagonal)[again].argmax(axis=1)] = False
    return Innovations(residuals.heard, kept, errors, spreads, mean_squares, consistent)


def innovations(
    clocks: ClockFilter, references: References, places: Floats, sigmas: Floats
) -> tuple[Residuals, Innovations]:
    found = clocks.residuals(references, places)
    sizes = found.heard * (found.heard * 1.0 @ (clocks.cluster[:, None] == clocks.cluster))
    heard = (sizes > 1) & (clocks.cluster == clocks.cluster[sizes.argmax(axis=1), None])
    middle = (found.errors * heard).sum(axis=1) / np.maximum(heard.sum(axis=1), 1)
    found = found._replace(heard=heard, errors=(found.errors - middle[:, None]) * heard)
    return found, _snoop(found, sigmas**2 + clocks.variances_among(heard))


def update_clocks(
    clocks: ClockFilter,
    found: Residuals,
    tested: Innovations,
    sigmas: Floats,
    held: Booleans,
    records: Floats | float = 1.0,
) -> None:
    """`records` has the running mean square of each row's aircraft. `held` clocks stay as is."""
    weights = 1 / (1 + (np.maximum(records, tested.mean_squares) / _HALF_WEIGHT) ** 2)
    precision = Precision.of(found.directions, tested.kept / sigmas**2, found.place_variances)
    clocks.update(found, precision.scaled(weights * tested.consistent), held)
