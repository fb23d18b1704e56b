"""Reads the features of an OpenStreetMap export: Overpass JSON, GeoJSON or XML."""

import json
import logging
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree

import numpy as np
import shapely

from mlat_ros.base.data import Floats
from mlat_ros.base.errors import InputError
from mlat_ros.base.values import parse_number
from mlat_ros.site.osm_layout import AREA_KINDS, Feature, Tags, kind_of, polygons
from mlat_ros.storage.text import MEGABYTE, read_text

Item = dict[str, Any]
_Known = dict[Any, Item]  # By type and id.
MAX_BYTES = 128 * MEGABYTE
MAX_DEPTH = 32

_log = logging.getLogger(__name__)
_BROKEN = ValueError, LookupError, TypeError, AttributeError, shapely.errors.ShapelyError
_MALFORMED = "its coordinates are missing or malformed; export with 'out geom'"
_MOST_WARNINGS = 10
_STRING = re.compile(rb'"[^"\\]*(?:\\.[^"\\]*)*"')
_TRAILING_COMMA = re.compile(r'("[^"\\]*(?:\\.[^"\\]*)*")|,(?=\s*[\]}])')


def _points(parent: ElementTree.Element) -> Item:
    nodes = parent.findall("nd")
    placed = [node.attrib for node in nodes if "lat" in node.attrib]
    return {"geometry": placed} if placed else {"nodes": [node.get("ref") for node in nodes]}


def _element(item: ElementTree.Element) -> Item:
    tags = {tag.get("k"): tag.get("v") for tag in item.findall("tag")}
    own: Item = {**item.attrib, "type": item.tag, "tags": tags}
    if item.tag == "relation":
        own["members"] = [m.attrib | (_points(m) if len(m) else {}) for m in item.findall("member")]
    return own | _points(item) if item.tag == "way" else own


def parse_xml(text: str, path: Path) -> Item:
    """Turn OpenStreetMap's XML into the elements of Overpass JSON."""
    if "<html" in text[:2000].lower() or "<!doctype" in text.lower():  # It keeps entities out too.
        raise InputError(
            f"{path}: this is HTML, or XML with a DOCTYPE, and no export of OpenStreetMap"
        )
    try:
        root = ElementTree.fromstring(text.lstrip())
    except ElementTree.ParseError as error:
        raise InputError(f"{path}: not valid XML: {error}") from None
    if root.tag != "osm":
        raise InputError(f"{path}: XML of OpenStreetMap begins with <osm>")
    present = (i for i in root if i.get("action") != "delete" and i.get("visible") != "false")
    return {"elements": [_element(i) for i in present if i.tag in ("node", "way", "relation")]}


class _Drawn(NamedTuple):
    """A feature's lines as they stand in the file."""

    outer: list[Floats]
    inner: Sequence[Floats] = ()
    is_area: bool = False
    """The file says so, whatever the tags do."""


def warn_of(path: Path, flaws: Sequence[str]) -> None:
    for flaw in flaws[:_MOST_WARNINGS]:
        _log.warning("%s: %s", path, flaw)
    if len(flaws) > _MOST_WARNINGS:
        more = len(flaws) - _MOST_WARNINGS
        _log.warning("%s: %d more features were mended or skipped", path, more)


def _outlines(drawn: _Drawn, flaws: list[str]) -> list[Any]:
    """Return polygons with their holes. Add what had to be mended to `flaws`."""
    sides = []
    for rings in (drawn.outer, drawn.inner):
        shapes = []
        for ring in (ring for ring in rings if len(ring) > 2):
            if (ring[0] != ring[-1]).any():
                flaws.append("its outline is not closed")
            if not shapely.is_valid(polygon := shapely.Polygon([*ring, ring[0]])):
                flaws.append("its outline crosses itself")
            shapes += polygons(polygon)
        sides.append(shapes)
    if not sides[0]:
        raise ValueError("broken polygon: its outline encloses nothing")
    # An outer ring that lies within a hole is an island.
    outers, holes = sides
    parts = [o.difference(shapely.union_all([h for h in holes if not h.covers(o)])) for o in outers]
    return [polygon for part in parts for polygon in polygons(part)]


def _features(kind: str, tags: Tags, drawn: _Drawn, flaws: list[str]) -> list[Feature]:
    if kind == "taxiway" and (drawn.is_area or tags.get("area") == "yes"):
        kind = "pavement"
    if kind not in AREA_KINDS:
        return [Feature(kind, tags, points) for points in drawn.outer]
    if all(len(points) == 1 for points in drawn.outer):  # It is mapped as a point.
        return []
    rings = (map(shapely.get_coordinates, shapely.get_rings(p)) for p in _outlines(drawn, flaws))
    return [Feature(kind, tags, outline, tuple(holes)) for outline, *holes in rings]


