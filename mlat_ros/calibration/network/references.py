"""Transmissions with a prior on their place, and what their arrivals say once it is eliminated.

A reference transponder's place is exact, an ADS-B position is good to tens of metres, and that of
a tracked aircraft is free. In all else the three are alike.

Lengths are metres. Tables have a row for each transmission and a column for each station.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Integers

PLACE_SIGMA = 30.0
"""Of an ADS-B position at the moment that it is sent."""

SURVEYED = (1.0, 1.0)
"""The horizontal and the vertical variance of a reference transponder's place at an airport,"""
STATED = (PLACE_SIGMA**2, 200.0**2)
"""of an ADS-B position, whose height comes from a pressure altitude,"""
FREE = (10_000.0**2, STATED[1])
"""and of a position that only the arrivals give, with such a height."""


class References(NamedTuple):
    time_ns: Integers
    address: Integers
    position: Floats
    variances: Floats
    """Of that position: horizontal and vertical."""
    lags: Floats
    """Seconds from `time_ns` to the arrival, on the station's own clock, or NaN for none."""

    @classmethod
    def none(cls, stations: int) -> "References":
        keys = np.zeros(0, np.int64)
        return cls(keys, keys, np.zeros((0, 3)), np.zeros((0, 2)), np.zeros((0, stations)))

    @classmethod
    def join(cls, parts: Sequence["References"]) -> "References":
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Any) -> "References":
        return References(*(column[rows] for column in self))


class Residuals(NamedTuple):
    heard: Booleans
    errors: Floats
    """Arrival minus range, less a constant for each row. 0 where it was not heard."""
    seconds: Floats
    """When it was heard, from the clock filter's time."""
    directions: Floats
    place_variances: Floats


def geometry(positions: Floats, places: Floats) -> tuple[Floats, Floats]:
    """Return the range and the direction from each station to each position."""
    rays = positions[:, None] - places
    ranges = np.sqrt(np.einsum("rsk,rsk->rs", rays, rays)) + 1e-9
    return ranges, rays / ranges[:, :, None]


class Precision(NamedTuple):
    """For each row, W = D - D H (Hᵀ D H + P⁻¹)⁻¹ Hᵀ D: its arrivals' inverse covariance.

    H is their Jacobian for the position and the time of emission, of which P is the prior.
    """

    diagonal: Floats
    weighted: Floats
    """D H."""
    gain: Floats
    """D H (Hᵀ D H + P⁻¹)⁻¹."""

    @classmethod
    def of(cls, directions: Floats, diagonal: Floats, place_variances: Any) -> "Precision":
        """`place_variances` are horizontal and vertical, for each row or for all."""
        jacobian = np.concatenate([directions, np.ones_like(directions[:, :, :1])], axis=2)
        weighted = jacobian * diagonal[:, :, None]
        normal, axes = weighted.transpose(0, 2, 1) @ jacobian, np.arange(3)
        normal[:, axes, axes] += 1 / np.asarray(place_variances)[..., [0, 0, 1]]
        normal[:, 3, 3] += 1e-20  # For a row of which nothing was heard.
        return cls(diagonal, weighted, weighted @ np.linalg.inv(normal))

    def scaled(self, weights: Floats) -> "Precision":
        column = weights[:, None]
        return Precision(self.diagonal * column, self.weighted, self.gain * column[:, :, None])

    def times(self, errors: Floats) -> Floats:
        explained = self.gain @ (errors[:, None] @ self.weighted).transpose(0, 2, 1)
        return self.diagonal * errors - explained[:, :, 0]

    def of_each(self) -> Floats:
        """Return W's diagonal: the precision of each arrival against what the others predict."""
        return np.maximum(self.diagonal - np.einsum("rsk,rsk->rs", self.gain, self.weighted), 1e-20)

    def fitted(self, errors: Floats) -> Floats:
        """Return how far each row's x, y, z and emission lie from their prior."""
        return (errors[:, None] @ self.gain)[:, 0]

    def normal_equations(self, slopes: Sequence[Floats], errors: Floats) -> tuple[Floats, Floats]:
        """Return Jᵀ W J and Jᵀ W e, where J is `slopes`: a table for each kind of parameter.

        The unknowns are every station's first parameter, then every station's second, and so on.
        """
        jacobian, stations = np.stack(slopes, axis=1), errors.shape[1]
        left, right = (
            (part.transpose(0, 2, 1)[:, :, None] * jacobian[:, None]).reshape(-1, jacobian[0].size)
            for part in (self.gain, self.weighted)
        )
        information, own = -left.T @ right, np.arange(stations)
        blocks = information.reshape(len(slopes), stations, len(slopes), stations)
        blocks[:, own, :, own] += np.einsum("ras,rbs,rs->sab", jacobian, jacobian, self.diagonal)
        return information, np.einsum("ras,rs->as", jacobian, self.times(errors)).ravel()
