"""Stations, from a site file or a list: their checks, and their way into the frame."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.base.errors import InputError, quoted
from mlat_ros.base.values import parse_clock, parse_endpoint
from mlat_ros.site.geodesy import Origin, earth_centred
from mlat_ros.site.model import Site
from mlat_ros.tables import columns
from mlat_ros.tables.header import ColumnNames
from mlat_ros.tables.reader import TableReader

MAX_STATIONS = 1000
LOCAL = ("x", "y", "z")
GEODETIC = ("latitude", "longitude", "height")

EXTRAS = {
    "delay_ns": "station_delays_ns",
    "timing_sigma_ns": "station_sigmas_ns",
    "clock": "station_clocks",
    "beast": "station_feeds",
}
"""A station's optional keys, and the fields of `Site` that hold them."""
_log = logging.getLogger(__name__)
_OUT_OF_REACH = 1_000_000.0
_HIGHLAND = 500.0  # Metres.


@dataclass(frozen=True)
class SurveyPoint:
    """A point as the user gave it, and the way to complain about it."""

    name: str
    coordinates: tuple[float, ...]
    geodetic: bool
    error: Callable[[str], InputError]
    extras: dict[str, Any]

    def in_frame(self, origin: Origin | None) -> Floats:
        if not self.geodetic:
            return np.array(self.coordinates)
        if origin is None:
            raise self.error("latitude and longitude need the site's 'origin'")
        return origin.to_local(*self.coordinates)


def origin_amid(stations: Sequence[SurveyPoint], ground: float | None = None) -> Origin:
    """By default the ground is at the lowest station."""
    latitude, longitude, height = np.array([station.coordinates for station in stations]).T
    return Origin.amid(latitude, longitude, float(height.min()) if ground is None else ground)


def site_with(stations: Sequence[SurveyPoint], origin: Origin | None, **more: Any) -> Site:
    for key, name in EXTRAS.items():
        more[name] = {s.name: s.extras[key] for s in stations if key in s.extras}
    return Site(
        station_ids=tuple(station.name for station in stations),
        station_positions=np.reshape([station.in_frame(origin) for station in stations], (-1, 3)),
        station_geodetic={s.name: s.coordinates for s in stations if s.geodetic},
        origin=origin,
        **more,
    )


def check_stations(
    stations: Sequence[SurveyPoint], origin: Origin | None, noun: str = "station"
) -> None:
    """Refuse too many stations, a repeated id and swapped coordinates. Warn of a far station."""
    if len(stations) > MAX_STATIONS:
        raise stations[MAX_STATIONS].error(f"more stations than the limit of {MAX_STATIONS}")
    seen: set[str] = set()
    for station in stations:
        if station.name in seen:
            raise station.error(f"duplicate station id {quoted(station.name)}")
        seen.add(station.name)
    geodetic = [station for station in stations if station.geodetic]
    for station in geodetic:
        if abs(station.coordinates[0]) > 90:
            raise station.error("latitude is beyond 90°: are latitude and longitude swapped?")
    if geodetic:
        _check_places(geodetic, origin, noun)
        _check_heights(geodetic)


def _check_heights(stations: Sequence[SurveyPoint]) -> None:
    """Warn of a height that a thousands separator has cut down, as from 1.210 or 1,210."""
    usual = float(np.median([station.coordinates[2] for station in stations]))
    for station in stations:
        height = station.coordinates[2]
        if usual > _HIGHLAND and 0.5 < 1000 * height / usual < 2:
            cause = (
                f"station {quoted(station.name)} is at {height:g} m, and most are near "
                f"{usual:.0f} m; write its height with no thousands separator"
            )
            _log.warning("%s", station.error(cause))


def _check_places(stations: Sequence[SurveyPoint], origin: Origin | None, noun: str) -> None:
    latitude, longitude, _ = np.array([station.coordinates for station in stations]).T
    given = earth_centred(latitude, longitude, 0.0)
    swapped = earth_centred(np.clip(longitude, -90, 90), latitude, 0.0)
    middle = np.median(given, axis=0)
    usual = np.median(np.linalg.norm(given - middle, axis=1))
    # The origin betrays a swap that all stations share.
    for centre in [middle] if origin is None else [middle, origin.centred]:
        for station, here, there in zip(stations, given, swapped, strict=True):
            distance = np.linalg.norm(here - centre)
            if distance > 5 * max(usual, 2000.0) and np.linalg.norm(there - centre) < distance / 5:
                raise station.error(
                    f"{noun} {quoted(station.name)} is {distance / 1000:.0f} km from the rest "
                    "of the site: its latitude and longitude look swapped"
                )
    for station, here in zip(stations, given, strict=True):
        distances = np.sort(np.linalg.norm(given - here, axis=1))
        if len(distances) > 2 and distances[1] > _OUT_OF_REACH:
            cause = (
                f"station {quoted(station.name)} is {distances[1] / 1000:.0f} km from the nearest "
                "other; if that is not so, check the signs of its latitude and longitude"
            )
            _log.warning("%s", station.error(cause))


def parse_feed(text: str) -> str:
    parse_endpoint(text)
    return text


def read_station_list(
    path: Path, origin: Origin | None, renames: ColumnNames = ""
) -> tuple[list[SurveyPoint], bool]:
    """Read a table of stations. Also tell whether they are geodetic."""
    number = columns.Numbers(1e8)
    names: dict[str, columns.Converter] = {"id": columns.Categories(columns.from_text_cell, object)}
    kinds = {"geodetic": GEODETIC, "local": LOCAL}
    required = {kind: names | dict.fromkeys(axes, number) for kind, axes in kinds.items()}
    required["geodetic"] |= {axis: columns.Numbers(1e8, axis=axis) for axis in GEODETIC[:2]}
    parsers = {"clock": parse_clock, "beast": parse_feed}
    optional = {
        key: columns.Categories(parse, object, default="") for key, parse in parsers.items()
    }
    table = TableReader(path, required, optional, renames, strict=True).whole()
    geodetic, places = table.header.kind == "geodetic", table.stacked(*kinds[table.header.kind])
    distinct = {(table["id"][n], tuple(place)): n for n, place in enumerate(places.tolist())}
    stations = []
    for point, row in distinct.items():
        extras = {k: table[k][row] for k in table.columns.keys() & optional if table[k][row]}
        stations.append(SurveyPoint(*point, geodetic, partial(table.error, row, "id"), extras))
    if len(stations) < 3:
        raise InputError(f"{path}: {len(stations)} stations; a position needs at least 3")
    check_stations(stations, origin)
    return stations, geodetic
