"""Holds any number of rows on disk, and gives them back sorted, a piece at a time."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mlat_ros.base.data import Booleans, Integers, Rows
from mlat_ros.storage.scratch import ScratchFile

BLOCK_BYTES = 2 << 20
Span = tuple[int, int]
"""From one key up to, but without, another."""

EARLIEST, LATEST = ALL_TIME = -(2**63), 2**63 - 1

_MARK_EVERY = 256  # Rows between the keys that are kept in memory, to find the others by.


def joined(parts: Sequence[Rows], dtype: Any) -> Rows:
    """Concatenate as bytes, since NumPy would copy one field after another. One is not copied."""
    if len(parts := [part for part in parts if len(part)]) == 1:
        return parts[0]
    flat = [np.ascontiguousarray(part).view(np.uint8) for part in parts]
    return np.concatenate([np.zeros(0, np.uint8), *flat]).view(dtype)


def sorted_by(rows: Rows, key: str) -> Rows:
    keys = np.ascontiguousarray(rows[key])
    return rows if (keys[1:] >= keys[:-1]).all() else rows.take(np.argsort(keys, kind="stable"))


class Spool:
    """Rows, sorted by the integer column `key`. Equal ones keep the order in which they were added.

    Each block is sorted by itself, and a span of keys is read from the blocks that reach into it.
    Less than half a block never touches the disk. What it returns must not be changed.
    """

    def __init__(self, dtype: Any, parts: Iterable[Rows] = (), key: str = "time_ns") -> None:
        self.dtype, self._key, self._size = np.dtype(dtype), key, 0
        self.first, self.last = LATEST, EARLIEST
        """The least and the greatest key."""
        self._file = ScratchFile()
        self._held: list[Rows] = []
        self._stored = 0
        self._blocks: list[tuple[int, int, Integers, int]] = []
        """The first row, the count, every so many keys, and the last key."""
        for rows in parts:
            self.add(rows)

    def __len__(self) -> int:
        return self._size

    def add(self, rows: Rows) -> None:
        most = max(BLOCK_BYTES // self.dtype.itemsize, 1)
        for first in range(0, len(rows), most):
            self._held.append(part := rows[first : first + most].astype(self.dtype, copy=False))
            self._size += len(part)
            self.first = min(self.first, int(part[self._key].min()))
            self.last = max(self.last, int(part[self._key].max()))
            if self._size - self._stored >= most // 2:
                self._store()
            elif len(self._held) > 500:
                self._sort_held()

    def _sort_held(self) -> Rows:
        self._held = [sorted_by(joined(self._held, self.dtype), self._key)]
        return self._held[0]

    def _store(self) -> None:
        rows = np.ascontiguousarray(self._sort_held())
        self._file.write(self._stored * self.dtype.itemsize, rows.view(np.uint8).data)
        keys = rows[self._key]
        self._blocks.append((self._stored, len(rows), keys[::_MARK_EVERY].copy(), int(keys[-1])))
        self._held, self._stored = [], self._size

    def between(self, start: int, stop: int) -> Rows:
        """Return the rows from one key up to, but without, another."""
        span, parts = np.array([max(start, EARLIEST), min(stop, LATEST)]), []
        for first, count, marks, last in self._blocks:
            if last >= start and marks[0] < stop:
                low, high = np.searchsorted(marks, span).tolist()
                low, high = max(low - 1, 0) * _MARK_EVERY, min(high * _MARK_EVERY, count)
                size = self.dtype.itemsize
                data = self._file.read((first + low) * size, (high - low) * size)
                parts.append(np.frombuffer(data, self.dtype))
        parts.append(self._sort_held())
        within = [rows[slice(*np.searchsorted(rows[self._key], span))] for rows in parts]
        return self.ordered(joined(within, self.dtype))

    def ordered(self, rows: Rows) -> Rows:
        return sorted_by(rows, self._key)

    def cuts(self) -> Integers:
        """Return keys between which there is about a block."""
        marks = [*(block[2] for block in self._blocks), self._sort_held()[self._key][::_MARK_EVERY]]
        every = max(BLOCK_BYTES // self.dtype.itemsize // _MARK_EVERY, 1)
        return np.sort(np.concatenate(marks))[every::every]

    def pieces(self) -> Iterator[Rows]:
        """Yield all rows. Those of one key are never parted."""
        for start, stop in spans(self.cuts()):
            if len(rows := self.between(start, stop)):
                yield rows

    def whole(self) -> Rows:
        return joined(list(self.pieces()), self.dtype).copy()


def within(keys: Integers, span: Span) -> Booleans:
    return (keys >= span[0]) & (keys < span[1])


def spans(cuts: Integers) -> list[Span]:
    """Return the spans into which some keys cut the whole range."""
    return list(pairwise([EARLIEST, *np.unique(cuts).tolist(), LATEST]))
