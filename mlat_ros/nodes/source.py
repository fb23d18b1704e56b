"""What the simulator and replay share: publishing transmissions and truth at the right pace."""

import time

import numpy as np
from rosgraph_msgs.msg import Clock

from mlat_ros.base.data import NO_DETECTIONS, NO_REPLIES, TRUTH, Rows, Transmissions
from mlat_ros.config.node_settings import SourceSettings
from mlat_ros.config.sensor_topics import INPUT
from mlat_ros.formats.ros_messages import stamp_ns
from mlat_ros.msg import Detections, TrackArray
from mlat_ros.nodes.conversions.detections import detections_message
from mlat_ros.nodes.conversions.messages import TrackPublisher, to_stamp, truth_reports
from mlat_ros.nodes.support.site_node import STREAM, SiteNode
from mlat_ros.nodes.topics.flow_control import SourceFlow, is_matched
from mlat_ros.nodes.topics.replies import TransmissionPublisher

PERIOD = 0.02
LINGER = 1.5
"""Real seconds after the last message, for the other nodes to finish with it."""
LONGEST_SILENCE_NS = 600 * 10**9
"""Longer ones are skipped. One stray stamp in a recording could make one last for years."""

_SETTLE = 0.7  # Real seconds for subscribers that give no answer, such as the user's own nodes.
_LONGEST_SETTLE = 10.0  # The same, while one of them is known but cannot yet be reached.
_PATIENCE = 600.0  # Real seconds for a node that is there, but compiles or has stalled.
_MOST_IN_A_STEP, _LONGEST_STEP_NS = 100, 2 * 10**9


