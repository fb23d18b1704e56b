"""The `tracker` node."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.duration import Duration
from std_srvs.srv import Trigger

from mlat_ros.base.data import Floats, Rows, TrackState, Transmissions
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.calibration.status import HealthLog
from mlat_ros.files.messages import ReplyBook, stamp_ns
from mlat_ros.files.node_settings import TrackerNodeSettings
from mlat_ros.msg import SourceDetails, StationStatusArray, TrackArray, TrackDetailsArray
from mlat_ros.nodes import replies
from mlat_ros.nodes.base import STREAM, SiteNode
from mlat_ros.nodes.conversion import TrackPublisher, header, status_message
from mlat_ros.nodes.details import details_array
from mlat_ros.nodes.diagnostics import Counts, TrackerDiagnosis, station_diagnosis
from mlat_ros.nodes.feed import Feed
from mlat_ros.nodes.process import run
from mlat_ros.nodes.progress import Receipts
from mlat_ros.nodes.standard_outputs import Followers, Overview
from mlat_ros.nodes.starting import start_with
from mlat_ros.tracking.labels import Labeller
from mlat_ros.tracking.sequencer import Sequencer
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker, prepare
from mlat_ros.tracking.watch import Watch

PERIOD = 0.025
"""Seconds between batches."""

_LONGEST_GOODBYE = Duration(seconds=4)  # `ros2 launch` kills a node 10 s after Ctrl-C.
_PAUSE = 0.5  # Real seconds without input, after which the clock rather than the data moves time.


class TrackerNode(SiteNode):
    def __init__(self, arguments: Sequence[str] = (), **options: Any) -> None:
        super().__init__("tracker", arguments, **options)
        # Whatever the filter, the search for a user's mistake runs m_ekf.
        filters = dict.fromkeys([self.configuration.values["filter"], "m_ekf"])
        start_with(self, lambda: prepare(self.site, filters))
        self._tracker = Tracker(self.site, self.configuration.get(TrackerSettings))
        self._held: list[Transmissions] = []
        self._tracked_ns: int | None = None
        self._is_new_pass, self._missed_replies = False, 0
        self._sequencer, self._health = Sequencer(0), HealthLog()
        self._reported, self._time_ns, self._earlier_problems = 0, 0, Counter[str]()
        tracks = self.create_publisher(TrackArray, "tracks", STREAM)
        self._tracks = TrackPublisher(
            tracks, self.site, self.frame_id, self._tracker.settings.filter
        )
        self._overview, self._followers = Overview(self), Followers(self)
        self._details = self.create_publisher(TrackDetailsArray, "tracks/details", STREAM)
        self._stations = self.create_publisher(StationStatusArray, "stations", 10)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._diagnosis = TrackerDiagnosis(self.get_fully_qualified_name()[1:], self.site.name)
        self.create_service(Trigger, "~/reset", self._on_reset)
        self._overview_timer = self.every(1.0, self._publish_overview)
        self._labeller = Labeller()
        self._logged_cause: str | None = None
        self._publisher, self._watch = tracks, Watch(self.site)
        self._receipts = Receipts(
            self, ("tdoa", "replies"), self._is_ready, self._take, self._on_start, self._figures
        )
        self._listener = replies.Listener(
            self, [self._labeller], self._receipts.note, ReplyBook(replies.MOST_WAITING)
        )
        self._feed = Feed(self, 1.0)  # Last, so that sources wait until all is ready.
        self.on_parameters()
        self.every(PERIOD, self._step)
        self.every(1.0, self._publish_health)
        self.every(0.1, self._watch.work)
        self.get_logger().info(
            f"{self._tracker.settings.filter} is listening on {self._feed.topic}"
            + (
                ""
                if self.configuration.values["site"]
                else ", at the example airport: no site was given"
            )
        )

    def on_parameters(self) -> None:
        own = self.configuration.get(TrackerNodeSettings)
        self._tracker.tune(self.configuration.get(TrackerSettings))
        self._sequencer.window_ns = round(own.reorder_window * 1e9)
        self._feed.max_lag = own.max_lag
        self._overview_timer.timer_period_ns = round(1e9 / own.overview_rate)
        self._followers.choose(own)

    def on_clock_jump(self) -> None:
        if not self._is_paced:  # /clock may come late, when the next pass has already begun.
            self._reset("the clock jumped back")
            self._sequencer.restart(self.elapsed_ns())

    def has_backlog(self, stopped: float) -> bool:
        busy = time.monotonic() - self._feed.heard_at < 0.2 and self._feed.queued_at < stopped + 0.2
        if not busy:
            self._step(everything=True)
            self._receipts.publish()
        return busy

    def close(self) -> None:
        """DDS repeats a dropped message only for as long as its publisher is there."""
        self._publisher.wait_for_all_acked(_LONGEST_GOODBYE)

    @property
    def _is_paced(self) -> bool:
        """Tell whether a source waits for this node. Its announcements then release the input."""
        sent = self._receipts.latest
        return bool(
            sent and sent.progress.topic == self._feed.topic and self._receipts.source_waits
        )

    def _on_start(self, repeats: bool) -> None:
        if self._tracked_ns is not None:  # A pass that was cut off leaves a tail unannounced.
            held = Transmissions.join(self._held).in_time_order()
            is_tail = held.time_ns > self._tracked_ns
            self._held = [held.take(~is_tail)]
            if is_tail.any():
                self._track(held.take(is_tail))
        self._is_new_pass, self._missed_replies = True, 0
        if repeats and self._is_paced:
            self._reset("the source repeats its data")
            self._labeller, self._tracked_ns = Labeller(), None
            self._listener.labellers = [self._labeller]

    def _is_ready(self, _sent: SourceDetails) -> bool:
        self._collect()
        self._listener.catch_up()
        return True

    def _take(self, sent: SourceDetails) -> None:
        """Track what a source that waits has announced, and let time pass as far as it says."""
        if sent.starting or not self._is_paced:
            return
        self._release(everything=True)
        held = Transmissions.join(self._held).in_time_order()
        count = int(np.searchsorted(held.time_ns, stamp_ns(sent.progress.last), "right"))
        self._held = [held.between(count, held.size)]
        missed = self._receipts.missing(self._listener.topic)
        if missed > self._missed_replies:  # Tracked without them, the loss would not show.
            self._feed.problems["lost_replies"] += count
        elif count:
            if self._is_new_pass and self._tracked_ns and held.time_ns[0] < self._tracked_ns:
                self._reset("the stamps jumped back")
            self._is_new_pass = False
            self._track(held.between(0, count))
        self._missed_replies, reached_ns = missed, stamp_ns(sent.progress.header.stamp)
        self._sequencer.skip_to(reached_ns, self.elapsed_ns())
        # Stop where the last track ends, since `mlat track` skips the silence that follows.
        time_ns = self._time_ns
        while time_ns < reached_ns and self._tracker.live_tracks:
            self._pass_time(time_ns := min(time_ns + NANOSECONDS, reached_ns))

    def _figures(self) -> dict[str, Any]:
        own = self._receipts.latest and self._receipts.latest.progress.topic == self._feed.topic
        return ({} if own else {"offered": 0}) | {
            "topic": self._publisher.topic_name,
            "received": self._feed.received,
            "dropped": self._feed.problems["overload"] + self._feed.problems["lost_replies"],
            "reports": self._reported,
        }

    def _on_reset(self, _request: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = True, f"ended {self._reset('asked to')} tracks"
        self._sequencer.restart(self.elapsed_ns())
        return response

    def _reset(self, why: str) -> int:
        ended = self._tracker.current(self._time_ns)
        ended["state"] = TrackState.ENDED
        self._publish(ended)
        self._earlier_problems.update(self._tracker.problems())
        self._tracker.reset()
        self._health = HealthLog()
        self._watch.reset()
        self.get_logger().info(f"reset: {why}")
        return len(ended)

    def _collect(self) -> None:
        self._feed.sheds = not self._receipts.source_waits
        if (arrived := self._feed.take()) is not None and arrived.size:
            self._receipts.note(self._feed.topic, arrived.size, int(arrived.time_ns[-1]))
            self._held.append(arrived)

    def _step(self, everything: bool = False) -> None:
        self._collect()
        if self._is_paced:
            return
        now_ns, silent = self.elapsed_ns(), time.monotonic() - self._feed.heard_at
        for batch in self._held:
            self._sequencer.push(batch, now_ns)
        self._held = []
        # If /clock stands still, the window would never pass.
        self._release(everything or silent > _PAUSE + self._sequencer.window_ns * 1e-9)
        free = silent > _PAUSE and not self._receipts.source_waits
        if free and (feed_ns := self._sequencer.feed_time(now_ns)) is not None:
            self._pass_time(feed_ns)

    def _release(self, everything: bool) -> None:
        if not self._sequencer.idle:
            batch, jumped_back = self._sequencer.pop(self.elapsed_ns(), everything)
            if jumped_back:
                self._reset("the stamps jumped back")
            if batch.size:
                self._track(batch)

    def _track(self, batch: Transmissions) -> None:
        batch = self._listener.completed(batch)
        reports, weights = self._tracker.update(batch)
        self._time_ns = self._tracked_ns = int(batch.time_ns[-1])
        self._reported += int((reports["transmission"] >= 0).sum())
        self._publish(reports, batch, weights)
        self._feed.note_reported(self._time_ns)
        self._watch.note(batch, reports, time.monotonic())

    def _pass_time(self, feed_ns: int) -> None:
        self._time_ns = max(feed_ns - self._sequencer.window_ns, self._time_ns)
        self._publish(self._tracker.advance(feed_ns - NANOSECONDS // 2 - self._sequencer.window_ns))

    def _publish(
        self, reports: Rows, heard: Transmissions | None = None, weights: Floats | None = None
    ) -> None:
        self._labeller.label(reports)
        if len(reports) and self._details.get_subscription_count():
            self._details.publish(details_array(reports, self.frame_id))
        self._tracks.publish(reports, heard, weights)
        self._followers.publish(reports)

    def _publish_overview(self) -> None:
        feed_ns = self._sequencer.feed_time(self.elapsed_ns())
        time_ns = self.now_ns() if feed_ns is None else feed_ns - self._sequencer.window_ns
        self._overview.publish(self._tracker, time_ns)

    def _publish_health(self) -> None:
        stations = self._tracker.stations()
        for station in self._health.note(self._time_ns, stations):
            self.get_logger().warning(f"station {station.id}: {station.cause or 'recovered'}")
        del self._health.alarms[:]
        if self._stations.get_subscription_count():
            stamped = header(self._time_ns or self.now_ns(), self.frame_id)
            self._stations.publish(
                StationStatusArray(header=stamped, stations=list(map(status_message, stations)))
            )
        self._feed.count_lost_messages()
        problems = self._earlier_problems + self._feed.problems + self._sequencer.problems
        problems.update(self._tracker.problems(), late_replies=self._listener.late)
        counts = Counts(self._feed.received, self._reported, problems)
        self._watch.review(time.monotonic())
        confirmed = int((self._tracker.current(0)["state"] == TrackState.CONFIRMED).sum())
        tracking = self._diagnosis.status(
            self._feed, counts, self._tracker.live_tracks, confirmed, self._watch.cause
        )
        if self._watch.cause and self._watch.cause != self._logged_cause:
            self.get_logger().warning(f"little is confirmed: {self._watch.cause}")
        self._logged_cause = self._watch.cause
        if tracking.level != tracking.OK and self._feed.received:
            self.get_logger().warning(tracking.message, throttle_duration_sec=30.0)
        if self._diagnostics.get_subscription_count():
            name = self.get_fully_qualified_name()[1:]
            statuses = [tracking, *(station_diagnosis(name, station) for station in stations)]
            self._diagnostics.publish(
                DiagnosticArray(header=header(self.now_ns(), ""), status=statuses)
            )


def main() -> int:
    return run(TrackerNode)
