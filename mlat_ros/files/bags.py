"""Reads transmissions from a rosbag2, through the optional `rosbags` library."""

import logging
from collections import Counter
from pathlib import Path
from typing import Any

from mlat_ros.base.data import Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.files.messages import ReplyBook, unpack_transmissions
from mlat_ros.files.resources import shipped
from mlat_ros.site.model import Site

_log = logging.getLogger(__name__)
_TYPE, _REPLIES = "mlat_ros/msg/TdoaArray", "mlat_ros/msg/ReplyArray"


def is_bag(path: Path) -> bool:
    return path.suffix in (".mcap", ".db3") or (path / "metadata.yaml").is_file()


def read_bag(path: Path, site: Site, topic: str) -> Transmissions:
    """Read the bag's one topic of TDOAs, or the named one."""
    try:
        from rosbags.rosbag2 import Reader
        from rosbags.typesys import Stores, get_types_from_msg, get_typestore
    except ImportError:
        raise InputError(f"{path}: reading a bag needs an extra: pip install rosbags") from None
    types = get_typestore(Stores.ROS2_JAZZY)
    for name in ("Tdoa", "TdoaArray", "Reply", "ReplyArray"):
        types.register(get_types_from_msg(_definition(name), f"mlat_ros/msg/{name}"))
    index = {name: number for number, name in enumerate(site.station_ids)}
    problems: Counter[str] = Counter()
    try:
        with Reader(path) as reader:
            chosen, book = _connections(reader, path, topic), ReplyBook()
            messages: Any = (
                types.deserialize_cdr(data, _TYPE) for _, _, data in reader.messages(chosen)
            )
            batches = [unpack_transmissions(m.transmissions, index, problems) for m in messages]
            beside = chosen[0].topic.rpartition("/")[0] + "/replies"
            replies = [c for c in reader.connections if c.msgtype == _REPLIES and c.topic == beside]
            for _, _, data in reader.messages(replies) if replies else ():
                array: Any = types.deserialize_cdr(data, _REPLIES)
                book.note(array.replies)
    except InputError:
        raise
    except Exception as error:  # The storage back ends share no base class of errors.
        raise InputError(f"{path}: not a readable rosbag2: {error}") from None
    if problems:
        _log.warning("%s: skipped %d malformed transmissions", path, problems.total())
    return book.completed(Transmissions.join(batches)).in_time_order()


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
