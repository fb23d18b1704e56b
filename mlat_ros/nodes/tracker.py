"""The `tracker` node."""

import time
from typing import Any

import numpy as np
from rclpy.duration import Duration
from std_srvs.srv import Trigger

from mlat_ros.base.data import Floats, Rows, TrackState, Transmissions
from mlat_ros.base.jumps import JUMP_NS
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.config.node_settings import FusionSettings, TrackerNodeSettings
from mlat_ros.config.sensor_topics import INPUT
from mlat_ros.diagnostics.monitor import FeedMonitor
from mlat_ros.formats.ros_messages import ReplyBuffer, stamp_ns
from mlat_ros.msg import SourceDetails, StationStatusArray
from mlat_ros.nodes.conversions.messages import status_message
from mlat_ros.nodes.support.process import run
from mlat_ros.nodes.support.site_node import DiagnosticsPublisher, SiteNode
from mlat_ros.nodes.support.starting import start_with
from mlat_ros.nodes.topics import corrections
from mlat_ros.nodes.topics.diagnostics import Counts, TrackerDiagnosis, station_diagnosis
from mlat_ros.nodes.topics.flow_control import ConsumerFlow
from mlat_ros.nodes.topics.georeference import publish_georeference
from mlat_ros.nodes.topics.replies import ReplySubscriber
from mlat_ros.nodes.topics.sensors import SensorInputs
from mlat_ros.nodes.topics.standard_outputs import FollowedOutputs, Overview
from mlat_ros.nodes.topics.tdoa import OLDEST, TdoaSubscriber
from mlat_ros.nodes.topics.tracks import TrackTopics
from mlat_ros.pipeline import Pipeline
from mlat_ros.tracking.fusion.status import log_sensors
from mlat_ros.tracking.labels import Labeller
from mlat_ros.tracking.reorder import ReorderBuffer
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker, prepare

PERIOD = 0.025
"""Seconds between batches."""

_BESIDE = "replies", "replies/details", corrections.TOPIC  # What goes with a `Tdoa`.
_LONGEST_GOODBYE = Duration(seconds=4)  # `ros2 launch` kills a node 10 s after Ctrl-C.
_PAUSE = 0.5  # Real seconds without input, after which the clock rather than the data moves time.


