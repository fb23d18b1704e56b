"""ASTERIX CAT010, the target reports of a surface radar: bytes to plots and back.

libasterix would do for a sound block, but it is an extra, takes a second to import, and cannot
find its way back into a damaged stream. The tests hold this file equal to it.
"""

import functools
import math
import re
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from mlat_ros.base.data import NAMELESS, Rows
from mlat_ros.base.times import DAY_NS
from mlat_ros.base.values import MAX_ADDRESS, NANOSECONDS
from mlat_ros.formats.asterix import LARGEST_BLOCK

PLOT = np.dtype(
    [
        ("sac", "i8"),
        ("sic", "i8"),
        ("time_of_day_ns", "i8"),
        ("geodetic", "f8", 2),  # I010/041: latitude and longitude.
        ("polar", "f8", 2),  # I010/040: metres, and degrees clockwise from north.
        ("cartesian", "f8", 2),  # I010/042: metres east and north, at the sensor.
        ("sigma", "f8"),  # I010/500: the larger of the two.
        ("length", "f8"),  # I010/270.
        ("address", "i8"),  # I010/220, or `NAMELESS`.
        ("track_number", "i8"),  # I010/161, or -1.
    ]
)
"""One target report. A real number that it does not state is NaN."""

PROBLEMS = {
    "broken_block": "CAT010 blocks that were damaged or cut short",
    "other_category": "ASTERIX blocks of another category than 10",
    "incomplete": "CAT010 target reports with no position or no possible time",
    "test_target": "CAT010 reports of simulated or test targets",
    "extrapolated": "CAT010 reports whose position the sensor predicted, and did not measure",
}

_CATEGORY, _TARGET_REPORT, _MESSAGE_TYPES = 10, 1, range(1, 5)
_TICK_NS = NANOSECONDS // 128
_DEGREE, _AZIMUTH, _SIGMA = 180 / 2**31, 360 / 2**16, 0.25  # The units of 041, 040 and 500.
_SIMULATED_OR_TEST = 0xC0  # In the second byte of I010/020.
_TRACK_END, _EXTRAPOLATED = 0x40, 0x30  # In the first byte of I010/170.
_EXTENDED, _EXPLICIT, _SPARE = "extended", "explicit", "spare"
_ITEMS: dict[str, int | str] = {
    "010": 2,
    "000": 1,
    "020": _EXTENDED,
    "140": 3,
    "041": 8,
    "040": 4,
    "042": 4,
    "200": 4,
    "202": 4,
    "161": 2,
    "170": _EXTENDED,
    "060": 2,
    "220": 3,
    "245": 7,
    "250": -8,
    "300": 1,
    "090": 2,
    "091": 2,
    "270": _EXTENDED,
    "550": 1,
    "310": 1,
    "500": 4,
    "280": -2,
    "131": 1,
    "210": 2,
    "": _SPARE,
    "SP": _EXPLICIT,
    "RE": _EXPLICIT,
}
"""Each item's bytes, in the order of a record. -n is a count, and then n bytes that many times."""
_PLACES = {name: place for place, name in enumerate(_ITEMS)}

_BLOCK_START = re.compile(rb"\x0a(?=..[\x80-\xff])", re.DOTALL)  # Every record has I010/010.
_EXTENSIBLE = re.compile(b"[%s]{0,7}[^%s]" % ((re.escape(bytes(range(1, 256, 2))),) * 2))
"""Bytes whose last bit says that another follows."""
_LOOKAHEAD = 1 << 17  # Bytes: more than the longest block and one record after it.
_NONE = (math.nan, math.nan)

_Record = dict[str, int]
"""Where each item begins."""


@functools.lru_cache(256)
def _items_of(specification: bytes) -> tuple[tuple[str, int | str], ...] | None:
    """Return the items that a field specification announces, or None if CAT010 has no such."""
    bits = [byte >> bit & 1 for byte in specification for bit in range(7, 0, -1)]
    if not bits[0] or any(bits[len(_ITEMS) :]):
        return None
    items = tuple(item for item, bit in zip(_ITEMS.items(), bits, strict=False) if bit)
    return None if ("", _SPARE) in items else items


def _record(data: bytes, at: int, end: int) -> tuple[_Record, int] | None:
    """Return a record and where the next begins, or None if it is not a sound one."""
    specification = _EXTENSIBLE.match(data, at, end)
    if not specification or not (items := _items_of(specification[0])):
        return None
    record, at = {}, specification.end()
    for name, size in items:
        if at >= end:
            return None
        record[name] = at
        if isinstance(size, int):
            at += size if size > 0 else 1 - size * data[at]
        elif size == _EXPLICIT:
            at += data[at] or end
        else:
            at = match.end() if (match := _EXTENSIBLE.match(data, at, end)) else end + 1
    if at > end or ("000" in record and data[record["000"]] not in _MESSAGE_TYPES):
        return None
    return record, at


