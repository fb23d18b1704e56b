"""Draws tracks and truth."""

from collections import Counter, deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from mlat_ros.base.data import Floats, Rows, TrackState
from mlat_ros.base.values import format_address
from mlat_ros.display.airport import DISTRUSTED
from mlat_ros.display.canvas import Canvas, Kind, colour
from mlat_ros.evaluation.errors import CHI_SQUARE_95
from mlat_ros.site.model import Site

TRACKER_COLOURS = ("#38d0ff", "#ff7a45", "#d58cff", "#b5e853")
TRUTH_COLOUR = "#ffffff"

_STALE_NS = 12_000_000_000
_TRAIL_POINTS = 80
_HALF = np.array(
    [
        [(1.0, 0.0), (0.7, 0.13), (-1.0, 0.0)],
        [(0.35, 0.0), (-0.4, 1.0), (-0.2, 0.0)],
        [(-0.6, 0.0), (-1.1, 0.42), (-0.95, 0.0)],
    ]
)
_AIRCRAFT = np.concatenate([_HALF, _HALF * (1, -1)])


@dataclass
class _Target:
    report: Any = None
    heard_ns: int = 0
    distrusted: list[str] = field(default_factory=list)
    trail: deque[tuple[int, Floats]] = field(default_factory=lambda: deque(maxlen=_TRAIL_POINTS))


class Layer:
    """The targets on one topic."""

    def __init__(self, name: str, tint: str, level: int) -> None:
        self.name, self.tint, self._level = name, tint, level
        self.targets: dict[int, _Target] = {}

    def take(
        self, reports: Rows, distrusted: Sequence[list[str]], now_ns: int, trail_ns: float
    ) -> None:
        """Note reports, each with the stations whose arrivals got less than half weight."""
        for report, stations in zip(reports, distrusted, strict=True):
            if report["state"] == TrackState.ENDED:
                self.targets.pop(int(report["track_id"]), None)
                continue
            target = self.targets.setdefault(int(report["track_id"]), _Target())
            time_ns, trail = int(report["time_ns"]), target.trail
            if target.report is not None and target.report["address"] != report["address"]:
                trail.clear()  # A restarted tracker numbers its tracks anew.
            target.report, target.heard_ns, target.distrusted = report, now_ns, stations
            while trail and not 0 <= time_ns - trail[0][0] <= trail_ns:
                trail.popleft()
            if not trail or time_ns - trail[-1][0] >= trail_ns / _TRAIL_POINTS:
                trail.append((time_ns, report["position"][:2].copy()))

    def forget_stale(self, now_ns: int) -> None:
        """Drop targets whose source has stopped. Truth never says that one has ended."""
        self.targets = {
            k: t for k, t in self.targets.items() if abs(now_ns - t.heard_ns) < _STALE_NS
        }

    def distrust(self) -> dict[str, float]:
        """Return, for each station, the share of the tracks that distrust it."""
        counts = Counter(name for target in self.targets.values() for name in target.distrusted)
        return {name: count / len(self.targets) for name, count in counts.items()}

    def draw_dots(self, canvas: Canvas, first: int, size: float) -> None:
        """Draw the targets from number `first` on as one cheap shape."""
        places = np.array([t.report["position"][:2] for t in list(self.targets.values())[first:]])
        canvas.dots(self.name, places, colour(self.tint), self._level + 4, size * canvas.unit)

    def draw_trails(self, canvas: Canvas, most: int, width: float) -> None:
        tint = colour(self.tint, 0.85)
        for number, target in list(self.targets.items())[:most]:
            places = np.array([place for _, place in target.trail])
            canvas.lines(f"{self.name} trails", number, places, tint, self._level, width, Kind.PATH)

    def draw_tracks(self, canvas: Canvas, most: int, labelled: bool) -> None:
        for number, target in list(self.targets.items())[:most]:
            report = target.report
            position, state = report["position"][:2], TrackState(report["state"])
            tint = colour(self.tint, 1.0 if state == TrackState.CONFIRMED else 0.55)
            outline = _AIRCRAFT * (11 if labelled else 8) * canvas.unit
            if shape := canvas.triangles(f"{self.name} aircraft", number, outline, tint, 0):
                canvas.place(shape, position, self._level + 1, float(report["heading"]))
            self._draw_ellipse(canvas, number, report)
            if labelled:
                words = [report["callsign"].decode() or format_address(report["address"])]
                words += [report["squawk"].decode()] * bool(report["squawk"])
                words += ["ADS-B disagrees"] * bool(report["adsb_disagrees"])
                words += [state.name.lower()] * (state != TrackState.CONFIRMED)
                words += ["duplicate"] * bool(report["duplicate_address"])
                above = position + np.array([0, 19 * canvas.unit])
                canvas.text(
                    f"{self.name} labels", number, " ".join(words), above, colour(self.tint), 11
                )

    def _draw_ellipse(self, canvas: Canvas, number: int, report: Any) -> None:
        variances, axes = np.linalg.eigh(report["position_covariance"][:2, :2])
        minor, major = 2 * np.sqrt(CHI_SQUARE_95 * np.maximum(variances, 1e-8))
        shape = canvas.ellipse(
            f"{self.name} ellipses", number, major, minor, colour(self.tint, 0.3)
        )
        canvas.place(
            shape, report["position"], self._level - 0.5, float(np.arctan2(axes[1, 1], axes[0, 1]))
        )

    def draw_distrusted(self, canvas: Canvas, most: int, stations: Mapping[str, Floats]) -> None:
        """Join each track to the stations whose last arrival got less than half weight."""
        ends = [
            (target.report["position"][:2], stations[name])
            for target in list(self.targets.values())[:most]
            for name in target.distrusted
            if name in stations
        ]
        canvas.lines("distrusted paths", 0, np.array(ends), colour(DISTRUSTED, 0.25), 6, 0.9)


def draw_legend(canvas: Canvas, site: Site, entries: Sequence[tuple[str, str]]) -> None:
    """Write (words, colour) entries in a row below the site."""
    entries = [*entries, ("distrusted path", DISTRUSTED)]
    (west, south), (east, _) = site.bounds
    for index, (words, tint) in enumerate(entries):
        x = (west + east) / 2 + (index - (len(entries) - 1) / 2) * 200 * canvas.unit
        canvas.text("legend", index, words, (x, south - 48 * canvas.unit), colour(tint), 14)
