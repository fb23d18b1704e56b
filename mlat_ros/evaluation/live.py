"""Collects reports and truth as they come, and keeps running errors."""

from collections import deque
from typing import Any

import numpy as np

from mlat_ros.base.data import REPORT, TRUTH, Rows
from mlat_ros.evaluation.errors import LONGEST_GAP_NS, Starts, first_truths, match
from mlat_ros.evaluation.metrics import Accuracies
from mlat_ros.files.spool import Spool, joined
from mlat_ros.site.model import Site

_JUMP_NS = 1_000_000_000
_AGREEING = 3  # Arrays.
_SAME_PLACE = 100.0  # Metres. A tracker that is reset a moment late starts a little differently.


class Stream:
    """Rows from one topic. It starts afresh when their time has gone back for good."""

    def __init__(self, dtype: np.dtype[Any] = REPORT) -> None:
        self._spool, self._previous = Spool(dtype), Spool(dtype)
        self._unread: list[Rows] = []
        self._latest_ns: deque[int] = deque(maxlen=_AGREEING)
        self._behind: list[Rows] = []
        """Arrays from the past, which are either strays or the start of another pass."""
        self.restarts, self._has_new_source = 0, False

    def note_new_source(self) -> None:
        """Its first stamp is then enough to tell whether time has gone back."""
        self._has_new_source = True

    def add(self, rows: Rows) -> None:
        if not len(rows):
            return
        self._behind.append(rows)
        latest_ns, is_first, self._has_new_source = self._latest_ns, self._has_new_source, False
        if is_first and rows["time_ns"][0] < self._spool.last_ns:
            self._behind = [rows]
            self._restart()
        # Otherwise several arrays must agree on each side, so that one wild stamp discards nothing.
        elif len(latest_ns) == _AGREEING and rows["time_ns"][-1] < min(latest_ns) - _JUMP_NS:
            if len(self._behind) < _AGREEING:
                return
            self._restart()
        latest_ns.append(int(rows["time_ns"][-1]))
        for part in self._behind:
            self._unread.append(part)
            self._spool.add(part)
        self._behind = []

    def _restart(self) -> None:
        self._previous, self._spool, self._unread = self._spool, Spool(self._spool.dtype), []
        self._latest_ns.clear()
        self.restarts += 1

    def unread(self) -> Rows:
        rows, self._unread = joined(self._unread, self._spool.dtype), []
        return rows

    def all(self) -> Spool:
        """Return the latest pass. Arrays that may be the start of a repeat are left out."""
        strays, self._behind = self._behind, []
        if strays and not _repeats(strays[0], self._spool):
            for part in strays:
                self._spool.add(part)
        return self._spool

    @property
    def is_unfinished_repeat(self) -> bool:
        latest, previous = self._spool, self._previous
        is_shorter = len(previous) and latest.last_ns < previous.last_ns
        return bool(is_shorter and _repeats(next(latest.pieces()), previous))

    def complete(self) -> Spool:
        return self._previous if self.is_unfinished_repeat else self.all()


def _repeats(rows: Rows, earlier: Spool) -> bool:
    """Tell whether the first row is there already, at much the same place."""
    first, time_ns = rows[0], int(rows["time_ns"][0])
    same = earlier.between(time_ns, time_ns + 1)
    near = np.linalg.norm(same["position"] - first["position"], axis=1) < _SAME_PLACE
    return bool((near & (same["address"] == first["address"])).any())


class LiveErrors:
    """The horizontal errors of several trackers, brought up to date by `refresh`."""

    def __init__(self, site: Site, truth: Stream, trackers: list[Stream]) -> None:
        self._site, self._truth, self._trackers = site, truth, trackers
        self._recent = np.zeros(0, TRUTH)
        self._waiting = [stream.unread() for stream in trackers]
        self._restarts = [0] * len(trackers)
        self._starts: Starts = {}
        self.errors = [Accuracies(site) for _ in trackers]

    def refresh(self) -> None:
        fresh = self._truth.unread()
        self._recent = np.concatenate([self._recent, fresh])
        for address, start in first_truths([fresh]).items():
            self._starts[address] = min(self._starts.get(address, start), start)
        for index, stream in enumerate(self._trackers):
            if stream.restarts != self._restarts[index]:
                self._restarts[index], self.errors[index] = stream.restarts, Accuracies(self._site)
            reports = np.concatenate([self._waiting[index], stream.unread()])
            errors = match(reports, self._recent, self._site, self._starts)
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
