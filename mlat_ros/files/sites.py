"""Site files."""

import dataclasses
import logging
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mlat_ros.base.data import Floats
from mlat_ros.base.errors import InputError, quoted, suggestion
from mlat_ros.base.values import (
    format_address,
    parse_address,
    parse_angle,
    parse_clock,
    parse_switch,
)
from mlat_ros.files.stations import (
    EXTRAS,
    GEODETIC,
    LOCAL,
    SurveyPoint,
    check_stations,
    origin_amid,
    parse_feed,
    site_with,
)
from mlat_ros.site import model
from mlat_ros.site.geodesy import Origin
from mlat_ros.site.model import SPEED_IN_AIR, Area, Layout, Sensor, Site, Stand, Way
from mlat_ros.storage.output import write_file
from mlat_ros.storage.resources import shipped
from mlat_ros.storage.yaml_document import Entry, Fields, read_document

FORMAT = 3
"""Format 2 adds the stations' `EXTRAS`, holes and pavements, and 3 `watches` and `sensors`.

A site is written in the lowest that holds it, since older releases ignore keys that they lack.
"""
MAX_SENSORS = 256

_SIGMA_LIMITS = 1e-3, 1e7
_READ_EXTRA: dict[str, Callable[[Entry], Any]] = {
    "delay_ns": lambda entry: entry.number(-1e9, 1e9),
    "timing_sigma_ns": lambda entry: entry.number(*_SIGMA_LIMITS),
    "clock": lambda entry: entry.parsed(parse_clock),
    "beast": lambda entry: entry.parsed(parse_feed),
}
_READ_SENSOR: dict[str, Callable[[Entry], Any]] = {
    "sigma": lambda entry: entry.number(1e-3, 1e4),
    "latency": lambda entry: entry.number(0, 60),
    "starts_tracks": lambda entry: entry.parsed(parse_switch),
    "sac": lambda entry: entry.parsed(_parse_code),
    "sic": lambda entry: entry.parsed(_parse_code),
}
_UNMOVED = 1e-4  # Metres.
_GEODETIC_DECIMALS = (9, 9, 3)  # Together they are good to a millimetre.
_REQUIRED = ("stations", "timing_sigma_ns")
_KEYS = (
    *("format", "name", "origin", "antenna_height", "signal_speed", "reference_transponders"),
    *("credit", "runways", "taxiways", "aprons", "pavements", "buildings", "stands", "watches"),
)

_log = logging.getLogger(__name__)


def read_site(path: Path | str | None = None) -> Site:
    """Read a site file, or the shipped airport if there is no path."""
    path = Path(path) if path else shipped("airport.yaml")
    document = read_document(path)
    if document is None:
        raise InputError(f"{path}: the file holds no site")
    version = _checked_format(document)
    # Files of earlier releases may have a key such as `sensor`, which is not taken for a slip.
    has_sensors = "sensors" in map(str.lower, document.mapping())
    top = document.fields(_REQUIRED, _KEYS + ("sensors",) * has_sensors)
    stations = [_survey_point(entry, "id", *EXTRAS) for entry in top["stations"].items()]
    if len(stations) < 3:
        raise top["stations"].error(f"{len(stations)} stations; a position needs at least 3")
    origin = _origin(top["origin"]) if "origin" in top else None
    check_stations(stations, origin)
    if origin is None and all(station.geodetic for station in stations):
        origin = origin_amid(stations)
    references = _references(_listed(top, "reference_transponders"), origin)
    antenna_height = _number(top, "antenna_height", None)
    site = site_with(
        stations,
        origin,
        name=_text(top, "name", path.stem),
        timing_sigma_ns=top["timing_sigma_ns"].number(*_SIGMA_LIMITS),
        antenna_height=antenna_height,
        watches=_watches(top["watches"], antenna_height) if "watches" in top else None,
        signal_speed=_number(top, "signal_speed", SPEED_IN_AIR, 1, 3e8),
        reference_transponders={a: point.in_frame(origin) for a, point in references.items()},
        reference_geodetic={a: p.coordinates for a, p in references.items() if p.geodetic},
        layout=_layout(top),
        sensors=_sensors_if_sound(top, origin, version),
    )
    if not np.ptp(site.station_positions[:, :2], axis=0).any():
        raise top["stations"].error("all stations stand at the same place")
    return site


