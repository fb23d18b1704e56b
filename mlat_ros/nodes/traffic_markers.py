"""Draws tracks and truth."""

from collections import Counter, deque
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from visualization_msgs.msg import Marker

from mlat_ros.data import Floats, TrackState
from mlat_ros.evaluation.errors import CHI_SQUARE_95
from mlat_ros.msg import TrackArray
from mlat_ros.nodes.conversion import sound_reports
from mlat_ros.nodes.markers import Canvas, colour
from mlat_ros.nodes.site_markers import DISTRUSTED
from mlat_ros.values import format_address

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
    trail: deque[tuple[int, Point]] = field(default_factory=lambda: deque(maxlen=_TRAIL_POINTS))


class Layer:
    """The targets on one topic."""

    def __init__(self, name: str, tint: str, level: int) -> None:
        self.name, self.tint, self._level = name, tint, level
        self.targets: dict[int, _Target] = {}

    def take(self, message: TrackArray, canvas: Canvas, now_ns: int, trail_ns: float) -> None:
        for report, track in zip(*sound_reports(message.tracks), strict=True):
            if report["state"] == TrackState.ENDED:
                self.targets.pop(int(report["track_id"]), None)
                continue
            target = self.targets.setdefault(int(report["track_id"]), _Target())
            time_ns, trail = int(report["time_ns"]), target.trail
            if target.report is not None and target.report["address"] != report["address"]:
                trail.clear()  # A restarted tracker numbers its tracks anew.
            target.report, target.heard_ns = report, now_ns
            target.distrusted = [
                s for s, w in zip(track.stations, track.weights, strict=False) if w < 0.5
            ]
            while trail and not 0 <= time_ns - trail[0][0] <= trail_ns:
                trail.popleft()
            if not trail or time_ns - trail[-1][0] >= trail_ns / _TRAIL_POINTS:
                trail.append((time_ns, canvas.points(report["position"][:2], self._level)[0]))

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
        """Draw the targets from number `first` on as one cheap marker."""
        if places := [t.report["position"][:2] for t in list(self.targets.values())[first:]]:
            side = size * canvas.unit
            dots = canvas.add(
                self.name, 0, Marker.SPHERE_LIST, colour(self.tint), (side, side, side / 100)
            )
            dots.points = canvas.points(np.array(places), self._level + 4)

    def draw_trails(self, canvas: Canvas, most: int, width: float) -> None:
        tint = colour(self.tint, 0.85)
        for number, target in list(self.targets.items())[:most]:
            canvas.lines(
                f"{self.name} trails",
                number,
                [point for _, point in target.trail],
                tint,
                width,
                True,
            )

    def draw_tracks(self, canvas: Canvas, most: int, labelled: bool) -> None:
        for number, target in list(self.targets.items())[:most]:
            report = target.report
            position, state = report["position"][:2], TrackState(report["state"])
            tint = colour(self.tint, 1.0 if state == TrackState.CONFIRMED else 0.55)
            shape = _AIRCRAFT * (11 if labelled else 8) * canvas.unit
            if marker := canvas.triangles(f"{self.name} aircraft", number, shape, tint, 0):
                canvas.place(marker, position, self._level + 1, float(report["heading"]))
            self._draw_ellipse(canvas, number, report)
            if labelled:
                words = [format_address(report["address"])]
                words += [state.name.lower()] * (state != TrackState.CONFIRMED)
                words += ["duplicate"] * bool(report["duplicate_address"])
                above = position + np.array([0, 19 * canvas.unit])
                canvas.text(
                    f"{self.name} labels", number, " ".join(words), above, colour(self.tint), 11
                )

    def _draw_ellipse(self, canvas: Canvas, number: int, report: Any) -> None:
        variances, axes = np.linalg.eigh(report["position_covariance"][:2, :2])
        minor, major = 2 * np.sqrt(CHI_SQUARE_95 * np.maximum(variances, 1e-8))
        size = (major, minor, canvas.layer_height / 5)
        marker = canvas.add(
            f"{self.name} ellipses", number, Marker.CYLINDER, colour(self.tint, 0.3), size
        )
        canvas.place(
            marker, report["position"], self._level - 0.5, float(np.arctan2(axes[1, 1], axes[0, 1]))
        )

    def draw_distrusted(self, canvas: Canvas, most: int, stations: Mapping[str, Floats]) -> None:
        """Join each track to the stations whose last arrival got less than half weight."""
        ends = [
            (target.report["position"][:2], stations[name])
            for target in list(self.targets.values())[:most]
            for name in target.distrusted
            if name in stations
        ]
        points = canvas.points(np.array(ends), 6)
        canvas.lines("distrusted paths", 0, points, colour(DISTRUSTED, 0.25), 0.9, False)
