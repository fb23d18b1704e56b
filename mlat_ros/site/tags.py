"""What OpenStreetMap's tags mean to a site."""

import re
from collections.abc import Mapping

from mlat_ros.base.units import FOOT
from mlat_ros.site.model import BUILDING_HEIGHT

Tags = Mapping[str, str]

LEVEL_HEIGHT = 4.0

_KINDS = {
    "runway": "runway",
    "taxiway": "taxiway",
    "taxilane": "taxiway",
    "apron": "apron",
    "parking_position": "stand",
    "terminal": "building",
    "hangar": "building",
    "aerodrome": "aerodrome",
}
_OPEN_SIDED = ("roof", "canopy", "carport")
_LENGTH = re.compile(
    r"([+-]?) ?(\d{1,3}(?:[, ]\d{3})+(?:\.\d+)?(?!\d)|\d+(?:[.,]\d+)?)\s*(ft|feet|')?", re.I
)
_GROUPED = re.compile(r"[1-9]\d{0,2}([, ]\d{3})+(\.\d+)?")


def length(text: str) -> float | None:
    """Read metres from `432`, `-3.5 m`, `12,5` or `1,416 ft`."""
    match = _LENGTH.match(text.replace("\u2212", "-"))
    if not match:
        return None
    digits = (
        re.sub("[, ]", "", match[2])
        if _GROUPED.fullmatch(match[2])
        else match[2].replace(",", ".", 1)
    )
    try:
        return round(float(match[1] + digits) * (FOOT if match[3] else 1), 2)
    except ValueError:
        return None


def size(tags: Tags, key: str, default: float, limit: float = 1000.0) -> float:
    value = length(tags.get(key, ""))
    return value if value is not None and 0.01 <= value <= limit else default


def height(tags: Tags) -> float:
    levels = size(tags, "building:levels", 0.0, 200.0)
    return size(tags, "height", levels * LEVEL_HEIGHT or BUILDING_HEIGHT)


def _is_set(tags: Tags, *keys: str) -> bool:
    return any(tags.get(key, "no").lower() not in ("no", "false", "") for key in keys)


def _blocks_nothing(tags: Tags) -> bool:
    rises = size(tags, "height", 0.0) or size(tags, "building:levels", 0.0)
    sunk = tags.get("layer", "").startswith("-") or tags.get("building:levels") == "0"
    hidden = tags.get("parking") == "underground" or (sunk and not rises)
    return hidden or tags.get("building") in _OPEN_SIDED or tags.get("wall") == "no"


def kind_of(tags: Tags) -> str:
    """Return what a feature is to a site, or nothing. A disused building still casts its shadow."""
    kind = _KINDS.get(tags.get("aeroway", ""), "building" * _is_set(tags, "building"))
    if tags.get("location") == "underground" or _is_set(tags, "demolished", "razed", "proposed"):
        return ""
    unused = _blocks_nothing(tags) if kind == "building" else _is_set(tags, "disused", "abandoned")
    return "" if unused else kind
