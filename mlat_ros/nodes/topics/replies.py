"""The topic `replies`, which carries what a transmission said beside its `Tdoa`."""

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from geometry_msgs.msg import Point

from mlat_ros.base.data import REPLY, Rows, Transmissions
from mlat_ros.base.names import FIRST_NAMED, name_of
from mlat_ros.formats.ros_messages import ReplyBook, learn_name, stamp_ns, unpack_replies
from mlat_ros.msg import Reply, ReplyArray
from mlat_ros.nodes.conversions.messages import header, to_stamp
from mlat_ros.nodes.support.polling import Polled
from mlat_ros.nodes.support.site_node import STREAM, SiteNode
from mlat_ros.tracking.labels import Labeller

NOTHING_SAID = np.zeros(0, REPLY)

MOST_WAITING = 100_000
"""Replies whose transmissions have not come. Beyond it, the oldest go."""

_MOST_REMEMBERED = 10_000  # Transmissions: ten seconds of the rated load.


def reply_array(batch: Transmissions, frame_id: str, said: Rows = NOTHING_SAID) -> ReplyArray:
    """Return the batch's pressure altitudes, and what else its aircraft said."""
    columns = (batch.time_ns, batch.address, batch.pressure_altitude)
    replies = [
        Reply(
            stamp=to_stamp(time_ns),
            address=address,
            has_pressure_altitude=True,
            pressure_altitude=altitude,
        )
        for time_ns, address, altitude in zip(*(own.tolist() for own in columns), strict=True)
        if not math.isnan(altitude)
    ]
    for time_ns, address, callsign, squawk, claimed in said.tolist():
        reply = Reply(stamp=to_stamp(time_ns), address=address)
        reply.callsign, reply.squawk = callsign.decode(), squawk.decode()
        if not math.isnan(claimed[0]):
            x, y, z = map(float, claimed)
            reply.has_position, reply.position = True, Point(x=x, y=y, z=z)
        replies.append(reply)
    addresses, firsts = np.unique(batch.address, return_index=True)
    replies += [
        Reply(stamp=to_stamp(batch.time_ns[first]), address=address, name=name_of(address))
        for address, first in zip(addresses.tolist(), firsts, strict=True)
        if address >= FIRST_NAMED
    ]
    newest_ns = max([0, *batch.time_ns[-1:].tolist(), *said["time_ns"][-1:].tolist()])
    return ReplyArray(header=header(newest_ns, frame_id), replies=replies)


class Listener:
    """Tells labellers what a node hears said, and holds altitudes for a tracker.

    A reply is sent before its transmission, but DDS may deliver them either way round. So the node
    calls `catch_up` before it needs them. `on_array` gets each array's topic, count and stamp.
    """

    def __init__(
        self,
        node: SiteNode,
        labellers: Sequence[Labeller],
        on_array: Callable[[str, int, int], None],
        book: ReplyBook | None = None,
    ) -> None:
        self._polled = Polled(node, ReplyArray, "replies", STREAM.depth)
        self.labellers, self.topic = labellers, self._polled.topic
        self._on_array, self._book = on_array, book
        self._without: deque[tuple[int, int]] = deque(maxlen=_MOST_REMEMBERED)
        """The stamps and addresses of the latest transmissions that got no altitude."""
        self.late = 0
        """Altitudes that came after their transmissions had been tracked."""
        node.every(0.5, self.catch_up)

    def catch_up(self) -> None:
        replies: list[Reply] = []
        for array in self._polled.take():
            self._on_array(self.topic, len(array.replies), stamp_ns(array.header.stamp))
            replies += array.replies
        if replies:
            if self._book:
                self._book.note(replies)
                self._count_late(replies)
            for reply in replies:
                learn_name(reply.name)
            said = unpack_replies(replies)
            for labeller in self.labellers:
                labeller.note(said)

    def completed(self, batch: Transmissions) -> Transmissions:
        """Return a batch with the altitudes that have come for it."""
        self.catch_up()
        batch = self._book.completed(batch) if self._book else batch
        lacking = np.isnan(batch.pressure_altitude)
        keys = batch.time_ns[lacking].tolist(), batch.address[lacking].tolist()
        self._without.extend(zip(*keys, strict=True))
        return batch

    def _count_late(self, replies: Sequence[Reply]) -> None:
        keys = {(stamp_ns(own.stamp), own.address) for own in replies if own.has_pressure_altitude}
        if keys and self._without and min(keys)[0] <= self._without[-1][0]:
            self.late += len(keys.intersection(self._without))
