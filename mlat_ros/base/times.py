"""Times as people write them, read without passing through a float."""

import datetime
import functools
import re
from typing import Any

from mlat_ros.base.errors import quoted
from mlat_ros.base.values import FORMAT_AS_TEXT, NANOSECONDS, LostDigits, ungrouped

UNITS = {"ns": 0, "us": 3, "ms": 6, "s": 9}
"""Powers of ten, in nanoseconds."""
LIMIT_NS = 2**62
DAY_NS = 86_400 * NANOSECONDS

_DECIMAL = re.compile(r"([+-]?)(\d{0,30})(?:[.,](\d{0,40}))?(?:[eE]([+-]?\d\d?))?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?:([.,])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_ISO = re.compile(
    r"(\d{4})([-/]?)(\d\d)\2(\d\d)[T _](\d\d):?(\d\d)(?::?(\d\d)(?:[.,](\d{1,30}))?)?"
    r" ?(?:Z|UTC|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE | re.ASCII,
)
_EPOCH_DAY = datetime.date(1970, 1, 1).toordinal()


@functools.lru_cache(64)
def _days(year: str, month: str, day: str) -> int:
    return datetime.date(int(year), int(month), int(day)).toordinal() - _EPOCH_DAY


def _split(digits: int, power: int) -> tuple[int, float]:
    """Return `digits * 10**power` as a whole number and the rest."""
    if power >= 0:
        return digits * 10**power, 0.0
    whole, rest = divmod(digits, 10**-power)
    return whole, rest / 10**-power


def _from_iso(match: re.Match[str]) -> tuple[int, float]:
    hour, minute, second, *zone = (int(match[group] or 0) for group in (5, 6, 7, 10, 11))
    if max(hour, zone[0]) > 23 or max(minute, zone[1], second - 1) > 59:
        raise ValueError("no such time of day")
    ahead = (zone[0] * 60 + zone[1]) * (-1 if match[9] == "-" else 1)
    seconds = (_days(match[1], match[3], match[4]) * 1440 + hour * 60 + minute - ahead) * 60
    whole, rest = _split(int(match[8] or 0), 9 - len(match[8] or ""))
    return (seconds + second) * 10**9 + whole, rest


def _from_number(text: str, unit: str) -> tuple[int, float] | None:
    # One mark is a decimal mark, except that nanoseconds are likelier to be grouped by a comma.
    grouped = _GROUPED.fullmatch(text)
    if grouped and (text.count(".") + text.count(",") > 1 or (unit, grouped[1]) == ("ns", ",")):
        text = text.replace(grouped[1], "")
    match = _DECIMAL.fullmatch(text)
    if not (match and (match[2] or match[3])):
        return None
    power = int(match[4] or 0) - len(match[3] or "")
    if power > 0:
        raise LostDigits(
            f"{quoted(text)} was rounded by a spreadsheet, and its nanoseconds are lost; "
            + FORMAT_AS_TEXT
        )
    return _split(int(match[1] + match[2] + (match[3] or "")), power + UNITS[unit])


def parse_time(text: str, unit: str = "ns") -> tuple[int, float]:
    """Return whole nanoseconds and the share of one that is left.

    A date and time of ISO 8601 is UTC unless it says otherwise. With no unit, only that will do.
    """
    plain = text.strip().lstrip("'")
    if match := _ISO.fullmatch(plain):
        try:
            time = _from_iso(match)
        except ValueError as error:
            raise ValueError(f"{quoted(text)} is not a date and time: {error}") from None
    elif not unit:
        raise ValueError(
            f"{quoted(text)} is not a time of ISO 8601; for a number, end the column's name with "
            "_s, _ms, _us or _ns"
        )
    elif found := _from_number(ungrouped(plain), unit):
        time = found
    else:
        raise ValueError(f"{quoted(text)} is not a time: a number, or a date of ISO 8601")
    if abs(time[0]) >= LIMIT_NS:
        raise ValueError(f"{quoted(text)} is beyond the year 2115: is its unit right?")
    return time


def format_time(time_ns: int, separator: str = " ") -> str:
    moment = datetime.datetime(1970, 1, 1) + datetime.timedelta(microseconds=int(time_ns) // 1000)
    return moment.isoformat(separator, "milliseconds")


def whole_days(time_ns: Any) -> Any:
    """Round to the nearest day, which GPS stamps and ASTERIX leave out."""
    return (time_ns + DAY_NS // 2) // DAY_NS * DAY_NS
