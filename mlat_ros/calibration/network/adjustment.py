"""Least squares on the stations' moves east and north.

A clock's error is the same for all aircraft at one moment, but that of a place depends on their
direction. So every clock is free within each window of some seconds, and is eliminated there.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Integers
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.calibration.network.references import FREE, Precision, geometry

WINDOW_NS = 8 * NANOSECONDS
"""Over which a clock is as good as a straight line."""

_HALF_WEIGHT = 4.0  # Times the usual mean square, at which a transmission counts half.
_DAMPING = 1e-11  # For the clocks, of which one in each window cannot be seen.
# A blocked path: the sigmas by which it is late, the arrivals that it takes to see that, the most
# in one transmission, and the share of a station's arrivals that puts the fault with the station.
_LATE, _FEWEST_TO_TELL, _MOST_BLOCKED, _USUAL_SHARE = 4.0, 4, 2, 0.35
_TELLING = 20.0  # Metres by which a move must change an aircraft's range, against the others'.


class Stations(NamedTuple):
    listed: Floats
    axes: Floats
    """Each one's east and north, and perhaps up, in the frame of the listed places."""
    sigmas: Floats

    def places(self, moves: Floats) -> Floats:
        return self.listed + np.einsum("sa,sak->sk", moves, self.axes)


class Window(NamedTuple):
    address: Integers
    position: Floats
    variances: Floats
    heard: Booleans
    seconds: Floats
    toas: Floats
    """In metres, with the clocks as they were then estimated taken out."""


