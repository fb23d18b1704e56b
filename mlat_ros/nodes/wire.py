"""Reads serialised `TrackArray` messages straight into rows, ten times faster than rclpy can.

That is safe because the fields of a released message never change.
"""

import struct
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message

from mlat_ros.base.data import REPORT, Rows
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.msg import TrackArray
from mlat_ros.nodes.conversion import is_sound

_PLAIN_CDR = b"\x00\x01"  # Little-endian, with each number aligned to its size.
_COUNT = struct.Struct("<I").unpack_from
_HEAD, _GEODETIC = 12, 32  # Bytes of the stamp and the address; and of the last fixed fields.
_FIXED = np.dtype(
    [
        *[("sec", "<i4"), ("nanosec", "<u4"), ("address", "<u4"), ("track_id", "<i8")],
        *[("state", "u1"), ("duplicate_address", "u1"), ("padding", "V6")],
        *[("position", "<f8", 3), ("turn", "<f8", 4), ("pose", "<f8", (6, 6))],
        *[("velocity", "<f8", 3), ("rest", "<f8", 39)],
    ]
)


class Decoded(NamedTuple):
    source: str
    reports: Rows
    """The well-formed ones."""
    distrusted: list[list[str]]
    """For each, the stations that got less than half weight."""


def _text(data: bytes, at: int) -> tuple[bytes, int]:
    """Return a string, and where the next thing of four bytes begins."""
    length = _COUNT(data, at)[0]
    return data[at + 4 : at + 3 + length], (at + 7 + length) & ~3


def _walk(data: bytes, fixed: list[bytes], counts: list[int], distrusted: list[list[str]]) -> str:
    source, at = _text(data, _text(data, 8)[1])
    count, at = _COUNT(data, at)[0], at + 4
    for _ in range(count):
        body = (at + _HEAD + 7) & ~7
        end = body + _FIXED.itemsize - _HEAD
        stations, starts, at_names = _COUNT(data, end + _GEODETIC)[0], [], end + _GEODETIC + 4
        for _ in range(stations):
            starts.append(at_names)
            at_names = (at_names + 7 + _COUNT(data, at_names)[0]) & ~3
        weights = struct.unpack_from(f"<{_COUNT(data, at_names)[0]}f", data, at_names + 4)
        doubted = (start for start, weight in zip(starts, weights, strict=False) if weight < 0.5)
        distrusted.append([_text(data, start)[0].decode(errors="replace") for start in doubted])
        fixed.append(data[at : at + _HEAD] + data[body:end])
        counts.append(stations)
        at = at_names + 4 + 4 * len(weights)
    return source.decode(errors="replace")


def decode_tracks(messages: Sequence[bytes]) -> Decoded:
    source, fixed, counts, distrusted = "", list[bytes](), list[int](), list[list[str]]()
    for data in messages:
        try:
            if not data.startswith(_PLAIN_CDR):
                data = serialize_message(deserialize_message(data, TrackArray))
            source = _walk(data[4:], fixed, counts, distrusted)
        except (struct.error, RuntimeError):  # It is cut short. Its whole tracks still count.
            continue
    rows = np.frombuffer(b"".join(fixed), _FIXED)
    reports = np.zeros(len(rows), REPORT)
    for name in ("address", "track_id", "state", "duplicate_address", "position", "velocity"):
        reports[name] = rows[name]
    reports["time_ns"] = rows["sec"].astype(np.int64) * NANOSECONDS + rows["nanosec"]
    reports["transmission"] = np.minimum(counts, 1) - 1
    reports["position_covariance"], reports["heading_variance"] = (
        rows["pose"][:, :3, :3],
        rows["pose"][:, 5, 5],
    )
    reports["heading"] = 2 * np.arctan2(rows["turn"][:, 2], rows["turn"][:, 3])
    sound = is_sound(reports)
    return Decoded(
        source, reports[sound], [own for own, kept in zip(distrusted, sound, strict=True) if kept]
    )
