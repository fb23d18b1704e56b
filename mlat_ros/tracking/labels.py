"""Adds to reports what their aircraft say: callsign, squawk, and whether their position is true."""

from collections import OrderedDict, deque
from dataclasses import dataclass, field

import numpy as np

from mlat_ros.base.data import Rows, TrackState

LEAST_DISAGREEMENT = 150.0
"""Metres. ADS-B may be half a second late, which at 250 m/s is not much less."""

_SIGMAS = 3.0  # Of the track's own, along the line to the claimed place, on top of that.
_COMPARED, _RAISE, _CLEAR = 10, 8, 3  # Of the last so many claims, those that must disagree.
_MOST = 50_000  # Aircraft, and claims that wait for their reports.
_FORGOTTEN_NS = 600 * 10**9  # After this an address is on another flight.


@dataclass
class _Labels:
    time_ns: int
    callsign: bytes = b""
    squawk: bytes = b""
    verdicts: deque[bool] = field(default_factory=lambda: deque(maxlen=_COMPARED))
    disagrees: bool = False


class Labeller:
    def __init__(self) -> None:
        self._labels: OrderedDict[int, _Labels] = OrderedDict()
        self._waiting: dict[int, deque[tuple[int, bytes, bytes, list[float]]]] = {}
        self.flagged: dict[int, float] = {}
        """By address, how far from its track an aircraft last claimed to be while flagged."""

    def note(self, replies: Rows) -> None:
        """Take `REPLY` rows. Each counts for its aircraft's reports from its own time on."""
        columns = (
            replies[name].tolist()
            for name in ("address", "time_ns", "callsign", "squawk", "claimed")
        )
        for address, *reply in zip(*columns, strict=True):
            if reply[1] or reply[2] or reply[3][0] == reply[3][0]:
                waiting = self._waiting[address] = self._waiting.pop(address, deque())
                waiting.append((reply[0], reply[1], reply[2], reply[3]))
                if len(waiting) > 256:  # It is heard but not tracked.
                    self._catch_up(address, waiting[0][0])
        while len(self._waiting) > _MOST:
            del self._waiting[next(iter(self._waiting))]

    def _catch_up(self, address: int, until_ns: int) -> list[float] | None:
        """Take in what an aircraft said up to a time. Return the place that it claimed then."""
        waiting, claimed = self._waiting[address], None
        while waiting and waiting[0][0] <= until_ns:
            time_ns, callsign, squawk, place = waiting.popleft()
            own = self._labels.pop(address, None)
            own = self._labels[address] = (
                own if own and abs(time_ns - own.time_ns) < _FORGOTTEN_NS else _Labels(time_ns)
            )
            own.time_ns = time_ns
            own.callsign = callsign or own.callsign
            own.squawk = squawk or own.squawk
            claimed = place if time_ns == until_ns and place[0] == place[0] else None
        if not waiting:
            del self._waiting[address]
        if len(self._labels) > _MOST:
            self.flagged.pop(self._labels.popitem(last=False)[0], None)
        return claimed

    def label(self, reports: Rows) -> Rows:
        """Fill in the reports' `callsign`, `squawk` and `adsb_disagrees`, and return them."""
        if not (self._waiting or self._labels):
            return reports
        labels = []
        for index, (address, time_ns, state) in enumerate(
            reports[["address", "time_ns", "state"]].tolist()
        ):
            claimed = self._catch_up(address, time_ns) if address in self._waiting else None
            own = self._labels.get(address)
            if own and claimed and state == TrackState.CONFIRMED:
                self._compare(own, address, reports[index], claimed)
            current = own and abs(time_ns - own.time_ns) < _FORGOTTEN_NS
            labels.append(
                (own.callsign, own.squawk, own.disagrees) if own and current else (b"", b"", False)
            )
        if labels:
            reports["callsign"], reports["squawk"], reports["adsb_disagrees"] = zip(
                *labels, strict=True
            )
        return reports

    def peek(self, reports: Rows) -> Rows:
        """Label reports that no transmission caused, by what has been taken in so far."""
        for report in reports:
            if own := self._labels.get(int(report["address"])):
                report["callsign"], report["squawk"] = own.callsign, own.squawk
                report["adsb_disagrees"] = own.disagrees
        return reports

    def _compare(self, own: _Labels, address: int, report: Rows, claimed: list[float]) -> None:
        x, y, _ = report["position"].tolist()
        (xx, xy, _), (_, yy, _), _ = report["position_covariance"].tolist()
        east, north = claimed[0] - x, claimed[1] - y
        gap = float(np.hypot(east, north))
        sigma = max(xx * east**2 + 2 * xy * east * north + yy * north**2, 0.0) ** 0.5 / max(
            gap, 1e-9
        )
        own.verdicts.append(gap > LEAST_DISAGREEMENT + _SIGMAS * sigma)
        own.disagrees = sum(own.verdicts) >= (_CLEAR if own.disagrees else _RAISE)
        if own.disagrees and own.verdicts[-1]:
            self.flagged[address] = gap
