"""Between `DETECTION` rows and the message `Detections`."""

import array

import numpy as np

from mlat_ros.base.data import DETECTION, NAMELESS, Rows
from mlat_ros.base.names import FIRST_NAMED, LAST_NAMED, name_of
from mlat_ros.base.values import MAX_ADDRESS
from mlat_ros.formats.ros_messages import learn_name
from mlat_ros.msg import Detections
from mlat_ros.nodes.conversions.messages import header, sent_address
from mlat_ros.site.model import Site

_CODES = {"time_ns": "q", "sensor": "H", "sigma": "d", "length": "d", "address": "I", "id": "q"}
_CODES |= dict.fromkeys("xyz", "d")


def _column(rows: Rows, name: str) -> Rows:
    return rows["position"][:, "xyz".index(name)] if len(name) == 1 else rows[name]


def detections_message(rows: Rows, site: Site, frame_id: str) -> Detections:
    """Take at least one row."""
    message = Detections(header=header(int(rows["time_ns"].max()), frame_id))
    message.sensors = [own.id for own in site.sensors]
    message.names = list(filter(None, map(name_of, np.unique(rows["address"]).tolist())))
    for name, code in _CODES.items():
        column = sent_address(rows[name]) if name == "address" else _column(rows, name)
        getattr(message, name).extend(array.array(code, column.astype(code).tobytes()))
    return message


def unpack_detections(message: Detections, site: Site) -> Rows:
    """A sensor that the site lacks becomes -1. Raises `ValueError` if the arrays do not fit."""
    rows = np.zeros(len(message.time_ns), DETECTION)
    for name in _CODES:
        if len(values := getattr(message, name)) != len(rows):
            raise ValueError("its arrays differ in length")
        _column(rows, name)[:] = values
    for name in message.names:
        learn_name(name)
    known = {own.id: index for index, own in enumerate(site.sensors)}
    indices = np.array([*(known.get(name, -1) for name in message.sensors), -1])
    rows["sensor"] = indices[np.minimum(rows["sensor"], len(message.sensors))]
    address = rows["address"]
    is_named = (address >= FIRST_NAMED) & (address <= LAST_NAMED)
    address[(address > MAX_ADDRESS) & ~is_named] = NAMELESS
    return rows


def known_detections(messages: list[Detections], site: Site) -> Rows:
    """Return the rows of the site's sensors, from the messages that are well-formed."""
    parts = [np.zeros(0, DETECTION)]
    for message in messages:
        try:
            parts.append(unpack_detections(message, site))
        except ValueError:
            continue
    rows = np.concatenate(parts)
    return rows[rows["sensor"] >= 0]
