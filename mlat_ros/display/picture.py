"""The layers that change, each of which can be drawn for the whole site or for a close view."""

from collections.abc import Callable
from itertools import cycle

import numpy as np

from mlat_ros.base.data import Rows, TrackState
from mlat_ros.display import sensors, traffic
from mlat_ros.display.airport import runway_names
from mlat_ros.display.canvas import QUIET, Canvas
from mlat_ros.display.fit import TrafficFit
from mlat_ros.display.labels import LabelPlacer
from mlat_ros.display.settings import VisualizerSettings
from mlat_ros.display.stations import Health, draw_stations, station_boxes
from mlat_ros.display.status import DataAge, draw_legend, draw_status
from mlat_ros.display.targets import TargetSet
from mlat_ros.display.view import View, whole_view
from mlat_ros.evaluation.summary import rmse_words
from mlat_ros.site.model import Site

TRACKER_COLOURS = ("#38d0ff", "#ff7a45", "#d58cff", "#b5e853")
TRUTH_COLOUR = "#ffffff"

_HEALTH_LASTS = 5.0  # Seconds. It is sent once a second.


class Picture:
    """Call `refresh` before drawing. `steady` is a steady time in seconds."""

    def __init__(self, site: Site, settings: VisualizerSettings, steady: float) -> None:
        self.site, self.settings, self._steady = site, settings, steady
        self.truth = TargetSet("truth", TRUTH_COLOUR, 17)
        self.trackers = [
            TargetSet(topic, tint, 12 if index else 15, not index)
            for index, (topic, tint) in enumerate(zip(settings.trackers, cycle(TRACKER_COLOURS)))
        ]
        self.main = self.trackers[0] if self.trackers else TargetSet("tracks", QUIET, 15)
        self.data_age = DataAge(steady)
        self.fit = TrafficFit(site, steady)
        self._detections = sensors.RecentDetections(site)
        self.rmse: dict[str, dict[str, float]] = {}
        """By tracker, and then for the surface, the air and all."""
        self._health: Health = {}
        self._health_at = steady
        self._placers: dict[View, LabelPlacer] = {}
        self._unlabelled: dict[View, int] = {}

    def note_health(self, health: Health, steady: float) -> None:
        self._health, self._health_at = health, steady

    def note_detections(self, rows: Rows, now_ns: int) -> None:
        """Take `DETECTION` rows. `now_ns` is on the clock that `refresh` is given."""
        self._detections.note(rows, now_ns)

    def refresh(self, now_ns: int, steady: float) -> None:
        self._steady = steady
        self._detections.refresh(now_ns)
        for targets in (self.truth, *self.trackers):
            targets.refresh(now_ns, self.settings.max_drawn)
        if self.site.wide_area:
            before = self.fit.view
            self.fit.update(self.main.reports, steady)
            if self.fit.view != before:
                self._placers.pop(before, None)
                self._unlabelled.pop(before, None)

    def _is_whole(self, canvas: Canvas) -> bool:
        return canvas.view in (whole_view(self.site), self.fit.view)

    @property
    def health(self) -> Health:
        """Faults stand while nothing is heard, but no station is good then."""
        known = self._health if self._steady - self._health_at < _HEALTH_LASTS else {}
        silent = self.data_age.is_silent(self._steady)
        return {name: fault for name, fault in known.items() if fault or not silent}

    @property
    def _busy(self) -> bool:
        return len(self.main.reports) > self.settings.busy_above

    @property
    def _tint(self) -> str:
        return QUIET if self.data_age.alarm(self._steady) else self.main.tint

    def draw_aircraft(self, canvas: Canvas) -> None:
        traffic.draw_aircraft(canvas, self.main, self.main.drawn, self.site, self._tint)

    def draw_labels(self, canvas: Canvas) -> None:
        placer, site = self._placers.setdefault(canvas.view, LabelPlacer()), self.site
        stations, runways = station_boxes(canvas, site, self._health), runway_names(canvas, site)[1]
        fixed = np.vstack([stations, runways, sensors.sensor_boxes(canvas, site)])
        self._unlabelled[canvas.view] = traffic.draw_labels(
            canvas, self.main, placer, fixed, site, self._tint
        )

    def draw_truth(self, canvas: Canvas) -> None:
        """It is lifted, so that a track whose height is a little too great does not hide it."""
        size = 3.0 if self._is_whole(canvas) else 5.0
        traffic.draw_dots(canvas, self.truth, size, lift=0.0 if self.site.wide_area else 4.0)

    def draw_other_trackers(self, canvas: Canvas) -> None:
        for targets in self.trackers[1:]:
            drawn = targets.drawn[: 0 if self._busy else None]
            traffic.draw_aircraft(canvas, targets, drawn, self.site, targets.tint)

    def draw_trails(self, canvas: Canvas) -> None:
        traffic.draw_trails(canvas, self.main, 1.8, self._busy)
        for targets in () if self._busy else (*self.trackers[1:], self.truth):
            traffic.draw_trails(canvas, targets, 0.7 if targets is self.truth else 1.2)

    def draw_ellipses(self, canvas: Canvas) -> None:
        for targets in [self.main] if self._busy else self.trackers:
            shown = (targets.drawn["state"] != TrackState.CONFIRMED) | (not self._busy)
            traffic.draw_ellipses(canvas, targets, targets.drawn[shown])

    def draw_paths(self, canvas: Canvas) -> None:
        traffic.draw_paths(canvas, self.main, self.site, self._busy)

    def draw_stations(self, canvas: Canvas) -> None:
        draw_stations(canvas, self.site, self.health)

    def draw_detections(self, canvas: Canvas) -> None:
        sensors.draw_sensors(canvas, self.site)
        sensors.draw_detections(canvas, self._detections, self.site)

    def draw_status(self, canvas: Canvas) -> None:
        states, entries = self.main.reports["state"], []
        confirmed, plural = (states == TrackState.CONFIRMED).sum(), "s" * (len(states) != 1)
        words = f"{len(states)} track{plural}, {confirmed} confirmed"
        if unlabelled := self._unlabelled.pop(canvas.view, 0):
            words += f", {unlabelled} with no room for a label"
        whole, on_screen = self._is_whole(canvas), canvas.view.holds(self.main.reports["position"])
        if whole and self.site.wide_area and not on_screen.all():
            words += f", {(~on_screen).sum()} off screen"
        words += f"  |  {self.data_age.words(self._steady)}"
        alarm, notice = self.data_age.alarm(self._steady), self.data_age.notice(self._steady)
        draw_status(canvas, words, alarm, notice, canvas.view if whole else whole_view(self.site))
        for targets in filter(lambda targets: targets.source, (*self.trackers, self.truth)):
            rmse = self.rmse.get(targets.source, self.rmse.get(targets.name))
            figures = f": {rmse_words(rmse, self.site.has_surface)}" if rmse else ""
            entries.append((targets.source + figures, targets.tint))
        entries += [(f"{name}: detections", tint) for name, tint in sensors.sensor_key(self.site)]
        draw_legend(canvas, entries if whole else [])


Layers = dict[str, tuple[Callable[[Picture, Canvas], None], int]]
LAYERS: Layers = {
    "aircraft": (Picture.draw_aircraft, 1),
    "labels": (Picture.draw_labels, 1),
    "truth": (Picture.draw_truth, 1),
    "rivals": (Picture.draw_other_trackers, 1),
    "trails": (Picture.draw_trails, 3),
    "ellipses": (Picture.draw_ellipses, 1),
    "paths": (Picture.draw_paths, 1),
    "stations": (Picture.draw_stations, 3),
    "status": (Picture.draw_status, 1),
}
"""By name, how to draw it, and at every how many frames."""
SENSOR_LAYERS: Layers = {"detections": (Picture.draw_detections, 1)}


def layers_of(site: Site) -> Layers:
    """Return the layers to publish. A site with no sensors has no topics for them."""
    return LAYERS | SENSOR_LAYERS if site.sensors else LAYERS