def _checked_format(document: Entry) -> float:
    """From format 3 on an unknown key is refused, so that a later release can add to a format."""
    keys = document.mapping()
    version = keys["format"].number() if "format" in keys else 1
    if version > FORMAT:
        cause = f"written by a newer mlat_ros; this one reads up to format {FORMAT}"
        raise keys["format"].error(cause)
    known = (*_KEYS, "sensors")
    for key, entry in keys.items():
        if version >= 3 and key.lower() not in _REQUIRED + known:
            raise entry.error(f"unknown key, or one of a newer mlat_ros{suggestion(key, known)}")
    return version


def _watches(entry: Entry, antenna_height: float | None) -> str:
    entry.parsed(lambda text: model.check_watches(text.lower(), antenna_height))
    return entry.text().lower()


def _text(fields: Fields, key: str, default: str = "") -> str:
    return fields[key].text() if key in fields else default


def _number(fields: Fields, key: str, default: Any, *limits: float) -> Any:
    return fields[key].number(*limits) if key in fields else default


def _listed(fields: Fields, key: str) -> list[Entry]:
    return fields[key].items() if key in fields else []


def _origin(entry: Entry) -> Origin:
    fields = entry.fields(("latitude", "longitude"), ("height",))
    place = _coordinate(fields, "latitude", 90), _coordinate(fields, "longitude", 360)
    return Origin(*place, _number(fields, "height", 0.0, -1e4, 1e5))


def _coordinate(fields: Fields, axis: str, limit: float = np.inf) -> float:
    if axis not in GEODETIC[:2]:
        return fields[axis].number()
    degrees = fields[axis].parsed(lambda text: parse_angle(text, axis))
    if abs(degrees) > limit:
        raise fields[axis].error(f"{degrees:g} is outside {-limit:g} to {limit:g}")
    return degrees


def _axes(entry: Entry) -> tuple[str, ...]:
    return GEODETIC if any(name.lower() in GEODETIC[:2] for name in entry.mapping()) else LOCAL


def _place(entry: Entry, fields: Fields, axes: tuple[str, ...]) -> tuple[float, ...]:
    coordinates = tuple(_coordinate(fields, axis) for axis in axes)
    if axes == GEODETIC and max(abs(coordinates[0]), abs(coordinates[1])) > 360:
        raise entry.error("latitude and longitude must be in degrees")
    return coordinates


def _survey_point(entry: Entry, key: str, *more: str) -> SurveyPoint:
    axes = _axes(entry)
    fields = entry.fields((key, *axes), ("name", *more))
    if not fields[key].text():
        raise fields[key].error("must not be empty")
    coordinates = _place(entry, fields, axes)
    extras = {name: _READ_EXTRA[name](fields[name]) for name in more if name in fields}
    return SurveyPoint(fields[key].text(), coordinates, axes == GEODETIC, entry.error, extras)


def _parse_code(text: str) -> int:
    """Read a SAC or a SIC. EUROCONTROL lists them in hex, so 0x may lead."""
    if re.fullmatch(r"0[xX][0-9a-fA-F]{1,2}", text):
        return int(text, 16)
    if not re.fullmatch(r"[0-9]{1,3}", text) or int(text) > 255:
        raise ValueError(f"{quoted(text)} is not a whole number from 0 to 255")
    return int(text)


def _sensor(entry: Entry, origin: Origin | None) -> Sensor:
    is_placed = any(name.lower() in LOCAL + GEODETIC for name in entry.mapping())
    axes = _axes(entry) if is_placed else ()
    fields = entry.fields(("id", "sigma", *axes), ("name", *_READ_SENSOR, *LOCAL, *GEODETIC))
    fields["id"].parsed(model.check_sensor_id)
    own = {key: read(fields[key]) for key, read in _READ_SENSOR.items() if key in fields}
    if ("sac" in own) != ("sic" in own):
        raise entry.error("give both 'sac' and 'sic', or neither")
    name = fields["id"].text()
    if axes:
        point = SurveyPoint(name, _place(entry, fields, axes), axes == GEODETIC, entry.error, {})
        check_stations([point], origin, "sensor")
        own["position"] = point.in_frame(origin)
        own["geodetic"] = point.coordinates if point.geodetic else None
    return Sensor(name, **own)


