"""Adds to reports what their aircraft say: callsign, squawk, and whether their position is true."""

import math
from collections import OrderedDict, deque
from dataclasses import dataclass, field

import numpy as np

from mlat_ros.base.bounded import BoundedDict
from mlat_ros.base.data import Report, Rows, TrackState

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
        self._waiting = BoundedDict[int, deque[tuple[int, bytes, bytes, list[float]]]](_MOST)
        self.flagged: dict[int, float] = {}
        """By address, how far from its track an aircraft last claimed to be while flagged."""

    def note(self, replies: Rows) -> None:
        """Take `REPLY` rows. Each counts for its aircraft's reports from its own time on."""
        names = ("address", "time_ns", "callsign", "squawk", "claimed")
        columns = (replies[name].tolist() for name in names)
        for address, time_ns, callsign, squawk, claimed in zip(*columns, strict=True):
            if callsign or squawk or not math.isnan(claimed[0]):
                waiting = self._waiting[address] = self._waiting.pop(address, deque())
                waiting.append((time_ns, callsign, squawk, claimed))
                if len(waiting) > 256:  # It is heard but not tracked.
                    self._catch_up(address, waiting[0][0])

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
            claimed = place if time_ns == until_ns and not math.isnan(place[0]) else None
        if not waiting:
            del self._waiting[address]
        if len(self._labels) > _MOST:
            self.flagged.pop(self._labels.popitem(last=False)[0], None)
        return claimed

    def label(self, reports: Rows) -> Rows:
        """Fill in the reports' `callsign`, `squawk` and `adsb_disagrees`, and return them."""
        if not (len(reports) and (self._waiting or self._labels)):
            return reports
        labels, keys = [], reports[[Report.address, Report.time_ns, Report.state]].tolist()
        for index, (address, time_ns, state) in enumerate(keys):
            claimed = self._catch_up(address, time_ns) if address in self._waiting else None
            own = self._labels.get(address)
            if own and claimed and state == TrackState.CONFIRMED:
                self._compare(own, address, reports[index], claimed)
            own = own if own and abs(time_ns - own.time_ns) < _FORGOTTEN_NS else None
            labels.append((own.callsign, own.squawk, own.disagrees) if own else (b"", b"", False))
        reports[[Report.callsign, Report.squawk, Report.adsb_disagrees]] = labels
        return reports

    def peek(self, reports: Rows) -> Rows:
        """Label reports that no transmission caused, by what has been taken in so far."""
        for report in reports:
            if own := self._labels.get(int(report[Report.address])):
                report[Report.callsign], report[Report.squawk] = own.callsign, own.squawk
                report[Report.adsb_disagrees] = own.disagrees
        return reports

    def _compare(self, own: _Labels, address: int, report: Rows, claimed: list[float]) -> None:
        x, y, _ = report[Report.position].tolist()
        (xx, xy, _), (_, yy, _), _ = report[Report.position_covariance].tolist()
        east, north = claimed[0] - x, claimed[1] - y
        gap = float(np.hypot(east, north))
        spread = xx * east**2 + 2 * xy * east * north + yy * north**2
        sigma = max(spread, 0.0) ** 0.5 / max(gap, 1e-9)
        own.verdicts.append(gap > LEAST_DISAGREEMENT + _SIGMAS * sigma)
        own.disagrees = sum(own.verdicts) >= (_CLEAR if own.disagrees else _RAISE)
        if own.disagrees and own.verdicts[-1]:
            self.flagged[address] = gap
