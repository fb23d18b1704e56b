"""The topics `tracks/details` and `replies/details`: what a `Track` and a `Reply` do not carry."""

from collections import OrderedDict
from typing import Any

from std_msgs.msg import Header

from mlat_ros.base.data import Rows, Transmissions
from mlat_ros.base.names import name_of
from mlat_ros.formats.ros_messages import learn_name, plain, stamp_ns
from mlat_ros.msg import ReplyDetails, ReplyDetailsArray, TrackDetails, TrackDetailsArray
from mlat_ros.nodes.conversions.messages import header, to_stamp

_FIELDS = ["time_ns", "address", "track_id", "on_ground", "callsign", "squawk", "adsb_disagrees"]
_MOST = 20_000  # Aircraft that are remembered.


def details_array(reports: Rows, frame_id: str) -> TrackDetailsArray:
    rows = reports[_FIELDS].tolist()
    details = [
        TrackDetails(
            stamp=to_stamp(time_ns),
            address=address,
            track_id=track_id,
            on_ground=on_ground > 0,
            callsign=callsign.decode(),
            squawk=squawk.decode(),
            adsb_disagrees=disagrees > 0,
            name=name_of(address),
        )
        for time_ns, address, track_id, on_ground, callsign, squawk, disagrees in rows
    ]
    return TrackDetailsArray(
        header=Header(stamp=details[-1].stamp, frame_id=frame_id), details=details
    )


def publish_reply_details(publisher: Any, batch: Transmissions, frame_id: str) -> None:
    """Publish what a batch's frames stated, if that is known and anyone listens."""
    if not (batch.size and batch.has_details and publisher.get_subscription_count()):
        return
    rows = zip(batch.time_ns.tolist(), batch.address.tolist(), batch.details.tolist(), strict=True)
    details = [
        ReplyDetails(
            stamp=to_stamp(time_ns),
            address=address,
            pressure_altitude=altitude,
            air_ground=air_ground,
            type_code=type_code,
            emitter_category=category,
        )
        for time_ns, address, (altitude, air_ground, type_code, category) in rows
    ]
    stamped = header(int(batch.time_ns[-1]), frame_id)
    publisher.publish(ReplyDetailsArray(header=stamped, details=details))


class Details:
    """The newest labels of each address."""

    def __init__(self) -> None:
        self._labels: dict[int, tuple[bytes, bytes, bool]] = {}

    def note(self, message: TrackDetailsArray) -> None:
        for own in message.details:
            learn_name(own.name)
            self._labels.pop(own.address, None)
            if own.callsign or own.squawk or own.adsb_disagrees:
                self._labels[own.address] = (
                    plain(own.callsign),
                    plain(own.squawk),
                    own.adsb_disagrees,
                )
        while len(self._labels) > _MOST:
            del self._labels[next(iter(self._labels))]

    def fill(self, reports: Rows) -> Rows:
        labels = [self._labels.get(a, (b"", b"", False)) for a in reports["address"].tolist()]
        if labels:
            columns = zip(*labels, strict=True)
            reports["callsign"], reports["squawk"], reports["adsb_disagrees"] = columns
        return reports


class DetailsByReport(Details):
    """Gives a report its own labels, though newer ones have come. Failing that, the newest."""

    def __init__(self, most: int) -> None:
        super().__init__()
        self._most, self._waiting = most, OrderedDict[tuple[int, int], tuple[bytes, bytes]]()

    def note(self, message: TrackDetailsArray) -> None:
        super().note(message)
        for own in message.details:
            labels = plain(own.callsign), plain(own.squawk)
            self._waiting[stamp_ns(own.stamp), own.track_id] = labels
        while len(self._waiting) > self._most:
            self._waiting.popitem(last=False)

    def fill(self, reports: Rows) -> Rows:
        labels = super().fill(reports)[["callsign", "squawk"]]
        for index, key in enumerate(reports[["time_ns", "track_id"]].tolist()):
            if own := self._waiting.pop(key, None):
                labels[index] = own
        return reports
