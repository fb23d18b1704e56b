"""Turns OpenStreetMap's features and their tags into a layout."""

import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import shapely

from mlat_ros.base.data import Floats
from mlat_ros.base.units import FOOT
from mlat_ros.site import model
from mlat_ros.site.geodesy import Origin
from mlat_ros.site.model import Area, Layout, Stand, Way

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


CREDIT = "© OpenStreetMap contributors, ODbL"
KINDS = ("runway", "taxiway", "pavement", "apron", "stand", "building", "aerodrome")
AREA_KINDS = ("pavement", "apron", "building")


def length(text: str) -> float | None:
    """Read metres from `432`, `-3.5 m`, `12,5` or `1,416 ft`."""
    match = _LENGTH.match(text.replace("\u2212", "-"))
    if not match:
        return None
    is_grouped = _GROUPED.fullmatch(match[2])
    digits = re.sub("[, ]", "", match[2]) if is_grouped else match[2].replace(",", ".", 1)
    try:
        return round(float(match[1] + digits) * (FOOT if match[3] else 1), 2)
    except ValueError:
        return None


def size(tags: Tags, key: str, default: float, limit: float = 1000.0) -> float:
    value = length(tags.get(key, ""))
    return value if value is not None and 0.01 <= value <= limit else default


def height(tags: Tags) -> float:
    levels = size(tags, "building:levels", 0.0, 200.0)
    return size(tags, "height", levels * LEVEL_HEIGHT or model.BUILDING_HEIGHT)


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


class Feature(NamedTuple):
    kind: str
    tags: Tags
    points: Floats
    """Longitude and latitude. An aerodrome has none."""
    holes: tuple[Floats, ...] = ()
    label: str = ""
    """How to find it in the map."""


def _name(tags: Tags) -> str:
    return tags.get("ref") or tags.get("name", "")


def _aerodromes(features: Sequence[Feature]) -> list[Feature]:
    """An airport may hold a heliport or a club's field, which seldom has a code of its own."""
    aerodromes = (feature for feature in features if feature.kind == "aerodrome")
    return sorted(aerodromes, key=lambda feature: "icao" not in feature.tags)


def airport_name(features: Sequence[Feature]) -> str:
    return next((f.tags.get("name", "") for f in _aerodromes(features)), "")


def elevation(features: Sequence[Feature]) -> tuple[float, str] | None:
    """Return metres above the sea, and their source: the aerodrome, or else the longest runway."""
    runways = [f for f in features if f.kind == "runway"]
    runways.sort(
        key=lambda f: -np.hypot(*np.ptp(f.points, axis=0) * (np.cos(np.radians(f.points[0, 1])), 1))
    )
    for feature in _aerodromes(features) + runways:
        metres = length(feature.tags.get("ele", ""))
        if metres is not None and -500 <= metres <= 6000:
            return metres, f"the {feature.kind} ({feature.label})"
    return None


def build_layout(features: Sequence[Feature], origin: Origin) -> Layout:
    parts: dict[str, list[tuple[Tags, Floats]]] = {kind: [] for kind in KINDS}
    areas: dict[str, list[Area]] = {kind: [] for kind in AREA_KINDS}
    for kind, tags, points, holes, _ in features:
        outline, *inner = (
            origin.to_local(ring[:, 1], ring[:, 0], origin.height)[:, :2].round(2)
            for ring in (points, *holes)
        )
        parts[kind].append((tags, outline))
        if kind in areas:
            tall = height(tags) * (kind == "building")
            areas[kind] += _areas(tags, shapely.Polygon(outline, inner), tall)
    runways = _runways(parts["runway"])
    taxiways = [
        Way(_name(tags), points, size(tags, "width", model.TAXIWAY_WIDTH))
        for tags, points in parts["taxiway"]
        if np.ptp(points, axis=0).any()
    ]
    network = shapely.MultiLineString([way.points for way in taxiways or runways])
    stands = []
    for tags, points in parts["stand"]:
        # A stand drawn as a lead-in line is at the end that is further from the taxiways.
        ends = points[[-1, 0]]
        x, y = ends[shapely.distance(network, shapely.points(ends)).argmax()].tolist()
        stands.append(Stand(_name(tags), x, y))
    pavements, aprons, buildings = map(tuple, areas.values())
    return Layout(
        tuple(runways), tuple(taxiways), aprons, buildings, tuple(stands), CREDIT, pavements
    )


def polygons(shape: Any) -> list[Any]:
    """Return the valid polygons that a shape of any kind holds."""
    parts = shapely.get_parts(shapely.get_parts(shapely.make_valid(shape)))
    return [part for part in parts if part.geom_type == "Polygon" and not part.is_empty]


def _areas(tags: Tags, shape: Any, tall: float) -> list[Area]:
    """Simplify an outline. Rounding can make a valid one touch itself, so mend that too."""
    shape = shapely.set_precision(shapely.union_all(polygons(shape)).simplify(1.0), 0.01)
    name, areas = tags.get("name") or tags.get("ref", ""), []
    for part in filter(lambda part: part.area > 1, polygons(shape)):
        outline, *holes = (np.array(ring.coords[:-1]) for ring in (part.exterior, *part.interiors))
        areas.append(Area(name, outline, tall, tuple(holes)))
    return areas


def _centre_line(points: Floats) -> tuple[Floats, float]:
    """Return the axis and width of a runway that is drawn as an outline."""
    corners = np.array(shapely.MultiPoint(points).minimum_rotated_rectangle.exterior.coords[:4])
    sides = np.linalg.norm(corners[1:3] - corners[:2], axis=1)
    corners = np.roll(corners, -int(sides.argmin()), axis=0)
    return (corners[[0, 2]] + corners[[1, 3]]) / 2, round(float(sides.min()), 2)


def _runways(pieces: list[tuple[Tags, Floats]]) -> list[Way]:
    """Join the pieces that lie along one line, such as displaced thresholds, into one runway."""
    ways = []
    for tags, points in pieces:
        if len(points) > 3 and (points[0] == points[-1]).all():
            if shapely.MultiPoint(points).convex_hull.area > 1:
                ways.append(Way(_name(tags), *_centre_line(points)))
        elif (points[0] != points[-1]).any():
            ways.append(Way(_name(tags), points, size(tags, "width", 0.0)))
    ways.sort(key=lambda way: -np.linalg.norm(way.points[-1] - way.points[0]))
    runways = []
    while ways:
        start, axis = ways[0].points[0], ways[0].points[-1] - ways[0].points[0]
        frame = np.array([axis, (-axis[1], axis[0])]).T / np.linalg.norm(axis)
        group, reach = [ways.pop(0)], np.array([0.0, np.linalg.norm(axis)])
        while touching := [way for way in ways if _continues((way.points - start) @ frame, reach)]:
            group += touching
            ways = [way for way in ways if way not in touching]
            along = (np.concatenate([way.points for way in group]) - start) @ frame[:, 0]
            reach = np.array([along.min(), along.max()])
        points = np.unique(np.concatenate([way.points for way in group]), axis=0)
        name = next((way.name for way in group if way.name), "")
        usual = model.RUNWAY_WIDTH if np.ptp(reach) > 1000 else 20.0
        width = max(way.width for way in group) or usual
        runways.append(Way(name, points[np.argsort(points @ frame[:, 0])], width))
    return runways


def _continues(piece: Floats, reach: Floats) -> bool:
    along, across = piece.T
    is_in_line = np.abs(across).max() < 10
    return bool(is_in_line and along.min() < reach[1] + 30 and along.max() > reach[0] - 30)
