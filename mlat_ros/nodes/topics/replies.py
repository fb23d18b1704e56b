"""The topics `replies` and `replies/details`: what a transmission said beside its `Tdoa`."""

import math
from collections import deque
from collections.abc import Callable, Sequence
from itertools import compress
from typing import Protocol

import numpy as np

from mlat_ros.base.data import NO_REPLIES, AirGround, Rows, Transmissions
from mlat_ros.base.names import FIRST_NAMED, name_of
from mlat_ros.formats.ros_messages import ReplyBuffer, pressure_altitudes, stamp_ns, unpack_replies
from mlat_ros.msg import Reply, ReplyArray, ReplyDetails, ReplyDetailsArray, TdoaArray
from mlat_ros.nodes.conversions.details import publish_reply_details
from mlat_ros.nodes.conversions.messages import header, set_xyz, tdoa_array, to_stamp
from mlat_ros.nodes.support.polling import PolledTopic
from mlat_ros.nodes.support.site_node import STREAM, SiteNode
from mlat_ros.nodes.topics.corrections import CorrectionPublisher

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
    """Publishes transmissions on `tdoa`, each after all that goes with it."""

    def __init__(self, node: SiteNode) -> None:
        self._node, self.tdoa = node, node.create_publisher(TdoaArray, "tdoa", STREAM)
        self.replies = node.create_publisher(ReplyArray, "replies", STREAM)
        self.details = node.create_publisher(ReplyDetailsArray, "replies/details", STREAM)
        self.corrections = CorrectionPublisher(node)

    def publish(self, batch: Transmissions, replies: Rows) -> ReplyArray:
        frame_id = self._node.frame_id
        if (array := reply_array(batch, frame_id, replies)).replies:
            self.replies.publish(array)
        publish_reply_details(self.details, batch, frame_id)
        self.corrections.publish(batch)
        if batch.size:
            self.tdoa.publish(tdoa_array(batch, self._node.site, frame_id))
        return array


class _TakesReplies(Protocol):
    def note(self, replies: Rows, /) -> None: ...


class _Lacking:
    """The stamps and addresses of the latest transmissions that were tracked without some value."""

    def __init__(self) -> None:
        self.keys: deque[tuple[int, int]] = deque(maxlen=_MOST_REMEMBERED)
        self.late = 0

    def count_late(self, come: set[tuple[int, int]]) -> None:
        if come and self.keys and min(come)[0] <= self.keys[-1][0]:
            self.late += len(come.intersection(self.keys))


class ReplySubscriber:
    """Passes replies on to labellers or a pipeline, and holds altitudes and details in `buffer`.

    A reply is sent before its transmission, but DDS may deliver them either way round. So the node
    calls `catch_up` before it needs them. `on_array` gets each array's topic, count and stamp.
    """

    def __init__(
        self,
        node: SiteNode,
        labellers: Sequence[_TakesReplies],
        on_array: Callable[[str, int, int], None],
        buffer: ReplyBuffer | None = None,
    ) -> None:
        self._polled = PolledTopic(node, ReplyArray, "replies", STREAM.depth)
        self.labellers, self.topic = labellers, self._polled.topic
        self._on_array, self._buffer = on_array, buffer
        self._details = buffer and PolledTopic(
            node, ReplyDetailsArray, "replies/details", STREAM.depth
        )
        self._no_altitude, self._no_air_ground = _Lacking(), _Lacking()
        node.every(0.5, self.catch_up)

    @property
    def late(self) -> int:
        """Altitudes and air/ground states that came after their transmissions had been tracked."""
        return self._no_altitude.late + self._no_air_ground.late

    def catch_up(self) -> None:
        self._take_details()
        replies: list[Reply] = []
        for array in self._polled.take():
            self._on_array(self.topic, len(array.replies), stamp_ns(array.header.stamp))
            replies += array.replies
        if replies:
            if self._buffer:
                self._buffer.note(replies)
                self._no_altitude.count_late({row[:2] for row in pressure_altitudes(replies)})
            rows = unpack_replies(replies)
            for labeller in self.labellers:
                labeller.note(rows)

    def completed(self, batch: Transmissions) -> Transmissions:
        """Return a batch with the altitudes and details that have come for it."""
        self.catch_up()
        batch = self._buffer.completed(batch) if self._buffer else batch
        keys, unstated = batch.row_keys(), batch.details["air_ground"] == AirGround.UNKNOWN
        self._no_altitude.keys.extend(compress(keys, np.isnan(batch.pressure_altitude)))
        self._no_air_ground.keys.extend(compress(keys, unstated))
        return batch

    def _take_details(self) -> None:
        if not (self._details and self._buffer):
            return
        details: list[ReplyDetails] = []
        for array in self._details.take():
            self._on_array(self._details.topic, len(array.details), stamp_ns(array.header.stamp))
            details += array.details
        self._buffer.note((), details)
        stating = (own for own in details if own.air_ground != AirGround.UNKNOWN)
        self._no_air_ground.count_late({(stamp_ns(own.stamp), own.address) for own in stating})
