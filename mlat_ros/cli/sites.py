"""`mlat site` and `mlat coverage`."""

import dataclasses
import logging
import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mlat_ros.base.errors import InputError, quoted
from mlat_ros.cli.elevation import ground_height
from mlat_ros.cli.shared import EXAMPLE, progress_bar
from mlat_ros.evaluation.summary import format_number
from mlat_ros.files.osm import read_features, warn_of
from mlat_ros.files.sites import read_site, write_site
from mlat_ros.files.stations import Surveyed, read_station_list
from mlat_ros.site import mapping
from mlat_ros.site.coverage import REQUIRED_RADIUS, Coverage, movement_coverage
from mlat_ros.site.geodesy import Origin
from mlat_ros.site.model import Site
from mlat_ros.site.placement import MOST_PLACED, even_rings, place_stations
from mlat_ros.storage.output import check_outputs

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


def _verdict(covered: Coverage) -> str:
    return (
        f"{covered.share:.1%} of the movement area meets {REQUIRED_RADIUS} m at 95%, and at least "
        f"{covered.meets_without.min():.1%} after losing any one station; "
        f"{covered.share_after_any_loss:.1%} depends on no single station"
    )


def _check_flags(options: Namespace) -> int | None:
    """Return the number of stations to place, or None for a list."""
    for name, (low, high) in _LIMITS.items():
        value = getattr(options, name)
        if value is not None and not low <= value <= high:
            raise InputError(
                f"--{name.replace('_', '-')}: {value:g} is outside {low:g} to {high:g}"
            )
    if not re.fullmatch(r"[+-]?[0-9]{1,9}", options.stations):
        return None
    if not 3 <= int(options.stations) <= MOST_PLACED:
        raise InputError(f"--stations: {options.stations} is outside 3 to {MOST_PLACED}")
    return int(options.stations)


def _with_stations(stations: Sequence[Surveyed], origin: Origin | None, **more: Any) -> Site:
    return Site(
        station_ids=tuple(station.name for station in stations),
        station_positions=np.reshape([station.in_frame(origin) for station in stations], (-1, 3)),
        station_clocks={station.name: station.clock for station in stations if station.clock},
        station_feeds={station.name: station.beast for station in stations if station.beast},
        station_geodetic={s.name: s.coordinates for s in stations if s.geodetic},
        origin=origin,
        **more,
    )


def _site_without_a_map(options: Namespace) -> None:
    path, origin = Path(options.stations), None
    stations, geodetic = read_station_list(path, None, ",".join(options.columns))
    if geodetic:
        latitude, longitude, height = np.array([station.coordinates for station in stations]).T
        ground = float(height.min()) if options.elevation is None else options.elevation
        origin = Origin.amid(latitude, longitude, ground)
    result = _with_stations(
        stations,
        origin,
        name=options.name or path.name.split(".")[0],
        timing_sigma_ns=options.timing_sigma_ns or _CHEAP_SIGMA_NS,
        antenna_height=options.antenna_height,
    )
    if options.antenna_height is None and not result.wide_area:
        result = dataclasses.replace(result, antenna_height=_ANTENNA_HEIGHT)
        if origin and options.elevation is None:
            _log.warning(
                "taking the ground to be at a height of %g m; --elevation sets it", origin.height
            )
    write_site(options.output, result)
    kind = "a wide area" if result.wide_area else "an airport"
    across = format_number(result.extent / 1000)
    print(f"{options.output}: {len(stations)} stations over {across} km, as {kind}")


def _near(features: Sequence[mapping.Feature], origin: Origin, path: Path) -> list[mapping.Feature]:
    kept, flaws = [], []
    for feature in features:
        longitude, latitude = feature.points.T
        away = np.linalg.norm(origin.to_local(latitude, longitude, origin.height), axis=1).max(
            initial=0
        )
        if away <= _FURTHEST:
            kept.append(feature)
        else:
            flaws.append(
                f"{feature.label}: skipped: it reaches {away / 1000:.0f} km from the runways"
            )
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
    no_runway = InputError(
        f"{options.layout}: the layout has no runway: no way is tagged aeroway=runway"
    )
    if not runways:
        raise no_runway
    longitude, latitude = np.concatenate(runways).T
    origin, names = Origin.amid(latitude, longitude, 0.0), ",".join(options.columns)
    stations, geodetic = (
        ([], False) if count else read_station_list(Path(options.stations), origin, names)
    )
    lowest = min(station.coordinates[2] for station in stations) if geodetic else None
    origin = dataclasses.replace(origin, height=ground_height(options, features, origin, lowest))
    layout = mapping.build_layout(_near(features, origin, options.layout), origin)
    if not layout.runways:
        raise no_runway
    result = _with_stations(
        stations,
        origin,
        name=options.name or mapping.airport_name(features) or options.layout.name.split(".")[0],
        timing_sigma_ns=options.timing_sigma_ns or _AIRPORT_SIGMA_NS,
        antenna_height=_ANTENNA_HEIGHT
        if options.antenna_height is None
        else options.antenna_height,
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
