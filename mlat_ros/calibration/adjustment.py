"""Stations' delays and places from a sample of transmissions, with nothing trusted beforehand.

All positions and delays are solved together. The noise is first taken to be as large as the
errors, so that every arrival counts, and is then narrowed until only the direct ones do.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Floats
from mlat_ros.calibration.network.references import Precision, geometry

_BLOCKED, _GARBLED = 0.25, 0.01  # The shares of arrivals that are expected to be late, and wild.
_DELAY_SIGMAS = 30.0  # The median delay of a blocked path.
_NARROWING = 0.75  # Of the noise, for each pass. Faster, stations are lost on the way.
_FIRST_PASSES, _LAST_PASSES = 3, 4  # At the widest noise and at the true one.
_WIDEST = 300.0  # Timing sigmas: errors beyond this are not delays.
_VAGUE = 1000.0  # Timing sigmas, for what only keeps the equations regular.


class Sample(NamedTuple):
    """A row for each transmission. Lengths are metres."""

    toas: Floats
    """A column for each station, NaN where it did not hear."""
    positions: Floats
    z_variances: Floats


class Adjustment(NamedTuple):
    delays: Floats
    moves: Floats
    """How much further east and north each station stands."""
    positions: Floats
    errors: Floats
    weights: Floats
    """Each arrival's probability of being direct; 0 where there is none."""
    costs: Floats
    """Minus the log-likelihood of each transmission."""


def _weigh(errors: Floats, heard: Booleans, noise: Floats, sigma: float) -> tuple[Floats, Floats]:
    scale, sigmas = _DELAY_SIGMAS * sigma + noise, errors / noise
    direct = (
        (1 - _BLOCKED) * np.exp(-0.5 * np.minimum(sigmas**2, 200)) / (np.sqrt(2 * np.pi) * noise)
    )
    side = _BLOCKED * np.clip(0.5 + sigmas / 4, 0, 1) + _GARBLED
    total = direct + side * scale / (scale + np.abs(errors)) ** 2
    return direct / total * heard, -(np.log(total) * heard).sum(axis=1)


def _step(
    sample: Sample,
    now: Adjustment,
    directions: Floats,
    precisions: Floats,
    free: Booleans,
    vague: float,
) -> tuple[Floats, Floats]:
    """Return the Gauss-Newton steps of each (x, y, z, emission), and of each (delay, east, north).

    Each transmission's own unknowns are eliminated, which leaves a small system for the stations.
    """
    rise = now.positions[:, 2] - sample.positions[:, 2]  # Only the height has a prior.
    errors = now.errors + directions[:, :, 2] * rise[:, None]
    variances = np.column_stack([np.full(len(rise), 1 / vague), sample.z_variances])
    precision, shared = Precision.of(directions, precisions, variances), np.zeros(free.T.shape)
    slopes = np.stack([np.ones_like(errors), -directions[:, :, 0], -directions[:, :, 1]])
    if (kinds := free.any(axis=0)).any():
        matrix, side = precision.normal_equations(list(slopes[kinds]), errors)
        chosen = free.T[kinds].ravel()
        matrix = matrix[np.ix_(chosen, chosen)] + vague * np.eye(chosen.sum())
        shared[free.T] = np.linalg.solve(matrix, side[chosen])
    own = precision.fitted(errors - np.einsum("ars,as->rs", slopes, shared))
    own[:, 2] -= rise
    return own, shared.T


def adjust(
    sample: Sample,
    places: Floats,
    sigmas: Floats,
    delays: Floats,
    free: Booleans,
    narrow: bool = True,
) -> Adjustment:
    """Solve for what `free` marks: a row for each station, of delay, east and north.

    Without `narrow`, the sample's positions and the delays must be nearly right already.
    """
    heard, sigma = ~np.isnan(sample.toas), float(np.median(sigmas))
    toas, positions = np.where(heard, sample.toas, 0.0), sample.positions.copy()
    stations = np.column_stack([delays, places[:, :2]])
    residuals = np.where(heard, toas - delays - geometry(positions, places)[0], np.nan)
    ordered = np.sort(residuals, axis=1)
    emissions = ordered[np.arange(len(ordered)), heard.sum(axis=1) // 3]
    spread = np.median(np.abs(residuals - emissions[:, None])[heard])
    widest = min(max(3 * spread, 10 * sigma), _WIDEST * sigma) if narrow else 2 * sigma
    widths = widest * _NARROWING ** np.arange(np.log(sigma / widest) // np.log(_NARROWING) + 1)
    longest = np.ptp(places, axis=0).max() / 10
    for width in [*[widest] * _FIRST_PASSES * narrow, *widths, *[0.0] * _LAST_PASSES]:
        ranges, directions = geometry(positions, np.column_stack([stations[:, 1:], places[:, 2]]))
        errors = (toas - stations[:, 0] - ranges - emissions[:, None]) * heard
        noise = np.maximum(sigmas, width)
        weights, costs = _weigh(errors, heard, noise, sigma)
        now = Adjustment(
            stations[:, 0], stations[:, 1:] - places[:, :2], positions, errors, weights, costs
        )
        own, shared = _step(
            sample, now, directions, weights / noise**2, free, (_VAGUE * sigma) ** -2
        )
        own /= np.maximum(np.abs(own).max(axis=1, keepdims=True) / longest, 1.0)
        positions = positions + own[:, :3]
        emissions = emissions + own[:, 3]
        stations = stations + shared
    return now
