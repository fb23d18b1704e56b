"""The topic `tracks/sources`: what sensors add to a report, which a `Track` does not carry."""

import math
from collections import deque

from mlat_ros.base.bounded import BoundedDict
from mlat_ros.base.data import REPORT, Rows
from mlat_ros.formats.ros_messages import stamp_ns
from mlat_ros.msg import TrackSources, TrackSourcesArray
from mlat_ros.nodes.conversions.messages import header, sent_address, to_stamp

_MOST = 20_000  # Tracks that are remembered.
_MOST_AT_ONE_TIME = 16  # Reports of one track with one stamp: each sensor may cause one.
_LONGEST = 1e4  # Metres. No body is as long.


def source_names(sources: bytes) -> list[str]:
    return sources.decode(errors="ignore").split()


def _packed(names: list[str]) -> bytes:
    """Keep the whole names that fit in a report."""
    text, room = " ".join(names).encode(), REPORT["sources"].itemsize
    return text if len(text) <= room else text[: room + 1].rpartition(b" ")[0]


def has_sources(reports: Rows) -> bool:
    return bool(reports["length"].any() or (reports["sources"] != b"").any())


def sources_array(reports: Rows, frame_id: str) -> TrackSourcesArray:
    rows = reports[["time_ns", "address", "track_id", "sources", "length"]].tolist()
    tracks = [
        TrackSources(
            stamp=to_stamp(time_ns),
            address=sent_address(address),
            track_id=track_id,
            sources=source_names(sources),
            length=length,
        )
        for time_ns, address, track_id, sources, length in rows
    ]
    return TrackSourcesArray(header=header(rows[-1][0], frame_id), tracks=tracks)


class SourceLabels:
    """Gives a report its own sources and length, if among the last `kept`, or its track's last."""

    def __init__(self, kept: int = 0) -> None:
        self._by_track = BoundedDict[tuple[int, int], tuple[bytes, float]](_MOST)
        self._by_report = BoundedDict[tuple[int, int], deque[tuple[bytes, float]]](kept)
        self._latest_ns = math.inf

    def note(self, messages: list[TrackSourcesArray]) -> None:
        for own in (own for message in messages for own in message.tracks):
            labels = _packed(own.sources), own.length if 0 < own.length < _LONGEST else 0.0
            self._by_track.pop((own.track_id, own.address), None)
            self._by_track[own.track_id, own.address] = labels
            key = stamp_ns(own.stamp), own.track_id
            self._latest_ns = key[0]
            waiting = self._by_report.get(key) or deque(maxlen=_MOST_AT_ONE_TIME)
            waiting.append(labels)
            self._by_report[key] = waiting

    def is_awaited(self, report: Rows) -> bool:
        """Tell whether a report's own entry is still to come, on a topic that has had any."""
        time_ns, track_id = int(report["time_ns"]), int(report["track_id"])
        return time_ns >= self._latest_ns and (time_ns, track_id) not in self._by_report

    def fill(self, reports: Rows) -> Rows:
        if not self._by_track:
            return reports
        labels = reports[["sources", "length"]]
        rows = reports[["time_ns", "track_id", "address"]].tolist()
        for index, (time_ns, track_id, address) in enumerate(rows):
            if waiting := self._by_report.get((time_ns, track_id)):
                labels[index] = waiting.popleft()
                if not waiting:
                    del self._by_report[time_ns, track_id]
            else:
                labels[index] = self._by_track.get((track_id, sent_address(address)), (b"", 0.0))
        return reports
