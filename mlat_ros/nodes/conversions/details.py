"""The topics `tracks/details` and `replies/details`: what a `Track` and a `Reply` do not carry."""

from typing import Any

from mlat_ros.base.bounded import BoundedDict
from mlat_ros.base.data import REPLY_DETAILS, Rows, Transmissions
from mlat_ros.base.names import name_of
from mlat_ros.formats.ros_messages import ascii_label, learn_name, stamp_ns
from mlat_ros.msg import ReplyDetails, ReplyDetailsArray, TrackDetails, TrackDetailsArray
from mlat_ros.nodes.conversions.messages import header, sent_address, to_stamp

_FIELDS = ["time_ns", "address", "track_id", "on_ground", "callsign", "squawk", "adsb_disagrees"]
_MOST = 20_000  # Tracks that are remembered.


def details_array(reports: Rows, frame_id: str) -> TrackDetailsArray:
    rows = reports[_FIELDS].tolist()
    details = [
        TrackDetails(
            stamp=to_stamp(time_ns),
            address=sent_address(address),
            track_id=track_id,
            on_ground=on_ground > 0,
            callsign=callsign.decode(),
            squawk=squawk.decode(),
            adsb_disagrees=disagrees > 0,
            name=name_of(address),
        )
        for time_ns, address, track_id, on_ground, callsign, squawk, disagrees in rows
    ]
    return TrackDetailsArray(header=header(rows[-1][0], frame_id), details=details)


def publish_reply_details(publisher: Any, batch: Transmissions, frame_id: str) -> None:
    """Publish what a batch's frames stated, if that is known and anyone listens."""
    if not (batch.size and batch.has_details and publisher.get_subscription_count()):
        return
    names, details = REPLY_DETAILS.names or (), []
    for (time_ns, address), row in zip(batch.row_keys(), batch.details.tolist(), strict=True):
        fields = dict(zip(names, row, strict=True))
        details.append(ReplyDetails(stamp=to_stamp(time_ns), address=address, **fields))
    stamped = header(int(batch.time_ns[-1]), frame_id)
    publisher.publish(ReplyDetailsArray(header=stamped, details=details))


class TrackLabels:
    """Gives a report its own labels, if they are among the last `kept`, or else its track's newest.

    With its own comes `on_ground`, which over a wide area a `Track`'s z does not show.
    """

    def __init__(self, kept: int = 0) -> None:
        self._by_track = BoundedDict[tuple[int, int], tuple[bytes, bytes, bool]](_MOST)
        self._by_report = BoundedDict[tuple[int, int], tuple[bytes, bytes, bool, bool]](kept)

    def note(self, messages: list[TrackDetailsArray]) -> None:
        for own in (own for message in messages for own in message.details):
            learn_name(own.name)
            labels = ascii_label(own.callsign), ascii_label(own.squawk), own.adsb_disagrees
            self._by_report[stamp_ns(own.stamp), own.track_id] = *labels, own.on_ground
            self._by_track.pop((own.track_id, own.address), None)
            if any(labels):
                self._by_track[own.track_id, own.address] = labels

    def fill(self, reports: Rows) -> Rows:
        labels = reports[["callsign", "squawk", "adsb_disagrees", "on_ground"]]
        rows = reports[["time_ns", "track_id", "address", "on_ground"]].tolist()
        for index, (time_ns, track_id, address, on_ground) in enumerate(rows):
            newest = self._by_track.get((track_id, sent_address(address)), (b"", b"", False))
            labels[index] = self._by_report.pop((time_ns, track_id), (*newest, on_ground))
        return reports
