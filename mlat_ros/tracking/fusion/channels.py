"""The sensors as inputs: their detections are checked, queued, and handed out as scans."""

import heapq
import itertools
import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import NamedTuple

from mlat_ros.base.data import DETECTION, NAMELESS, Rows
from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.estimation.clutter import ClutterDensity
from mlat_ros.site.model import Sensor
from mlat_ros.tracking.loop import LATEST_NS

SCAN_NS = NANOSECONDS // 10
"""A sensor's detections within each such span are assigned to tracks together."""
MOST_IN_SCAN = 2000

PROBLEMS = {
    "malformed": "detections whose position or time is not a usable number",
    "vague": "detections whose own sigma is 10 km or more",
    "unstamped": "detections whose stamp is 0",
    "late": "detections that came later than its latency allows; raise that, or check its clock",
    "future": "detections stamped in the future; check its clock",
    "flood": f"detections beyond {MOST_IN_SCAN} in a tenth of a second",
    "track_limit": "detections that could start no track, since max_tracks was reached",
    "disagreeing": "positions that lay far from the track of their address",
}

_FURTHEST, _WIDEST, _LEAST_SIGMA = 1e7, 1e4, 0.01  # Metres.
_MOST_AHEAD_NS = 5 * NANOSECONDS  # Live, the tracker's time may be this far behind the sensors'.
_FIRST_PERIOD, _PERIOD_RATE = 5.0, 0.1  # Seconds, and the newest gap's share in their mean.
_LAG_FADING = 0.98  # For each scan.
_UNFIT_RATE, _MOST_UNFIT_RATE = 0.01, 0.1  # For a detection, and for a scan.
_SCATTER_RATE, _MOST_SCATTER = 0.01, 100.0


class Detection(NamedTuple):
    time_ns: int
    point: complex
    z: float
    """NaN if it is not known."""
    variance: float
    length: float
    """0 if it is not known."""
    address: int
    id: int


@dataclass
class Channel:
    """One sensor, and what has been learned and counted of it."""

    index: int
    sensor: Sensor
    period: float = _FIRST_PERIOD
    """Seconds between its detections of one thing."""
    lag: float = 0.0
    """Seconds by which its detections have lately come after their time, at most."""
    scatter: float = 1.0
    """The variance of its detections, as a multiple of what it states."""
    clutter: ClutterDensity = field(default_factory=ClutterDensity)
    unfit: float = 0.0
    """The share of its latest detections that no proven target took."""
    received: int = 0
    identified: int = 0
    """Its detections that belonged to a transponder's track."""
    newest_ns: int = NEVER_NS
    problems: Counter[str] = field(default_factory=Counter)
    _gaps: int = 0

    def note_gap(self, gap_ns: int) -> None:
        """Misses make some gaps long, so those count only a little."""
        self._gaps += 1
        gap = min(max(gap_ns, SCAN_NS) * 1e-9, 1.5 * self.period)
        self.period += max(_PERIOD_RATE, 2 / (self._gaps + 2)) * (gap - self.period)

    def note_innovation(self, square: float) -> None:
        """Take one in its sigmas squared, which allow for a scatter above 1 already."""
        seen = square / 2 * max(self.scatter, 1.0)
        self.scatter = min(self.scatter + _SCATTER_RATE * (seen - self.scatter), _MOST_SCATTER)

    def note_false(self, points: list[complex], proven: int, now_ns: int) -> None:
        """Take a scan's detections that may be false alarms, and the number of the others."""
        self.clutter.update(points, now_ns, self.period, self.sensor.sigma**2)
        if count := len(points) + proven:
            rate = min(_UNFIT_RATE * count, _MOST_UNFIT_RATE)
            self.unfit += rate * (len(points) / count - self.unfit)

    def noise(self, detection: Detection) -> float:
        return detection.variance * max(self.scatter, 1.0)

    def note_lag(self, lag_ns: int) -> None:
        self.lag = max(lag_ns * 1e-9, self.lag * _LAG_FADING)

    def problem_with(self, time_ns: int, point: complex, sigma: float, now_ns: int | None) -> str:
        """Return a key of `PROBLEMS`, or nothing."""
        is_near = abs(point.real) < _FURTHEST and abs(point.imag) < _FURTHEST
        if not (is_near and NEVER_NS < time_ns < LATEST_NS):
            return "malformed"
        if sigma >= _WIDEST:
            return "vague"
        if now_ns is None:
            return ""
        if not time_ns and now_ns > _MOST_AHEAD_NS:
            return "unstamped"
        if time_ns > now_ns + _MOST_AHEAD_NS:
            return "future"
        return "late" if time_ns < now_ns - self.sensor.latency * NANOSECONDS else ""


class ScanQueue:
    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self.channels = list(itertools.starmap(Channel, enumerate(sensors)))
        self._ends: list[int] = []
        self._scans: dict[int, dict[int, list[Detection]]] = {}
        self.recorded: Iterator[Rows] = iter(())
        """Further detections in time order, which are read only as they are needed."""

    def push(self, rows: Rows, now_ns: int | None) -> None:
        """Take `DETECTION` rows in any order. `now_ns` is given live, and bounds what may wait.

        A height, sigma or length that is of no use counts as not given.
        """
        columns = [rows[name].tolist() for name in DETECTION.names or ()]
        if not all(0 <= index < len(self.channels) for index in set(columns[1])):
            raise ValueError("a detection's sensor is not an index into the site's sensors")
        for time_ns, index, (x, y, z), sigma, length, *names in zip(*columns, strict=True):
            channel: Channel = self.channels[index]
            channel.received += 1
            if problem := channel.problem_with(time_ns, point := complex(x, y), sigma, now_ns):
                channel.problems[problem] += 1
            elif len(scan := self._scan_at(time_ns, index)) == MOST_IN_SCAN:
                channel.problems["flood"] += 1
            else:
                sigma = max(sigma if sigma > 0 else channel.sensor.sigma, _LEAST_SIGMA)
                z = z if abs(z) < _FURTHEST else math.nan
                length = length if 0 < length < _WIDEST else 0.0
                scan.append(Detection(time_ns, point, z, sigma**2, length, *names))
                channel.newest_ns = max(channel.newest_ns, time_ns)

    def _scan_at(self, time_ns: int, sensor: int) -> list[Detection]:
        if (end_ns := time_ns + -time_ns % SCAN_NS) not in self._scans:
            heapq.heappush(self._ends, end_ns)
        return self._scans.setdefault(end_ns, {}).setdefault(sensor, [])

    @property
    def next_ns(self) -> int:
        """The end of the earliest scan that waits, or else a time that never comes."""
        while len(self._ends) < 2 and (rows := next(self.recorded, None)) is not None:
            self.push(rows, None)
        return self._ends[0] if self._ends else LATEST_NS + NANOSECONDS

    def pop(self) -> Iterator[tuple[Channel, list[Detection]]]:
        """Yield each sensor's part of the earliest scan, with only the last of each address."""
        for index, scan in sorted(self._scans.pop(heapq.heappop(self._ends)).items()):
            scan.sort(key=attrgetter("time_ns"))
            last = {own.address: own for own in scan}
            kept = [own for own in scan if own.address == NAMELESS or own is last[own.address]]
            yield self.channels[index], kept

    def clear(self) -> None:
        self._ends, self._scans = [], {}
        for channel in self.channels:
            channel.newest_ns = NEVER_NS
