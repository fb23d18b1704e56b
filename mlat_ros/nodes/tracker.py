"""The `tracker` node."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray
from std_srvs.srv import Trigger

from mlat_ros.base.data import Floats, Rows, TrackState, Transmissions
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.calibration.status import HealthLog
from mlat_ros.files.messages import ReplyBook, stamp_ns
from mlat_ros.files.node_settings import TrackerNodeSettings
from mlat_ros.msg import SourceProgress, StationStatusArray, TrackArray, TrackDetailsArray
from mlat_ros.nodes import replies
from mlat_ros.nodes.base import STREAM, SiteNode
from mlat_ros.nodes.conversion import TrackPublisher, header, status_message
from mlat_ros.nodes.details import details_array
from mlat_ros.nodes.diagnostics import Counts, TrackerDiagnosis, station_diagnosis
from mlat_ros.nodes.feed import Feed
from mlat_ros.nodes.process import run
from mlat_ros.nodes.progress import Receipts, is_matched, last_ns
from mlat_ros.nodes.standard_outputs import Followers, Overview
from mlat_ros.tracking.labels import Labeller
from mlat_ros.tracking.sequencer import Sequencer
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker
from mlat_ros.tracking.watch import Watch

PERIOD = 0.025
"""Seconds between batches."""

_LINGER = 0.7  # Seconds.
_PAUSE = 0.5  # Real seconds without input, after which the clock rather than the data moves time.


class TrackerNode(SiteNode):
    def __init__(self, arguments: Sequence[str] = (), **options: Any) -> None:
        super().__init__("tracker", arguments, **options)
        self._tracker = Tracker(self.site, self.configuration.get(TrackerSettings))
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
        self._replies, self._watch = ReplyBook(replies.MOST_WAITING), Watch(self.site)
        self._publisher = tracks
        self._listener = replies.Listener(self, [self._labeller], self._replies)
        self._receipts = Receipts(self, self._has_taken, self._figures)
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
        self._reset("the clock jumped back")
        self._sequencer.restart(self.elapsed_ns())

    def has_backlog(self, stopped: float) -> bool:
        busy = time.monotonic() - self._feed.heard_at < 0.2 and self._feed.queued_at < stopped + 0.2
        if not busy:
            self._step(everything=True)
            self._receipts.publish()
        return busy

    def close(self) -> None:
        """Stay a moment: a subscriber may lose what it has not read when its publisher goes."""
        if self._reported and self._publisher.get_subscription_count():
            time.sleep(_LINGER)

    def _has_taken(self, sent: SourceProgress) -> bool:
        """Also lets time pass, as far as a source that waits says that it has."""
        if sent.topic != self._feed.topic:
            return True
        if (wanted_ns := last_ns(sent)) is None:
            return is_matched(self, self._publisher)
        if self._feed.last_ns is None or self._feed.last_ns < wanted_ns:
            return False
        if sent.waits and self._feed.last_ns == wanted_ns:
            reached_ns = stamp_ns(sent.header.stamp)
            if sent.ended or reached_ns > wanted_ns + self._sequencer.window_ns + _PAUSE * 1e9:
                self._step(everything=True)
                self._pass_time(reached_ns)
        return True

    def _figures(self) -> dict[str, Any]:
        own = self._receipts.latest and self._receipts.latest.topic == self._feed.topic
        return ({} if own else {"offered": 0}) | {
            "topic": self._publisher.topic_name,
            "received": self._feed.received,
            "dropped": self._feed.problems["overload"],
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

    def _step(self, everything: bool = False) -> None:
        now_ns, silent = self.elapsed_ns(), time.monotonic() - self._feed.heard_at
        self._feed.sheds = not self._receipts.source_waits
        if (arrived := self._feed.take()) is not None:
            self._receipts.note_input()
            self._sequencer.push(arrived, now_ns)
        if not self._sequencer.idle:
            # If /clock stands still, the window would never pass.
            stalled = silent > _PAUSE + self._sequencer.window_ns * 1e-9
            batch, jumped_back = self._sequencer.pop(now_ns, everything or stalled)
            if jumped_back:
                self._reset("the stamps jumped back")
            if batch.size:
                self._listener.catch_up()
                self._track(self._replies.completed(batch))
        free = silent > _PAUSE and not self._receipts.source_waits
        if free and (feed_ns := self._sequencer.feed_time(now_ns)) is not None:
            self._pass_time(feed_ns)

    def _track(self, batch: Transmissions) -> None:
        reports, weights = self._tracker.update(batch)
        self._time_ns = int(batch.time_ns[-1])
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
        problems.update(self._tracker.problems())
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