def _length(data: bytes, start: int) -> int:
    return int.from_bytes(data[start + 1 : start + 3], "big")


def _source(data: bytes, record: _Record) -> bytes:
    return data[record["010"] : record["010"] + 2]


def _first_source(data: bytes, start: int) -> bytes | None:
    """Return the SAC and SIC of a block, if its first record has all that one must have."""
    found = _record(data, start + 3, min(start + _length(data, start), len(data)))
    return _source(data, found[0]) if found and found[0].keys() >= {"000", "140"} else None


def begins_with_block(head: bytes) -> bool:
    return bool(_BLOCK_START.match(head) and _first_source(head, 0))


def _block(data: bytes, start: int) -> tuple[list[_Record], int]:
    """Return a block's records and its end. Of a broken one, none, and where it seems to break."""
    end, records, starts = start + _length(data, start), [], [start + 1, start + 1, start + 3]
    while starts[-1] < end and (found := _record(data, starts[-1], min(end, len(data)))):
        records.append(found[0])
        starts.append(found[1])
    if not records or starts[-1] != end:
        return [], starts[-3]
    # A block that was cut short may seem whole, with the next one's first bytes for its last.
    source = _source(data, records[-1])
    for inner in _BLOCK_START.finditer(data, starts[-2], end + 3):
        if inner.start() < end and _first_source(data, inner.start()) == source:
            return [], inner.start()
    return records, end


def _whole(data: bytes, at: int | None, size: int, default: int = -1) -> int:
    return default if at is None else int.from_bytes(data[at : at + size], "big")


def _pair(data: bytes, at: int | None, layout: str, *units: float) -> tuple[float, float]:
    if at is None:
        return _NONE
    first, second = struct.unpack_from(layout, data, at)
    return first * units[0], second * units[-1]


def _plot(data: bytes, record: _Record) -> tuple[Any, ...] | str | None:
    """Return a row of `PLOT`, or a key of `PROBLEMS`, or None for a record that is no plot."""
    at = record.get
    status = _whole(data, at("170"), 1, 0)
    if _whole(data, at("000"), 1, _TARGET_REPORT) != _TARGET_REPORT:
        return None
    if status & _TRACK_END and not record.keys() & {"040", "041", "042"}:
        return None
    if status & _EXTRAPOLATED:
        return "extrapolated"
    if (kind := at("020")) and data[kind] & 1 and data[kind + 1] & _SIMULATED_OR_TEST:
        return "test_target"
    geodetic = _pair(data, at("041"), ">ii", _DEGREE)
    geodetic = _NONE if abs(geodetic[0]) > 90 else geodetic
    places = geodetic, _pair(data, at("040"), ">HH", 1, _AZIMUTH), _pair(data, at("042"), ">hh", 1)
    time_ns = _whole(data, at("140"), 3) * _TICK_NS
    # A leap second may take it just beyond a day.
    if not 0 <= time_ns <= DAY_NS + NANOSECONDS or all(own is _NONE for own in places):
        return "incomplete"
    sigma = max(_pair(data, at("500"), "BB", _SIGMA)) or math.nan
    length = _whole(data, at("270"), 1, 0) >> 1 or math.nan
    address = _whole(data, at("220"), 3, 0) or NAMELESS  # No aircraft has the address 0.
    number = _whole(data, at("161"), 2) & 0xFFF if "161" in record else -1
    return *_source(data, record), time_ns, *places, sigma, length, address, number


