"""Stations' delays and places from a sample of transmissions, with nothing trusted beforehand.

All positions and delays are solved together. The noise is first taken to be as large as the
errors, so that every arrival counts, and is then narrowed until only the direct ones do.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Floats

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


def _geometry(positions: Floats, places: Floats) -> tuple[Floats, Floats]:
    rays = positions[:, None] - places
    ranges = np.maximum(np.sqrt((rays * rays).sum(axis=2)), 1e-9)
    return ranges, rays / ranges[:, :, None]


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
    rows = np.concatenate([directions, np.ones_like(directions[:, :, :1])], axis=2)
    weighted = rows * precisions[:, :, None]
    normal = weighted.transpose(0, 2, 1) @ rows + vague * np.eye(4)
    info_vector = (weighted * now.errors[:, :, None]).sum(axis=1)
    normal[:, 2, 2] += 1 / sample.z_variances
    info_vector[:, 2] += (sample.positions[:, 2] - now.positions[:, 2]) / sample.z_variances
    covariance, shared = np.linalg.inv(normal), np.zeros(free.shape)
    station, kind = np.nonzero(free)
    if len(station):
        slopes = (rows[:, :, [3, 0, 1]] * (1, -1, -1))[:, station, kind]
        coupling = weighted[:, station] * slopes[:, :, None]
        gain, own = coupling @ covariance, slopes * precisions[:, station]
        matrix = (own.T @ slopes) * (station[:, None] == station) + vague * np.eye(len(station))
        matrix -= np.tensordot(gain, coupling, ([0, 2], [0, 2]))
        side = (own * now.errors[:, station]).sum(axis=0) - np.einsum(
            "kia,ka->i", gain, info_vector
        )
        shared[station, kind] = steps = np.linalg.solve(matrix, side)
        info_vector -= np.einsum("kia,i->ka", coupling, steps)
    return np.einsum("kab,kb->ka", covariance, info_vector), shared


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
    residuals = np.where(heard, toas - delays - _geometry(positions, places)[0], np.nan)
    ordered = np.sort(residuals, axis=1)
    emissions = ordered[np.arange(len(ordered)), heard.sum(axis=1) // 3]
    spread = np.median(np.abs(residuals - emissions[:, None])[heard])
    widest = min(max(3 * spread, 10 * sigma), _WIDEST * sigma) if narrow else 2 * sigma
    widths = widest * _NARROWING ** np.arange(np.log(sigma / widest) // np.log(_NARROWING) + 1)
    longest = np.ptp(places, axis=0).max() / 10
    for width in [*[widest] * _FIRST_PASSES * narrow, *widths, *[0.0] * _LAST_PASSES]:
        ranges, directions = _geometry(positions, np.column_stack([stations[:, 1:], places[:, 2]]))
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
