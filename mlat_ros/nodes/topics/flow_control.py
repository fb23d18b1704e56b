"""Flow control: a source announces what it has sent, and waits until its consumers have taken it.

DDS keeps the order within a topic, but not between topics, and it repeats a dropped message only
seconds later. So nothing here is inferred from the time that has passed. A pass has three phases:

1. Starting. The source names its consumers, and sends nothing until each has answered.
2. Running. A consumer answers an announcement once all that it covers has come, on every topic.
3. Ended. The source stays, or holds back its next pass, until each has answered that too.
"""

import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any

from mlat_ros.base.errors import InputError
from mlat_ros.formats.ros_messages import stamp_ns
from mlat_ros.msg import NodeProgress, SourceDetails, SourceProgress, TopicProgress
from mlat_ros.nodes.conversions.messages import to_stamp
from mlat_ros.nodes.support.site_node import STREAM, SiteNode

SENT, DETAILS, TAKEN = "progress/sent", "progress/details", "progress/taken"
PERIOD = 0.1
AHEAD = 6
"""Periods by which a source may lead the slowest node."""

_GIVE_UP = 200  # Periods without input, after which it is lost. Fast DDS repeats every 3 s.
_GONE = 300  # Periods without word from a source that is still in the graph.
_LONGEST_DISCOVERY = 10.0  # Seconds from a node's subscription showing until its publisher does.
_LONG_WAIT = 10.0  # Seconds, after which a source says whom it waits for.


def _names(endpoints: Sequence[Any]) -> set[str]:
    return {own.node_name for own in endpoints} - {"_NODE_NAME_UNKNOWN_"}


class SourceFlow:
    """The source's side. The first of `topics` carries its transmissions."""

    def __init__(
        self, node: SiteNode, topics: Sequence[str], waits: bool, expected: Sequence[str]
    ) -> None:
        self._node, self._expected = node, set(expected)
        self._progress = SourceProgress(topic=topics[0], waits=waits)
        self._topics = {topic: TopicProgress(topic=topic) for topic in topics}
        # In this order, a consumer that hears the second knows that there is the first.
        self._details = node.create_publisher(SourceDetails, DETAILS, 10)
        self._sent = node.create_publisher(SourceProgress, SENT, 10)
        self._subscription = node.create_subscription(NodeProgress, TAKEN, self._on_taken, 50)
        self._taken: dict[str, int] = {}
        self._listening_since: dict[str, float] = {}
        self._starting = False
        self._moved_at, self._announced_at = time.monotonic(), 0.0

    def _on_taken(self, message: NodeProgress) -> None:
        if message.node in self._taken and message.sequence <= self._progress.sequence:
            self._taken[message.node] = message.sequence

    def note_sent(self, topic: str, count: int, last_ns: int) -> None:
        own = self._topics[topic]
        own.count, own.last = own.count + count, to_stamp(last_ns)
        if topic == self._progress.topic:
            self._progress.transmissions += count
            self._progress.last = own.last

    @property
    def behind(self) -> list[str]:
        least = self._progress.sequence - AHEAD * (not (self._starting or self._progress.ended))
        return sorted(name for name, sequence in self._taken.items() if sequence < least)

    def must_wait(self, patience: float) -> bool:
        """Raises an error if a node has taken nothing for `patience` seconds."""
        if not (self._progress.waits and (behind := ", ".join(self.behind))):
            self._moved_at = time.monotonic()
            return False
        if (waited := time.monotonic() - self._moved_at) > patience:
            raise InputError(f"{behind} took nothing for {patience:g} s")
        if waited > _LONG_WAIT:
            self._node.get_logger().info(f"waiting for {behind}", throttle_duration_sec=30.0)
        return True

    def _consumers(self) -> set[str]:
        """That an expected node listens may be known first. A recorder never goes on to answer."""
        listening = self._node.get_subscriptions_info_by_topic(self._details.topic_name)
        answering = self._node.get_publishers_info_by_topic(self._subscription.topic_name)
        now = time.monotonic()
        return _names(answering) | {
            name
            for name in _names(listening) & self._expected
            if now - self._listening_since.setdefault(name, now) < _LONGEST_DISCOVERY
        }

    def announce(self, time_ns: int, starting: bool = False, ended: bool = False) -> None:
        """Call at each step."""
        progress, now = self._progress, time.monotonic()
        changed = (starting, ended) != (self._starting, progress.ended)
        if not (changed or starting or now - self._announced_at >= PERIOD):
            return
        if starting and not self._starting:
            self._topics = {topic: TopicProgress(topic=topic) for topic in self._topics}
        consumers = self._consumers()
        changed |= starting and consumers != set(self._taken)
        self._taken = {name: self._taken.get(name, 0) for name in consumers}
        if not (changed or now - self._announced_at >= PERIOD):
            return
        progress.sequence += changed or not (starting or ended or (progress.waits and self.behind))
        progress.header, progress.ended = self._node.header(time_ns), ended
        self._starting, self._announced_at = starting, now
        self._sent.publish(progress)
        details = SourceDetails(progress=progress, starting=starting, consumers=sorted(consumers))
        details.topics = list(self._topics.values())
        self._details.publish(details)