def read_features(path: Path) -> list[Feature]:
    """Return the features that a site can use, in longitude and latitude.

    Broken ones are mended or skipped, with a warning.
    """
    document = _parse(read_text(path, MAX_BYTES), path)
    document = document if isinstance(document, dict) else {}
    key = "elements" if "elements" in document else "features"
    if not isinstance(document.get(key), list):
        raise InputError(f"{path}: neither Overpass JSON ('elements') nor GeoJSON ('features')")
    items = [item for item in document[key] if isinstance(item, dict)]
    known = {(item.get("type"), item.get("id")): item for item in items if _has_id(item)}
    features: dict[tuple[str, bytes], Feature] = {}
    flaws: list[str] = []
    lost_runways = []
    for number, item in enumerate(items, 1):
        label = f"{item['type']} {item['id']}" if _has_id(item) else f"feature {number}"
        kind, mended = "", list[str]()
        try:
            if (kind := kind_of(tags := _tags(item))) == "aerodrome":
                features[kind, label.encode()] = Feature(kind, tags, np.zeros((0, 2)), (), label)
            elif kind:
                is_osm = key == "elements"
                drawn = _overpass(item, known, mended) if is_osm else _geojson(item["geometry"])
                for own in _features(kind, tags, drawn, mended):
                    features.setdefault((own.kind, own.points.tobytes()), own._replace(label=label))
            flaws += [f"{label}: mended: {flaw}" for flaw in mended[:1]]
        except _BROKEN as error:
            cause = str(error) if type(error) is ValueError else _MALFORMED
            flaws.append(f"{label}: skipped: {cause}")
            lost_runways += [f"{label}: {cause}"] * (kind == "runway")
    if lost_runways and not any(kind == "runway" for kind, _ in features):
        raise InputError(f"{path}: {lost_runways[0]}")
    warn_of(path, flaws)
    return list(features.values())


def _parse(text: str, path: Path) -> Any:
    if text.lstrip().startswith("<"):
        return parse_xml(text, path)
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


def _has_id(item: Item) -> bool:
    return isinstance(item.get("type"), str) and isinstance(item.get("id"), int | str)


def _tags(item: Item) -> dict[str, str]:
    tags = item.get("tags") or item.get("properties") or {}
    tags = tags["tags"] if isinstance(tags.get("tags"), dict) else tags
    return {key: str(value).strip() for key, value in tags.items() if value is not None}


def _overpass(item: Item, known: _Known, flaws: list[str]) -> _Drawn:
    if item["type"] != "relation":
        return _Drawn([_overpass_points(item, known, flaws)])
    lines: dict[bool, list[Floats]] = {False: [], True: []}
    for member in item["members"]:
        if member["type"] == "way" and member.get("role") != "part":
            way = member if member.get("geometry") else known.get(("way", member.get("ref")))
            if way:
                lines[member.get("role") == "inner"].append(_overpass_points(way, known, flaws))
            else:
                flaws.append("a member is not in the file")
    outer, inner = (list(_merged(own)) for own in lines.values())
    if not outer and flaws:
        raise KeyError("members")
    return _Drawn(outer, inner, _tags(item).get("type") == "multipolygon")


def _merged(lines: Sequence[Floats]) -> Iterator[Floats]:
    """Join lines end to end. A ring that touches another stays as it is."""
    closed = [len(line) > 3 and (line[0] == line[-1]).all() for line in lines]
    yield from (line for line, own in zip(lines, closed, strict=True) if own)
    loose = [line for line, own in zip(lines, closed, strict=True) if len(line) > 1 and not own]
    for part in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(loose))):
        yield np.array(part.coords)


def _overpass_points(item: Item, known: _Known, flaws: list[str]) -> Floats:
    if "lat" in item:
        nodes = [item]
    else:
        nodes = item.get("geometry") or [known.get(("node", number)) for number in item["nodes"]]
    if not any(nodes):
        raise KeyError("nodes")
    if not all(nodes):
        flaws.append("some of its nodes are not in the file")
    return _checked([(node["lon"], node["lat"]) for node in nodes if node])


def _geojson(geometry: Item | None) -> _Drawn:
    if geometry is None:
        return _Drawn([])
    if geometry["type"] == "GeometryCollection":
        parts = list(map(_geojson, geometry["geometries"]))
        outer = [line for p in parts for line in p.outer]
        inner = [line for p in parts for line in p.inner]
        return _Drawn(outer, inner, any(part.is_area for part in parts))
    kind, coordinates = geometry["type"], geometry["coordinates"]
    shapes = coordinates if kind.startswith("Multi") else [coordinates]
    if kind.endswith("Polygon"):
        holes = [_checked(ring) for rings in shapes for ring in rings[1:]]
        return _Drawn([_checked(rings[0]) for rings in shapes], holes, True)
    return _Drawn([_checked([part] if kind.endswith("Point") else part) for part in shapes])


def _checked(points: list[Any]) -> Floats:
    pairs = [[parse_number(v) if isinstance(v, str) else v for v in point[:2]] for point in points]
    array = np.array(pairs, float).reshape(len(pairs), 2)
    if not len(array) or not (np.abs(array) <= (180, 90)).all():
        raise ValueError(
            "expected longitude, then latitude, in degrees of WGS 84: are they swapped?"
        )
    return array
