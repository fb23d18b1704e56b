"""The sensors as inputs: their detections are checked, queued, and handed out as scans."""

import heapq
import itertools
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import DETECTION, Booleans, Rows, split_runs
from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.site.model import Sensor
from mlat_ros.tracking.loop import LATEST_NS

SCAN_NS = NANOSECONDS // 10
"""A sensor's detections within each such span are assigned to tracks together."""
MOST_IN_SCAN = 2000

PROBLEMS = {
    "malformed": "detections whose position or time is not a usable number",
    "late": "detections that came later than its latency allows; raise that, or check its clock",
    "future": "detections stamped in the future; check its clock",
    "flood": f"detections beyond {MOST_IN_SCAN} in a tenth of a second",
    "track_limit": "detections that could start no track, since max_tracks was reached",
    "disagreeing": "positions that lay far from the track of their address",
}

_FURTHEST, _LEAST_SIGMA = 1e7, 0.01  # Metres.
_MOST_AHEAD_NS = 5 * NANOSECONDS  # Live, the tracker's time may be this far behind the sensors'.
_FIRST_PERIOD, _PERIOD_RATE = 5.0, 0.1  # Seconds, and the newest gap's share in their mean.
_SCATTER_RATE, _MOST_SCATTER = 0.01, 100.0


class Detection(NamedTuple):
    time_ns: int
    point: complex
    z: float
    variance: float
    length: float
    address: int
    id: int


@dataclass
class Channel:
    """One sensor, and what has been learned and counted of it."""

    index: int
    sensor: Sensor
    period: float = _FIRST_PERIOD
    """Seconds between its detections of one thing."""
    scatter: float = 1.0
    """The variance of its detections, as a multiple of what it states."""
    received: int = 0
    identified: int = 0
    """Its detections that belonged to a transponder's track."""
    newest_ns: int = NEVER_NS
    problems: Counter[str] = field(default_factory=Counter)

    def note_gap(self, gap_ns: int) -> None:
        """Misses and stray pairs make some gaps long or short, so each counts only a little."""
        gap = min(max(gap_ns * 1e-9, self.period / 4, SCAN_NS * 1e-9), 1.5 * self.period)
        self.period += _PERIOD_RATE * (gap - self.period)

    def note_innovation(self, square: float) -> None:
        """Take one in its sigmas squared, which allow for a scatter above 1 already."""
        seen = square / 2 * max(self.scatter, 1.0)
        self.scatter = min(self.scatter + _SCATTER_RATE * (seen - self.scatter), _MOST_SCATTER)

    def noise(self, detection: Detection) -> float:
        return detection.variance * max(self.scatter, 1.0)

    def after(self, time_ns: int, scans: float) -> int:
        """Return the time by which so many more scans should have come."""
        return time_ns + round((scans * self.period + self.sensor.latency) * NANOSECONDS)

    def keep(self, rows: Rows, kept: Booleans, cause: str) -> Rows:
        self.problems[cause] += int(len(kept) - kept.sum())
        return rows[kept]


class ScanQueue:
    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self.channels = list(itertools.starmap(Channel, enumerate(sensors)))
        self._ends: list[int] = []
        self._scans: dict[int, dict[int, Rows]] = {}
        self.recorded: Iterator[Rows] = iter(())
        """Further detections in time order, which are read only as they are needed."""

    def push(self, rows: Rows, now_ns: int | None) -> None:
        """Take `DETECTION` rows in any order. `now_ns` is given live, and bounds what may wait."""
        rows = np.asarray(rows, DETECTION)
        if not ((rows["sensor"] >= 0) & (rows["sensor"] < len(self.channels))).all():
            raise ValueError("a detection's sensor is not an index into the site's sensors")
        for index in np.unique(rows["sensor"]).tolist():
            channel = self.channels[index]
            own = _checked(channel, rows[rows["sensor"] == index], now_ns)
            own = own[np.argsort(own["time_ns"], kind="stable")]
            for part in split_runs(own, _scan_end(own["time_ns"])):
                end_ns = int(_scan_end(part["time_ns"][0]))
                if end_ns not in self._scans:
                    heapq.heappush(self._ends, end_ns)
                if index in (scans := self._scans.setdefault(end_ns, {})):
                    part = np.concatenate([scans[index], part])
                scans[index] = part[:MOST_IN_SCAN]
                channel.problems["flood"] += len(part) - len(scans[index])

    @property
    def next_ns(self) -> int:
        """The end of the earliest scan that waits, or else a time that never comes."""
        while len(self._ends) < 2 and (rows := next(self.recorded, None)) is not None:
            self.push(rows, None)
        return self._ends[0] if self._ends else LATEST_NS + NANOSECONDS

    def pop(self) -> Iterator[tuple[Channel, list[Detection]]]:
        """Yield each sensor's part of the earliest scan."""
        for index, rows in sorted(self._scans.pop(heapq.heappop(self._ends)).items()):
            yield self.channels[index], _detections(rows, self.channels[index].sensor)

    def clear(self) -> None:
        self._ends, self._scans = [], {}


def _scan_end(time_ns: Rows) -> Rows:
    return time_ns + -time_ns % SCAN_NS


def _checked(channel: Channel, rows: Rows, now_ns: int | None) -> Rows:
    channel.received += len(rows)
    is_usable = (np.abs(rows["position"][:, :2]) < _FURTHEST).all(axis=1)
    is_usable &= (rows["time_ns"] > NEVER_NS) & (rows["time_ns"] < LATEST_NS)
    rows = channel.keep(rows, is_usable, "malformed")
    if now_ns is not None:
        rows = channel.keep(rows, rows["time_ns"] < now_ns + _MOST_AHEAD_NS, "future")
        oldest_ns = now_ns - round(channel.sensor.latency * NANOSECONDS)
        rows = channel.keep(rows, rows["time_ns"] >= oldest_ns, "late")
    channel.newest_ns = int(rows["time_ns"].max(initial=channel.newest_ns))
    return rows


def _detections(rows: Rows, sensor: Sensor) -> list[Detection]:
    """What is optional and unusable counts as not given: NaN for z, and 0 for a length."""
    names = "time_ns", "position", "sigma", "length", "address", "id"
    return [
        Detection(
            time_ns,
            complex(x, y),
            z if abs(z) < _FURTHEST else np.nan,
            max(sigma if 0 < sigma < _FURTHEST else sensor.sigma, _LEAST_SIGMA) ** 2,
            length if 0 < length < _FURTHEST else 0.0,
            address,
            number,
        )
        for time_ns, (x, y, z), sigma, length, address, number in zip(
            *(rows[name].tolist() for name in names), strict=True
        )
    ]
