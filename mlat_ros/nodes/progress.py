"""The topics under `progress/`, by which a source waits for the others and losses are counted."""

import time
from collections import Counter
from collections.abc import Callable
from typing import Any

from mlat_ros.base.errors import InputError
from mlat_ros.files.messages import stamp_ns
from mlat_ros.msg import NodeProgress, SourceProgress
from mlat_ros.nodes.base import SiteNode
from mlat_ros.nodes.conversion import header, to_stamp

SENT, TAKEN = "progress/sent", "progress/taken"
PERIOD = 0.1

_AHEAD = 6  # Periods by which a source may lead the slowest node.
_GIVE_UP = 50  # Periods without input, after which what is missing is taken to be lost.
_GONE = 30  # Periods without word from the source, which speaks in each.


class Pacer:
    """The source's side."""

    def __init__(self, node: SiteNode, topic: str, waits: bool) -> None:
        self._node = node
        self._message = SourceProgress(topic=topic, waits=waits)
        self._publisher = node.create_publisher(SourceProgress, SENT, 10)
        self._subscription = node.create_subscription(NodeProgress, TAKEN, self._on_taken, 50)
        self._taken: dict[str, int] = {}
        self._moved_at, self._told_at = time.monotonic(), 0.0

    def _on_taken(self, message: NodeProgress) -> None:
        if message.node in self._taken and message.sequence <= self._message.sequence:
            self._taken[message.node] = message.sequence

    def note_sent(self, count: int, last_ns: int) -> None:
        self._message.transmissions += count
        self._message.last = to_stamp(last_ns)

    @property
    def is_answered(self) -> bool:
        return all(self._taken.values())

    def _behind(self) -> list[str]:
        least = self._message.sequence - _AHEAD * (not self._message.ended)
        return sorted(name for name, sequence in self._taken.items() if sequence < least)

    def must_wait(self, patience: float) -> bool:
        """Raises an error if a node has taken nothing for `patience` seconds."""
        if not (self._message.waits and (behind := self._behind())):
            self._moved_at = time.monotonic()
            return False
        if time.monotonic() - self._moved_at > patience:
            raise InputError(f"{', '.join(behind)} took nothing for {patience:g} s")
        return True

    def tell(self, time_ns: int, ended: bool) -> None:
        """Call at each step."""
        message, now = self._message, time.monotonic()
        if now - self._told_at < PERIOD and ended == message.ended:
            return
        self._told_at = now
        present = self._node.get_publishers_info_by_topic(self._subscription.topic_name)
        self._taken = {i.node_name: self._taken.get(i.node_name, 0) for i in present}
        self._taken.pop("_NODE_NAME_UNKNOWN_", None)  # Discovered, but not yet by name.
        if ended != message.ended or not (ended or (message.waits and self._behind())):
            message.sequence += 1
        message.header, message.ended = header(time_ns, self._node.frame_id), ended
        self._publisher.publish(message)


class Receipts:
    """The side of a node that takes a source's data.

    `has_taken` tells whether the node has dealt with all that a message announces. `figures`
    returns its counts.
    """

    def __init__(
        self,
        node: SiteNode,
        has_taken: Callable[[SourceProgress], bool],
        figures: Callable[[], dict[str, Any]] = dict,
    ) -> None:
        self._name, self._has_taken, self._figures = node.get_name(), has_taken, figures
        self._publisher = node.create_publisher(NodeProgress, TAKEN, 10)
        node.create_subscription(SourceProgress, SENT, self._on_sent, 1)
        self.latest: SourceProgress | None = None
        self._waiting: list[SourceProgress] = []
        self._done, self._idle, self._unheard, self._turn = SourceProgress(), 0, _GONE, 0
        node.every(PERIOD, self._answer)

    @property
    def source_waits(self) -> bool:
        """Counted in this node's own periods, so that it still holds after the node has stalled."""
        return bool(self.latest and self.latest.waits and self._unheard < _GONE)

    def note_input(self) -> None:
        self._idle = 0

    def _on_sent(self, message: SourceProgress) -> None:
        if not self.latest or message.sequence < self.latest.sequence:
            self._waiting, self._idle = [], 0  # A new source.
        self.latest, self._unheard = message, 0
        self._waiting = [*self._waiting[-_AHEAD:], message]

    def _answer(self) -> None:
        self._idle, self._unheard, self._turn = self._idle + 1, self._unheard + 1, self._turn + 1
        before = self._done
        while self._waiting and (self._has_taken(self._waiting[0]) or self._idle > _GIVE_UP):
            self._done = self._waiting.pop(0)
        if self._done is not before or not self._turn % 10:
            self.publish()

    def publish(self) -> None:
        if self._publisher.get_subscription_count():
            figures = {"offered": self._done.transmissions} | self._figures()
            self._publisher.publish(
                NodeProgress(node=self._name, sequence=self._done.sequence, **figures)
            )


class Ledger:
    """The evaluator's count of what each tracker, named by its topic, has lost."""

    def __init__(self) -> None:
        self._said: dict[str, NodeProgress] = {}
        self._counted: Counter[str] = Counter()

    def count(self, topic: str, reports: int) -> None:
        self._counted[topic] += reports

    def note(self, message: NodeProgress) -> None:
        before, topic = self._said.get(message.topic), message.topic
        if before is None or message.reports < before.reports:  # It is new, or has restarted.
            since = self._counted[topic] - (before.reports if before else 0)
            self._counted[topic] = max(since, message.reports)  # Earlier reports are not missed.
        self._said[message.topic] = message

    def is_complete(self, sent: SourceProgress) -> bool:
        return all(
            said.sequence == sent.sequence and self._counted[topic] >= said.reports
            for topic, said in self._said.items()
        )

    def lost(self, topic: str, sent: SourceProgress | None) -> dict[str, int]:
        said = self._said.get(topic, NodeProgress())
        stopped = sent and said.offered and said.sequence < sent.sequence - 5 * _AHEAD
        offered = sent.transmissions if sent and stopped else said.offered
        return {
            "transmissions": max(offered - said.received, 0) + said.dropped,
            "reports": max(said.reports - self._counted[topic], 0),
        }


def is_matched(node: SiteNode, publisher: Any) -> bool:
    """A subscriber shows in the graph a moment before messages can reach it."""
    return bool(publisher.get_subscription_count() >= node.count_subscribers(publisher.topic_name))


def last_ns(message: SourceProgress) -> int | None:
    return stamp_ns(message.last) if message.transmissions else None
