"""The `evaluator` node."""

import functools
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mlat_ros.base.data import TRUTH, Rows
from mlat_ros.base.errors import InputError
from mlat_ros.calibration.status import HealthLog
from mlat_ros.evaluation import results
from mlat_ros.evaluation.live import LiveErrors, Stream
from mlat_ros.files.messages import stamp_ns
from mlat_ros.files.node_settings import EvaluatorSettings
from mlat_ros.files.output import check_outputs
from mlat_ros.msg import (
    NodeProgress,
    SourceProgress,
    StationStatusArray,
    TrackArray,
    TrackErrors,
    TrackErrorsArray,
)
from mlat_ros.nodes import replies
from mlat_ros.nodes.base import STREAM, SiteNode, checked_topic
from mlat_ros.nodes.conversion import header, sound_reports, station_status
from mlat_ros.nodes.process import run
from mlat_ros.nodes.progress import TAKEN, Ledger, Receipts
from mlat_ros.tracking.labels import Labeller

_BRIEF_NS = 5_000_000_000  # A run that is stopped sooner need not have a track yet.


class EvaluatorNode(SiteNode):
    def __init__(self, arguments: Sequence[str] = (), **options: Any) -> None:
        super().__init__("evaluator", arguments, **options)
        settings = self.configuration.get(EvaluatorSettings)
        if not settings.trackers:
            raise InputError("parameter 'trackers': give at least one topic")
        self._folder, self._topics = Path(settings.output), settings.trackers
        self._inputs = [self.configuration.values["site"], *self.configuration.files]
        self._sources = [""] * len(self._topics)
        self._check_outputs()
        self._truth, self._health = Stream(TRUTH), HealthLog()
        self._streams = [Stream() for _ in self._topics]
        self._live = LiveErrors(self.site, self._truth, self._streams)
        self._skipped, self._heard_at, self._queued_at, self._printed_at = 0, 0.0, 0.0, 0.0
        self._labellers = [Labeller() for _ in self._topics]
        self._listener = replies.Listener(self, self._labellers)
        self._ledger, self._receipts = Ledger(), Receipts(self, self._has_taken)
        self.create_subscription(NodeProgress, TAKEN, self._on_progress, 50)
        self._full_topics = [
            self.resolve_topic_name(checked_topic(t, "trackers")) for t in self._topics
        ]
        self._errors = self.create_publisher(TrackErrorsArray, "errors", 10)
        for index, topic in enumerate(self._topics):
            callback = functools.partial(self._on_tracks, index)
            self.create_subscription(TrackArray, topic, callback, STREAM)
        self.create_subscription(StationStatusArray, "stations", self._on_stations, 100)
        self.create_subscription(TrackArray, "truth", self._on_truth, STREAM)
        self.every(1.0, self._publish_errors)

    def _names(self) -> list[str]:
        named = zip(self._sources, self._topics, strict=True)
        return [name if name and self._sources.count(name) == 1 else topic for name, topic in named]

    def _check_outputs(self) -> None:
        files = results.track_files(self._folder, self._names()) + results.score_files(self._folder)
        check_outputs(files, self._inputs)

    def _rows(self, message: TrackArray, info: dict[str, Any]) -> Rows:
        self._heard_at, self._queued_at = time.time(), info["received_timestamp"] * 1e-9
        self._receipts.note_input()
        rows = sound_reports(message.tracks)[0]
        self._skipped += len(message.tracks) - len(rows)
        return rows

    def _on_tracks(self, index: int, message: TrackArray, info: dict[str, Any]) -> None:
        self._listener.catch_up()
        rows, self._sources[index] = self._rows(message, info), message.source
        self._ledger.count(self._full_topics[index], sum(bool(t.stations) for t in message.tracks))
        rows["on_ground"] = self.site.is_on_ground(rows["position"])
        self._streams[index].add(self._labellers[index].label(rows)[rows["transmission"] >= 0])

    def _on_progress(self, message: NodeProgress) -> None:
        if message.topic in self._full_topics and not self.finished:
            self._ledger.note(message)

    def _has_taken(self, sent: SourceProgress) -> bool:
        if sent.ended:
            return self._ledger.is_complete(sent)
        return self._heard_at - self._queued_at < 1.0 or time.time() - self._heard_at > 0.3

    def _on_truth(self, message: TrackArray, info: dict[str, Any]) -> None:
        restarts = self._truth.restarts
        self._truth.add(self._rows(message, info)[list(TRUTH.names or ())].astype(TRUTH))
        if self._truth.restarts != restarts:
            self._health = HealthLog()
            self.get_logger().info("time jumped back, so scoring starts afresh")

    def _on_stations(self, message: StationStatusArray) -> None:
        try:
            self._health.note(
                stamp_ns(message.header.stamp), list(map(station_status, message.stations))
            )
        except ValueError:
            self._skipped += 1

    def _publish_errors(self) -> None:
        self._live.refresh()
        trackers = [TrackErrors(name=name) for name in self._names()]
        for message, errors in zip(trackers, self._live.errors, strict=True):
            if (figures := errors.figures())["count"]:
                for name in ("count", "rmse", "window_rmse", "p95", "max"):
                    setattr(message, name, figures[name])
        self._errors.publish(
            TrackErrorsArray(header=header(self.now_ns(), self.frame_id), trackers=trackers)
        )
        interval, now = self.configuration.values["print_interval"], time.monotonic()
        lines = [
            f"{t.name}: RMSE {t.rmse:5.1f} m, lately {t.window_rmse:5.1f} m"
            for t in trackers
            if t.count
        ]
        if lines and interval and now - self._printed_at > interval - 0.5:
            self._printed_at = now
            self.get_logger().info(" | ".join(lines))

    def has_backlog(self, stopped: float) -> bool:
        return time.time() - max(self._heard_at, stopped) < 0.6 and self._queued_at < stopped + 1.0

    def close(self) -> None:
        reports = dict(zip(self._names(), (stream.all() for stream in self._streams), strict=True))
        truth = self._truth.all()
        if self._skipped:
            self.get_logger().warning(f"skipped {self._skipped} malformed reports")
        sent, folder = self._receipts.latest, self._folder
        if not any(map(len, reports.values())):
            if (sent and sent.ended) or (len(truth) and truth.last_ns - truth.first_ns > _BRIEF_NS):
                raise InputError(f"no tracker reported anything, so {folder} is left as it was")
            self.get_logger().warning(f"no report was received, so {folder} is left as it was")
            return
        self._check_outputs()
        lost = (self._ledger.lost(topic, sent) for topic in self._full_topics)
        losses = {name: own for name, own in zip(reports, lost, strict=True) if any(own.values())}
        results.write_all_tracks(folder, reports, self.site)
        scores = results.write_scores(folder, reports, truth, self.site, self._health, losses)
        for line in (*results.summary(scores), f"Report: {folder.resolve() / 'report.html'}"):
            self.get_logger().info(line)
        for name, own in losses.items():
            self.get_logger().warning(
                f"{name} lost {own['transmissions']} transmissions and {own['reports']} reports"
            )
        if losses and sent and sent.waits:
            raise InputError("data was lost, so the report is not that of the whole run")
        if len(truth) and not any(own["count"] for own in scores["trackers"].values()):
            raise InputError("nothing could be scored")


def main() -> int:
    return run(EvaluatorNode)