class TrackerNode(SiteNode):
    def __init__(self, arguments: list[str]) -> None:
        super().__init__("tracker", arguments)
        publish_georeference(self)
        # Whatever the filter, the diagnosis of the input runs m_ekf.
        settings = self.configuration.get(TrackerSettings)
        start_with(self, lambda: prepare(self.site, dict.fromkeys([settings.filter, "m_ekf"])))
        self._tracker = Tracker(self.site, settings)
        fusing = self.configuration.get(FusionSettings)
        self._pipeline = Pipeline(self._tracker, self._publish, None, self._on_reset, fusing.is_on)
        self._held: list[Transmissions] = []
        self._tracked_ns: int | None = None
        self._is_new_pass, self._reported, self._missed_replies = False, 0, 0
        self._reorder = ReorderBuffer(0, self._on_jump_back)
        self._tracks = TrackTopics(self, settings.filter)
        self._overview, self._followed = Overview(self), FollowedOutputs(self)
        self._stations = self.create_publisher(StationStatusArray, "stations", 10)
        self._diagnostics = DiagnosticsPublisher(self)
        self._diagnosis = TrackerDiagnosis(self.site.name)
        self.create_service(Trigger, "~/reset", self._serve_reset)
        self._overview_timer = self.every(1.0, self._publish_overview)
        self._logged_cause: str | None = None
        self._publisher, self._monitor = self._tracks.publisher, FeedMonitor(self.site)
        beside = *_BESIDE, *[INPUT] * (INPUT in fusing.topics)
        inputs = "tdoa", *beside
        self._flow = ConsumerFlow(
            self, inputs, self._is_ready, self._take, self._on_start, self._figures
        )
        self._beside = list(map(self.resolve_topic_name, beside))
        self._replies = ReplySubscriber(self, [self._pipeline], self._flow.note, ReplyBuffer())
        self._corrections = corrections.CorrectionSubscriber(self, self._flow.note)
        self._sensors: SensorInputs | None = None
        if self._pipeline.fusion:
            self._sensors = SensorInputs(self, self._pipeline, self._flow.note)
        self._feed = TdoaSubscriber(self)  # Last, so that sources wait until all is ready.
        self.on_parameters()
        self.every(PERIOD, self._step)
        self.every(1.0, self._publish_health)
        self.every(0.1, self._monitor.work)
        has_site = self.configuration.values["site"]
        where = "" if has_site else ", at the example airport: no site was given"
        self.get_logger().info(f"{settings.filter} is listening on {self._feed.topic}{where}")

    def on_parameters(self) -> None:
        own = self.configuration.get(TrackerNodeSettings)
        self._tracker.tune(self.configuration.get(TrackerSettings))
        if self._pipeline.fusion:
            self._pipeline.fusion.settings = self._tracker.settings
        self._reorder.window_ns = round(own.reorder_window * 1e9)
        self._feed.max_lag = own.max_lag
        self._overview_timer.timer_period_ns = round(1e9 / own.overview_rate)
        self._followed.choose(own)
        self._predicts_to_now = own.predict_to_now

    def on_clock_jump(self) -> None:
        if self._sensors:
            self._sensors.forget_transforms()
        if not self._is_paced:  # /clock may come late, when the next pass has already begun.
            self._pipeline.reset("the clock jumped back")
            self._reorder.restart(self.elapsed_ns())

    def has_backlog(self, stopped: float) -> bool:
        busy = time.monotonic() - self._feed.heard_at < 0.2 and self._feed.queued_at < stopped + 0.2
        if not busy:
            self._step(everything=True)
            self._flow.publish()
        return busy

    def close(self) -> None:
        """DDS repeats a dropped message only for as long as its publisher is there."""
        self._publisher.wait_for_all_acked(_LONGEST_GOODBYE)
        if self._sensors:
            log_sensors(self._pipeline.sensors())
            self._sensors.close()

    @property
    def _is_paced(self) -> bool:
        """Tell whether a source waits for this node. Its announcements then release the input."""
        sent = self._flow.latest
        return bool(sent and sent.progress.topic == self._feed.topic and self._flow.source_waits)

    def _on_start(self, repeats: bool) -> None:
        if self._tracked_ns is not None:  # A pass that was cut off leaves a tail unannounced.
            held = Transmissions.join(self._held).in_time_order()
            is_tail = held.time_ns > self._tracked_ns
            self._held = [held.take(~is_tail)]
            self._track(held.take(is_tail))
        self._is_new_pass, self._missed_replies = True, 0
        if repeats and self._is_paced:
            self._pipeline.reset("the source repeats its data")
            self._pipeline.labeller = Labeller()

    def _is_ready(self, _sent: SourceDetails) -> bool:
        self._collect()
        self._replies.catch_up()
        self._corrections.catch_up()
        return True

    def _take(self, sent: SourceDetails) -> None:
        """Track what a source that waits has announced, and let time pass as far as it says."""
        if sent.starting or not self._is_paced:
            return
        self._track(self._reorder.pop(self.elapsed_ns(), everything=True))
        held = Transmissions.join(self._held).in_time_order()
        count = int(np.searchsorted(held.time_ns, stamp_ns(sent.progress.last), "right"))
        self._held = [held.between(count, held.size)]
        missed = sum(map(self._flow.missing, self._beside))
        if missed > self._missed_replies:  # Tracked without them, the loss would not show.
            self._feed.problems["lost_replies"] += count
        elif count:
            if self._is_new_pass and self._tracked_ns and held.time_ns[0] < self._tracked_ns:
                self._on_jump_back()
            self._is_new_pass = False
            self._track(held.between(0, count))
        self._missed_replies, reached_ns = missed, stamp_ns(sent.progress.header.stamp)
        self._reorder.skip_to(reached_ns, self.elapsed_ns())
        # Stop where the last track ends, since `mlat track` skips the silence that follows.
        time_ns = self._pipeline.time_ns
        while time_ns < reached_ns and self._pipeline.live_tracks:
            self._pass_time(time_ns := min(time_ns + NANOSECONDS, reached_ns))
        if self._pipeline.fusion and self._pipeline.fusion.queue.next_ns < reached_ns:
            self._pass_time(reached_ns)

    def _figures(self) -> dict[str, Any]:
        own = self._flow.latest and self._flow.latest.progress.topic == self._feed.topic
        return ({} if own else {"offered": 0}) | {
            "topic": self._publisher.topic_name,
            "received": self._feed.received,
            "dropped": self._feed.problems["overload"] + self._feed.problems["lost_replies"],
            "reports": self._reported,
        }

    def _serve_reset(self, _request: Any, response: Trigger.Response) -> Trigger.Response:
        ended = self._pipeline.reset("asked to")
        response.success, response.message = True, f"ended {ended} tracks"
        self._reorder.restart(self.elapsed_ns())
        return response

    def _on_jump_back(self) -> None:
        self._pipeline.reset("the stamps jumped back")

    def _on_reset(self, cause: str) -> None:
        self._tracked_ns = None
        if self._pipeline.fusion:  # Detections are judged by it, and it may be about to go back.
            self._pipeline.time_ns = 0
        self._monitor.reset()
        self.get_logger().info(f"reset: {cause}")

    def _collect(self) -> None:
        self._feed.sheds = not self._flow.source_waits
        if (arrived := self._feed.take()) is not None and arrived.size:
            self._flow.note(self._feed.topic, arrived.size, int(arrived.time_ns[-1]))
            self._held.append(arrived)
        if self._sensors:
            sent = self._flow.latest if self._is_paced else None
            sent_ns = sent and max(stamp_ns(sent.progress.header.stamp), self._clock_ns())
            self._sensors.catch_up(self._reached_ns(), sent_ns)

    def _clock_ns(self) -> int:
        """Only a simulated clock keeps step with a source that waits."""
        return self.now_ns() if self.use_sim_time else 0

    def _reached_ns(self) -> int:
        return self._pipeline.time_ns or self._feed_time() or self.now_ns()

    def _feed_time(self) -> int | None:
        """Until a transmission has come, sensors' tracks run on the node's clock."""
        feed_ns = self._reorder.feed_time(self.elapsed_ns())
        if feed_ns is None and self._sensors and self._sensors.has_detected:
            return self.now_ns() or None
        return feed_ns

    def _step(self, everything: bool = False) -> None:
        self._collect()
        if self._is_paced:
            return
        # Sensors' tracks must go on while a driver sends empty arrays.
        heard_at = self._feed.filled_at if self._sensors else self._feed.heard_at
        now_ns, silent = self.elapsed_ns(), time.monotonic() - heard_at
        for batch in self._held:
            self._reorder.push(batch, now_ns)
        self._held = []
        # If /clock stands still, the window would never pass.
        everything = everything or silent > _PAUSE + self._reorder.window_ns * 1e-9
        self._track(self._reorder.pop(now_ns, everything))
        free = silent > _PAUSE and not self._flow.source_waits
        if free and (feed_ns := self._feed_time()) is not None:
            self._pass_time(feed_ns)

    def _track(self, batch: Transmissions) -> None:
        if batch.size:
            is_first = self._sensors and self._tracked_ns is None
            if is_first and batch.time_ns[0] < self._pipeline.time_ns - JUMP_NS:
                self._pipeline.reset("the transmissions' stamps are behind the clock")
            batch = self._corrections.completed(self._replies.completed(batch))
            reports = self._pipeline.track(batch)
            self._tracked_ns = self._pipeline.time_ns
            self._reported += int((reports["transmission"] >= 0).sum())
            self._feed.note_reported(batch.time_ns)
            self._monitor.note(batch, reports, time.monotonic())

    def _pass_time(self, feed_ns: int) -> None:
        self._pipeline.advance(feed_ns - self._reorder.window_ns, grace_ns=NANOSECONDS // 2)

    def _publish(self, reports: Rows, batch: Transmissions | None, weights: Floats | None) -> None:
        if not len(reports):
            return
        self._followed.publish(reports)
        self._extend_frames(int(reports["time_ns"][-1]))
        self._tracks.publish(reports, batch, weights)
        self._overview.boxes.note(reports, batch)

    def _extend_frames(self, time_ns: int) -> None:
        """Let TF answer for a stamp that is later than a followed aircraft's last report."""
        if self._followed.has_frames:
            self._followed.extend_frames(self._pipeline.current(time_ns))

    def _overview_time(self) -> int:
        now_ns, feed_ns = self.now_ns(), self._feed_time()
        if feed_ns is None:
            return now_ns
        reached_ns = feed_ns - self._reorder.window_ns
        if not self._predicts_to_now:
            return reached_ns
        # Stamps of another clock have a present of their own.
        return now_ns if 0 <= now_ns - reached_ns < OLDEST * NANOSECONDS else feed_ns

    def _publish_overview(self) -> None:
        is_due = self._overview.is_due(time_ns := self._overview_time())
        if is_due or self._followed.has_frames:
            current = self._pipeline.current(time_ns)
            self._followed.extend_frames(current)
            if is_due:
                self._overview.publish(current, time_ns)

    def _publish_health(self) -> None:
        for station in self._pipeline.review_stations():
            self.get_logger().warning(f"station {station.id}: {station.cause or 'recovered'}")
        stations = self._pipeline.health.latest
        if self._stations.get_subscription_count():
            stamped = self.header(time_ns := self._pipeline.time_ns or self.now_ns())
            self._extend_frames(time_ns)
            messages = list(map(status_message, stations))
            self._stations.publish(StationStatusArray(header=stamped, stations=messages))
        self._feed.count_lost_messages()
        problems = self._pipeline.skipped() + self._feed.problems + self._reorder.problems
        problems.update(late_replies=self._replies.late)
        counts = Counts(self._feed.received, self._reported, problems)
        self._monitor.review(time.monotonic())
        states = self._pipeline.current(self._pipeline.time_ns)["state"]
        confirmed = int((states == TrackState.CONFIRMED).sum())
        tracking = self._diagnosis.status(
            self._feed, counts, self._pipeline.live_tracks, confirmed, self._monitor.cause
        )
        if self._monitor.cause and self._monitor.cause != self._logged_cause:
            self.get_logger().warning(f"little is confirmed: {self._monitor.cause}")
        self._logged_cause = self._monitor.cause
        if self._diagnosis.trouble and self._feed.received:
            self.get_logger().warning(self._diagnosis.trouble, throttle_duration_sec=30.0)
        sensors = self._sensors.review(self._reached_ns()) if self._sensors else []
        if self._diagnostics.publisher.get_subscription_count():
            self._diagnostics.publish(tracking, *map(station_diagnosis, stations), *sensors)


def main() -> int:
    return run(TrackerNode)
