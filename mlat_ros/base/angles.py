"""Latitudes and longitudes as surveys, charts and people write them."""

import re

from mlat_ros.base.errors import quoted
from mlat_ros.base.values import parse_number

_SIDES = {"latitude": "NS", "longitude": "EW"}
_PART = r"(\d{1,7}(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"([NSEWnsew+-]?) *{_PART}(?: *(?:[°º˚d: ]|deg) *(?:{_PART}(?: *['\u2032\u2019\u00b4m: ] *"
    rf"(?:{_PART} *(?:\"|\u2033|\u201d|['\u2032\u2019\u00b4]{{2}}|(?<=\d)s(?= *[NSEW]))?)?)?)?)?"
    r" *([NSEWnsew]?)"
)
_PACKED = re.compile(r"(\d{2,3})(\d\d)(\d\d(?:[.,]\d+)?)")  # As aeronautical charts have it.


def parse_angle(text: str, axis: str, decimal_mark: str | None = None) -> float:
    """Return degrees, from a number or from degrees, minutes and seconds with a side."""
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
