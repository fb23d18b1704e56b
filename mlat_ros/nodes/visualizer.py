"""The `visualizer` node."""

import functools
import time
from collections.abc import Callable, Sequence
from itertools import cycle
from typing import Any

from visualization_msgs.msg import MarkerArray

from mlat_ros.display import airport
from mlat_ros.display.canvas import Canvas
from mlat_ros.display.traffic import TRACKER_COLOURS, TRUTH_COLOUR, Layer, draw_legend
from mlat_ros.files.node_settings import VisualizerSettings
from mlat_ros.msg import StationStatusArray, TrackArray, TrackDetailsArray, TrackErrorsArray
from mlat_ros.nodes import transforms
from mlat_ros.nodes.base import LATCHED, SiteNode, checked_topic
from mlat_ros.nodes.conversion import sound_reports
from mlat_ros.nodes.details import Details
from mlat_ros.nodes.markers import MarkerWriter
from mlat_ros.nodes.process import run
from mlat_ros.site.model import Site

PERIOD = 0.2
REPEAT = 5.0
"""Seconds between repeats of the fixed layers, which RViz's Reset erases."""


class _FixedLayer:
    """Markers that never change, drawn only once someone is looking."""

    def __init__(self, node: SiteNode, topic: str, draw: Callable[[Canvas, Site], None]) -> None:
        self._publisher = node.create_publisher(MarkerArray, topic, LATCHED)
        self._site, self._frame_id, self._draw = node.site, node.frame_id, draw
        self.forget()

    def forget(self) -> None:
        self._markers: MarkerArray | None = None
        self._sent_at = -REPEAT

    def refresh(self, canvas: Callable[[], Canvas]) -> None:
        if self._publisher.get_subscription_count() and time.monotonic() - self._sent_at > REPEAT:
            if self._markers is None:
                self._draw(blank := canvas(), self._site)
                self._markers = MarkerWriter(self._frame_id).write(blank.frame)
            self._publisher.publish(self._markers)
            self._sent_at = time.monotonic()


class VisualizerNode(SiteNode):
    def __init__(self, arguments: Sequence[str] = (), **options: Any) -> None:
        super().__init__("visualizer", arguments, **options)
        self._settings = self.configuration.get(VisualizerSettings)
        self._writer = MarkerWriter(self.frame_id)
        self._fixed = [
            _FixedLayer(self, "markers/site", airport.draw_layout),
            _FixedLayer(self, "markers/coverage", airport.draw_coverage),
        ]
        self._traffic = self.create_publisher(MarkerArray, "markers/traffic", 5)
        topics = [checked_topic(topic, "trackers") for topic in self._settings.trackers]
        self._truth = Layer("truth", TRUTH_COLOUR, 8)
        self._trackers = [
            Layer(topic, tint, 10 if index else 13)
            for index, (topic, tint) in enumerate(zip(topics, cycle(TRACKER_COLOURS)))
        ]
        self._places = dict(
            zip(self.site.station_ids, self.site.station_positions[:, :2], strict=True)
        )
        self._faults: dict[str, str] = {}
        self._sources: dict[str, str] = {}
        self._rmse: dict[str, float] = {}
        self._details = Details()
        self._watching: list[Any] = []
        transforms.announce_frame(self)
        self.every(PERIOD, self._draw)

    def _new_canvas(self) -> Canvas:
        return Canvas(self.site, self._settings.symbol_scale)

    def on_parameters(self) -> None:
        self._settings = self.configuration.get(VisualizerSettings)
        self._fixed[0].forget()

    def on_clock_jump(self) -> None:
        for layer in (self._truth, *self._trackers):
            layer.targets.clear()

    def _watch(self, wanted: bool) -> None:
        """Subscribe only while someone is looking, so that nothing is sent for no one."""
        if wanted and not self._watching:
            self._watching = [
                self.create_subscription(
                    TrackArray, layer.name, functools.partial(self._on_tracks, layer), 200
                )
                for layer in (self._truth, *self._trackers)
            ]
            self._watching.append(
                self.create_subscription(StationStatusArray, "stations", self._on_stations, 5)
            )
            self._watching.append(
                self.create_subscription(TrackErrorsArray, "errors", self._on_errors, 5)
            )
            self._watching += [
                self.create_subscription(
                    TrackDetailsArray, f"{layer.name}/details", self._details.note, 200
                )
                for layer in self._trackers[:1]
            ]
        while self._watching and not wanted:
            self.destroy_subscription(self._watching.pop())

    def _on_tracks(self, layer: Layer, message: TrackArray) -> None:
        self._sources[layer.name] = message.source or layer.name
        reports, tracks = sound_reports(message.tracks)
        distrusted = [
            [name for name, weight in zip(t.stations, t.weights, strict=False) if weight < 0.5]
            for t in tracks
        ]
        layer.take(
            self._details.fill(reports),
            distrusted,
            self.elapsed_ns(),
            self._settings.trail_duration * 1e9,
        )

    def _on_stations(self, message: StationStatusArray) -> None:
        self._faults = {s.id: s.cause.split(":")[0] for s in message.stations if s.fault}

    def _on_errors(self, message: TrackErrorsArray) -> None:
        self._rmse = {errors.name: errors.rmse for errors in message.trackers if errors.count}

    def _draw(self) -> None:
        for fixed in self._fixed:
            fixed.refresh(self._new_canvas)
        self._watch(self._traffic.get_subscription_count() > 0)
        if not self._watching:
            return
        canvas, most = self._new_canvas(), self._settings.max_drawn
        for layer in (self._truth, *self._trackers):
            layer.forget_stale(self.elapsed_ns())
        self._truth.draw_dots(canvas, 0, 2.5)
        self._truth.draw_trails(canvas, most, 0.9)
        for index, layer in enumerate(self._trackers):
            layer.draw_trails(canvas, most, 1.5 if index else 2.2)
            layer.draw_tracks(canvas, most, labelled=not index)
            layer.draw_dots(canvas, most, 5.0)
        for layer in self._trackers[:1]:
            layer.draw_distrusted(canvas, most, self._places)
        distrust = self._trackers[0].distrust() if self._trackers else {}
        airport.draw_stations(canvas, self.site, self._faults, distrust)
        draw_legend(canvas, self.site, self._legend())
        self._traffic.publish(self._writer.write(canvas.frame))

    def _legend(self) -> list[tuple[str, str]]:
        entries = []
        for layer in (*self._trackers, self._truth):
            if source := self._sources.get(layer.name):
                rmse = self._rmse.get(source, self._rmse.get(layer.name))
                entries.append((source + (f": RMSE {rmse:.3g} m" if rmse else ""), layer.tint))
        return entries


def main() -> int:
    return run(VisualizerNode)
