"""The `visualizer` node."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from rclpy.event_handler import PublisherEventCallbacks
from rclpy.serialization import serialize_message
from visualization_msgs.msg import MarkerArray

from mlat_ros.display import airport, fit, grid
from mlat_ros.display.canvas import Canvas
from mlat_ros.display.picture import LAYERS, Picture
from mlat_ros.display.settings import VisualizerSettings
from mlat_ros.display.targets import TargetSet
from mlat_ros.display.units import UNITS
from mlat_ros.display.view import HeightModel, View, close_view, whole_view
from mlat_ros.evaluation.summary import PLACES
from mlat_ros.msg import (
    StationStatusArray,
    TrackArray,
    TrackDetailsArray,
    TrackErrorsArray,
    TrackSourcesArray,
)
from mlat_ros.nodes.conversions.details import TrackLabels
from mlat_ros.nodes.conversions.markers import MarkerWriter
from mlat_ros.nodes.conversions.sources import SourceLabels
from mlat_ros.nodes.conversions.track_decoding import decode_tracks
from mlat_ros.nodes.support.polling import PolledTopic
from mlat_ros.nodes.support.process import run
from mlat_ros.nodes.support.site_node import LATCHED, SiteNode, checked_topic
from mlat_ros.nodes.support.starting import announcements
from mlat_ros.nodes.topics import transforms

PERIOD = 1 / 3
LIFETIME = 3.0
"""Real seconds that RViz keeps what moves, unless it is sent again."""
REPEAT = 15
"""Frames between repeats of the fixed layers, which RViz's Reset erases."""

_NO_EVENTS = PublisherEventCallbacks(use_default_callbacks=False)  # Each costs at every wait.
_DEPTH = 100  # Messages: two seconds of a topic.


class _Output:
    """One topic of markers, which is drawn only while someone is looking."""

    def __init__(
        self, node: SiteNode, name: str, draw: Callable[[Canvas], None], every: int = 0
    ) -> None:
        """A layer that never changes has no `every`."""
        self.scale, self.draw, self.every = name.rpartition("/")[0], draw, every
        self.publisher = node.create_publisher(
            MarkerArray, f"markers/{name}", 1 if every else LATCHED, event_callbacks=_NO_EVENTS
        )
        self.writer = MarkerWriter(node.frame_id)
        self.markers: Any = None
        self.view: View | None = None
        """That for which the markers were drawn, unless they are out of date."""
        self.wait = 0


