"""How well each station's latest arrivals have fitted the aircraft that the others bear out."""

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Integers
from mlat_ros.calibration.network.innovations import Innovations

_KEPT, _FEWEST = 24, 6  # Arrivals of each station, and those that it takes to judge it.
# A misplaced station may fit most aircraft and be far off for a few, so the median would not do.
_QUANTILE, _NORMAL_SQUARE = 0.8, 1.64  # And that quantile of a squared standard normal variable.
_BY_CHANCE = 3.0  # Times their stated variance, which so few errors may seem to have.
_STEPPED = 0.7  # The share of outliers that means that a clock is no longer as estimated.


class Misfit:
    def __init__(self, count: int) -> None:
        self._squares, self._variances = np.zeros((2, count, _KEPT))
        self._outliers = np.zeros((count, _KEPT), bool)
        self._addresses, self._times_ns = np.zeros((2, count, _KEPT), np.int64)
        self._counts = np.zeros(count, np.int64)

    def note(
        self, times_ns: Integers, addresses: Integers, used: Booleans, own: Innovations
    ) -> None:
        ranks = np.cumsum(used, axis=0) + self._counts
        self._counts = ranks[-1]
        rows, stations = np.nonzero(used & (ranks > self._counts - _KEPT))
        slots = stations, (ranks[rows, stations] - 1) % _KEPT
        self._squares[slots] = own.errors[rows, stations] ** 2
        self._variances[slots] = own.variances[rows, stations]
        self._outliers[slots] = ~own.kept[rows, stations]
        self._addresses[slots], self._times_ns[slots] = addresses[rows], times_ns[rows]

    def forget(self, station: int) -> None:
        self._counts[station] = self._squares[station] = self._variances[station] = 0
        self._outliers[station] = False

    def _quantile(self, table: Floats, share: float) -> Floats:
        above = (np.minimum(self._counts, _KEPT) * (1 - share)).astype(int)
        return np.sort(table, axis=1)[np.arange(len(table)), -1 - above]  # Empty slots sort first.

    def excess_variances(self) -> Floats:
        """Return how much more each station's arrivals scatter than its noise and clock allow.

        Among several aircraft, the worst is left out, since the fault may be its own.
        """
        worst = np.take_along_axis(self._addresses, self._squares.argmax(axis=1)[:, None], axis=1)
        may_lie = (self._addresses == worst) & (self.aircraft() > 2)[:, None]
        seen = self._quantile(self._squares * ~may_lie, _QUANTILE) / _NORMAL_SQUARE
        return np.maximum(seen - _BY_CHANCE * self._quantile(self._variances, 0.5), 0.0)

    def median_misses(self) -> Floats:
        return np.sqrt(self._quantile(self._squares, 0.5))

    def aircraft(self) -> Integers:
        """Return from how many aircraft each station's latest arrivals are."""
        filled = np.arange(_KEPT) < self._counts[:, None]
        ordered = np.sort(np.where(filled, self._addresses, self._addresses[:, :1]), axis=1)
        return (np.diff(ordered, axis=1) != 0).sum(axis=1) + filled[:, 0]

    def stepped(self) -> Booleans:
        counts = np.clip(self._counts, _FEWEST, _KEPT)
        return self._outliers.sum(axis=1) > _STEPPED * counts

    def newest_ns(self) -> Integers:
        return self._times_ns.max(axis=1)

    def first_outlier_ns(self, station: int) -> int:
        return int(self._times_ns[station, self._outliers[station]].min())
