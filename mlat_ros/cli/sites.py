"""`mlat site` and `mlat coverage`."""

import dataclasses
import logging
import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mlat_ros.base.errors import InputError, quoted
from mlat_ros.cli.common import EXAMPLE, progress_bar
from mlat_ros.evaluation.summary import format_number
from mlat_ros.files.osm import read_features, warn_of
from mlat_ros.files.sites import read_site, write_site
from mlat_ros.files.stations import origin_amid, read_station_list, site_with
from mlat_ros.site.coverage import REQUIRED_RADIUS, Coverage, movement_coverage
from mlat_ros.site.geodesy import Origin, geoid_height
from mlat_ros.site.model import AIRPORT, AIRSPACE
from mlat_ros.site.osm_layout import Feature, airport_name, build_layout, elevation
from mlat_ros.site.placement import MOST_PLACED, even_rings, place_stations
from mlat_ros.storage.output import check_outputs

_SUNK = 5.0  # Metres below the ground, that no station stands.


_FURTHEST = 50_000.0
_ANTENNA_HEIGHT, _AIRPORT_SIGMA_NS, _CHEAP_SIGMA_NS = 5.0, 7.0, 75.0
_LIMITS = {
    "mast_height": (0, 1000),
    "antenna_height": (-100, 1000),
    "timing_sigma_ns": (1e-3, 1e7),
    "elevation": (-1000, 10_000),
    "geoid": (-120, 120),
}

_log = logging.getLogger(__name__)


def ground_height(
    options: Namespace, features: Sequence[Feature], place: Origin, lowest: float | None
) -> float:
    """Return metres above WGS 84. `lowest` is the lowest station's, if they are geodetic."""
    if options.elevation is not None:
        return float(options.elevation)
    found = elevation(features)
    if found is None:
        # Heights as small as a mast's are either above the ground, or at an airport by the sea.
        height = 0.0 if lowest is None else max(round(lowest - options.mast_height, 1), 0.0)
        _log.warning(
            "the map has no ele tag, so taking the ground to be at a height of %g m%s; "
            "--elevation sets it",
            height,
            ", a mast below the lowest station" * (height > 0),
        )
        return height
    above_sea, source = found
    words = f"the ground is {above_sea:g} m above the sea, by the ele tag of {source}"
    sea: tuple[float, str] | None = options.geoid, "--geoid"
    if options.geoid is None:
        sea = geoid_height(place.latitude, place.longitude)
    if sea is None:
        at_stake = "the stations' heights above the ground"
        _log.warning(
            "%s, and that is taken as its height. Heights here are above WGS 84, which differs "
            "by up to 100 m, and %s are off by as much: give --geoid, the sea's height above "
            "WGS 84, or install proj-data",
            *(words, "altitudes in the tracks" if lowest is None else at_stake),
        )
        return above_sea
    height = round(above_sea + sea[0], 2)
    if lowest is not None and above_sea - _SUNK < lowest < height - _SUNK and options.geoid is None:
        _log.warning(
            "%s. The stations' heights fit only as above the sea too, so all heights are", words
        )
        return above_sea
    _log.info("%s, and so at a height of %g m above WGS 84, by %s", words, height, sea[1])
    return height


def _verdict(covered: Coverage) -> str:
    return (
        f"{covered.share:.1%} of the movement area meets {REQUIRED_RADIUS} m at 95%, and at least "
        f"{covered.meets_without.min():.1%} after losing any one station; "
        f"{covered.share_after_any_loss:.1%} still meets it whichever one station fails"
    )


def _check_flags(options: Namespace) -> int | None:
    """Return the number of stations to place, or None for a list."""
    for name, (low, high) in _LIMITS.items():
        value = getattr(options, name)
        if value is not None and not low <= value <= high:
            flag = name.replace("_", "-")
            raise InputError(f"--{flag}: {value:g} is outside {low:g} to {high:g}")
    if options.watches == AIRSPACE and (options.layout or options.antenna_height is not None):
        given = "a map" if options.layout else "--antenna-height"
        raise InputError(f"--watches airspace: {given} is for an airport; leave one of them out")
    if not re.fullmatch(r"[+-]?[0-9]{1,9}", options.stations):
        return None
    if not 3 <= int(options.stations) <= MOST_PLACED:
        raise InputError(f"--stations: {options.stations} is outside 3 to {MOST_PLACED}")
    return int(options.stations)


