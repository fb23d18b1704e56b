"""Reads transmissions from a rosbag2, through the optional `rosbags` library."""

import logging
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mlat_ros.base.data import REPLY, REPLY_DETAILS, Rows, Transmissions, run_starts
from mlat_ros.base.errors import InputError
from mlat_ros.base.progress import Progress
from mlat_ros.formats import ros_messages
from mlat_ros.formats.corrections import CHANGE, CorrectionBuffer, unpack_changes
from mlat_ros.site.model import Site
from mlat_ros.storage.resources import shipped
from mlat_ros.storage.spool import EARLIEST, Spool

_log = logging.getLogger(__name__)
_TYPE = "mlat_ros/msg/TdoaArray"
_BESIDE = {
    "ReplyArray": "replies",
    "ReplyDetailsArray": "replies/details",
    "StationCorrectionArray": "stations/corrections",
}
_KEYS = [("time_ns", "i8"), ("address", "i8")]
_PRESSURE = np.dtype([*_KEYS, ("altitude", "f8")])
_DETAILS = np.dtype([*_KEYS, ("details", REPLY_DETAILS)])
_RECEPTION = np.dtype([*_PRESSURE.descr, ("number", "i8"), ("station", "i8"), ("tdoa", "f8")])
_AT_ONCE = 200  # Messages.


def is_bag(path: Path) -> bool:
    return path.suffix in (".mcap", ".db3") or (path / "metadata.yaml").is_file()


class BagRows:
    """Takes one or more bags, and gives their transmissions in time order."""

    def __init__(self, site: Site) -> None:
        self._index = site.station_index
        self.spool, self._pressures, self._replies = map(Spool, (_RECEPTION, _PRESSURE, REPLY))
        self._details, self._count, self._replies_ns = Spool(_DETAILS), 0, EARLIEST
        self._changes = Spool(CHANGE)

    def add(self, path: Path, topic: str, progress: Progress) -> None:
        """Read the bag's one topic of TDOAs, or the named one, and the replies beside it."""
        try:
            from rosbags.rosbag2 import Reader
            from rosbags.typesys import Stores, get_types_from_msg, get_typestore

            types: Any = get_typestore(Stores.ROS2_JAZZY)
        except (ImportError, AttributeError):
            install = "pip install 'rosbags>=0.10.11'"
            raise InputError(f"{path}: reading a bag needs an extra: {install}") from None
        problems: Counter[str] = Counter()
        try:
            kinds = ("TdoaArray", *_BESIDE)
            for name in (name for own in kinds for name in (own.removesuffix("Array"), own)):
                definition = shipped(f"{name}.msg", "msg").read_text(encoding="utf-8")
                types.register(get_types_from_msg(definition, f"mlat_ros/msg/{name}"))
            with Reader(path) as reader:
                chosen = _connections(reader, path, topic)
                space = chosen[0].topic.rpartition("/")[0]
                beside = {
                    (f"mlat_ros/msg/{kind}", f"{space}/{name}") for kind, name in _BESIDE.items()
                }
                chosen += [c for c in reader.connections if (c.msgtype, c.topic) in beside]
                messages, done = reader.messages(chosen), 0
                while some := list(islice(messages, _AT_ONCE)):
                    arrays = [types.deserialize_cdr(data, own.msgtype) for own, _, data in some]
                    self._add_transmissions(_items(arrays, "transmissions"), problems)
                    self._add_replies(_items(arrays, "replies"), _items(arrays, "details"))
                    self._changes.add(unpack_changes(_items(arrays, "corrections"), self._index))
                    done += len(some)
                    progress(done, sum(own.msgcount for own in chosen))
        except InputError:
            raise
        except Exception as error:  # The storage back ends share no base class of errors.
            raise InputError(f"{path}: not a readable rosbag2: {error}") from None
        if problems:
            _log.warning("%s: skipped %d malformed transmissions", path, problems.total())

    def _add_transmissions(self, messages: list[Any], problems: Counter[str]) -> None:
        batch = ros_messages.unpack_transmissions(messages, self._index, problems)
        rows, owner = np.zeros(len(batch.station), _RECEPTION), batch.owners
        for name in ("time_ns", "address", "altitude"):
            rows[name] = getattr(batch, name)[owner]
        rows["number"] = self._count + owner
        rows["station"] = batch.station
        rows["tdoa"] = batch.tdoa
        self._count += batch.size
        self.spool.add(rows)

    def _add_replies(self, replies: list[Any], details: list[Any]) -> None:
        self._replies.add(ros_messages.unpack_replies(replies))
        self._pressures.add(np.array(ros_messages.pressure_altitudes(replies), _PRESSURE))
        self._details.add(np.array(ros_messages.reply_details(details), _DETAILS))

    def pieces(self) -> Iterator[tuple[Transmissions, int]]:
        """Yield transmissions in time order, and how many receptions they have."""
        self._replies_ns = changed_ns = EARLIEST
        corrections = CorrectionBuffer(len(self._index))
        for rows in self.spool.pieces():
            starts = np.flatnonzero(run_starts(rows["number"]))
            first = rows[starts]
            span = int(rows["time_ns"][0]), int(rows["time_ns"][-1]) + 1
            pressures, details = (
                {(time_ns, address): own for time_ns, address, own in spool.between(*span).tolist()}
                for spool in (self._pressures, self._details)
            )
            keys, counts = (first["time_ns"], first["address"]), np.diff(starts, append=len(rows))
            pressure = [pressures.get(key, np.nan) for key in zip(*keys, strict=True)]
            batch = Transmissions.from_counts(
                *keys, first["altitude"], counts, rows["station"], rows["tdoa"], pressure
            )
            corrections.note(self._changes.between(changed_ns, changed_ns := span[1]))
            yield corrections.completed(ros_messages.with_details(batch, details)), len(rows)

    def replies_until(self, piece: Transmissions) -> Rows:
        """Return the `REPLY` rows since the last piece."""
        start_ns, self._replies_ns = self._replies_ns, int(piece.time_ns[-1]) + 1
        return self._replies.between(start_ns, self._replies_ns)


def _items(arrays: list[Any], field: str) -> list[Any]:
    return [item for array in arrays for item in getattr(array, field, ())]


def _connections(reader: Any, path: Path, topic: str) -> list[Any]:
    ours = [connection for connection in reader.connections if connection.msgtype == _TYPE]
    topics = sorted({connection.topic for connection in ours})
    chosen = [name for name in topics if not topic or name.strip("/") == topic.strip("/")]
    if not topics:
        raise InputError(f"{path}: the bag has no topic of type {_TYPE}")
    if len(chosen) != 1:
        raise InputError(f"{path}: choose one of the topics {', '.join(topics)} as 'topic'")
    return [connection for connection in ours if connection.topic == chosen[0]]
