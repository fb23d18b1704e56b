"""The layers that change, each of which can be drawn for the whole site or for a close view."""

from collections.abc import Callable
from itertools import cycle

import numpy as np

from mlat_ros.base.data import TrackState
from mlat_ros.display import traffic
from mlat_ros.display.airport import runway_names
from mlat_ros.display.canvas import QUIET, Canvas
from mlat_ros.display.labels import Placer
from mlat_ros.display.settings import VisualizerSettings
from mlat_ros.display.stations import Health, draw_stations, station_boxes
from mlat_ros.display.status import Freshness, draw_legend, draw_status
from mlat_ros.display.targets import Targets
from mlat_ros.display.view import View, whole_view
from mlat_ros.evaluation.summary import rmse_words
from mlat_ros.site.model import Site

TRACKER_COLOURS = ("#38d0ff", "#ff7a45", "#d58cff", "#b5e853")
TRUTH_COLOUR = "#ffffff"

_HEALTH_LASTS = 5.0  # Seconds. It is sent once a second.


class Picture:
    """Call `settle` before drawing. `real` is a steady time in seconds."""

    def __init__(self, site: Site, settings: VisualizerSettings, real: float) -> None:
        self.site, self.settings, self._real = site, settings, real
        self.truth = Targets("truth", TRUTH_COLOUR, 17)
        self.trackers = [
            Targets(topic, tint, 12 if index else 15, not index)
            for index, (topic, tint) in enumerate(zip(settings.trackers, cycle(TRACKER_COLOURS)))
        ]
        self.main = self.trackers[0] if self.trackers else Targets("tracks", QUIET, 15)
        self.freshness = Freshness(real)
        self.rmse: dict[str, dict[str, float]] = {}
        """By tracker, and then for the surface, the air and all."""
        self._health: Health = {}
        self._health_at = real
        self._placers: dict[View, Placer] = {}
        self._unlabelled: dict[View, int] = {}

    def note_health(self, health: Health, real: float) -> None:
        self._health, self._health_at = health, real

    def settle(self, now_ns: int, real: float) -> None:
        self._real = real
        for targets in (self.truth, *self.trackers):
            targets.settle(now_ns)

    @property
    def health(self) -> Health:
        """Faults stand while nothing is heard, but no station is good then."""
        known = self._health if self._real - self._health_at < _HEALTH_LASTS else {}
        silent = self.freshness.is_silent(self._real)
        return {name: fault for name, fault in known.items() if fault or not silent}

    @property
    def _busy(self) -> bool:
        return len(self.main.reports) > self.settings.busy_above

    @property
    def _tint(self) -> str:
        return QUIET if self.freshness.alarm(self._real) else self.main.tint

    def draw_aircraft(self, canvas: Canvas) -> None:
        length = traffic.aircraft_length(canvas, self.site)
        traffic.draw_aircraft(canvas, self.main, self.settings.max_drawn, length, self._tint)

    def draw_labels(self, canvas: Canvas) -> None:
        self._unlabelled[canvas.view] = traffic.draw_labels(
            canvas,
            self.main,
            self._placers.setdefault(canvas.view, Placer()),
            np.concatenate(
                [station_boxes(canvas, self.site, self._health), runway_names(canvas, self.site)[1]]
            ),
            self.settings.max_drawn,
            traffic.aircraft_length(canvas, self.site),
            self._tint,
        )

    def draw_truth(self, canvas: Canvas) -> None:
        """It is lifted, so that a track whose height is a little too great does not hide it."""
        size = 3.0 if canvas.view == whole_view(self.site) else 5.0
        traffic.draw_dots(canvas, self.truth, size, lift=0.0 if self.site.wide_area else 4.0)

    def draw_rivals(self, canvas: Canvas) -> None:
        most = 0 if self._busy else self.settings.max_drawn
        length = 0.8 * traffic.aircraft_length(canvas, self.site)
        for targets in self.trackers[1:]:
            traffic.draw_aircraft(canvas, targets, most, length, targets.tint)

    def draw_trails(self, canvas: Canvas) -> None:
        most, busy = self.settings.max_drawn, self._busy
        traffic.draw_trails(canvas, self.main, most, 1.8, busy)
        for targets in () if busy else (*self.trackers[1:], self.truth):
            traffic.draw_trails(canvas, targets, most, 0.7 if targets is self.truth else 1.2, busy)

    def draw_ellipses(self, canvas: Canvas) -> None:
        for targets in [self.main] if self._busy else self.trackers:
            reports = targets.reports[: self.settings.max_drawn]
            doubted = reports["state"] != TrackState.CONFIRMED
            traffic.draw_ellipses(canvas, targets, reports[doubted] if self._busy else reports)

    def draw_paths(self, canvas: Canvas) -> None:
        stations = dict(zip(self.site.station_ids, self.site.station_positions, strict=True))
        traffic.draw_paths(canvas, self.main, stations, self.settings.max_drawn, self._busy)

    def draw_stations(self, canvas: Canvas) -> None:
        draw_stations(canvas, self.site, self.health)

    def draw_status(self, canvas: Canvas) -> None:
        states, entries = self.main.reports["state"], []
        confirmed, plural = (states == TrackState.CONFIRMED).sum(), "s" * (len(states) != 1)
        words = f"{len(states)} track{plural}, {confirmed} confirmed"
        if unlabelled := self._unlabelled.pop(canvas.view, 0):
            words += f", {unlabelled} with no room for a label"
        words += f"  |  {self.freshness.words(self._real)}"
        alarm, notice = self.freshness.alarm(self._real), self.freshness.notice(self._real)
        draw_status(canvas, words, alarm, notice, whole_view(self.site))
        for targets in filter(lambda targets: targets.source, (*self.trackers, self.truth)):
            rmse = self.rmse.get(targets.source, self.rmse.get(targets.name))
            figures = f": {rmse_words(rmse, self.site.antenna_height is not None)}" if rmse else ""
            entries.append((targets.source + figures, targets.tint))
        draw_legend(canvas, entries if canvas.view == whole_view(self.site) else [])


LAYERS: dict[str, tuple[Callable[[Picture, Canvas], None], int]] = {
    "aircraft": (Picture.draw_aircraft, 1),
    "labels": (Picture.draw_labels, 1),
    "truth": (Picture.draw_truth, 1),
    "rivals": (Picture.draw_rivals, 1),
    "trails": (Picture.draw_trails, 3),
    "ellipses": (Picture.draw_ellipses, 1),
    "paths": (Picture.draw_paths, 1),
    "stations": (Picture.draw_stations, 3),
    "status": (Picture.draw_status, 1),
}
"""By name, how to draw it, and at every how many frames."""
