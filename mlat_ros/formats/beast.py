"""Beast and timed AVR, the formats in which Mode S receivers serve their frames."""

import re
from collections import Counter

import numpy as np
from numpy.typing import NDArray

from mlat_ros.base.data import Integers, Rows
from mlat_ros.jit import kernel, step

MODE_AC, SHORT, LONG, STATUS = range(0x31, 0x35)
FRAME = np.dtype(
    [("stamp", "i8"), ("kind", "i8"), ("head", "i8"), ("tail", "i8"), ("remainder", "i8")]
)
"""`head` and `tail` hold seven bytes of the payload each. `remainder` is that of its parity."""

_ESCAPE, _PREAMBLE = 0x1A, 7  # Six bytes of time and one of signal come before a payload.
_LENGTHS = np.zeros(256, np.int64)
_LENGTHS[[MODE_AC, SHORT, LONG, STATUS]] = np.array([2, 7, 14, 14]) + _PREAMBLE
_LENGTHS[[0x35, 0xE3, 0xE8]] = 21, 8, 8  # A position, and readsb's receiver id and clock.
_UUID = 0xE4  # readsb's, of no fixed length.
_POLYNOMIAL = 0xFFF409
_AVR = re.compile(rb"([@<*])([0-9A-Fa-f]{4,42});")
_AVR_LAYOUTS = {b"*": (0, 0), b"@": (6, 6), b"<": (6, 7)}  # Bytes of time, and before the payload.
_LONGEST_LINE = 48


def _parity_table() -> Integers:
    table = np.arange(256, dtype=np.int64) << 16
    for _ in range(8):
        table = (table << 1 ^ (table >> 23) * _POLYNOMIAL) & 0xFFFFFF
    return table


_PARITY = _parity_table()


def parity(data: bytes) -> int:
    """Return the 24 bits that follow these bytes in a frame."""
    value = 0
    for byte in data:
        value = (value << 8 & 0xFFFFFF) ^ int(_PARITY[value >> 16 ^ byte])
    return value


@step
def _store(body: Integers, kind: int, row: Integers) -> None:
    size, stamp, head, tail, check = _LENGTHS[kind] - _PREAMBLE, 0, 0, 0, 0
    for index in range(6):
        stamp = stamp << 8 | body[index]
    for index in range(size):
        byte = body[_PREAMBLE + index]
        if index < 7:
            head = head << 8 | byte
        else:
            tail = tail << 8 | byte
        if index < size - 3:
            check = (check << 8 & 0xFFFFFF) ^ _PARITY[check >> 16 ^ byte]
    row[0], row[1], row[2], row[3] = stamp, kind, head, tail
    row[4] = check ^ (tail if size > 7 else head) & 0xFFFFFF


@step
def _unframe(data: NDArray[np.uint8], body: Integers, rows: Integers) -> tuple[int, int, int]:
    """Return how many frames were found, the bytes that are done with, and those of garbage."""
    count = start = garbage = 0
    in_uuid = False
    while start + 1 < len(data):
        kind = int(data[start + 1])
        if data[start] != _ESCAPE or not (_LENGTHS[kind] or kind == _UUID):
            skipped = 2 if data[start] == kind == _ESCAPE else 1
            start, garbage = start + skipped, garbage + skipped * (not in_uuid)
            continue
        in_uuid, at, filled = kind == _UUID, start + 2, 0
        while filled < _LENGTHS[kind] and at < len(data):
            if data[at] == _ESCAPE:
                if at + 1 == len(data):
                    return count, start, garbage
                if data[at + 1] != _ESCAPE:
                    break  # A new frame begins, so this one was cut short.
                at += 1
            body[filled], filled, at = data[at], filled + 1, at + 1
        if filled < _LENGTHS[kind]:
            if at == len(data):
                return count, start, garbage
            garbage += at - start
        elif MODE_AC <= kind <= STATUS:
            _store(body, kind, rows[count])
            count += 1
        start = at
    return count, start, garbage


def encode(kind: int, stamp: int, payload: bytes) -> bytes:
    """Return one Beast frame."""
    body = stamp.to_bytes(6, "big") + b"\x80" + payload
    return bytes([_ESCAPE, kind]) + body.replace(b"\x1a", b"\x1a\x1a")


def payload_hex(head: int, tail: int, kind: int) -> str:
    return f"{head:014x}{tail:014x}" if kind == LONG else f"{head:014x}"


class Unframer:
    """Splits one receiver's bytes into frames, wherever its reads end."""

    def __init__(self, problems: Counter[str]) -> None:
        self._problems, self._rest = problems, b""
        self._body = np.zeros(_LENGTHS.max(), np.int64)
        examples = np.zeros(0, np.uint8), self._body, np.zeros((0, 5), np.int64)
        self._unframe = kernel(_unframe, examples)

    @property
    def unfinished(self) -> int:
        """How many of the last bytes are not yet a whole frame."""
        return len(self._rest)

    def restart(self) -> None:
        """Forget half a frame, after a break in the stream."""
        self._rest = b""

    def frames(self, chunk: bytes) -> Rows:
        data = self._rest + chunk
        rest = b""
        # A Beast frame begins with a byte that text never has.
        if _ESCAPE not in data or len(_AVR.findall(data)) > data.count(_ESCAPE):
            end = max(data.rfind(b";") + 1, len(data) - _LONGEST_LINE)
            data, rest = self._from_text(data[:end]), data[end:]
        rows = np.empty((len(data) // 11 + 1, 5), np.int64)
        count, done, garbage = self._unframe(np.frombuffer(data, np.uint8).copy(), self._body, rows)
        self._rest = rest or data[done:]
        self._problems["garbage"] += int(garbage)
        return rows[:count].view(FRAME)[:, 0]

    def _from_text(self, text: bytes) -> bytes:
        frames, used = [], 0
        for mark, digits in _AVR.findall(text):
            body = bytes.fromhex(digits.decode()) if len(digits) % 2 == 0 else b""
            stamp_size, payload_at = _AVR_LAYOUTS[mark]
            stamp, payload = int.from_bytes(body[:stamp_size], "big"), body[payload_at:]
            if kind := {2: MODE_AC, 7: SHORT, 14: LONG}.get(len(payload)):
                frames.append(encode(kind, stamp, payload))
                used += len(digits) + 2
        self._problems["garbage"] += len(text.translate(None, b"\r\n")) - used
        return b"".join(frames)
