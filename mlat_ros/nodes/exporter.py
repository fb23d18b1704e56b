"""The `exporter` node."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray

from mlat_ros.base.data import Transmissions
from mlat_ros.export.exporter import Exporter
from mlat_ros.export.settings import ExportSettings
from mlat_ros.formats.ros_messages import ReplyBook
from mlat_ros.msg import (
    ReplyArray,
    ReplyDetailsArray,
    StationStatusArray,
    TrackArray,
    TrackDetailsArray,
)
from mlat_ros.nodes.conversions.details import DetailsByReport
from mlat_ros.nodes.conversions.messages import header, station_status
from mlat_ros.nodes.conversions.track_decoding import decode_tracks
from mlat_ros.nodes.support.polling import Polled
from mlat_ros.nodes.support.process import run
from mlat_ros.nodes.support.site_node import STREAM, SiteNode
from mlat_ros.nodes.topics.diagnostics import export_diagnosis
from mlat_ros.nodes.topics.replies import MOST_WAITING
from mlat_ros.storage.output import check_outputs

_INPUTS = (
    ("replies", ReplyArray),
    ("replies/details", ReplyDetailsArray),
    ("tracks/details", TrackDetailsArray),
    ("tracks", TrackArray),
)


class ExporterNode(SiteNode):
    """Sends tracks as ASTERIX and BaseStation. With no address or file it does nothing."""

    def __init__(self, arguments: Sequence[str] = (), **options: Any) -> None:
        super().__init__("exporter", arguments, **options)
        settings, given = self.configuration.get(ExportSettings), self.configuration
        if settings.asterix:
            check_outputs([Path(settings.asterix)], [given.values["site"], *given.files])
        self._exporter, self._lost = Exporter(self.site, settings), 0
        self._book, self._details = ReplyBook(MOST_WAITING), DetailsByReport(MOST_WAITING)
        self._index = {name: number for number, name in enumerate(self.site.station_ids)}
        if self._exporter.is_on:
            self._inputs = {
                name: Polled(self, kind, name, STREAM.depth, raw=kind is TrackArray)
                for name, kind in _INPUTS
            }
            self.create_subscription(StationStatusArray, "stations", self._on_stations, 10)
            self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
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
        self._book.note([own for array in self._take("replies") for own in array.replies])
        self._book.note_details(o for array in self._take("replies/details") for o in array.details)
        for array in self._take("tracks/details"):
            self._details.note(array)
        for data in arrays:
            self._on_tracks(data)
        self._exporter.tick(time.monotonic_ns())

    def _on_tracks(self, data: bytes) -> None:
        """Each report stands for its transmission too, without the arrival times."""
        _, reports, weights, *_ = decode_tracks([data], below=np.inf)
        reports["transmission"] = np.arange(len(reports))
        reports["on_ground"] = self.site.is_on_ground(reports["position"])
        stations = [self._index.get(name, -1) for own in weights for name in own]
        keys, unknown = (reports["time_ns"], reports["address"]), np.full(len(reports), np.nan)
        counts, tdoa = list(map(len, weights)), np.zeros(len(stations))
        batch = self._book.completed(
            Transmissions.from_counts(*keys, unknown, counts, stations, tdoa)
        )
        flat = np.array([weight for own in weights for weight in own.values()], float)
        self._exporter.take(self._details.fill(reports), batch, flat)

    def _on_stations(self, message: StationStatusArray) -> None:
        with contextlib.suppress(ValueError):
            if message.stations:
                self._exporter.note_stations(list(map(station_status, message.stations)))

    def _publish_health(self) -> None:
        problems, name = self._exporter.problems, self.get_fully_qualified_name()[1:]
        status = export_diagnosis(name, problems, problems.total() > self._lost)
        self._lost = problems.total()
        self._diagnostics.publish(
            DiagnosticArray(header=header(self.now_ns(), ""), status=[status])
        )

    def close(self) -> None:
        if self._exporter.is_on:
            self._step()  # What is still queued.
        self._exporter.close()
        for name, count in self._exporter.problems.items():
            self.get_logger().warning(f"could not send {count} {name}")


def main() -> int:
    return run(ExporterNode)