class SourceNode(SiteNode):
    """Subclasses say when their data starts, and hand it over in time order."""

    def __init__(self, kind: str, arguments: list[str]) -> None:
        super().__init__(kind, arguments)
        self._settings = self.configuration.get(SourceSettings)
        self.drives_clock = self.use_sim_time and self._settings.publish_clock
        self._output = output = TransmissionPublisher(self)
        truth = self.create_publisher(TrackArray, "truth", STREAM)
        beside = output.replies, output.details, output.corrections.publisher
        self._sensed = [self.create_publisher(Detections, INPUT, STREAM)] if self.senses() else []
        self._data_publishers = output.tdoa, *beside, *self._sensed, truth
        self._topics = [publisher.topic_name for publisher in self._data_publishers]
        self._truth = TrackPublisher(truth, self.site, self.frame_id, "truth")
        self._clock_out = self.create_publisher(Clock, "/clock", 10) if self.drives_clock else None
        # A simulator on the real clock stands for a live feed, which waits for nobody.
        waits = self.drives_clock or kind == "replay"
        self._flow = SourceFlow(self, self._topics, waits, self._settings.wait_for)
        self._batch, self._true = Transmissions.join([]), np.zeros(0, TRUTH)
        self.replies = NO_REPLIES
        """`REPLY` rows in time order, which `more` may add to."""
        self.detections = NO_DETECTIONS
        """Likewise, `DETECTION` rows."""
        self._time_ns: int | None = None
        self._created = self._missed_at = self._published_at = time.monotonic()
        self._loaded_ns = self._last_ns = 0
        self._exhausted = self._has_audience = False
        self.every(PERIOD, self._step)

    def begin(self) -> int:
        """Start the data from its beginning, and return its first time."""
        raise NotImplementedError

    def more(self) -> tuple[Transmissions, Rows, int] | None:
        """Return the next transmissions and truth, and the time they reach; None at the end."""
        raise NotImplementedError

    def senses(self) -> bool:
        """Tell, from the parameters alone, whether there will be detections."""
        raise NotImplementedError

    def publish_more(self, until_ns: int) -> None:
        """Publish what is outside the flow control, before the rest."""

    def repeats(self) -> bool:
        return False

    def on_parameters(self) -> None:
        self._settings = self.configuration.get(SourceSettings)

    def on_clock_jump(self) -> None:
        if not self.drives_clock:
            self._time_ns = None

    def _pace_ns(self) -> int:
        return time.monotonic_ns() if self.drives_clock else self.elapsed_ns()

    def _has_subscribers(self) -> bool:
        """Tell whether the nodes in `wait_for` have been listening for a moment."""
        tdoa, *_, truth = map(self.get_subscriptions_info_by_topic, self._topics)
        missing = set(self._settings.wait_for) - {info.node_name for info in tdoa + truth}
        nodes, now = self.get_node_names_and_namespaces(), time.monotonic()
        starting = any((name, self.get_namespace()) in nodes for name in missing)
        # A node is in the graph a few seconds after its process starts, and compiles after that.
        patience = self._settings.wait_timeout + _PATIENCE * starting
        if missing and now - self._created > patience:
            self.get_logger().warning(f"starting without {', '.join(sorted(missing))}")
            return True
        if missing:
            self._missed_at = now
            if now - self._created > min(self._settings.wait_timeout, 10):
                self.get_logger().info(f"waiting for {', '.join(sorted(missing))}", once=True)
        ready = all(is_matched(self, own) for own in self._data_publishers)
        return now - self._missed_at > (_SETTLE if ready else _LONGEST_SETTLE)

    def _start_once_answered(self) -> None:
        self._has_audience = self._has_audience or self._has_subscribers()
        self._flow.announce(0, starting=True)
        must_wait = self._flow.must_wait(_PATIENCE)
        # A source that waits for nobody still gives its consumers until the time-out.
        is_overdue = time.monotonic() - self._missed_at > self._settings.wait_timeout
        is_answered = not self._flow.behind or (is_overdue and not must_wait)
        if self._pace_ns() and self._has_audience and is_answered:
            self._start()

    def _start(self) -> None:
        self._time_ns = self._loaded_ns = self.begin()
        self.replies, self.detections = NO_REPLIES, NO_DETECTIONS
        self._batch, self._true = Transmissions.join([]), np.zeros(0, TRUTH)
        self._exhausted, self._last_ns = False, self._pace_ns()

    def _step(self) -> None:
        if self.finished or not self.running:
            return
        if self._time_ns is None:
            self._start_once_answered()
            return
        if self._flow.must_wait(_PATIENCE):
            self._last_ns = self._pace_ns()
        else:
            self._time_ns = self._next_time(self._time_ns)
        if self._clock_out:
            self._clock_out.publish(Clock(clock=to_stamp(self._time_ns)))
        self._publish(self._time_ns)
        sent = self._exhausted and not (self._batch.size or len(self._true) or len(self.detections))
        self._flow.announce(self._time_ns, ended=sent)
        has_lingered = sent and time.monotonic() - self._published_at > LINGER
        if has_lingered and not self._flow.must_wait(_PATIENCE):
            self._time_ns, self.finished = None, not self.repeats()

    def _next_time(self, time_ns: int) -> int:
        """Return how far this step takes the data's time."""
        before_ns, self._last_ns = self._last_ns, self._pace_ns()
        step_ns = round(max(self._last_ns - before_ns, 0) * self._settings.speed)
        until_ns = time_ns + min(step_ns, _LONGEST_STEP_NS)
        self._load(until_ns)
        upcoming_ns = [*self._batch.time_ns[:1], *self._true["time_ns"][:1]]
        upcoming_ns += self.detections["time_ns"][:1].tolist()
        if upcoming_ns and min(upcoming_ns) > until_ns + LONGEST_SILENCE_NS:
            until_ns = int(min(upcoming_ns))
        elif self._settings.speed > 1 and self._batch.size > _MOST_IN_A_STEP:
            # Slow down rather than overload the other nodes.
            limit_ns = int(self._batch.time_ns[_MOST_IN_A_STEP])
            until_ns = min(until_ns, max(limit_ns, time_ns + round(PERIOD * 1e9)))
        # After the end, the clock runs on for a second to let the last transmissions through.
        return min(until_ns, self._loaded_ns + self._exhausted * 10**9)

    def _load(self, until_ns: int) -> None:
        while not self._exhausted and self._loaded_ns <= until_ns:
            if (part := self.more()) is None:
                self._exhausted = True
            else:
                self._batch = Transmissions.join([self._batch, part[0]])
                self._true, self._loaded_ns = np.concatenate([self._true, part[1]]), part[2]

    def _publish(self, until_ns: int) -> None:
        tdoa, replies, details, corrections, *_, truth = self._topics
        self.publish_more(until_ns)
        if count := int(np.searchsorted(self.detections["time_ns"], until_ns, "right")):
            (publisher,), rows = self._sensed, self.detections[:count]
            publisher.publish(detections_message(rows, self.site, self.frame_id))
            self._flow.note_sent(publisher.topic_name, count, int(rows["time_ns"][-1]))
            self.detections, self._published_at = self.detections[count:], time.monotonic()
        if count := int(np.searchsorted(self._true["time_ns"], until_ns, "right")):
            self._truth.publish(truth_reports(self._true[:count]))
            self._flow.note_sent(truth, count, int(self._true["time_ns"][count - 1]))
            self._true, self._published_at = self._true[count:], time.monotonic()
        if count := int(np.searchsorted(self._batch.time_ns, until_ns, "right")):
            batch = self._batch.between(0, count)
            due = self.replies["time_ns"] <= until_ns
            array, self.replies = self._output.publish(batch, self.replies[due]), self.replies[~due]
            if array.replies:
                self._flow.note_sent(replies, len(array.replies), stamp_ns(array.header.stamp))
            if batch.has_details:
                self._flow.note_sent(details, count, int(batch.time_ns[-1]))
            if len(changes := self._output.corrections.sent):
                self._flow.note_sent(corrections, len(changes), int(changes["time_ns"][-1]))
            self._flow.note_sent(tdoa, count, int(batch.time_ns[-1]))
            self._batch = self._batch.between(count, self._batch.size)
            self._published_at = time.monotonic()
