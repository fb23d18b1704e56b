"""What is remembered of the targets on one topic."""

from collections import deque
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlat_ros.base.data import NAMELESS, REPORT, Rows, TrackState

_STALE_NS = 12_000_000_000
_TRAIL_POINTS = 60
_BYTES = np.dtype((np.void, REPORT.itemsize))


@dataclass
class Target:
    address: int
    report: bytes = b""
    position: list[float] = field(default_factory=list)
    heard_ns: int = 0
    downweighted: Collection[str] = ()
    trail: deque[Any] = field(default_factory=lambda: deque(maxlen=_TRAIL_POINTS))
    """Times and positions."""


class TargetSet:
    def __init__(self, name: str, tint: str, level: int, is_main: bool = False) -> None:
        self.is_main = is_main
        self.name, self.tint, self.level, self.source = name, tint, level, ""
        self.by_id: dict[int, Target] = {}
        self.reports = self.drawn = np.zeros(0, REPORT)
        """The last of each target, as of `refresh`; and those that are drawn in full."""

    def take(
        self, reports: Rows, downweighted: Sequence[Collection[str]], now_ns: int, trail_ns: float
    ) -> None:
        """Note reports, each with the stations whose arrivals got less than half weight."""
        keys = reports[["track_id", "address", "time_ns", "state"]].tolist()
        positions, raw = reports["position"].tolist(), reports.view(_BYTES).tolist()
        rows = zip(keys, positions, raw, downweighted, strict=True)
        for (track_id, address, time_ns, state), position, report, stations in rows:
            if state == TrackState.ENDED:
                self.by_id.pop(track_id, None)
                continue
            target = self.by_id.get(track_id)
            # A restarted tracker numbers them anew. A nameless track may gain an identity.
            if not target or target.address not in (address, NAMELESS):
                target = self.by_id[track_id] = Target(address)
            target.address = address
            target.report, target.heard_ns, target.downweighted = report, now_ns, stations
            trail, target.position = target.trail, position
            while trail and not 0 <= time_ns - trail[0][0] <= trail_ns:
                trail.popleft()
            if not trail or time_ns - trail[-1][0] >= trail_ns / _TRAIL_POINTS:
                trail.append((time_ns, position))

    def refresh(self, now_ns: int, most: int) -> None:
        """Drop targets whose source has stopped. Truth never says that one has ended."""
        self.by_id = {k: t for k, t in self.by_id.items() if abs(now_ns - t.heard_ns) < _STALE_NS}
        self.reports = np.frombuffer(b"".join(t.report for t in self.by_id.values()), REPORT)
        self.drawn = self.reports[:most]
