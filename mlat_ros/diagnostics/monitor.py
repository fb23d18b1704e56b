"""Notices when little of a live feed is confirmed, and starts the search for the cause."""

from collections import deque
from collections.abc import Generator

import numpy as np

from mlat_ros.base.data import Rows, Transmissions
from mlat_ros.diagnostics.diagnosis import search_for_cause
from mlat_ros.diagnostics.totals import LITTLE, confirmable, count_confirmed
from mlat_ros.site.model import Site

_WATCHED, _ASK_AGAIN = 15.0, 20.0  # Seconds.
_MOST_HELD = 20_000  # Transmissions.
_FEWEST_CONFIRMABLE = 20  # More than a sound feed needs to confirm its first track.


class FeedMonitor:
    """Watches a live feed, and looks for the cause while little of it is confirmed."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self.reset()

    def reset(self) -> None:
        self._recent: deque[tuple[float, Transmissions, int]] = deque()
        self._steps: Generator[None, None, str] | None = None
        self._held, self._asked_at = 0, -np.inf
        self.cause: str | None = None
        """None while all is well, and empty until the cause is found."""

    def note(self, batch: Transmissions, reports: Rows, seconds: float) -> None:
        self._recent.append((seconds, batch, count_confirmed(reports, self._site)))
        self._held += batch.size
        while self._held - self._recent[0][1].size > _MOST_HELD:
            self._held -= self._recent.popleft()[1].size

    def review(self, seconds: float) -> None:
        """Judge the last `_WATCHED` seconds of a steady clock."""
        while self._recent and self._recent[0][0] < seconds - _WATCHED:
            self._held -= self._recent.popleft()[1].size
        confirmed = sum(count for _, _, count in self._recent)
        if confirmed < LITTLE * self._held:
            batch = Transmissions.join([batch for _, batch, _ in self._recent])
            possible = confirmable(batch, self._site)
            if confirmed < LITTLE * possible and possible >= _FEWEST_CONFIRMABLE:
                self.cause = self.cause or ""
                if not self._steps and seconds > self._asked_at + _ASK_AGAIN:
                    self._steps, self._asked_at = search_for_cause(batch, self._site), seconds
                return
        self.cause, self._steps, self._asked_at = None, None, -np.inf

    def work(self) -> None:
        """Do one trial, if there is any to do."""
        try:
            if self._steps:
                next(self._steps)
        except StopIteration as end:
            self.cause, self._steps = end.value, None
