"""The topic `replies`, which carries what a transmission said beside its `Tdoa`."""

import math
from collections.abc import Sequence

import numpy as np
from geometry_msgs.msg import Point

from mlat_ros.base.data import REPLY, Rows, Transmissions
from mlat_ros.base.names import FIRST_NAMED, name_of
from mlat_ros.files.messages import ReplyBook, learn_name, unpack_replies
from mlat_ros.msg import Reply, ReplyArray
from mlat_ros.nodes.base import STREAM, SiteNode
from mlat_ros.nodes.conversion import header, to_stamp
from mlat_ros.nodes.polling import Polled
from mlat_ros.tracking.labels import Labeller

NOTHING_SAID = np.zeros(0, REPLY)

MOST_WAITING = 100_000
"""Replies whose transmissions have not come. Beyond it, the oldest go."""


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
    """Tells labellers what a node hears said, and fills a book with altitudes.

    A reply is sent before its transmission, but an executor may deliver them either way round. So
    the node calls `catch_up` before it needs them.
    """

    def __init__(
        self, node: SiteNode, labellers: Sequence[Labeller], book: ReplyBook | None = None
    ) -> None:
        self._polled = Polled(node, ReplyArray, "replies", STREAM.depth)
        self._labellers, self._book = labellers, book
        node.every(0.5, self.catch_up)

    def catch_up(self) -> None:
        if replies := [reply for array in self._polled.take() for reply in array.replies]:
            if self._book:
                self._book.note(replies)
            for reply in replies:
                learn_name(reply.name)
            said = unpack_replies(replies)
            for labeller in self._labellers:
                labeller.note(said)
