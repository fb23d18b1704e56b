"""Reads serialised `TrackArray` messages straight into rows, ten times faster than rclpy can.

That is safe because the fields of a released message never change.
"""

import struct
from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from rclpy.serialization import deserialize_message, serialize_message

from mlat_ros.base.data import NAMELESS, REPORT, Booleans, Rows, TrackState
from mlat_ros.base.names import FIRST_NAMED, LAST_NAMED
from mlat_ros.base.values import MAX_ADDRESS, NANOSECONDS
from mlat_ros.msg import Track, TrackArray
from mlat_ros.site.model import Site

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
    weights: list[dict[str, float]]
    """For each, by station, the weights that are below the limit."""
    caused: int
    """How many reports, malformed ones too, a transmission caused."""
    malformed: int


def _is_sound(reports: Rows) -> Booleans:
    numbers = np.column_stack([reports["position"], reports["velocity"], reports["heading"]])
    sound = (np.abs(numbers) < 1e9).all(axis=1) & (reports["state"] <= TrackState.ENDED)
    sound &= (np.abs(reports["position_covariance"]) < 1e30).all(axis=(1, 2))
    address = reports["address"]
    return sound & ((address <= MAX_ADDRESS) | (address >= FIRST_NAMED) & (address <= LAST_NAMED))


def header_stamp_ns(data: bytes) -> int:
    """Read the stamp of any serialised message that begins with a header."""
    seconds, rest = struct.unpack_from("<iI" if data[1] & 1 else ">iI", data, 4)
    return int(seconds * NANOSECONDS + rest)


def _text(data: bytes, at: int) -> tuple[bytes, int]:
    """Return a string, and where the next thing of four bytes begins."""
    length = _COUNT(data, at)[0]
    return data[at + 4 : at + 3 + length], (at + 7 + length) & ~3


def _walk(
    data: bytes, fixed: list[bytes], counts: list[int], kept: list[dict[str, float]], below: float
) -> str:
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
        # Sorted, so that a station that is listed twice keeps its larger weight.
        low = sorted(
            (own, start) for start, own in zip(starts, weights, strict=False) if own < below
        )
        kept.append({_text(data, start)[0].decode(errors="replace"): own for own, start in low})
        fixed.append(data[at : at + _HEAD] + data[body:end])
        counts.append(stations)
        at = at_names + 4 + 4 * len(weights)
    return source.decode(errors="replace")


def decode_tracks(messages: Sequence[bytes], site: Site, below: float = 0.0) -> Decoded:
    """Names are slow to decode, so only the weights `below` a limit are returned."""
    source, fixed, counts, weights = "", list[bytes](), list[int](), list[dict[str, float]]()
    for data in messages:
        try:
            if not data.startswith(_PLAIN_CDR):
                data = serialize_message(deserialize_message(data, TrackArray))
            source = _walk(data[4:], fixed, counts, weights, below)
        except (struct.error, RuntimeError):  # It is cut short. Its whole tracks still count.
            continue
    rows = np.frombuffer(b"".join(fixed), _FIXED)
    reports = np.zeros(len(rows), REPORT)
    for name in ("address", "track_id", "state", "duplicate_address", "position", "velocity"):
        reports[name] = rows[name]
    reports["address"][rows["address"] == Track.NAMELESS] = NAMELESS
    reports["track_id"] &= 2**63 - 1  # It is unsigned in the message, and signed here.
    reports["time_ns"] = rows["sec"].astype(np.int64) * NANOSECONDS + rows["nanosec"]
    reports["transmission"] = np.minimum(counts, 1) - 1
    reports["position_covariance"] = rows["pose"][:, :3, :3]
    reports["heading_variance"] = rows["pose"][:, 5, 5]
    reports["heading"] = 2 * np.arctan2(rows["turn"][:, 2], rows["turn"][:, 3])
    reports["on_ground"] = site.is_on_ground(reports["position"])
    sound = _is_sound(reports)
    weights, caused = list(compress(weights, sound)), len(counts) - counts.count(0)
    return Decoded(source, reports[sound], weights, caused, int((~sound).sum()))
