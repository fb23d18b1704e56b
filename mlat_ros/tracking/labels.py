"""Adds to reports what their aircraft say: callsign, squawk, and whether their position is true."""

import math
from collections import deque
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

    def update(self, time_ns: int, callsign: bytes, squawk: bytes) -> None:
        self.time_ns = time_ns
        self.callsign, self.squawk = callsign or self.callsign, squawk or self.squawk

    def is_current(self, time_ns: int) -> bool:
        return abs(time_ns - self.time_ns) < _FORGOTTEN_NS


@dataclass
class _TrackLabels(_Labels):
    verdicts: deque[bool] = field(default_factory=lambda: deque(maxlen=_COMPARED))
    disagrees: bool = False


_Reply = tuple[int, bytes, bytes, list[float]]
_KEYS: list[str] = [Report.address, Report.track_id, Report.time_ns, Report.duplicate_address]
_LABELS: list[str] = [Report.callsign, Report.squawk, Report.adsb_disagrees]


class Labeller:
    """A reply belongs to the track whose report it caused.

    An address's only track also gets the labels of replies that caused none, or an earlier track's.
    """

    def __init__(self) -> None:
        self._by_address = BoundedDict[int, _Labels](_MOST)
        self._by_track = BoundedDict[tuple[int, int], _TrackLabels](_MOST)
        self._waiting = BoundedDict[int, deque[_Reply]](_MOST)
        self.flagged: dict[int, float] = BoundedDict(_MOST)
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

    def _catch_up(self, address: int, until_ns: int) -> list[_Reply]:
        """Take in what an address said up to a time. Return what it said just then."""
        waiting, own, latest = self._waiting[address], self._by_address.pop(address, None), []
        while waiting and waiting[0][0] <= until_ns:
            time_ns, callsign, squawk, _ = reply = waiting.popleft()
            own = own if own and own.is_current(time_ns) else _Labels(time_ns)
            own.update(time_ns, callsign, squawk)
            latest += [reply] * (time_ns == until_ns)
        if own:
            self._by_address[address] = own
        if not waiting:
            del self._waiting[address]
        return latest

    def label(self, reports: Rows) -> Rows:
        """Fill in the reports' `callsign`, `squawk` and `adsb_disagrees`, and return them."""
        if not (len(reports) and (self._waiting or self._by_address or self._by_track)):
            return reports
        labels, rows = [], reports[[*_KEYS, Report.transmission, Report.state]].tolist()
        for index, (address, track_id, time_ns, duplicate, transmission, state) in enumerate(rows):
            if address in self._waiting:
                # A track may coast or end at the very time of another track's transmission.
                for reply in self._catch_up(address, time_ns - (transmission < 0)):
                    if transmission >= 0:
                        self._assign(reply, (address, track_id), reports[index])
            if duplicate and transmission >= 0:
                self._by_address.pop(address, None)
            labels.append(self._labels(address, track_id, time_ns, duplicate))
            if state == TrackState.ENDED:
                self._by_track.pop((address, track_id), None)
        reports[_LABELS] = labels
        return reports

    def peek(self, reports: Rows) -> Rows:
        """Label reports that no transmission caused, by what has been taken in so far."""
        if len(reports):
            reports[_LABELS] = [self._labels(*keys) for keys in reports[_KEYS].tolist()]
        return reports

    def _labels(
        self, address: int, track_id: int, time_ns: int, duplicate: int
    ) -> tuple[bytes, bytes, bool]:
        own, common = self._by_track.get((address, track_id)), self._by_address.get(address)
        callsign, squawk, disagrees = b"", b"", False
        if own and own.is_current(time_ns):
            callsign, squawk, disagrees = own.callsign, own.squawk, own.disagrees
        if common and common.is_current(time_ns) and not duplicate:
            callsign, squawk = common.callsign or callsign, common.squawk or squawk
        return callsign, squawk, disagrees

    def _assign(self, reply: _Reply, key: tuple[int, int], report: Rows) -> None:
        (time_ns, callsign, squawk, claimed), own = reply, self._by_track.pop(key, None)
        own = self._by_track[key] = own if own and own.is_current(time_ns) else _TrackLabels(0)
        own.update(time_ns, callsign, squawk)
        if not math.isnan(claimed[0]) and report[Report.state] == TrackState.CONFIRMED:
            self._compare(own, key[0], report, claimed)

    def _compare(self, own: _TrackLabels, address: int, report: Rows, claimed: list[float]) -> None:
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
