"""Unpacks the messages of transmissions, whether rclpy or a bag reader decoded them."""

import contextlib
import math
from collections import Counter, OrderedDict
from collections.abc import Iterable, Mapping
from itertools import repeat
from typing import Any

import numpy as np

from mlat_ros.base.data import REPLY, REPLY_DETAILS, Rows, Transmissions
from mlat_ros.base.names import named
from mlat_ros.base.values import NANOSECONDS, letters_and_digits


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


def plain(text: str) -> bytes:
    return letters_and_digits(text).encode()


def learn_name(name: str) -> None:
    if name:
        with contextlib.suppress(ValueError):
            named(name)


def unpack_replies(messages: Iterable[Any]) -> Rows:
    """Return `REPLY` rows for the messages that say more than an altitude."""
    rows = [
        (
            stamp_ns(own.stamp),
            own.address,
            plain(own.callsign),
            plain(own.squawk),
            (own.position.x, own.position.y, own.position.z) if own.has_position else math.nan,
        )
        for own in messages
        if own.callsign or own.squawk or own.has_position
    ]
    return np.array(rows, REPLY)


def unpack_details(message: Any) -> tuple[float, int, int, int]:
    """Return a `REPLY_DETAILS` row."""
    return (
        message.pressure_altitude,
        message.air_ground,
        message.type_code,
        message.emitter_category,
    )


def with_details(batch: Transmissions, known: dict[tuple[int, int], Any]) -> Transmissions:
    """Move rows of `REPLY_DETAILS`, which are known by time and address, into a batch."""
    if not known:
        return batch
    keys = zip(batch.time_ns.tolist(), batch.address.tolist(), strict=True)
    rows = [known.pop(key, own) for key, own in zip(keys, batch.details.tolist(), strict=True)]
    return batch._replace(details=np.array(rows, REPLY_DETAILS))


class ReplyBook:
    """Holds `Reply` and `ReplyDetails` messages until their transmissions come."""

    def __init__(self, most: float = math.inf) -> None:
        self._most, self._altitudes = most, OrderedDict[tuple[int, int], float]()
        self._details = OrderedDict[tuple[int, int], tuple[float, int, int, int]]()

    def note(self, replies: Iterable[Any]) -> None:
        for reply in replies:
            if reply.has_pressure_altitude:
                self._altitudes[stamp_ns(reply.stamp), reply.address] = reply.pressure_altitude
        while len(self._altitudes) > self._most:
            self._altitudes.popitem(last=False)

    def note_details(self, messages: Iterable[Any]) -> None:
        for own in messages:
            self._details[stamp_ns(own.stamp), own.address] = unpack_details(own)
        while len(self._details) > self._most:
            self._details.popitem(last=False)

    def completed(self, batch: Transmissions) -> Transmissions:
        if self._altitudes:
            keys = zip(batch.time_ns.tolist(), batch.address.tolist(), strict=True)
            altitudes = [self._altitudes.pop(key, math.nan) for key in keys]
            batch = batch._replace(pressure_altitude=altitudes)
        return with_details(batch, self._details)
