"""Collects reports and truth as they come, and keeps running errors."""

from typing import Any

import numpy as np

from mlat_ros.base.data import REPORT, Floats, Rows
from mlat_ros.evaluation.errors import LONGEST_GAP_NS, match
from mlat_ros.site.model import Site

_JUMP_NS = 1_000_000_000
_WITNESSES = 3


class Stream:
    """Rows from one topic. It starts afresh when their time has gone back for good."""

    def __init__(self, dtype: np.dtype[Any] = REPORT) -> None:
        self._parts = [np.zeros(0, dtype)]
        self._times: list[int] = []
        self._read = 0
        self.restarts = 0

    def add(self, rows: Rows) -> None:
        if not len(rows):
            return
        self._parts.append(rows)
        self._times = [*self._times[1 - 2 * _WITNESSES :], int(rows["time_ns"][-1])]
        before, after = self._times[:-_WITNESSES], self._times[-_WITNESSES:]
        # Several arrays must agree on each side, so that one wild stamp discards nothing.
        if len(before) == _WITNESSES and max(after) < min(before) - _JUMP_NS:
            self._parts, self._times, self._read = self._parts[-_WITNESSES:], after, 0
            self.restarts += 1

    def unread(self) -> Rows:
        rows = np.concatenate([self._parts[0][:0], *self._parts[self._read :]])
        self._read = len(self._parts)
        return rows

    def all(self) -> Rows:
        return np.concatenate(self._parts)


class LiveErrors:
    """The horizontal errors of several trackers, brought up to date by `refresh`."""

    def __init__(self, site: Site, truth: Stream, trackers: list[Stream]) -> None:
        self._site, self._truth, self._trackers = site, truth, trackers
        self._recent = truth.all()
        self._waiting = [stream.all() for stream in trackers]
        self._restarts = [0] * len(trackers)
        self.errors: list[Floats] = [np.zeros(0) for _ in trackers]

    def refresh(self) -> None:
        fresh = self._truth.unread()
        self._recent = np.concatenate([self._recent, fresh])
        for index, stream in enumerate(self._trackers):
            if stream.restarts != self._restarts[index]:
                self._restarts[index], self.errors[index] = stream.restarts, np.zeros(0)
            reports = np.concatenate([self._waiting[index], stream.unread()])
            errors = match(reports, self._recent, self._site)
            self.errors[index] = np.concatenate([self.errors[index], errors["horizontal"]])
            # A report may come before the truth that follows it, so it gets further tries.
            if len(reports):
                keys = [rows["time_ns"] ^ rows["address"] << 38 for rows in (reports, errors)]
                young = np.abs(reports["time_ns"] - reports["time_ns"][-1]) < LONGEST_GAP_NS
                self._waiting[index] = reports[young & ~np.isin(*keys)]
        if len(fresh):
            near = (
                np.abs(self._recent["time_ns"] - np.median(fresh["time_ns"][-9:]))
                < 3 * LONGEST_GAP_NS
            )
            self._recent = self._recent[near]
