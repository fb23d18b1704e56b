"""Tracks as lines for a map: GeoJSON (RFC 7946) and KML 2.2."""

import json
import logging
import re
from collections.abc import Iterable, Iterator
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from mlat_ros.base.data import REPORT, Floats, Rows, TrackState, is_measured, split_runs
from mlat_ros.base.times import format_time
from mlat_ros.base.values import format_address
from mlat_ros.site.geodesy import Origin, geoid_height
from mlat_ros.storage.spool import Spool, sorted_by

_FIELDS = (
    *("time_ns", "address", "track_id", "position", "state", "on_ground"),
    *("callsign", "squawk", "sources"),
)
_VERTEX = np.dtype([("line", "i8"), *((name, REPORT[name]) for name in _FIELDS)])
_NOT_XML = re.compile("[\x00-\x1f\ud800-\udfff\ufffe\uffff]")
_KML_COLOURS = {"confirmed": "ff00a5ff", "tentative": "80c0c0c0"}  # Alpha, blue, green, red.

_log = logging.getLogger(__name__)


def _by_track(batches: Iterable[Rows]) -> Iterator[Rows]:
    """Yield each track's reports. Only the longest track need fit in memory."""
    spool = Spool(_VERTEX, key="line")
    numbers: dict[tuple[int, int], int] = {}
    for batch in batches:
        reports = batch[is_measured(batch) & np.isfinite(batch["position"]).all(axis=1)]
        rows, keys = np.empty(len(reports), _VERTEX), reports[["address", "track_id"]].tolist()
        rows["line"] = [numbers.setdefault(key, len(numbers)) for key in keys]
        for name in _FIELDS:
            rows[name] = reports[name]
        spool.add(rows)
    for rows in spool.pieces():
        yield from (sorted_by(track, "time_ns") for track in split_runs(rows, rows["line"]))


def _latest(words: Rows) -> str:
    return b"".join(words[words != b""][-1:]).decode("ascii", "replace")


def _line(track: Rows, origin: Origin, with_sources: bool) -> tuple[dict[str, Any], Floats]:
    """Return a track's properties, and its longitudes, latitudes and ellipsoidal heights.

    A tentative report may be far off, so it is drawn only if the track has no other.
    """
    confirmed = track["state"] != TrackState.TENTATIVE
    rows = track[confirmed] if confirmed.any() else track
    start, end = (format_time(t, "T") + "Z" for t in rows["time_ns"][[0, -1]])
    address, track_id = format_address(int(track["address"][0])), int(track["track_id"][0])
    properties = {
        "name": _latest(track["callsign"]) or address or f"track {track_id}",
        "address": address,
        "track_id": track_id,
        "callsign": _latest(track["callsign"]),
        "squawk": _latest(track["squawk"]),
        "confirmed": bool(confirmed.any()),
        "on_ground": bool(rows["on_ground"].all()),
        "start": start,
        "end": end,
    }
    if with_sources:
        names = b" ".join(dict.fromkeys(track["sources"].tolist())).decode(errors="ignore")
        properties["sources"] = " ".join(dict.fromkeys(names.split()))
    places = origin.to_geodetic(np.ascontiguousarray(rows["position"]))
    return properties, places[:, [1, 0, 2]]


def _cut_at_antimeridian(points: Floats) -> list[Floats]:
    crossings = np.flatnonzero(np.abs(np.diff(points[:, 0])) > 180)
    parts = np.split(points, crossings + 1)
    for number, row in enumerate(crossings):
        before, edge = points[row], np.copysign(180.0, points[row, 0])
        step = points[row + 1] + [2 * edge, 0, 0] - before
        _, latitude, height = before + step * ((edge - before[0]) / step[0] if step[0] else 0)
        parts[number] = np.vstack([parts[number], [edge, latitude, height]])
        parts[number + 1] = np.vstack([[-edge, latitude, height], parts[number + 1]])
    return parts


def _coordinates(points: Floats) -> list[str]:
    """To about a millimetre."""
    return [f"{east:.8f},{north:.8f},{up:.3f}" for east, north, up in points.tolist()]


def _geometry(points: Floats) -> str:
    parts = ["[" + "],[".join(_coordinates(own)) + "]" for own in _cut_at_antimeridian(points)]
    if len(points) == 1:
        kind, coordinates = "Point", parts[0]
    elif len(parts) == 1:
        kind, coordinates = "LineString", f"[{parts[0]}]"
    else:
        kind, coordinates = "MultiLineString", "[[" + "],[".join(parts) + "]]"
    return f'{{"type": "{kind}", "coordinates": {coordinates}}}'


def geojson_text(
    batches: Iterable[Rows], origin: Origin, with_sources: bool = False
) -> Iterator[str]:
    yield '{"type": "FeatureCollection", "features": ['
    for number, track in enumerate(_by_track(batches)):
        properties, points = _line(track, origin, with_sources)
        yield (
            f'{"," * bool(number)}\n{{"type": "Feature", "properties": {json.dumps(properties)}, '
            f'"geometry": {_geometry(points)}}}'
        )
    yield "\n]}\n"


def _xml(value: object) -> str:
    return escape(_NOT_XML.sub("\ufffd", str(value).lower() if type(value) is bool else str(value)))


def _placemark(properties: dict[str, Any], points: Floats) -> str:
    # A balloon shows these values as HTML, so markup in a tag's name is escaped twice.
    data = "".join(
        f'<Data name="{name}"><value>{escape(_xml(value))}</value></Data>'
        for name, value in properties.items()
        if name not in ("name", "start", "end")
    )
    kind = "LineString" if len(points) > 1 else "Point"
    mode = "clampToGround" if properties["on_ground"] else "absolute"
    return (
        f"<Placemark><name>{_xml(properties['name'])}</name>"
        f"<TimeSpan><begin>{properties['start']}</begin><end>{properties['end']}</end></TimeSpan>"
        f"<styleUrl>#{'confirmed' if properties['confirmed'] else 'tentative'}</styleUrl>"
        f"<ExtendedData>{data}</ExtendedData><{kind}><altitudeMode>{mode}</altitudeMode>"
        f"<coordinates>{' '.join(_coordinates(points))}</coordinates></{kind}></Placemark>\n"
    )


def kml_text(batches: Iterable[Rows], origin: Origin, with_sources: bool = False) -> Iterator[str]:
    """KML's heights are above sea level, so the geoid's height at the origin is taken off."""
    yield '<?xml version="1.0" encoding="UTF-8"?>\n'
    yield '<kml xmlns="http://www.opengis.net/kml/2.2"><Document>\n'
    for name, colour in _KML_COLOURS.items():
        style = f"<LineStyle><color>{colour}</color><width>2</width></LineStyle>"
        yield f'<Style id="{name}">{style}</Style>\n'
    geoid, has_flight = geoid_height(origin.latitude, origin.longitude), False
    for track in _by_track(batches):
        properties, points = _line(track, origin, with_sources)
        has_flight |= not properties["on_ground"]
        yield _placemark(properties, points - [0, 0, geoid[0] if geoid else 0])
    yield "</Document></kml>\n"
    if has_flight and not geoid:
        _log.warning(
            "the KML's heights are above WGS 84, up to 107 m from heights above sea level; "
            "install proj-data to have them converted"
        )
