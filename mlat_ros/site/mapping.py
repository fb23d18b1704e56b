"""From OpenStreetMap features to a layout."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from mlat_ros.base.data import Floats
from mlat_ros.site.geodesy import Origin
from mlat_ros.site.model import (
    BUILDING_HEIGHT,
    RUNWAY_WIDTH,
    TAXIWAY_WIDTH,
    Area,
    Layout,
    Stand,
    Way,
)

CREDIT = "© OpenStreetMap contributors, ODbL"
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
_LENGTH = re.compile(r"(\d+(?:[.,]\d+)?)\s*(ft|feet|')?")


class Feature(NamedTuple):
    kind: str
    tags: dict[str, str]
    points: Floats
    """Longitude and latitude."""


def kind_of(tags: dict[str, str]) -> str:
    """Return what a feature is to a site, or nothing."""
    if tags.get("location") == "underground":
        return ""
    building = "building" if tags.get("building", "no") != "no" else ""
    return _KINDS.get(tags.get("aeroway", ""), building)


def is_area(feature: Feature) -> bool:
    return feature.kind in ("apron", "building") and len(feature.points) > 1


def _metres(tags: dict[str, str], key: str, default: float, limit: float = 1000.0) -> float:
    match = _LENGTH.match(tags.get(key, ""))
    value = float(match[1].replace(",", ".")) * (0.3048 if match[2] else 1) if match else 0.0
    return round(value, 2) if 0.01 <= value <= limit else default


def _name(tags: dict[str, str]) -> str:
    return tags.get("ref") or tags.get("name", "")


def airport_name(features: Sequence[Feature]) -> str:
    return next((f.tags.get("name", "") for f in features if f.kind == "aerodrome"), "")


def elevation(features: Sequence[Feature]) -> float | None:
    tagged = (f.tags for f in features if f.kind in ("aerodrome", "runway"))
    return next(filter(None, (_metres(tags, "ele", 0.0, 6000.0) for tags in tagged)), None)


def build_layout(features: Sequence[Feature], origin: Origin) -> Layout:
    parts: dict[str, list[tuple[dict[str, str], Floats]]] = {kind: [] for kind in _KINDS.values()}
    for kind, tags, points in features:
        local = origin.to_local(points[:, 1], points[:, 0], origin.height)[:, :2].round(2)
        parts[kind].append((tags, local))
    runways = _runways(parts["runway"])
    taxiways = [
        Way(_name(tags), points, _metres(tags, "width", TAXIWAY_WIDTH))
        for tags, points in parts["taxiway"]
        if np.ptp(points, axis=0).any() and tags.get("area") != "yes"
    ]
    network = shapely.MultiLineString([way.points for way in taxiways or runways])
    stands = []
    for tags, points in parts["stand"]:
        # A stand drawn as a lead-in line is at the end that is further from the taxiways.
        ends = points[[-1, 0]]
        x, y = ends[shapely.distance(network, shapely.points(ends)).argmax()].tolist()
        stands.append(Stand(_name(tags), x, y))
    aprons = [area for tags, points in parts["apron"] for area in _areas(tags, points, 0.0)]
    buildings = [
        area for tags, points in parts["building"] for area in _areas(tags, points, _height(tags))
    ]
    return Layout(
        tuple(runways), tuple(taxiways), tuple(aprons), tuple(buildings), tuple(stands), CREDIT
    )


def _height(tags: dict[str, str]) -> float:
    levels = _metres(tags, "building:levels", 0.0, 200.0)
    return _metres(tags, "height", levels * LEVEL_HEIGHT or BUILDING_HEIGHT)


def _areas(tags: dict[str, str], points: Floats, height: float) -> list[Area]:
    """Simplify an outline. Rounding can make a valid one touch itself, so mend that too."""
    if len(points) < 4:
        return []
    shape = shapely.set_precision(shapely.Polygon(points).buffer(0).simplify(1.0), 0.01)
    name = tags.get("name") or tags.get("ref", "")
    parts = [part for part in shapely.get_parts(shape) if part.area > 1]
    return [Area(name, np.array(part.exterior.coords[:-1]), height) for part in parts]


def _centre_line(points: Floats) -> tuple[Floats, float]:
    """Return the axis and width of a runway that is drawn as an outline."""
    corners = np.array(shapely.MultiPoint(points).minimum_rotated_rectangle.exterior.coords[:4])
    sides = np.linalg.norm(corners[1:3] - corners[:2], axis=1)
    corners = np.roll(corners, -int(sides.argmin()), axis=0)
    return (corners[[0, 2]] + corners[[1, 3]]) / 2, round(float(sides.min()), 2)


def _runways(pieces: list[tuple[dict[str, str], Floats]]) -> list[Way]:
    """Join the pieces that lie along one line, such as displaced thresholds, into one runway."""
    ways = []
    for tags, points in pieces:
        if len(points) > 3 and (points[0] == points[-1]).all():
            if shapely.MultiPoint(points).convex_hull.area > 1:
                ways.append(Way(_name(tags), *_centre_line(points)))
        elif (points[0] != points[-1]).any():
            ways.append(Way(_name(tags), points, _metres(tags, "width", 0.0)))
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
        width = max(way.width for way in group) or (RUNWAY_WIDTH if np.ptp(reach) > 1000 else 20.0)
        runways.append(Way(name, points[np.argsort(points @ frame[:, 0])], width))
    return runways


def _continues(piece: Floats, reach: Floats) -> bool:
    along, across = piece.T
    return bool(
        np.abs(across).max() < 10 and along.min() < reach[1] + 30 and along.max() > reach[0] - 30
    )
