"""The `exporter` node."""

import contextlib
import time
from pathlib import Path
from typing import Any

import numpy as np

from mlat_ros import msg
from mlat_ros.base.data import Transmissions
from mlat_ros.export.exporter import Exporter
from mlat_ros.export.settings import ExportSettings
from mlat_ros.formats.ros_messages import MOST_WAITING, ReplyBuffer
from mlat_ros.nodes.conversions.details import TrackLabels
from mlat_ros.nodes.conversions.messages import station_status
from mlat_ros.nodes.conversions.sources import SourceLabels
from mlat_ros.nodes.conversions.track_decoding import decode_tracks
from mlat_ros.nodes.support.polling import PolledTopic
from mlat_ros.nodes.support.process import run
from mlat_ros.nodes.support.site_node import STREAM, DiagnosticsPublisher, SiteNode
from mlat_ros.nodes.topics.diagnostics import export_diagnosis
from mlat_ros.storage.output import check_outputs

_INPUTS = {
    "replies": msg.ReplyArray,
    "replies/details": msg.ReplyDetailsArray,
    "tracks/details": msg.TrackDetailsArray,
    "tracks/sources": msg.TrackSourcesArray,
    "tracks": msg.TrackArray,
}


class ExporterNode(SiteNode):
    """Sends tracks as ASTERIX and BaseStation. With no address or file it does nothing."""

    def __init__(self, arguments: list[str], **options: Any) -> None:
        super().__init__("exporter", arguments, **options)
        settings = self.configuration.get(ExportSettings)
        if settings.asterix:
            check_outputs([Path(settings.asterix)], self.configuration.inputs, may_be_full=True)
        self._exporter, self._lost = Exporter(self.site, settings), 0
        self._buffer, self._labels = ReplyBuffer(), TrackLabels(MOST_WAITING)
        self._sources = SourceLabels(MOST_WAITING)
        if self._exporter.is_on:
            self._inputs = {
                name: PolledTopic(self, kind, name, STREAM.depth, raw=kind is msg.TrackArray)
                for name, kind in _INPUTS.items()
            }
            self.create_subscription(msg.StationStatusArray, "stations", self._on_stations, 10)
            self._diagnostics = DiagnosticsPublisher(self)
            self.every(0.1, self._step)
            self.every(5.0, self._publish_health)

    def _take(self, topic: str) -> list[Any]:
        arrays = self._inputs[topic].take()
        if len(arrays) >= STREAM.depth:
            self._exporter.problems[f"runs of {topic} that came faster than they were read"] += 1
        return arrays

    def _step(self) -> None:
        """Tracks are taken first, as all that belongs to them was sent earlier.

        Only after a stall can a reply be later. Its track then keeps the altitude before it.
        """
        arrays = self._take("tracks")
        replies = [own for array in self._take("replies") for own in array.replies]
        details = [own for array in self._take("replies/details") for own in array.details]
        self._buffer.note(replies, details)
        self._labels.note(self._take("tracks/details"))
        self._sources.note(self._take("tracks/sources"))
        for data in arrays:
            self._on_tracks(data)
        self._exporter.tick(time.monotonic_ns())

    def _on_tracks(self, data: bytes) -> None:
        """Each report stands for its transmission too, without the arrival times."""
        _, reports, weights, *_ = decode_tracks([data], self.site, below=np.inf)
        self._sources.fill(reports)["transmission"] = np.arange(len(reports))
        stations = [self.site.station_index.get(name, -1) for own in weights for name in own]
        keys, unknown = (reports["time_ns"], reports["address"]), np.full(len(reports), np.nan)
        counts, tdoa = list(map(len, weights)), np.zeros(len(stations))
        batch = Transmissions.from_counts(*keys, unknown, counts, stations, tdoa)
        flat = np.array([weight for own in weights for weight in own.values()], float)
        self._exporter.take(self._labels.fill(reports), self._buffer.completed(batch), flat)

    def _on_stations(self, message: msg.StationStatusArray) -> None:
        with contextlib.suppress(ValueError):
            if message.stations:
                self._exporter.note_stations(list(map(station_status, message.stations)))

    def _publish_health(self) -> None:
        problems = self._exporter.problems + self._exporter.losses.counts.copy()
        self._diagnostics.publish(export_diagnosis(problems, problems.total() > self._lost))
        self._lost = problems.total()

    def close(self) -> None:
        if self._exporter.is_on:
            self._step()  # What is still queued.
        self._exporter.close()
        for name, count in self._exporter.problems.items():
            self.get_logger().warning(f"could not send {count} {name}")
        self._exporter.losses.check()


def main() -> int:
    return run(ExporterNode)
