"""The `exporter` node."""

import contextlib
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from mlat_ros.export.exporter import Exporter
from mlat_ros.export.settings import ExportSettings
from mlat_ros.files.output import check_outputs
from mlat_ros.msg import StationStatusArray, TrackArray, TrackDetailsArray
from mlat_ros.nodes.base import STREAM, SiteNode
from mlat_ros.nodes.conversion import header, sound_reports, station_status
from mlat_ros.nodes.details import Details
from mlat_ros.nodes.diagnostics import export_diagnosis
from mlat_ros.nodes.process import run


class ExporterNode(SiteNode):
    """Sends tracks as ASTERIX and BaseStation. With no address or file it does nothing."""

    def __init__(self, arguments: Sequence[str] = (), **options: Any) -> None:
        super().__init__("exporter", arguments, **options)
        settings, given = self.configuration.get(ExportSettings), self.configuration
        if settings.asterix:
            check_outputs([Path(settings.asterix)], [given.values["site"], *given.files])
        self._exporter, self._details, self._lost = Exporter(self.site, settings), Details(), 0
        if self._exporter.is_on:
            self.create_subscription(
                TrackDetailsArray, "tracks/details", self._details.note, STREAM
            )
            self.create_subscription(TrackArray, "tracks", self._on_tracks, STREAM)
            self.create_subscription(StationStatusArray, "stations", self._on_stations, 10)
            self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
            self.every(0.1, lambda: self._exporter.tick(time.monotonic_ns()))
            self.every(5.0, self._publish_health)

    def _on_tracks(self, message: TrackArray) -> None:
        reports = self._details.fill(sound_reports(message.tracks)[0])
        reports["on_ground"] = self.site.is_on_ground(reports["position"])
        self._exporter.take(reports)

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
        self._exporter.close()


def main() -> int:
    return run(ExporterNode)
