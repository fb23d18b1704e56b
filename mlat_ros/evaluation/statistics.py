"""Figures of any number of errors, in bounded memory."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlat_ros.base.data import Floats, Rows

WINDOW = 50
"""Points in the paper's windowed RMSE."""
EXACT_UP_TO = 50_000
"""Beyond so many values, each is rounded by up to 0.013%, so that many become equal."""

_KEPT_BITS, _MOST_PLOTTED = 12, 40_000


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


class Percentiles:
    def __init__(self) -> None:
        self.count = 0
        self._values: Floats = np.zeros(0)
        self._counts: Any = np.zeros(0)
        self._fresh: list[Floats] = []
        self._merged = 0

    def add(self, values: Floats) -> None:
        self._fresh.append(np.array(values, float))
        self.count += len(values)
        if self.count - self._merged > EXACT_UP_TO or len(self._fresh) > 1000:
            self._merge()

    def _merge(self) -> None:
        values = np.concatenate([self._values, *self._fresh])
        counts = np.concatenate([self._counts, np.ones(self.count - self._merged)])
        if self.count > EXACT_UP_TO:
            fractions, powers = np.frexp(np.maximum(values, 1e-9))
            values = np.ldexp(np.rint(np.ldexp(fractions, _KEPT_BITS + 1)), powers - _KEPT_BITS - 1)
        self._values, which = np.unique(values, return_inverse=True)
        self._counts, self._fresh, self._merged = np.bincount(which, counts), [], self.count

    def at(self, percents: Sequence[float] | Floats) -> list[float]:
        """Interpolate as `np.percentile` does. There must be a value."""
        self._merge()
        ranks, ends = np.asarray(percents) / 100 * (self.count - 1), np.cumsum(self._counts)
        low, high = self._values[np.searchsorted(ends, [np.floor(ranks), np.ceil(ranks)], "right")]
        return (low + (high - low) * (ranks % 1)).tolist()


class ErrorStats:
    """Takes `ERROR` rows in time order."""

    def __init__(self) -> None:
        self.horizontal, self.latest = Percentiles(), np.zeros(0)
        self._squares = self._squares_3d = self._max = self._inside = self._with_ellipse = 0.0

    def add(self, errors: Rows) -> None:
        horizontal = errors["horizontal"]
        self.horizontal.add(horizontal)
        self.latest = np.concatenate([self.latest, horizontal])[-WINDOW:].copy()
        self._squares += float(np.square(horizontal).sum())
        self._squares_3d += float(np.square(errors["error"]).sum())
        self._max = float(horizontal.max(initial=self._max))
        self._inside += float(np.nansum(errors["in_ellipse"]))
        self._with_ellipse += int((~np.isnan(errors["in_ellipse"])).sum())

    def figures(self) -> dict[str, Any]:
        names = ("rmse", "rmse_3d", "window_rmse", "median", "p95", "max", "ellipse_coverage")
        if not (count := self.horizontal.count):
            return {"count": 0, **dict.fromkeys(names)}
        values = (
            (self._squares / count) ** 0.5,
            (self._squares_3d / count) ** 0.5,
            rms(self.latest),
            *self.horizontal.at([50, 95]),
            self._max,
            self._inside / self._with_ellipse if self._with_ellipse else None,
        )
        return {"count": count, **dict(zip(names, values, strict=True))}


class DecimatedRows:
    """Every so many of some rows, evenly spread, and never more than `_MOST_PLOTTED`."""

    def __init__(self, columns: int) -> None:
        self.rows, self.stride, self._seen = np.zeros((0, columns)), 1, 0

    def add(self, rows: Floats) -> None:
        self.rows = np.concatenate([self.rows, rows[-self._seen % self.stride :: self.stride]])
        self._seen += len(rows)
        while len(self.rows) > _MOST_PLOTTED:
            self.rows, self.stride = self.rows[::2].copy(), 2 * self.stride