class Decoder:
    """Finds the sound CAT010 blocks in a datagram or a stream, and counts what lies between them.

    It never trusts a length to skip by, so a damaged one costs only its own block.
    """

    def __init__(self, problems: Counter[str] | None = None) -> None:
        self.problems = Counter[str]() if problems is None else problems
        """By the keys of `PROBLEMS`."""
        self.first_broken: int | None = None
        """How many bytes came before the first stretch that has a broken block."""
        self._begin(0)

    def _begin(self, offset: int) -> None:
        self._gap_start = offset
        self._next: int | None = offset
        """Where the lengths say that the next block begins, if they still make sense."""
        self._skipped = Counter[str]()

    def _walk(self, data: bytes, offset: int, stop: int) -> bool:
        """Follow the lengths of blocks that were not taken. Tell whether they lead to `stop`."""
        while self._next is not None and (at := self._next - offset) < stop:
            self._skipped["broken_block" if data[at] == _CATEGORY else "other_category"] += 1
            self._next = self._next + length if (length := _length(data, at)) > 3 else None
        return self._next == offset + stop

    def _end_gap(self, data: bytes, offset: int, stop: int) -> None:
        if not self._walk(data, offset, stop):
            self._skipped = Counter(broken_block=max(self._skipped["broken_block"], 1))
        if self._skipped["broken_block"] and self.first_broken is None:
            self.first_broken = self._gap_start
        self.problems.update(self._skipped)

    def _scan(self, data: bytes, offset: int, stop: int) -> tuple[Rows, int]:
        """Return the plots of the blocks that begin before `stop`, and the bytes that were used."""
        plots, at, doubted = [], 0, 0
        while (match := _BLOCK_START.search(data, at)) and (start := match.start()) < stop:
            # Where no block is due, chance bytes must not pass for one.
            if not (self._walk(data, offset, start) or _first_source(data, start)):
                at = start + 1
                continue
            records, at = _block(data, start)
            if not records:
                if start >= doubted:  # A sound block may begin anywhere in it. Look again, once.
                    at, doubted = start + 1, at
                continue
            if self._gap_start == offset + start:
                self._gap_start = self._next = offset + at
            else:
                self._end_gap(data, offset, start)
                self._begin(offset + at)
            for record in records:
                if isinstance(plot := _plot(data, record), str):
                    self.problems[plot] += 1
                elif plot:
                    plots.append(plot)
        self._walk(data, offset, used := max(at, stop))
        return np.array(plots, PLOT), used

    def stream(self, chunks: Iterable[bytes]) -> Iterator[Rows]:
        """Yield `PLOT` rows. How the bytes are cut into chunks makes no difference."""
        held, offset = bytearray(), 0
        self._begin(0)
        for chunk in chunks:
            held += chunk
            if len(held) >= 4 * _LOOKAHEAD:
                plots, used = self._scan(bytes(held), offset, len(held) - _LOOKAHEAD)
                del held[:used]
                offset += used
                yield plots
        plots, used = self._scan(data := bytes(held), offset, len(held))
        self._end_gap(data, offset, used)
        yield plots

    def datagram(self, data: bytes) -> Rows:
        """Return the `PLOT` rows of whole blocks."""
        return np.concatenate(list(self.stream([data])))


def _encoded(plot: tuple[Any, ...]) -> bytes:
    sac, sic, time_ns, geodetic, polar, cartesian, sigma, length, address, number = plot
    has_address = 0 <= address <= MAX_ADDRESS
    items = {
        "010": bytes([sac, sic]),
        "000": bytes([_TARGET_REPORT]),
        "020": b"\xe0" if has_address else b"\x60",  # Of another type, or of a primary radar.
        "140": ((time_ns + _TICK_NS // 2) % DAY_NS // _TICK_NS).to_bytes(3, "big"),
    }
    if np.isfinite(geodetic).all():
        items["041"] = struct.pack(">II", *(round(own / _DEGREE) % 2**32 for own in geodetic))
    if 0 <= polar[0] <= 0xFFFF and math.isfinite(polar[1]):
        items["040"] = struct.pack(">HH", round(polar[0]), round(polar[1] / _AZIMUTH) % 2**16)
    if (np.abs(cartesian) <= 0x7FFF).all():
        items["042"] = struct.pack(">hh", *map(round, cartesian))
    if number >= 0:
        items["161"] = (number & 0xFFF).to_bytes(2, "big")
    if has_address:
        items["220"] = address.to_bytes(3, "big")
    if length > 0:
        items["270"] = bytes([round(min(max(length, 1), 127)) << 1])
    if sigma > 0:
        items["500"] = bytes([round(min(max(sigma / _SIGMA, 1), 255))] * 2 + [0, 0])
    specification = bytearray(max(_PLACES[name] for name in items) // 7 + 1)
    for name in items:
        specification[_PLACES[name] // 7] |= 0x80 >> _PLACES[name] % 7
    extended = bytes(byte | 1 for byte in specification[:-1]) + specification[-1:]
    return extended + b"".join(items.values())


def encode(plots: Rows) -> list[bytes]:
    """Return the blocks for `PLOT` rows. A position beyond the range of its item is left out."""
    bodies = [b""]
    for record in map(_encoded, plots.tolist()):
        if len(bodies[-1]) + len(record) + 3 > LARGEST_BLOCK:
            bodies.append(b"")
        bodies[-1] += record
    return [struct.pack(">BH", _CATEGORY, len(body) + 3) + body for body in bodies if body]
