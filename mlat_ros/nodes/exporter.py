"""The `exporter` node."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray

from mlat_ros.base.data import Floats, Rows, Transmissions
from mlat_ros.export.exporter import Exporter
from mlat_ros.export.settings import ExportSettings
from mlat_ros.files.messages import ReplyBook
from mlat_ros.files.output import check_outputs
from mlat_ros.msg import (
    ReplyArray,
    ReplyDetailsArray,
    StationStatusArray,
    Track,
    TrackArray,
    TrackDetailsArray,
)
from mlat_ros.nodes.base import STREAM, SiteNode
from mlat_ros.nodes.conversion import header, sound_reports, station_status
from mlat_ros.nodes.details import DetailsByReport
from mlat_ros.nodes.diagnostics import export_diagnosis
from mlat_ros.nodes.polling import Polled
from mlat_ros.nodes.process import run
from mlat_ros.nodes.replies import MOST_WAITING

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
            self._inputs = {name: Polled(self, kind, name, STREAM.depth) for name, kind in _INPUTS}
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
        for array in arrays:
            self._on_tracks(array)
        self._exporter.tick(time.monotonic_ns())

    def _heard(self, reports: Rows, tracks: Sequence[Track]) -> tuple[Transmissions, Floats]:
        """Return a transmission for each report, without its arrival times, and their weights."""
        pairs = [list(zip(track.stations, track.weights, strict=False)) for track in tracks]
        stations = [self._index.get(name, -1) for own in pairs for name, _ in own]
        batch = Transmissions.from_counts(
            reports["time_ns"],
            reports["address"],
            np.full(len(reports), np.nan),
            list(map(len, pairs)),
            stations,
            np.zeros(len(stations)),
        )
        return self._book.completed(batch), np.array([w for own in pairs for _, w in own], float)

    def _on_tracks(self, message: TrackArray) -> None:
        reports, tracks = sound_reports(message.tracks)
        reports["transmission"] = np.arange(len(reports))
        reports["on_ground"] = self.site.is_on_ground(reports["position"])
        self._exporter.take(self._details.fill(reports), *self._heard(reports, tracks))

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