class Adjustment:
    """Iteratively reweighted: call `linearise` and `move_to` by turns."""

    def __init__(self, stations: Stations, windows: Sequence[Window], moves: Floats) -> None:
        self._stations, self.moves = stations, moves
        self._rows = Window(*map(np.concatenate, zip(*windows, strict=True)))
        self._ends = np.cumsum([len(own.address) for own in windows]).tolist()
        self._aircraft = np.unique(self._rows.address, return_inverse=True)[1]
        self._counts = np.bincount(self._aircraft)
        self._free = self._rows.variances[:, 0] >= FREE[0]
        self._shifts = np.zeros_like(self._rows.position)  # Of the free positions.
        self.mean_square = 1.0
        """That of the median transmission, or 1 if it is less."""

    def linearise(self, searching: bool) -> tuple[Floats, Floats]:
        """Weigh the rows anew. Return the normal equations of the whole moves.

        A search takes the worst station's errors for usual, or its rows would all be outliers.
        """
        stations, heard, variances = self._stations, self._rows.heard, self._rows.variances
        positions = self._rows.position + self._shifts
        ranges, directions = geometry(positions, stations.places(self.moves))
        errors = (self._rows.toas - ranges + (directions @ self._shifts[..., None])[..., 0]) * heard
        errors -= (errors.sum(axis=1) / heard.sum(axis=1))[:, None] * heard
        self._left_out = self._blocked(directions, errors)
        kept = heard & ~self._left_out
        precision = Precision.of(directions, diagonal := kept / stations.sigmas**2, variances)
        self._shifts = precision.fitted(errors)[:, :3] * self._free[:, None]
        squares = (precision.times(errors) * errors).sum(axis=1)
        squares /= kept.sum(axis=1) - 1 - 2 * self._free
        groups = [own for own in heard.T if own.any()] if searching else [heard.any(axis=1)]
        self.mean_square = max(1.0, *(float(np.median(squares[own])) for own in groups))
        weights = 1 / (1 + (squares / (_HALF_WEIGHT * self.mean_square)) ** 2)
        self._credibility = (np.bincount(self._aircraft, weights) / self._counts)[self._aircraft]
        # To repeat a lasting error n times is as good as to have one of n times its variance.
        repeats = 1.0 + self._counts[self._aircraft]
        lasting = np.column_stack(
            [np.where(self._free, 1, repeats), np.where(self._free, repeats, 1)]
        )
        precision = Precision.of(directions, diagonal, variances * lasting)
        self._slopes = -np.einsum("rsk,sak->ars", directions, stations.axes)
        weights *= self._credibility / self.mean_square
        return self._eliminate_clocks(precision.scaled(weights), errors)

    def _blocked(self, directions: Floats, errors: Floats) -> Booleans:
        """Mark the arrivals that alone are far too late, unless that is usual for their station."""
        heard, variances = self._rows.heard, self._rows.variances
        kept, rows = heard.copy(), np.arange(len(heard))
        for _ in range(_MOST_BLOCKED):
            rows = rows[kept[rows].sum(axis=1) - 2 * self._free[rows] >= _FEWEST_TO_TELL]
            diagonal = kept[rows] / self._stations.sigmas**2
            precision = Precision.of(directions[rows], diagonal, variances[rows])
            sigmas = precision.times(errors[rows]) / precision.of_each() ** 0.5
            worst = np.abs(sigmas).argmax(axis=1)
            is_late = sigmas[np.arange(len(rows)), worst] > _LATE
            kept[rows[is_late], worst[is_late]], rows = False, rows[is_late]
        blocked = heard & ~kept
        return blocked & (blocked.sum(axis=0) < _USUAL_SHARE * heard.sum(axis=0))

    def _eliminate_clocks(self, precision: Precision, errors: Floats) -> tuple[Floats, Floats]:
        count, self._clocks = len(self.moves), []
        information, info_vector = np.zeros((self.moves.size,) * 2), np.zeros(self.moves.size)
        for rows in map(slice, [0, *self._ends], self._ends):
            stations = np.flatnonzero(self._rows.heard[rows].any(axis=0))
            seconds, half = self._rows.seconds[rows, stations], 2 * len(stations)
            slopes = np.ones_like(seconds), seconds, *self._slopes[:, rows, stations]
            own = Precision(*(part[rows, stations] for part in precision))
            matrix, side = own.normal_equations(slopes, errors[rows, stations])
            clocks = matrix[:half, :half] + _DAMPING / self.mean_square * np.eye(half)
            solved = np.linalg.solve(clocks, np.column_stack([matrix[:half, half:], side[:half]]))
            unknowns = (np.arange(0, self.moves.size, count)[:, None] + stations).ravel()
            lost = matrix[half:, :half] @ solved
            information[np.ix_(unknowns, unknowns)] += matrix[half:, half:] - lost[:, :-1]
            info_vector[unknowns] += side[half:] - lost[:, -1]
            self._clocks.append((rows, stations, unknowns, solved))
        information = (information + information.T) / 2
        return information, info_vector + information @ self.moves.T.ravel()

    def move_to(self, moves: Floats) -> None:
        """Take a solution of the last equations, and the clocks that go with it."""
        step, self.moves = (moves - self.moves).T.ravel(), moves
        for rows, stations, unknowns, solved in self._clocks:
            offsets, rates = (solved[:, -1] - solved[:, :-1] @ step[unknowns]).reshape(2, -1)
            self._rows.toas[rows, stations] -= offsets + rates * self._rows.seconds[rows, stations]

    def with_heights(self, ups: Floats) -> tuple[Floats, Floats]:
        """As `linearise`, with every station's rise as further unknowns."""
        axes = np.concatenate([self._stations.axes, ups[:, None]], axis=1)
        other = copy.copy(self)
        other._stations = self._stations._replace(axes=axes)
        other.moves = np.pad(self.moves, ((0, 0), (0, 1)))
        return other.linearise(searching=True)

    @property
    def aircraft(self) -> int:
        return len(self._counts)

    def aircraft_that_fit(self, moved: Booleans) -> int:
        """Count the credible aircraft, but for those that fit only without a moved station."""
        shares = np.bincount(self._aircraft, self._left_out[:, moved].any(axis=1)) / self._counts
        fits = self._credibility * (1 - shares[self._aircraft]) > 0.5
        return len(np.unique(self._aircraft[fits]))

    def aircraft_that_show(self, station: int) -> int:
        """Count the credible aircraft that a station's move affects unlike the median one."""
        rows = self._rows.heard[:, station] & (self._credibility > 0.5)
        if not rows.any():
            return 0
        effects = self.moves[station] @ self._slopes[:, rows, station]
        counts = np.bincount(self._aircraft[rows])
        effects = np.bincount(self._aircraft[rows], effects)[counts > 0] / counts[counts > 0]
        return int((np.abs(effects - np.median(effects)) > _TELLING).sum())
