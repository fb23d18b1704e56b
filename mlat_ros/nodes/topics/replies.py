"""The topic `replies`, which carries what a transmission said beside its `Tdoa`."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np

from mlat_ros.base.data import NO_REPLIES, Rows, Transmissions
from mlat_ros.base.names import FIRST_NAMED, name_of
from mlat_ros.formats.ros_messages import ReplyBuffer, pressure_altitudes, stamp_ns, unpack_replies
from mlat_ros.msg import Reply, ReplyArray, ReplyDetailsArray, TdoaArray
from mlat_ros.nodes.conversions.details import publish_reply_details
from mlat_ros.nodes.conversions.messages import header, set_xyz, tdoa_array, to_stamp
from mlat_ros.nodes.support.polling import PolledTopic
from mlat_ros.nodes.support.site_node import STREAM, SiteNode
from mlat_ros.tracking.labels import Labeller

_MOST_REMEMBERED = 10_000  # Transmissions: ten seconds of the rated load.


def reply_array(batch: Transmissions, frame_id: str, replies: Rows = NO_REPLIES) -> ReplyArray:
    """Return the batch's pressure altitudes, and what else its aircraft said."""
    messages = []
    for (time_ns, address), altitude in zip(batch.row_keys(), batch.pressure_altitude, strict=True):
        if not math.isnan(altitude):
            reply = Reply(stamp=to_stamp(time_ns), address=address, has_pressure_altitude=True)
            reply.pressure_altitude = float(altitude)
            messages.append(reply)
    for time_ns, address, callsign, squawk, claimed in replies.tolist():
        reply = Reply(stamp=to_stamp(time_ns), address=address)
        reply.callsign, reply.squawk = callsign.decode(), squawk.decode()
        if not math.isnan(claimed[0]):
            reply.has_position = True
            set_xyz(reply.position, claimed)
        messages.append(reply)
    addresses, firsts = np.unique(batch.address, return_index=True)
    messages += [
        Reply(stamp=to_stamp(batch.time_ns[first]), address=address, name=name_of(address))
        for address, first in zip(addresses.tolist(), firsts, strict=True)
        if address >= FIRST_NAMED
    ]
    newest_ns = max([0, *batch.time_ns[-1:].tolist(), *replies["time_ns"][-1:].tolist()])
    return ReplyArray(header=header(newest_ns, frame_id), replies=messages)


class TransmissionPublisher:
    """Publishes transmissions on `tdoa`, each after its reply and its details."""

    def __init__(self, node: SiteNode) -> None:
        self._node, self.tdoa = node, node.create_publisher(TdoaArray, "tdoa", STREAM)
        self.replies = node.create_publisher(ReplyArray, "replies", STREAM)
        self._details = node.create_publisher(ReplyDetailsArray, "replies/details", STREAM)

    def publish(self, batch: Transmissions, replies: Rows) -> ReplyArray:
        frame_id = self._node.frame_id
        if (array := reply_array(batch, frame_id, replies)).replies:
            self.replies.publish(array)
        publish_reply_details(self._details, batch, frame_id)
        if batch.size:
            self.tdoa.publish(tdoa_array(batch, self._node.site, frame_id))
        return array


class ReplySubscriber:
    """Passes replies on to labellers, and holds altitudes for a tracker.

    A reply is sent before its transmission, but DDS may deliver them either way round. So the node
    calls `catch_up` before it needs them. `on_array` gets each array's topic, count and stamp.
    """

    def __init__(
        self,
        node: SiteNode,
        labellers: Sequence[Labeller],
        on_array: Callable[[str, int, int], None],
        buffer: ReplyBuffer | None = None,
    ) -> None:
        self._polled = PolledTopic(node, ReplyArray, "replies", STREAM.depth)
        self.labellers, self.topic = labellers, self._polled.topic
        self._on_array, self._buffer = on_array, buffer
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
            if self._buffer:
                self._buffer.note(replies)
                self._count_late(replies)
            rows = unpack_replies(replies)
            for labeller in self.labellers:
                labeller.note(rows)

    def completed(self, batch: Transmissions) -> Transmissions:
        """Return a batch with the altitudes that have come for it."""
        self.catch_up()
        batch = self._buffer.completed(batch) if self._buffer else batch
        self._without.extend(compress(batch.row_keys(), np.isnan(batch.pressure_altitude)))
        return batch

    def _count_late(self, replies: Sequence[Reply]) -> None:
        keys = {row[:2] for row in pressure_altitudes(replies)}
        if keys and self._without and min(keys)[0] <= self._without[-1][0]:
            self.late += len(keys.intersection(self._without))
