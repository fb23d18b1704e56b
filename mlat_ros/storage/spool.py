"""Holds any number of rows on disk, and gives them back in time order, a piece at a time."""

import tempfile
import weakref
from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import IO, Any

import numpy as np

from mlat_ros.base.data import Integers, Rows
from mlat_ros.base.errors import InputError

BLOCK_BYTES = 2 << 20
EARLIEST, LATEST = -(2**63), 2**63 - 1

_MARK_EVERY = 256  # Rows between the times that are kept in memory, to find the others by.


def joined(parts: Sequence[Rows], dtype: Any) -> Rows:
    """Concatenate as bytes, since NumPy would copy one field after another. One is not copied."""
    if len(parts := [part for part in parts if len(part)]) == 1:
        return parts[0]
    flat = [np.ascontiguousarray(part).view(np.uint8) for part in parts]
    return np.concatenate([np.zeros(0, np.uint8), *flat]).view(dtype)


def in_time_order(rows: Rows) -> Rows:
    times = np.ascontiguousarray(rows["time_ns"])
    return rows if (times[1:] >= times[:-1]).all() else rows.take(np.argsort(times, kind="stable"))


class Spool:
    """Rows with a `time_ns`. Those of one time keep the order in which they were added.

    Each block is sorted by itself, and a span of time is read from the blocks that reach into it.
    Less than half a block never touches the disk. What it returns must not be changed.
    """

    def __init__(self, dtype: Any, parts: Iterable[Rows] = ()) -> None:
        self.dtype, self.size = np.dtype(dtype), 0
        self.first_ns, self.last_ns = LATEST, EARLIEST
        self._file: IO[bytes] | None = None
        self._held: list[Rows] = []
        self._stored = 0
        self._blocks: list[tuple[int, int, Integers, int]] = []
        """The first row, the count, every so many times, and the last time."""
        for rows in parts:
            self.add(rows)

    def __len__(self) -> int:
        return self.size

    def add(self, rows: Rows) -> None:
        most = max(BLOCK_BYTES // self.dtype.itemsize, 1)
        for first in range(0, len(rows), most):
            self._held.append(part := rows[first : first + most].astype(self.dtype, copy=False))
            self.size += len(part)
            self.first_ns = min(self.first_ns, int(part["time_ns"].min()))
            self.last_ns = max(self.last_ns, int(part["time_ns"].max()))
            if self.size - self._stored >= most // 2:
                self._store()
            elif len(self._held) > 500:
                self._settled()

    def _settled(self) -> Rows:
        self._held = [in_time_order(joined(self._held, self.dtype))]
        return self._held[0]

    def _store(self) -> None:
        rows = np.ascontiguousarray(self._settled())
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.raw.close)
            self._file.seek(self._stored * self.dtype.itemsize)
            self._file.write(rows.view(np.uint8).data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: cannot keep working data here: {error.strerror}; "
                "set TMPDIR to a folder with room"
            ) from None
        times = rows["time_ns"]
        self._blocks.append((self._stored, len(rows), times[::_MARK_EVERY].copy(), int(times[-1])))
        self._held, self._stored = [], self.size

    def between(self, start_ns: int = EARLIEST, stop_ns: int = LATEST) -> Rows:
        """Return the rows from one time up to, but without, another."""
        span, parts = np.array([max(start_ns, EARLIEST), min(stop_ns, LATEST)]), []
        for first, count, marks, last_ns in self._blocks:
            if self._file and last_ns >= start_ns and marks[0] < stop_ns:
                low, high = np.searchsorted(marks, span).tolist()
                low, high = max(low - 1, 0) * _MARK_EVERY, min(high * _MARK_EVERY, count)
                self._file.seek((first + low) * self.dtype.itemsize)
                data = self._file.read((high - low) * self.dtype.itemsize)
                parts.append(np.frombuffer(data, self.dtype))
        parts.append(self._settled())
        within = [rows[slice(*np.searchsorted(rows["time_ns"], span))] for rows in parts]
        return self.ordered(joined(within, self.dtype))

    def ordered(self, rows: Rows) -> Rows:
        return in_time_order(rows)

    def cuts(self) -> Integers:
        """Return times between which there is about a block."""
        marks = [*(block[2] for block in self._blocks), self._settled()["time_ns"][::_MARK_EVERY]]
        every = max(BLOCK_BYTES // self.dtype.itemsize // _MARK_EVERY, 1)
        return np.sort(np.concatenate(marks))[every::every]

    def pieces(self) -> Iterator[Rows]:
        """Yield all rows. Those of one time are never parted."""
        for start_ns, stop_ns in spans(self.cuts()):
            if len(rows := self.between(start_ns, stop_ns)):
                yield rows


def spans(cuts: Integers) -> list[tuple[int, int]]:
    """Return the spans into which some times cut all time."""
    return list(pairwise([EARLIEST, *np.unique(cuts).tolist(), LATEST]))