class VisualizerNode(SiteNode):
    def __init__(self, arguments: list[str], **options: Any) -> None:
        super().__init__("visualizer", arguments, **options)
        site, settings = self.site, self.configuration.get(VisualizerSettings)
        for topic in settings.trackers:
            checked_topic(topic, "trackers")
        self._picture = picture = Picture(site, settings, time.monotonic())
        self._heights = HeightModel(site)
        fitted = ["fitted/"] * site.wide_area
        self._outputs = [
            *(
                _Output(self, scale + name, partial(draw, site=site))
                for name, draw, scales in (
                    ("site", airport.draw_layout, ["", *fitted]),
                    ("coverage", airport.draw_coverage, ["", *fitted]),
                    ("names", partial(airport.draw_names, close=False), [""]),
                    ("names", partial(airport.draw_names, close=True), ["close/"]),
                    ("names", fit.draw_names, fitted),
                    ("rings", grid.draw_rings, ["", "close/", *fitted]),
                    ("graticule", grid.draw_graticule, ["", "close/", *fitted]),
                )
                for scale in scales
            ),
            *(
                _Output(self, scale + name, partial(draw, picture), every)
                for scale in ("", "close/", *fitted)
                for name, (draw, every) in LAYERS.items()
            ),
            _Output(self, "traffic", self._draw_all, 1),
        ]
        self._labels, self._sources = TrackLabels(), SourceLabels()
        self._inputs: list[tuple[PolledTopic, Callable[[list[Any]], None]]] = []
        self._clock_was, self._clock_rate = (self.now_ns(), time.monotonic()), 1.0
        self.on_parameters()
        transforms.announce_frame(self)
        self.every(PERIOD, self._step)

    def check(self, values: dict[str, Any]) -> None:
        close_view(self.site, values["focus"])

    def on_parameters(self) -> None:
        self._picture.settings = settings = self.configuration.get(VisualizerSettings)
        self._views = {"": whole_view(self.site), "close": close_view(self.site, settings.focus)}
        for output in self._outputs[1:]:
            output.view = None

    def on_clock_jump(self) -> None:
        for targets in (self._picture.truth, *self._picture.trackers):
            targets.by_id.clear()

    def _draw_all(self, canvas: Canvas) -> None:
        for draw, _ in LAYERS.values():
            draw(self._picture, canvas)

    def _subscribe(self) -> None:
        def poll(kind: Any, topic: str, depth: int, take: Any, raw: bool = False) -> None:
            self._inputs.append((PolledTopic(self, kind, topic, depth, raw), take))

        picture, errors = self._picture, self.resolve_topic_name("errors")
        poll(StationStatusArray, "stations", 1, self._on_stations)
        poll(DiagnosticArray, "/diagnostics", 10, self._on_diagnostics, raw=True)
        poll(TrackDetailsArray, f"{picture.main.name}/details", _DEPTH, self._labels.note)
        poll(TrackSourcesArray, f"{picture.main.name}/sources", _DEPTH, self._sources.note)
        poll(TrackErrorsArray, errors, 1, partial(self._on_errors, "all"))
        for place in PLACES:
            poll(TrackErrorsArray, f"{errors}/{place}", 1, partial(self._on_errors, place))
        for own in (picture.truth, *picture.trackers):
            poll(TrackArray, own.name, _DEPTH, partial(self._on_tracks, own), raw=True)

    def _watch(self, wanted: bool) -> None:
        """Subscribe only while someone is looking, so that nothing is sent for no one."""
        if wanted and not self._inputs:
            self._subscribe()
        while self._inputs and not wanted:
            self._inputs.pop()[0].close()
        for polled, take in self._inputs:
            if messages := polled.take():
                take(messages)

    def _on_tracks(self, targets: TargetSet, messages: list[bytes]) -> None:
        source, reports, downweighted, *_ = decode_tracks(messages, self.site, below=0.5)
        targets.source = source or targets.name
        if targets.is_main:
            self._labels.fill(self._sources.fill(reports))
            if len(stamps_ns := reports["time_ns"][reports["transmission"] >= 0]):
                times = int(stamps_ns[-1]), self.now_ns(), time.monotonic()
                self._picture.data_age.note(*times, self._clock_rate)
        trail_ns = self._picture.settings.trail_ns(self.site)
        targets.take(reports, downweighted, self.elapsed_ns(), trail_ns)

    def _on_stations(self, messages: list[StationStatusArray]) -> None:
        known = (s for s in messages[-1].stations if s.fault or s.receptions)
        health = {s.id: (s.cause.split(":")[0] or "faulty") if s.fault else "" for s in known}
        self._picture.note_health(health, time.monotonic())

    def _on_errors(self, place: str, messages: list[TrackErrorsArray]) -> None:
        for own in messages[-1].trackers:
            rmse = self._picture.rmse.setdefault(own.name, {})
            rmse.pop(place, None)
            if own.count:
                rmse[place] = own.rmse

    def _on_diagnostics(self, messages: list[bytes]) -> None:
        for words in announcements(self, messages):
            self._picture.data_age.note_starting(words, time.monotonic())

    def _lifetime(self) -> float:
        """RViz counts a lifetime on /clock if it follows that, however fast it runs."""
        (before_ns, before), self._clock_was = self._clock_was, (self.now_ns(), time.monotonic())
        rate = (self._clock_was[0] - before_ns) * 1e-9 / (self._clock_was[1] - before)
        if self.use_sim_time and before_ns:
            self._clock_rate = max(min(rate, 1000.0), 0.8 * self._clock_rate, 1.0)
        return LIFETIME * self._clock_rate

    def _step(self) -> None:
        lifetime = self._lifetime()
        watched = [output for output in self._outputs if output.publisher.get_subscription_count()]
        self._watch(any(output.every for output in watched))
        self._picture.refresh(self.elapsed_ns(), time.monotonic())
        for output in watched:
            view = self._views.get(output.scale, self._picture.fit.view)
            output.wait -= 1
            if output.wait > 0 and output.view == view:
                continue
            if output.every or output.view != view:
                self._draw(output, view, lifetime * bool(output.every))
            output.publisher.publish(output.markers)
            output.wait = output.every or REPEAT

    def _draw(self, output: _Output, view: View, lifetime: float) -> None:
        settings = self._picture.settings
        canvas = Canvas(view, self._heights, settings.symbol_scale, UNITS[settings.units])
        output.draw(canvas)
        frame = fit.shrunk(canvas, self._views[""]) if output.scale == "fitted" else canvas.frame
        # The layout is drawn once, and is too large for its messages to be kept.
        writer = MarkerWriter(self.frame_id) if output is self._outputs[0] else output.writer
        markers = writer.write(frame, lifetime)
        output.markers, output.view = markers if output.every else serialize_message(markers), view


def main() -> int:
    return run(VisualizerNode)