def _sensors(entries: list[Entry], origin: Origin | None) -> tuple[Sensor, ...]:
    if len(entries) > MAX_SENSORS:
        raise entries[MAX_SENSORS].error(f"more sensors than the limit of {MAX_SENSORS}")
    sensors: list[Sensor] = []
    for entry in entries:
        new = _sensor(entry, origin)
        for old in sensors:
            if old.id == new.id:
                raise entry.error(f"duplicate sensor id {quoted(new.id)}")
            if new.sac is not None and (old.sac, old.sic) == (new.sac, new.sic):
                raise entry.error(f"sensor {quoted(old.id)} has the same sac and sic")
        sensors.append(new)
    return tuple(sensors)


def _sensors_if_sound(top: Fields, origin: Origin | None, version: float) -> tuple[Sensor, ...]:
    """Before format 3 the key was free for users' own notes, and such a file must still open."""
    try:
        return _sensors(_listed(top, "sensors"), origin)
    except InputError as error:
        if version >= 3:
            raise
        _log.warning("%s; so all of 'sensors' was ignored", error)
        return ()


def _references(entries: list[Entry], origin: Origin | None) -> dict[int, SurveyPoint]:
    references = {}
    for entry in entries:
        point = _survey_point(entry, "address")
        try:
            address = parse_address(point.name)
        except ValueError as error:
            raise entry.error(str(error)) from None
        check_stations([point], origin)
        if address in references:
            raise entry.error(f"duplicate address {format_address(address)}")
        references[address] = point
    return references


def _layout(top: Fields) -> Layout:
    return Layout(
        runways=tuple(_way(entry, model.RUNWAY_WIDTH) for entry in _listed(top, "runways")),
        taxiways=tuple(_way(entry, model.TAXIWAY_WIDTH) for entry in _listed(top, "taxiways")),
        aprons=tuple(_area(entry, 0.0) for entry in _listed(top, "aprons")),
        buildings=tuple(_area(entry, model.BUILDING_HEIGHT) for entry in _listed(top, "buildings")),
        pavements=tuple(_area(entry, 0.0) for entry in _listed(top, "pavements")),
        stands=tuple(_stand(entry) for entry in _listed(top, "stands")),
        credit=_text(top, "credit"),
    )


def _points(entry: Entry, least: int) -> Floats:
    points = []
    for point in entry.items():
        if len(point.items()) != 2:
            raise point.error("a point is [x, y]")
        points.append(tuple(value.number() for value in point.items()))
    if len(set(points)) < least:
        raise entry.error(f"needs at least {least} different points")
    return np.array(points)


def _way(entry: Entry, width: float) -> Way:
    fields = entry.fields(("points",), ("name", "width"))
    width = _number(fields, "width", width, 0.01, 1000)
    return Way(_text(fields, "name"), _points(fields["points"], 2), width)


def _area(entry: Entry, height: float) -> Area:
    import shapely

    fields = entry.fields(("points",), ("name", "height", "holes"))
    points = _points(fields["points"], 3)
    holes = tuple(_points(own, 3) for own in _listed(fields, "holes"))
    if not shapely.is_valid(polygon := shapely.Polygon(points, holes)):
        raise entry.error(f"broken polygon: {shapely.is_valid_reason(polygon)}")
    return Area(_text(fields, "name"), points, _number(fields, "height", height, 0, 1000), holes)


def _stand(entry: Entry) -> Stand:
    fields = entry.fields(("x", "y"), ("name",))
    return Stand(_text(fields, "name"), fields["x"].number(), fields["y"].number())


class _Quoted(str):
    """Text that every YAML reader must take as text."""


