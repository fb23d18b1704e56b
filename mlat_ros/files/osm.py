"""Reads the features of an OpenStreetMap export: Overpass JSON or GeoJSON."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from mlat_ros.base.data import Floats
from mlat_ros.base.errors import InputError
from mlat_ros.base.values import parse_number
from mlat_ros.files.text import MEGABYTE, read_text
from mlat_ros.site.mapping import Feature, is_area, kind_of

MAX_BYTES = 128 * MEGABYTE
MAX_DEPTH = 32

_STRING = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"')
_TRAILING_COMMA = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*")|,(?=\s*[\]}])')


def read_features(path: Path) -> list[Feature]:
    """Return the features that a site can use, in longitude and latitude."""
    document = _parse(read_text(path, MAX_BYTES), path)
    key = next(
        (k for k in ("elements", "features") if isinstance(document, dict) and k in document), ""
    )
    if not key or not isinstance(document[key], list):
        raise InputError(f"{path}: neither Overpass JSON ('elements') nor GeoJSON ('features')")
    items = [item for item in document[key] if isinstance(item, dict)]
    known = {(item.get("type"), item.get("id")): item for item in items if _has_id(item)}
    features: dict[tuple[str, bytes], Feature] = {}
    for number, item in enumerate(items, 1):
        label = f"{item['type']} {item['id']}" if _has_id(item) else f"feature {number}"
        try:
            tags = _tags(item)
            if kind := kind_of(tags):
                parts = _overpass(item, known) if key == "elements" else _geojson(item["geometry"])
                for points in parts:
                    feature = Feature(kind, tags, _checked(points))
                    if is_area(feature):
                        _check_polygon(feature.points)
                    features.setdefault((kind, feature.points.tobytes()), feature)
        except ValueError as error:
            raise InputError(f"{path}: {label}: {error}") from None
        except (KeyError, TypeError, IndexError, AttributeError):
            cause = "its coordinates are missing or malformed; export with 'out geom'"
            raise InputError(f"{path}: {label}: {cause}") from None
    return list(features.values())


def _parse(text: str, path: Path) -> Any:
    if text.lstrip().startswith("<"):
        raise InputError(f"{path}: this is XML or HTML; export with [out:json], or as GeoJSON")
    marks = np.frombuffer(_STRING.sub(b"", text.encode(errors="replace")), np.uint8) | 0x20
    steps = (marks == ord("{")).astype(np.int8) - (marks == ord("}"))  # 0x20 makes [ a { too.
    if np.cumsum(steps[steps != 0]).max(initial=0) > MAX_DEPTH:
        raise InputError(f"{path}: nested deeper than the limit of {MAX_DEPTH} levels")
    try:
        return json.loads(text, strict=False)
    except ValueError:
        text = _TRAILING_COMMA.sub(lambda match: match[1] or " ", text)
    try:
        return json.loads(text, strict=False)
    except ValueError as error:
        raise InputError(f"{path}: not valid JSON: {error}") from None


def _has_id(item: dict[str, Any]) -> bool:
    return isinstance(item.get("type"), str) and isinstance(item.get("id"), int | str)


def _tags(item: dict[str, Any]) -> dict[str, str]:
    tags = item.get("tags") or item.get("properties") or {}
    tags = tags["tags"] if isinstance(tags.get("tags"), dict) else tags
    return {key: str(value).strip() for key, value in tags.items() if value is not None}


def _overpass(item: dict[str, Any], known: dict[Any, Any]) -> Iterator[list[Any]]:
    if item["type"] != "relation":
        yield _overpass_points(item, known)
        return
    members = [m for m in item["members"] if m["type"] == "way" and m.get("role") != "inner"]
    ways = [m if "geometry" in m else known["way", m["ref"]] for m in members]
    lines = [shapely.LineString(_checked(_overpass_points(way, known))) for way in ways]
    for ring in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(lines))):
        yield list(ring.coords)


def _overpass_points(item: dict[str, Any], known: dict[Any, Any]) -> list[Any]:
    if "lat" in item:
        nodes = [item]
    else:
        nodes = item.get("geometry") or [known["node", number] for number in item["nodes"]]
    return [(node["lon"], node["lat"]) for node in nodes if node]


def _geojson(geometry: dict[str, Any] | None) -> Iterator[list[Any]]:
    if geometry is None:
        return
    if geometry["type"] == "GeometryCollection":
        for part in geometry["geometries"]:
            yield from _geojson(part)
        return
    kind, coordinates = geometry["type"], geometry["coordinates"]
    for part in coordinates if kind.startswith("Multi") else [coordinates]:
        yield part[0] if kind.endswith("Polygon") else [part] if kind.endswith("Point") else part


def _checked(points: list[Any]) -> Floats:
    pairs = [[parse_number(v) if isinstance(v, str) else v for v in point[:2]] for point in points]
    array = np.array(pairs, float).reshape(len(pairs), 2)
    if not len(array) or not (np.abs(array) <= (180, 90)).all():
        raise ValueError(
            "expected longitude, then latitude, in degrees of WGS 84: are they swapped?"
        )
    return array


def _check_polygon(points: Floats) -> None:
    if len(points) < 4 or (points[0] != points[-1]).any():
        raise ValueError("broken polygon: its outline is not closed; mend or remove it")
    if not shapely.is_valid(polygon := shapely.Polygon(points)):
        raise ValueError(f"broken polygon: {shapely.is_valid_reason(polygon)}; mend or remove it")
