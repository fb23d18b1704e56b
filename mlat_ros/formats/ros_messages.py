"""Unpacks the messages of transmissions, whether rclpy or a bag reader decoded them."""

import contextlib
import math
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import repeat
from operator import attrgetter
from typing import Any

import numpy as np

from mlat_ros.base.bounded import BoundedDict
from mlat_ros.base.data import REPLY, REPLY_DETAILS, AirGround, Rows, Transmissions
from mlat_ros.base.names import named
from mlat_ros.base.values import NANOSECONDS, letters_and_digits

MOST_WAITING = 100_000
"""Messages that wait for the transmission or report that they belong to."""

_unpack_details = attrgetter(*REPLY_DETAILS.names or ())


def stamp_ns(stamp: Any) -> int:
    return int(stamp.sec) * NANOSECONDS + int(stamp.nanosec)


def unpack_transmissions(
    messages: Iterable[Any], station_index: Mapping[str, int], problems: Counter[str]
) -> Transmissions:
    """Flatten messages into a batch. Those with arrays of unequal length are counted and left."""
    times, addresses, altitudes, counts = [], [], [], []
    names: list[str] = []
    tdoas: list[float] = []
    for message in messages:
        stations, differences = message.stations, message.differences
        if len(stations) != len(differences):
            problems["malformed"] += 1
            continue
        times.append(stamp_ns(message.stamp))
        addresses.append(message.address)
        altitudes.append(message.altitude if message.has_altitude else math.nan)
        counts.append(len(stations) + 1)
        names.append(message.reference)
        names += stations
        tdoas.append(0.0)
        tdoas.extend(differences)
    indices = list(map(station_index.get, names, repeat(-1)))
    return Transmissions.from_counts(times, addresses, altitudes, counts, indices, tdoas)


def ascii_label(text: str) -> bytes:
    return letters_and_digits(text).encode()


def learn_name(name: str) -> None:
    if name:
        with contextlib.suppress(ValueError):
            named(name)


def unpack_replies(messages: Iterable[Any]) -> Rows:
    """Return `REPLY` rows for the messages that say more than an altitude. Learn their names."""
    rows = []
    for own in messages:
        learn_name(own.name)
        if own.callsign or own.squawk or own.has_position:
            labels = ascii_label(own.callsign), ascii_label(own.squawk)
            place = (own.position.x, own.position.y, own.position.z) if own.has_position else np.nan
            rows.append((stamp_ns(own.stamp), own.address, *labels, place))
    return np.array(rows, REPLY)


def pressure_altitudes(replies: Iterable[Any]) -> list[tuple[int, int, float]]:
    """Return the time, the address and the altitude of each reply that has one."""
    given = (own for own in replies if own.has_pressure_altitude)
    return [(stamp_ns(own.stamp), own.address, own.pressure_altitude) for own in given]


def reply_details(messages: Iterable[Any]) -> list[tuple[int, int, Any]]:
    """The same, with a `REPLY_DETAILS` row."""
    return [(stamp_ns(own.stamp), own.address, _unpack_details(own)) for own in messages]


def with_details(batch: Transmissions, known: dict[tuple[int, int], Any]) -> Transmissions:
    """Move rows of `REPLY_DETAILS`, which are known by time and address, into a batch."""
    if not known:
        return batch
    pairs = zip(batch.row_keys(), batch.details.tolist(), strict=True)
    rows = np.array([known.pop(key, own) for key, own in pairs], REPLY_DETAILS)
    rows["air_ground"][rows["air_ground"] > max(AirGround)] = AirGround.UNKNOWN
    return batch._replace(details=rows)


class ReplyBuffer:
    """Holds `Reply` and `ReplyDetails` messages until their transmissions come."""

    def __init__(self) -> None:
        self._altitudes = BoundedDict[tuple[int, int], float](MOST_WAITING)
        self._details = BoundedDict[tuple[int, int], Any](MOST_WAITING)

    def note(self, replies: Iterable[Any], details: Iterable[Any] = ()) -> None:
        for time_ns, address, altitude in pressure_altitudes(replies):
            self._altitudes[time_ns, address] = altitude
        for time_ns, address, row in reply_details(details):
            self._details[time_ns, address] = row

    def completed(self, batch: Transmissions) -> Transmissions:
        if self._altitudes:
            altitudes = [self._altitudes.pop(key, math.nan) for key in batch.row_keys()]
            batch = batch._replace(pressure_altitude=altitudes)
        return with_details(batch, self._details)
