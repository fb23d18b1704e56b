"""Addresses, numbers and angles as people type them."""

import math
import re

from mlat_ros.base.data import NAMELESS
from mlat_ros.base.errors import quoted
from mlat_ros.base.names import name_of

MAX_ADDRESS = 0xFFFFFF
NANOSECONDS, NEVER_NS = 1_000_000_000, -(2**62)
GOLDEN_RATIO = (1 + 5**0.5) / 2
"""Its multiples have fractions that spread evenly, and in step with nothing."""
FORMAT_AS_TEXT = "export it again with the column formatted as text"

_ADDRESS = re.compile(r"'?(?:0x)?([0-9a-f]{1,6})", re.IGNORECASE)
_SCIENTIFIC = re.compile(r"-?\d+([.,]\d+)?e[+-]\d+|-?\d+[.,]\d+e\d+", re.IGNORECASE)
_GROUPING_SPACE = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f](?=\d{3}(?!\d))")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}


_YES, _NO = ("true", "t", "yes", "y", "on", "1"), ("false", "f", "no", "n", "off", "0")
_SIDES = {"latitude": "NS", "longitude": "EW"}
_PART = r"(\d{1,7}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEWnsew+-]?) *{_PART}(?: *(?:[°º˚d: ]|deg) *(?:{_PART}(?: *['\u2032\u2019\u00b4m: ] *"
    rf"(?:{_PART} *(?:\"|\u2033|\u201d|['\u2032\u2019\u00b4]{{2}}|(?<=\d)s(?= *[NSEW]))?)?)?)?)?"
    r" *([NSEWnsew]?)"
)
_PACKED = re.compile(r"(\d{2,3})(\d\d)(\d\d(?:[.,]\d+)?)")  # As aeronautical charts have it.


class LostDigits(ValueError):
    """A spreadsheet spoilt the value. That is no stray row, so the whole file is refused."""


def parse_address(text: str) -> int:
    """Read a 24-bit address: hex in either case, with or without 0x and leading zeros."""
    match = _ADDRESS.fullmatch(text.strip())
    if match:
        return int(match[1], 16)
    if _SCIENTIFIC.fullmatch(text.strip()):
        raise LostDigits(
            f"{quoted(text)} is an address that a spreadsheet turned into a number; "
            + FORMAT_AS_TEXT
        )
    raise ValueError(f"{quoted(text)} is not an address of six hex digits")


def format_address(address: int) -> str:
    """A nameless track's is empty."""
    return "" if address == NAMELESS else name_of(address) or f"{address:06X}"


def letters_and_digits(text: str) -> str:
    """Return what may stand in a callsign or a squawk."""
    return "".join(c for c in text if c.isascii() and c.isalnum())[:8]


def ungrouped(text: str) -> str:
    """Take the spaces and apostrophes from between a number's thousands."""
    return _GROUPING_SPACE.sub("", text.strip().replace("\u2212", "-"))


def parse_endpoint(text: str) -> tuple[str, int]:
    """Read host:port, with an IPv6 address in brackets."""
    match = re.fullmatch(r"(?:\[([0-9A-Fa-f:.]+)\]|([\w.-]{1,253})) *: *([0-9]{1,5})", text.strip())
    if not match or not 0 < int(match[3]) < 65536:
        raise ValueError(f"{quoted(text)} is not host:port, as in 127.0.0.1:30005")
    return match[1] or match[2], int(match[3])


def parse_clock(text: str) -> str:
    kind = text.lower().replace(" ", "")
    if kind not in ("gps", "12mhz"):
        raise ValueError(f"{quoted(text)} is not a kind of clock: gps or 12mhz")
    return kind


def parse_switch(text: str) -> bool:
    if text.lower() not in _YES + _NO:
        raise ValueError(f"{quoted(text)} is not true or false")
    return text.lower() in _YES


def parse_number(text: str, decimal_mark: str | None = None) -> float:
    """Read a finite number. Without a known decimal mark, 1,234 is refused as ambiguous."""
    plain = ungrouped(text)
    if decimal_mark is None:
        decimal_mark = "," if plain.rfind(",") > plain.rfind(".") else "."
        if decimal_mark == "," and _GROUPED["."].fullmatch(plain):
            raise ValueError(f"{quoted(text)} is ambiguous: write it with a decimal point")
    group_mark = "," if decimal_mark == "." else "."
    if _GROUPED[decimal_mark].fullmatch(plain):
        plain = plain.replace(group_mark, "")
    try:
        value = math.nan if group_mark in plain else float(plain.replace(",", "."))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise ValueError(f"{quoted(text)} is not a finite number")
    return value


def parse_angle(text: str, axis: str, decimal_mark: str | None = None) -> float:
    """Return degrees, from a number or from degrees, minutes and seconds with a hemisphere."""
    try:
        return parse_number(text, decimal_mark)
    except ValueError as error:
        match = _ANGLE.fullmatch(" ".join(text.replace("\u2212", "-").split()))
        if not match or not (match[1].isalpha() or match[5] or match[3] or "°" in text):
            raise error from None
    side, parts = (match[1] + match[5]).upper(), [part for part in match.group(2, 3, 4) if part]
    if side.isalpha() and len(parts) == 1 and (packed := _PACKED.fullmatch(parts[0])):
        parts = list(packed.groups())
    values = [float(part.replace(",", ".")) for part in parts]
    if len(side) > 1 or max([0, *values[1:]]) >= 60 or any(value % 1 for value in values[:-1]):
        raise ValueError(f"{quoted(text)} is not degrees, minutes and seconds")
    if side not in f"+-{_SIDES[axis]}":
        raise ValueError(f"{quoted(text)} is no {axis}: are latitude and longitude swapped?")
    degrees = sum(value / 60**place for place, value in enumerate(values))
    return -degrees if side in ("S", "W", "-") else degrees
