"""The `evaluator` node."""

import functools
import time
from collections import Counter, deque
from pathlib import Path
from typing import Any

from mlat_ros.base.data import TRUTH, Booleans, Rows, TrackState
from mlat_ros.base.errors import InputError
from mlat_ros.calibration.status import HealthLog
from mlat_ros.config.node_settings import EvaluatorSettings
from mlat_ros.evaluation import results
from mlat_ros.evaluation.live import LiveErrors, RowLog
from mlat_ros.evaluation.summary import lost_words, summary
from mlat_ros.formats.ros_messages import MOST_WAITING, stamp_ns
from mlat_ros.msg import (
    NodeProgress,
    SourceDetails,
    StationStatusArray,
    TrackArray,
    TrackDetailsArray,
    TrackSourcesArray,
)
from mlat_ros.nodes.conversions.details import TrackLabels
from mlat_ros.nodes.conversions.messages import station_status
from mlat_ros.nodes.conversions.sources import SourceLabels
from mlat_ros.nodes.conversions.track_decoding import Decoded, decode_tracks, header_stamp_ns
from mlat_ros.nodes.support.polling import PolledTopic
from mlat_ros.nodes.support.process import run
from mlat_ros.nodes.support.site_node import STREAM, SiteNode, checked_topic
from mlat_ros.nodes.topics import replies
from mlat_ros.nodes.topics.errors import ErrorPublisher
from mlat_ros.nodes.topics.flow_control import TAKEN, ConsumerFlow
from mlat_ros.nodes.topics.losses import LossCounter
from mlat_ros.site.model import Site
from mlat_ros.storage.output import check_outputs
from mlat_ros.tracking.labels import Labeller

_BRIEF_NS = 5_000_000_000  # A run that is stopped sooner need not have a track yet.


def _is_measured(reports: Rows) -> Booleans:
    """Mark the reports that a transmission or a detection caused, and not time alone."""
    is_current = reports["state"] <= TrackState.CONFIRMED
    return (reports["transmission"] >= 0) | (is_current & (reports["sources"] != b""))


def _is_complete(reports: Rows, replied_ns: int, sources: SourceLabels) -> bool:
    """Tell whether the replies and the sources that go with some reports have all come."""
    heard_ns = reports["time_ns"][reports["transmission"] >= 0]
    return not ((heard_ns > replied_ns).any() or sources.is_awaited(reports[-1]))


class _Pass:
    """What the evaluator has of one pass over the data. Each list has an item for each tracker."""

    def __init__(self, site: Site, trackers: int) -> None:
        self.truth, self.health = RowLog(TRUTH), HealthLog()
        self.logs = [RowLog() for _ in range(trackers)]
        self.labellers = [Labeller() for _ in range(trackers)]
        self.errors = LiveErrors(site, self.truth, self.logs)
        self.losses: results.Losses = {}
        self.health_before_jump = self.health