def _site_without_a_map(options: Namespace) -> None:
    path = Path(options.stations)
    stations, geodetic = read_station_list(path, None, options.columns)
    origin = origin_amid(stations, options.elevation) if geodetic else None
    name = options.name or path.name.split(".")[0]
    sigma_ns = options.timing_sigma_ns or _CHEAP_SIGMA_NS
    result = site_with(stations, origin, name=name, timing_sigma_ns=sigma_ns)
    if options.antenna_height is not None:
        result = dataclasses.replace(result, antenna_height=options.antenna_height)
    elif options.watches == AIRPORT or not (options.watches or result.wide_area):
        result = dataclasses.replace(result, antenna_height=_ANTENNA_HEIGHT)
        if origin and options.elevation is None:
            height = origin.height
            _log.warning("taking the ground to be at a height of %g m; --elevation sets it", height)
    result = dataclasses.replace(result, watches=options.watches)
    write_site(options.output, result)
    kind = "a wide area" if result.wide_area else "an airport"
    across = format_number(result.extent / 1000)
    print(f"{options.output}: {len(stations)} stations over {across} km, as {kind}")


def _near(features: Sequence[Feature], origin: Origin, path: Path) -> list[Feature]:
    kept, flaws = [], []
    for feature in features:
        longitude, latitude = feature.points.T
        points = origin.to_local(latitude, longitude, origin.height)
        if (away := np.linalg.norm(points, axis=1).max(initial=0)) <= _FURTHEST:
            kept.append(feature)
        else:
            cause = f"it reaches {away / 1000:.0f} km from the runways"
            flaws.append(f"{feature.label}: skipped: {cause}")
    if len(flaws) >= len(kept) and not any(feature.kind == "runway" for feature in kept):
        raise InputError(
            f"{path}: its features lie over {_FURTHEST / 1000:g} km apart;"
            " export one airport, and check for swapped latitude and longitude"
        )
    warn_of(path, flaws)
    return kept


def site(options: Namespace) -> None:
    count = _check_flags(options)
    check_outputs([options.output], [options.layout, None if count else options.stations])
    if options.layout is None:
        if count:
            raise InputError("placing stations takes a map; without one, give --stations a list")
        _site_without_a_map(options)
        return
    features = read_features(options.layout)
    runways = [feature.points for feature in features if feature.kind == "runway"]
    no_runway = f"{options.layout}: the layout has no runway: no way is tagged aeroway=runway"
    if not runways:
        raise InputError(no_runway)
    longitude, latitude = np.concatenate(runways).T
    origin, path = Origin.amid(latitude, longitude, 0.0), Path(options.stations)
    stations, geodetic = ([], False) if count else read_station_list(path, origin, options.columns)
    lowest = min(station.coordinates[2] for station in stations) if geodetic else None
    origin = dataclasses.replace(origin, height=ground_height(options, features, origin, lowest))
    layout = build_layout(_near(features, origin, options.layout), origin)
    if not layout.runways:
        raise InputError(no_runway)
    antenna_height = _ANTENNA_HEIGHT if options.antenna_height is None else options.antenna_height
    result = site_with(
        stations,
        origin,
        name=options.name or airport_name(features) or options.layout.name.split(".")[0],
        timing_sigma_ns=options.timing_sigma_ns or _AIRPORT_SIGMA_NS,
        antenna_height=antenna_height,
        watches=options.watches,
        layout=layout,
    )
    for station, position in zip(stations, result.station_positions, strict=True):
        if (away := np.linalg.norm(position)) > _FURTHEST:
            cause = f"{quoted(station.name)} is {away / 1000:.0f} km from the airport"
            _log.warning("%s", station.error(cause))
    if count:
        with progress_bar("placing stations") as progress:
            result = place_stations(result, count, options.mast_height, progress)
    write_site(options.output, result)
    parts = ("runways", "taxiways", "aprons", "buildings", "stands")
    print(f"{options.output}:", ", ".join(f"{len(getattr(layout, part))} {part}" for part in parts))
    covered = movement_coverage(result)
    print(len(result.station_ids), "stations:", _verdict(covered))
    if count:
        rings = map(movement_coverage, even_rings(result, count, options.mast_height))
        ring = max(rings, key=lambda ring: ring.share)
        print(f"An even ring: {_verdict(ring)}")


def coverage(options: Namespace) -> None:
    from mlat_ros.evaluation.coverage_report import FILES, write_coverage

    subject = read_site(options.site)
    check_outputs([options.output / name for name in FILES], [options.site])
    if not options.site:
        _log.warning(EXAMPLE)
    print(_verdict(write_coverage(options.output, subject)))
    print(f"Maps: {options.output / FILES[1]}")
