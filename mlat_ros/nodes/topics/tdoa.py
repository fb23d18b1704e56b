"""The tracker's input: hears any publisher, and sheds load rather than fall behind."""

import struct
import time
from collections import Counter, deque
from typing import Any

from rclpy.event_handler import SubscriptionEventCallbacks
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from mlat_ros.base.data import Integers, Transmissions
from mlat_ros.formats.ros_messages import unpack_transmissions
from mlat_ros.msg import TdoaArray
from mlat_ros.nodes.support.site_node import STREAM, SiteNode

MOST_IN_ONE_MESSAGE = 100_000
OLDEST = 15.0
"""Seconds. Stamps that are older are of a recording, or of another clock."""

_AVERAGED = 1.0  # Seconds. The first reports of a message are older than its last.


def count_in(data: bytes) -> int:
    """Read the length of the array that follows a serialised header, without decoding it."""
    number = struct.Struct("<I" if data[1] & 1 else ">I")
    frame_length = number.unpack_from(data, 12)[0]  # After the CDR header and the stamp.
    return int(number.unpack_from(data, 16 + (frame_length + 3) // 4 * 4)[0])


class TdoaSubscriber:
    def __init__(self, node: SiteNode) -> None:
        self.max_lag = 1.0
        self.problems: Counter[str] = Counter()
        self.received = 0
        self.heard_at = self.filled_at = time.monotonic()
        """When the last message came, and the last that was not empty."""
        self.queued_at = 0.0
        """The wall time at which the last message taken had arrived."""
        self.offset_ns = 0
        """By how much the clock was ahead of the last transmission taken."""
        self.latency = 0.0
        """The mean age of the last second's reports, in seconds, if the stamps are of this clock.

        Otherwise it runs from the arrival of the last transmission tracked.
        """
        self._ages: deque[tuple[float, float, int]] = deque()  # When, their sum, and how many.
        self.sheds = True
        self.unknown_station = ""
        self._arrivals: deque[tuple[int, float]] = deque(maxlen=500)
        self._node, self._messages = node, list[Any]()
        self._sequence, self._gaps, self._publishers = 0, 0, 0
        self._needs_best_effort = False
        # A reliable subscription loses nothing, but cannot hear a best-effort publisher.
        events = SubscriptionEventCallbacks(incompatible_qos=self._on_incompatible)
        self._subscription = self._subscribe(STREAM, events)
        self.topic: str = self._subscription.topic_name

    def _subscribe(self, qos: QoSProfile, events: SubscriptionEventCallbacks | None) -> Any:
        return self._node.create_subscription(
            TdoaArray, "tdoa", self._on_message, qos, raw=True, event_callbacks=events
        )

    def _on_incompatible(self, _event: Any) -> None:
        self._needs_best_effort = True

    def _on_message(self, data: bytes, info: dict[str, Any]) -> None:
        self.heard_at = time.monotonic()
        self.queued_at = info["received_timestamp"] * 1e-9 or time.time()
        sequence = info.get("publication_sequence_number") or 0
        self._gaps += max(sequence - self._sequence - 1, 0) if self._sequence else 0
        self._sequence = sequence
        try:
            count = count_in(data)
            behind = self.sheds and time.time() - self.queued_at > self.max_lag
            if behind or count > MOST_IN_ONE_MESSAGE:
                self.problems["overload"] += count
            else:
                self._messages += deserialize_message(data, TdoaArray).transmissions
            self.received += count
            self.filled_at = self.heard_at if count else self.filled_at
        except (struct.error, RuntimeError, ValueError, SystemError):
            self.problems["malformed"] += 1

    def take(self) -> Transmissions | None:
        """Return what has come since the last call."""
        if self._needs_best_effort:
            self._needs_best_effort = False
            self._node.destroy_subscription(self._subscription)
            lenient = QoSProfile(depth=STREAM.depth, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._subscription, self._sequence = self._subscribe(lenient, None), 0
            log = self._node.get_logger()
            log.info("a publisher is best-effort, so the subscription now is too")
        if not self._messages:
            return None
        messages, self._messages, known = self._messages, [], self._node.site.station_index
        batch = unpack_transmissions(messages, known, self.problems)
        if batch.size:
            last_ns = int(batch.time_ns[-1])
            self.offset_ns = self._node.now_ns() - last_ns
            self._arrivals.append((last_ns, self.queued_at))
        if (batch.station < 0).any():
            names = (name for m in messages for name in (m.reference, *m.stations))
            self.unknown_station = next(name for name in names if name not in known)
        return batch

    def note_reported(self, times_ns: Integers) -> None:
        while self._arrivals and self._arrivals[0][0] <= times_ns[-1]:
            self.latency = time.time() - self._arrivals.popleft()[1]
        if self._node.use_sim_time or not 0 <= self.offset_ns * 1e-9 < OLDEST:
            return
        now, ages = time.monotonic(), (self._node.now_ns() - times_ns) * 1e-9
        self._ages.append((now, float(ages.sum()), len(ages)))
        while self._ages[0][0] < now - _AVERAGED:
            self._ages.popleft()
        self.latency = sum(own[1] for own in self._ages) / sum(own[2] for own in self._ages)

    def count_lost_messages(self) -> None:
        """Count gaps in the numbering, which mean something only while there is one publisher."""
        publishers = self._node.count_publishers(self.topic)
        if publishers == 1 and self._publishers <= 1:
            self.problems["lost_messages"] += self._gaps
        self._gaps, self._publishers = 0, publishers