class EvaluatorNode(SiteNode):
    def __init__(self, arguments: list[str], **options: Any) -> None:
        super().__init__("evaluator", arguments, **options)
        settings = self.configuration.get(EvaluatorSettings)
        if not settings.trackers:
            raise InputError("parameter 'trackers': give at least one topic")
        self._folder, self._topics = Path(settings.output), settings.trackers
        self._sources = [""] * len(self._topics)
        self._check_outputs()
        self._pass = _Pass(self.site, len(self._topics))
        self._complete: _Pass | None = None
        """The last earlier pass that ended with nothing lost."""
        self._held: list[deque[Rows]] = [deque() for _ in self._topics]
        self._counters = [LossCounter() for _ in self._topics]
        self._heard_from: set[str] = set()
        self._skipped, self._heard_at, self._queued_at = 0, 0.0, 0.0
        topics = (checked_topic(topic, "trackers") for topic in self._topics)
        self._full_topics = list(map(self.resolve_topic_name, topics))
        self._errors = ErrorPublisher(self)
        # DDS announces subscriptions in order. So a tracker whose progress has come has also
        # discovered these, and a source that has discovered the last has discovered all.
        for index, topic in enumerate(self._topics):
            callback = functools.partial(self._on_tracks, index)
            self.create_subscription(TrackArray, topic, callback, STREAM, raw=True)
        # Over a wide area, only a report's details tell that it is on the ground.
        self._details = [
            PolledTopic(self, TrackDetailsArray, f"{topic}/details", STREAM.depth)
            for topic in (self._topics if self.site.wide_area else ())
        ]
        self._labels = [TrackLabels(MOST_WAITING) for _ in self._details]
        self._sensed = [
            PolledTopic(self, TrackSourcesArray, f"{topic}/sources", STREAM.depth)
            for topic in self._topics
        ]
        self._sensed_labels = [SourceLabels(MOST_WAITING) for _ in self._topics]
        self.create_subscription(StationStatusArray, "stations", self._on_stations, 100)
        self.create_subscription(NodeProgress, TAKEN, self._on_progress, 50)
        inputs = "replies", "truth"
        self._flow = ConsumerFlow(self, inputs, self._is_ready, self._take, self._on_start)
        self._replies = replies.ReplySubscriber(self, self._pass.labellers, self._flow.note)
        truth = self.create_subscription(TrackArray, "truth", self._on_truth, STREAM, raw=True)
        self._truth_topic = truth.topic_name
        self.every(1.0, self._publish_errors)

    def _names(self) -> list[str]:
        named = zip(self._sources, self._topics, strict=True)
        return [name if name and self._sources.count(name) == 1 else topic for name, topic in named]

    def _check_outputs(self) -> None:
        files = results.track_files(self._folder, self._names()) + results.score_files(self._folder)
        check_outputs(files, self.configuration.inputs)

    def _decode(self, data: bytes, info: dict[str, Any]) -> Decoded:
        self._heard_at, self._queued_at = time.time(), info["received_timestamp"] * 1e-9
        self._flow.keep_waiting()
        decoded = decode_tracks([data], self.site)
        self._skipped += decoded.malformed
        return decoded

    def _on_tracks(self, index: int, data: bytes, info: dict[str, Any]) -> None:
        self._sources[index], rows, _, caused, _ = self._decode(data, info)
        self._counters[index].counted += caused
        if len(rows):
            self._held[index].append(rows)
            self._release()

    def _release(self, everything: bool = False) -> None:
        """Label and keep the reports whose replies have come, if a source tells which those are."""
        self._replies.catch_up()
        taken, own = self._flow.taken.progress, self._pass
        everything = everything or taken.ended or not self._flow.source_waits
        for polled, labels in zip(self._details, self._labels, strict=True):
            labels.note(polled.take())
        for index, held in enumerate(self._held):
            (sources := self._sensed_labels[index]).note(self._sensed[index].take())
            while held and (everything or _is_complete(held[0], stamp_ns(taken.last), sources)):
                rows = sources.fill(held.popleft())
                rows = rows[_is_measured(rows)]
                rows = self._labels[index].fill(rows) if self._labels else rows
                own.logs[index].add(own.labellers[index].label(rows))

    def _on_truth(self, data: bytes, info: dict[str, Any]) -> None:
        (_, rows, _, _, malformed), truth = self._decode(data, info), self._pass.truth
        self._flow.note(self._truth_topic, len(rows) + malformed, header_stamp_ns(data))
        restarts = truth.restarts
        truth.add(rows[list(TRUTH.names or ())].astype(TRUTH))
        if truth.restarts != restarts:
            self._pass.health_before_jump, self._pass.health = self._pass.health, HealthLog()
            self.get_logger().info("time jumped back, so scoring starts afresh")

    def _on_stations(self, message: StationStatusArray) -> None:
        try:
            stations = list(map(station_status, message.stations))
            self._pass.health.note(stamp_ns(message.header.stamp), stations)
        except ValueError:
            self._skipped += 1

    def _on_progress(self, message: NodeProgress) -> None:
        self._heard_from.add(message.node)
        for topic, counter in zip(self._full_topics, self._counters, strict=True):
            if topic == message.topic and not self.finished:
                counter.note(message)

    def _is_ready(self, sent: SourceDetails) -> bool:
        self._replies.catch_up()
        # Until a tracker has been heard, its reports may go nowhere. That holds after a late start.
        is_behind = not self._heard_from >= {*sent.consumers} - {self.get_name()}
        if sent.progress.ended:
            trackers = (own.progress for own in self._counters)
            sequences = {own.sequence for own in trackers if own.node in sent.consumers}
            is_behind |= bool(sequences - {sent.progress.sequence})
        if is_behind:  # For however long: the source waits for them too.
            self._flow.keep_waiting()
            return False
        if sent.starting:
            return True
        if sent.progress.ended:
            return not any(own.in_flight for own in self._counters)
        # Hold the source back while reports queue up here.
        return self._heard_at - self._queued_at < 1.0 or time.time() - self._heard_at > 0.3

    def _take(self, sent: SourceDetails) -> None:
        for counter in self._counters if sent.starting else ():
            counter.set_baseline(sent)
        self._release()

    def _on_start(self, repeats: bool) -> None:
        self._heard_from.clear()
        if (latest := self._flow.latest) is None:
            return
        losses = self._end_pass()
        sent_before = latest.progress.transmissions * repeats
        for counter, lost in zip(self._counters, losses, strict=True):
            counter.begin_pass(sent_before, Counter() if repeats else lost)
        if not repeats:  # Another source goes on with the same run, unless its time is earlier.
            self._complete = None
            for log in (self._pass.truth, *self._pass.logs):
                log.note_new_source()
            return
        self._complete = self._complete if any(losses) else self._pass
        self._pass = _Pass(self.site, len(self._topics))
        self._replies.labellers = self._pass.labellers
        self.get_logger().info("the source repeats its data, so scoring starts afresh")

    def _end_pass(self) -> list[Counter[str]]:
        """Return what each tracker has lost, and warn of it."""
        self._release(everything=True)
        missing = self._flow.missing
        shared = Counter(replies=missing(self._replies.topic), truth=missing(self._truth_topic))
        losses = [counter.lost(self._flow.latest) + shared for counter in self._counters]
        self._pass.losses = {
            name: {"transmissions": 0, "reports": 0, **lost}
            for name, lost in zip(self._names(), losses, strict=True)
            if lost
        }
        for name, own in self._pass.losses.items():
            self.get_logger().warning(lost_words(name, own))
        return losses

    def _publish_errors(self) -> None:
        self._release()
        self._pass.errors.refresh()
        self._errors.publish(self._names(), self._pass.errors.errors)

    def has_backlog(self, stopped: float) -> bool:
        pairs = zip(self._full_topics, self._counters, strict=True)
        if any(counter.in_flight and self.count_publishers(topic) for topic, counter in pairs):
            return True
        return time.time() - max(self._heard_at, stopped) < 0.6 and self._queued_at < stopped + 1.0

    def _pass_to_score(self) -> _Pass:
        is_complete = not any(self._end_pass()) and self._flow.taken.progress.ended
        if self._complete and not is_complete:
            self.get_logger().info("scoring the last complete pass")
            return self._complete
        if self._flow.latest and not self._flow.latest.progress.ended:
            self.get_logger().info("stopped before the data's end, so this is of the part that ran")
        return self._pass

    def close(self) -> None:
        scored, latest, folder = self._pass_to_score(), self._flow.latest, self._folder
        # A bag does not say when it loops, so there the data must show it.
        logs, losses, health = [scored.truth, *scored.logs], scored.losses, scored.health
        is_open = scored is self._pass and not self._flow.taken.progress.ended
        if falls_back := is_open and any(own.is_unfinished_repeat for own in logs):
            self.get_logger().info("scoring the pass before the last, which is unfinished")
            health = scored.health_before_jump if scored.truth.is_unfinished_repeat else health
        truth, *spools = (own.complete() if falls_back else own.all() for own in logs)
        reports = dict(zip(self._names(), spools, strict=True))
        if self._skipped:
            self.get_logger().warning(f"skipped {self._skipped} malformed reports")
        if not any(map(len, reports.values())):
            ended = latest and latest.progress.ended
            if ended or (len(truth) and truth.last - truth.first > _BRIEF_NS):
                raise InputError(f"no tracker reported anything, so {folder} is left as it was")
            self.get_logger().warning(f"no report was received, so {folder} is left as it was")
            return
        self._check_outputs()
        results.write_all_tracks(folder, reports, self.site)
        scores = results.write_scores(folder, reports, truth, self.site, health, losses)
        for line in (*summary(scores), f"Report: {folder.resolve() / 'report.html'}"):
            self.get_logger().info(line)
        if losses and latest and latest.progress.waits:
            raise InputError("data was lost, so the report is not that of the whole run")
        if len(truth) and not any(own["count"] for own in scores["trackers"].values()):
            raise InputError("nothing could be scored")


def main() -> int:
    return run(EvaluatorNode)