class _Dumper(yaml.SafeDumper):
    pass


_Dumper.add_representer(
    _Quoted, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"')
)


def _coordinates(
    position: Floats, given: tuple[float, ...] | None, origin: Origin | None
) -> dict[str, float]:
    """Return a position in the form in which it was given, and as `given` if it has not moved."""
    if given is None or origin is None:
        return dict(zip(LOCAL, position.round(4).tolist(), strict=True))
    if np.linalg.norm(origin.to_local(*given) - position) > _UNMOVED:
        given = tuple(map(round, origin.to_geodetic(position).tolist(), _GEODETIC_DECIMALS))
    return dict(zip(GEODETIC, map(float, given), strict=True))


def write_site(path: Path | str, site: Site) -> None:
    def station(name: str, position: Floats) -> dict[str, Any]:
        place = _coordinates(position, site.station_geodetic.get(name), site.origin)
        own = {key: values[name] for key, values in extras.items() if name in values}
        typed = {key: _Quoted(v) if isinstance(v, str) else float(v) for key, v in own.items()}
        return {"id": _Quoted(name), **place, **typed}

    def reference(address: int, position: Floats) -> dict[str, Any]:
        place = _coordinates(position, site.reference_geodetic.get(address), site.origin)
        return {"address": _Quoted(format_address(address)), **place}

    def sensor(own: Sensor) -> dict[str, Any]:
        place = (
            {} if own.position is None else _coordinates(own.position, own.geodetic, site.origin)
        )
        usual, keys = Sensor(own.id), [key for key in _READ_SENSOR if key != "sigma"]
        given = {key: getattr(own, key) for key in keys if getattr(own, key) != getattr(usual, key)}
        return {"id": _Quoted(own.id), **place, "sigma": float(own.sigma), **given}

    def drawn(part: Way | Area, **more: float) -> dict[str, Any]:
        own = {"name": _Quoted(part.name), **more, "points": part.points.round(2).tolist()}
        holes = [hole.round(2).tolist() for hole in part.holes] if isinstance(part, Area) else []
        return own | {"holes": holes} if holes else own

    layout, extras = site.layout, {key: getattr(site, name) for key, name in EXTRAS.items()}
    has_holes = any(area.holes for area in layout.aprons + layout.buildings)
    needs_2 = has_holes or layout.pavements or any(extras.values())
    top: dict[str, Any] = {
        "format": 3 if site.watches or site.sensors else 2 if needs_2 else 1,
        "name": _Quoted(site.name),
        "credit": _Quoted(layout.credit),
        "origin": dataclasses.asdict(site.origin) if site.origin else None,
        "timing_sigma_ns": site.timing_sigma_ns,
        "watches": site.watches,
        "antenna_height": site.antenna_height,
        "signal_speed": None if site.signal_speed == SPEED_IN_AIR else site.signal_speed,
    }
    lists: dict[str, list[dict[str, Any]]] = {
        "stations": list(map(station, site.station_ids, site.station_positions)),
        "reference_transponders": [reference(*own) for own in site.reference_transponders.items()],
        "sensors": list(map(sensor, site.sensors)),
        "runways": [drawn(way, width=way.width) for way in layout.runways],
        "taxiways": [drawn(way, width=way.width) for way in layout.taxiways],
        "aprons": [drawn(area) for area in layout.aprons],
        "pavements": [drawn(area) for area in layout.pavements],
        "buildings": [drawn(area, height=area.height) for area in layout.buildings],
        "stands": [{"name": _Quoted(s.name), "x": s.x, "y": s.y} for s in layout.stands],
    }

    def dump(value: Any, flow: bool) -> str:
        options: dict[str, Any] = {"sort_keys": False, "allow_unicode": True, "width": 10**9}
        return str(yaml.dump(value, Dumper=_Dumper, default_flow_style=flow, **options))

    text = dump({key: value for key, value in top.items() if value not in (None, "")}, False)
    for key, items in lists.items():
        text += f"{key}:\n" * bool(items) + "".join(f"  - {dump(item, True)}" for item in items)
    write_file(Path(path), text)
