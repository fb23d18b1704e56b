"""Reads transmissions from a rosbag2, through the optional `rosbags` library."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from mlat_ros.base.data import REPLY, REPLY_DETAILS, Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.base.progress import Progress
from mlat_ros.files.arrivals import changes
from mlat_ros.formats.ros_messages import (
    learn_name,
    stamp_ns,
    unpack_details,
    unpack_replies,
    unpack_transmissions,
    with_details,
)
from mlat_ros.site.model import Site
from mlat_ros.storage.resources import shipped
from mlat_ros.storage.spool import EARLIEST, Spool

LIBRARY = "rosbags>=0.10.11"

_log = logging.getLogger(__name__)
_TYPE = "mlat_ros/msg/TdoaArray"
_BESIDE = {
    "mlat_ros/msg/ReplyArray": "replies",
    "mlat_ros/msg/ReplyDetailsArray": "replies/details",
}
_RECEPTION = np.dtype(
    [
        *((name, "i8") for name in ("time_ns", "number", "address", "station")),
        ("tdoa", "f8"),
        ("altitude", "f8"),
    ]
)
_PRESSURE = np.dtype([("time_ns", "i8"), ("address", "i8"), ("altitude", "f8")])
_DETAILS = np.dtype([("time_ns", "i8"), ("address", "i8"), ("details", REPLY_DETAILS)])
_AT_ONCE = 200  # Messages.


def is_bag(path: Path) -> bool:
    return path.suffix in (".mcap", ".db3") or (path / "metadata.yaml").is_file()


class BagRows:
    """Takes one or more bags, and gives their transmissions in time order."""

    def __init__(self, site: Site) -> None:
        self._index = {name: number for number, name in enumerate(site.station_ids)}
        self._receptions, self._pressures, self._said = map(Spool, (_RECEPTION, _PRESSURE, REPLY))
        self._details, self._count, self._said_ns = Spool(_DETAILS), 0, EARLIEST

    def __len__(self) -> int:
        return len(self._receptions)

    def add(self, path: Path, topic: str, progress: Progress | None) -> None:
        """Read the bag's one topic of TDOAs, or the named one, and the replies beside it."""
        try:
            from rosbags.rosbag2 import Reader
            from rosbags.typesys import Stores, get_types_from_msg, get_typestore

            types: Any = get_typestore(Stores.ROS2_JAZZY)
        except (ImportError, AttributeError):
            raise InputError(
                f"{path}: reading a bag needs an extra: pip install '{LIBRARY}'"
            ) from None
        problems: Counter[str] = Counter()
        try:
            for name in (a + b for a in ("Tdoa", "Reply", "ReplyDetails") for b in ("", "Array")):
                types.register(get_types_from_msg(_definition(name), f"mlat_ros/msg/{name}"))
            with Reader(path) as reader:
                chosen = _connections(reader, path, topic)
                space = chosen[0].topic.rpartition("/")[0]
                beside = {(kind, f"{space}/{name}") for kind, name in _BESIDE.items()}
                chosen += [c for c in reader.connections if (c.msgtype, c.topic) in beside]
                messages, done = reader.messages(chosen), 0
                while some := list(islice(messages, _AT_ONCE)):
                    arrays = [types.deserialize_cdr(data, own.msgtype) for own, _, data in some]
                    heard = (own for array in arrays for own in getattr(array, "transmissions", ()))
                    self._add_transmissions(unpack_transmissions(heard, self._index, problems))
                    self._add_replies(
                        [own for array in arrays for own in getattr(array, "replies", ())]
                    )
                    self._add_details(
                        own for array in arrays for own in getattr(array, "details", ())
                    )
                    done += len(some)
                    if progress:
                        progress(done, sum(own.msgcount for own in chosen))
        except InputError:
            raise
        except Exception as error:  # The storage back ends share no base class of errors.
            raise InputError(f"{path}: not a readable rosbag2: {error}") from None
        if problems:
            _log.warning("%s: skipped %d malformed transmissions", path, problems.total())

    def _add_transmissions(self, batch: Transmissions) -> None:
        rows = np.zeros(len(batch.station), _RECEPTION)
        owner = np.repeat(np.arange(batch.size), np.diff(batch.bounds))
        for name in ("time_ns", "address", "altitude"):
            rows[name] = getattr(batch, name)[owner]
        rows["number"] = self._count + owner
        rows["station"] = batch.station
        rows["tdoa"] = batch.tdoa
        self._count += batch.size
        self._receptions.add(rows)

    def _add_replies(self, replies: list[Any]) -> None:
        for reply in replies:
            learn_name(reply.name)
        given = (own for own in replies if own.has_pressure_altitude)
        self._pressures.add(
            np.array(
                [(stamp_ns(r.stamp), r.address, r.pressure_altitude) for r in given], _PRESSURE
            )
        )
        self._said.add(unpack_replies(replies))

    def _add_details(self, messages: Iterable[Any]) -> None:
        rows = [(stamp_ns(own.stamp), own.address, unpack_details(own)) for own in messages]
        self._details.add(np.array(rows, _DETAILS))

    def pieces(self) -> Iterator[tuple[Transmissions, int]]:
        """Yield transmissions in time order, and how many receptions they have."""
        self._said_ns = EARLIEST
        for rows in self._receptions.pieces():
            starts = np.flatnonzero(changes(rows["number"]))
            first = rows[starts]
            span = int(rows["time_ns"][0]), int(rows["time_ns"][-1]) + 1
            pressures, details = (
                {(time_ns, address): own for time_ns, address, own in spool.between(*span).tolist()}
                for spool in (self._pressures, self._details)
            )
            batch = Transmissions.from_counts(
                first["time_ns"],
                first["address"],
                first["altitude"],
                np.diff(starts, append=len(rows)),
                rows["station"],
                rows["tdoa"],
                [pressures.get(key, np.nan) for key in first[["time_ns", "address"]].tolist()],
            )
            yield with_details(batch, details), len(rows)

    def said(self, piece: Transmissions) -> Rows:
        """Return the `REPLY` rows since the last piece."""
        start_ns, self._said_ns = self._said_ns, int(piece.time_ns[-1]) + 1
        return self._said.between(start_ns, self._said_ns)


def _definition(name: str) -> str:
    return shipped(f"{name}.msg", "msg").read_text(encoding="utf-8")


def _connections(reader: Any, path: Path, topic: str) -> list[Any]:
    ours = [connection for connection in reader.connections if connection.msgtype == _TYPE]
    topics = sorted({connection.topic for connection in ours})
    chosen = [name for name in topics if not topic or name.strip("/") == topic.strip("/")]
    if not topics:
        raise InputError(f"{path}: the bag has no topic of type {_TYPE}")
    if len(chosen) != 1:
        raise InputError(f"{path}: choose one of the topics {', '.join(topics)} with --topic")
    return [connection for connection in ours if connection.topic == chosen[0]]