class _Received:
    """What has come on one topic in this pass."""

    def __init__(self) -> None:
        self._totals: deque[tuple[int, int]] = deque(maxlen=STREAM.depth)
        """For each of the latest messages, its stamp and the count so far."""

    def note(self, count: int, last_ns: int) -> None:
        self._totals.append((last_ns, count + (self._totals[-1][1] if self._totals else 0)))

    def reaches(self, sent: TopicProgress) -> bool:
        return bool(self._totals) and self._totals[-1][0] >= stamp_ns(sent.last)

    def missing(self, sent: TopicProgress) -> int:
        last_ns = stamp_ns(sent.last)
        count = next((total for ns, total in reversed(self._totals) if ns <= last_ns), 0)
        return max(int(sent.count) - count, 0)


class ConsumerFlow:
    """The side of a node that takes a source's data on `topics`, and tells `note` of it.

    `is_ready` may hold back an announcement whose data has come, and `take` deals with it.
    `on_start` is called before a pass, and told whether it repeats the last. `figures` returns
    the node's counts.
    """

    def __init__(
        self,
        node: SiteNode,
        topics: Sequence[str],
        is_ready: Callable[[SourceDetails], bool],
        take: Callable[[SourceDetails], None],
        on_start: Callable[[bool], None],
        figures: Callable[[], dict[str, Any]] = dict,
    ) -> None:
        self._node, self._figures = node, figures
        self._is_ready, self._take, self._on_start = is_ready, take, on_start
        self._received = {node.resolve_topic_name(topic): _Received() for topic in topics}
        self._publisher = node.create_publisher(NodeProgress, TAKEN, 10)
        self._details = node.create_subscription(SourceDetails, DETAILS, self._on_details, 1)
        self._sent = node.create_subscription(SourceProgress, SENT, self._on_sent, 1)
        self.latest: SourceDetails | None = None
        self.taken = SourceDetails()
        self._waiting: deque[SourceDetails] = deque(maxlen=AHEAD + 1)
        self._before_joining: list[TopicProgress] = []
        self._idle, self._unheard, self._turn = 0, 0, 0
        node.every(PERIOD, self._on_period)

    @property
    def source_waits(self) -> bool:
        """Counted in this node's own periods, so that it still holds after the node has stalled."""
        waits = self.latest and self.latest.progress.waits and self._unheard < _GONE
        return bool(waits and self._sent.get_publisher_count())

    def note(self, topic: str, count: int, last_ns: int) -> None:
        """Count a message on one of the topics, which is given by its full name."""
        self._received[topic].note(count, last_ns)
        self.keep_waiting()

    def keep_waiting(self) -> None:
        """Say that there is reason to think that more will come."""
        self._idle = 0

    def missing(self, topic: str) -> int:
        """Return how much of what was sent up to the announcement last taken has not come."""
        own = (sent for sent in self.taken.topics if sent.topic == topic)
        return sum(map(self._received[topic].missing, own))

    def _on_sent(self, message: SourceProgress) -> None:
        """Stand in for the details of a source that gives none."""
        if not self._details.get_publisher_count():
            sent = TopicProgress(topic=message.topic, last=message.last)
            sent.count = message.transmissions
            answering = _names(self._node.get_publishers_info_by_topic(self._publisher.topic_name))
            details = SourceDetails(progress=message, consumers=sorted(answering), topics=[sent])
            details.starting = not message.transmissions
            self._on_details(details)

    def _on_details(self, message: SourceDetails) -> None:
        if self.latest is None:
            self._before_joining = list(message.topics)
            self._on_start(False)
        else:
            before, now = self.latest.progress, message.progress
            is_new = now.sequence < before.sequence or now.transmissions < before.transmissions
            if is_new or message.starting > self.latest.starting or before.ended > now.ended:
                self._on_start(bool(not is_new and now.transmissions))
                self._received = {topic: _Received() for topic in self._received}
                self._waiting.clear()
                self.taken, self._before_joining = SourceDetails(), list(message.topics)
        self.latest, self._unheard = message, 0
        self._waiting.append(message)

    def _has_come(self, announced: SourceDetails) -> bool:
        return all(
            self._received[sent.topic].reaches(sent)
            for sent in announced.topics
            if sent.count and sent.topic in self._received and sent not in self._before_joining
        )

    def _on_period(self) -> None:
        self._idle, self._unheard, self._turn = self._idle + 1, self._unheard + 1, self._turn + 1
        before = self.taken
        while self._waiting and (
            (self._is_ready(self._waiting[0]) and self._has_come(self._waiting[0]))
            or self._idle > _GIVE_UP
        ):
            self.taken = self._waiting.popleft()
            self._take(self.taken)
        if not self._waiting and self._idle <= _GIVE_UP:
            self._idle = 0
        if self.taken is not before or not self._turn % 10:
            self.publish()

    def publish(self) -> None:
        if self._publisher.get_subscription_count():
            taken = self.taken.progress
            figures = {"offered": taken.transmissions, "sequence": taken.sequence} | self._figures()
            self._publisher.publish(NodeProgress(node=self._node.get_name(), **figures))


def is_matched(node: SiteNode, publisher: Any) -> bool:
    """A subscriber shows in the graph a moment before messages can reach it."""
    return bool(publisher.get_subscription_count() >= node.count_subscribers(publisher.topic_name))
