"""Collects reports and truth as they come, and keeps running errors."""

from collections import deque
from typing import Any

import numpy as np

from mlat_ros.base.data import REPORT, Rows
from mlat_ros.evaluation.errors import LONGEST_GAP_NS, match
from mlat_ros.evaluation.tally import Accuracy
from mlat_ros.files.spool import Spool, joined
from mlat_ros.site.model import Site

_JUMP_NS = 1_000_000_000
_WITNESSES = 3


class Stream:
    """Rows from one topic. It starts afresh when their time has gone back for good."""

    def __init__(self, dtype: np.dtype[Any] = REPORT) -> None:
        self._spool = Spool(dtype)
        self._unread: list[Rows] = []
        self._latest: deque[Rows] = deque(maxlen=2 * _WITNESSES)
        self.restarts = 0

    def add(self, rows: Rows) -> None:
        if not len(rows):
            return
        self._latest.append(rows)
        self._unread.append(rows)
        self._spool.add(rows)
        times = [int(part["time_ns"][-1]) for part in self._latest]
        before, after = times[:-_WITNESSES], times[-_WITNESSES:]
        # Several arrays must agree on each side, so that one wild stamp discards nothing.
        if len(before) == _WITNESSES and max(after) < min(before) - _JUMP_NS:
            self._unread = list(self._latest)[-_WITNESSES:]
            self._spool, self._latest = (
                Spool(rows.dtype, self._unread),
                deque(self._unread, 2 * _WITNESSES),
            )
            self.restarts += 1

    def unread(self) -> Rows:
        rows, self._unread = joined(self._unread, self._spool.dtype), []
        return rows

    def all(self) -> Spool:
        return self._spool


class LiveErrors:
    """The horizontal errors of several trackers, brought up to date by `refresh`."""

    def __init__(self, site: Site, truth: Stream, trackers: list[Stream]) -> None:
        self._site, self._truth, self._trackers = site, truth, trackers
        self._recent = truth.unread()
        self._waiting = [stream.unread() for stream in trackers]
        self._restarts = [0] * len(trackers)
        self.errors = [Accuracy() for _ in trackers]

    def refresh(self) -> None:
        fresh = self._truth.unread()
        self._recent = np.concatenate([self._recent, fresh])
        for index, stream in enumerate(self._trackers):
            if stream.restarts != self._restarts[index]:
                self._restarts[index], self.errors[index] = stream.restarts, Accuracy()
            reports = np.concatenate([self._waiting[index], stream.unread()])
            errors = match(reports, self._recent, self._site)
            self.errors[index].add(errors)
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
