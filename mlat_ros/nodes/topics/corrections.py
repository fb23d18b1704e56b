"""The topic `stations/corrections`: what a source knows of its stations beyond the site."""

from collections.abc import Callable

import numpy as np

from mlat_ros.base.data import Rows, Transmissions
from mlat_ros.formats.corrections import CHANGE, CorrectionBuffer, changes_of, unpack_changes
from mlat_ros.formats.ros_messages import stamp_ns
from mlat_ros.msg import StationCorrection, StationCorrectionArray
from mlat_ros.nodes.conversions.messages import header, set_xyz, to_stamp
from mlat_ros.nodes.support.polling import PolledTopic
from mlat_ros.nodes.support.site_node import STREAM, SiteNode

TOPIC = "stations/corrections"


class CorrectionPublisher:
    """Silent until a batch has corrections. From then on, one that has none withdraws them."""

    def __init__(self, node: SiteNode) -> None:
        self._node, self._has_begun = node, False
        self.publisher = node.create_publisher(StationCorrectionArray, TOPIC, STREAM)
        self.sent: Rows = np.zeros(0, CHANGE)
        """What the last batch caused."""

    def publish(self, batch: Transmissions) -> None:
        self._has_begun |= batch.corrections is not None
        self.sent = changes_of(batch) if self._has_begun else self.sent
        names, messages = self._node.site.station_ids, []
        for time_ns, station, (move, variance) in self.sent.tolist():
            message = StationCorrection(
                stamp=to_stamp(time_ns), id=names[station], variance=variance
            )
            set_xyz(message.move, move.tolist())
            messages.append(message)
        if messages:
            stamped = header(int(self.sent["time_ns"][-1]), self._node.frame_id)
            self.publisher.publish(StationCorrectionArray(header=stamped, corrections=messages))


class CorrectionSubscriber:
    """`on_array` gets each array's topic, count and stamp."""

    def __init__(self, node: SiteNode, on_array: Callable[[str, int, int], None]) -> None:
        self._polled = PolledTopic(node, StationCorrectionArray, TOPIC, STREAM.depth)
        self._site, self._on_array = node.site, on_array
        self._buffer = CorrectionBuffer(len(node.site.station_ids))

    def catch_up(self) -> None:
        for array in self._polled.take():
            self._on_array(self._polled.topic, len(array.corrections), stamp_ns(array.header.stamp))
            self._buffer.note(unpack_changes(array.corrections, self._site.station_index))

    def completed(self, batch: Transmissions) -> Transmissions:
        self.catch_up()
        return self._buffer.completed(batch)
