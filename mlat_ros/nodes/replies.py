"""The topic `replies`, which carries what a transmission said beside its `Tdoa`."""

import math

from mlat_ros.base.data import Transmissions
from mlat_ros.files.messages import ReplyBook
from mlat_ros.msg import Reply, ReplyArray
from mlat_ros.nodes.base import STREAM, SiteNode
from mlat_ros.nodes.conversion import header, to_stamp

_MOST_WAITING = 100_000  # Replies whose transmissions have not come. Beyond it, the oldest go.


def reply_array(batch: Transmissions, frame_id: str) -> ReplyArray:
    rows = zip(
        batch.time_ns.tolist(),
        batch.address.tolist(),
        batch.pressure_altitude.tolist(),
        strict=True,
    )
    replies = [
        Reply(
            stamp=to_stamp(time_ns),
            address=address,
            has_pressure_altitude=True,
            pressure_altitude=altitude,
        )
        for time_ns, address, altitude in rows
        if not math.isnan(altitude)
    ]
    return ReplyArray(header=header(int(batch.time_ns[-1]), frame_id), replies=replies)


def listen(node: SiteNode) -> ReplyBook:
    """Return a book that fills with the replies that a node hears."""
    book = ReplyBook(_MOST_WAITING)
    node.create_subscription(ReplyArray, "replies", lambda array: book.note(array.replies), STREAM)
    return book
