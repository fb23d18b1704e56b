"""Collects reports and truth as they come, and keeps running errors."""

from typing import Any

import numpy as np

from mlat_ros.base.data import REPORT, TRUTH, Rows
from mlat_ros.base.jumps import SEVERAL, JumpDetector, Verdict
from mlat_ros.evaluation.errors import LONGEST_GAP_NS, Starts, first_truths, match
from mlat_ros.evaluation.metrics import ErrorBreakdown
from mlat_ros.site.model import Site
from mlat_ros.storage.spool import Spool, joined

_JUMP_NS = 1_000_000_000  # A tracker has put them in order, so less than for its own input.
_SAME_PLACE = 100.0  # Metres. A tracker that is reset a moment late starts a little differently.


class RowLog:
    """Rows from one topic. It starts afresh when their time has gone back for good."""

    def __init__(self, dtype: np.dtype[Any] = REPORT) -> None:
        self._spool, self._previous = Spool(dtype), Spool(dtype)
        self._unread: list[Rows] = []
        self._jumps = JumpDetector(SEVERAL, _JUMP_NS)
        self._behind: list[Rows] = []
        """Arrays from the past, which are either strays or the start of another pass."""
        self.restarts = 0

    def note_new_source(self) -> None:
        self._jumps.note_new_source()
        self._keep_strays()

    def add(self, rows: Rows) -> None:
        if not len(rows):
            return
        self._behind.append(rows)
        verdict = self._jumps.judge(int(rows["time_ns"][0]), int(rows["time_ns"][-1]))
        if verdict == Verdict.JUMPED_BACK:
            self._previous, self._spool, self._unread = self._spool, Spool(self._spool.dtype), []
            self.restarts += 1
        if verdict != Verdict.SUSPECT:
            self._keep(self._behind)
            self._behind = []

    def _keep(self, parts: list[Rows]) -> None:
        for part in parts:
            self._unread.append(part)
            self._spool.add(part)

    def _keep_strays(self) -> None:
        """Arrays that may be the start of a repeat are left out."""
        strays, self._behind = self._behind, []
        if strays and not _repeats(strays[0], self._spool):
            self._keep(strays)

    def unread(self) -> Rows:
        rows, self._unread = joined(self._unread, self._spool.dtype), []
        return rows

    def all(self) -> Spool:
        """Return the latest pass."""
        self._keep_strays()
        return self._spool

    @property
    def is_unfinished_repeat(self) -> bool:
        latest, previous = self._spool, self._previous
        is_shorter = len(previous) and latest.last < previous.last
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

    def __init__(self, site: Site, truth: RowLog, trackers: list[RowLog]) -> None:
        self._site, self._truth, self._trackers = site, truth, trackers
        self._recent = np.zeros(0, TRUTH)
        self._waiting = [log.unread() for log in trackers]
        self._restarts = [0] * len(trackers)
        self._starts: Starts = {}
        self.errors = [ErrorBreakdown(site) for _ in trackers]

    def refresh(self) -> None:
        fresh = self._truth.unread()
        self._recent = np.concatenate([self._recent, fresh])
        for address, start in first_truths([fresh]).items():
            self._starts[address] = min(self._starts.get(address, start), start)
        for index, log in enumerate(self._trackers):
            if log.restarts != self._restarts[index]:
                self._restarts[index], self.errors[index] = log.restarts, ErrorBreakdown(self._site)
            reports = np.concatenate([self._waiting[index], log.unread()])
            errors = match(reports, self._recent, self._site, self._starts)
            self.errors[index].add(errors)
            # A report may come before the truth that follows it, so it gets further tries.
            if len(reports):
                keys = [rows["time_ns"] ^ rows["address"] << 38 for rows in (reports, errors)]
                young = np.abs(reports["time_ns"] - reports["time_ns"][-1]) < LONGEST_GAP_NS
                self._waiting[index] = reports[young & ~np.isin(*keys)]
        if len(fresh):
            ages_ns = np.abs(self._recent["time_ns"] - np.median(fresh["time_ns"][-9:]))
            self._recent = self._recent[ages_ns < 3 * LONGEST_GAP_NS]
