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
from mlat_ros.cli.shared import progress_bar
from mlat_ros.files.osm import read_features
from mlat_ros.files.output import check_outputs
from mlat_ros.files.sites import read_site, write_site
from mlat_ros.files.stations import Surveyed, read_station_list
from mlat_ros.site import mapping
from mlat_ros.site.coverage import REQUIRED_RADIUS, movement_coverage
from mlat_ros.site.geodesy import Origin
from mlat_ros.site.model import Site
from mlat_ros.site.placement import MOST_PLACED, even_rings, place_stations

_FURTHEST = 50_000.0
_ANTENNA_HEIGHT, _AIRPORT_SIGMA_NS, _CHEAP_SIGMA_NS = 5.0, 7.0, 75.0
_LIMITS = {
    "mast_height": (0, 1000),
    "antenna_height": (-100, 1000),
    "timing_sigma_ns": (1e-3, 1e7),
    "elevation": (-1000, 10_000),
}

_log = logging.getLogger(__name__)


def _verdict(share: float, share_after_any_loss: float) -> str:
    return (
        f"{share:.1%} of the movement area meets {REQUIRED_RADIUS} m at 95%; "
        f"{share_after_any_loss:.1%} after losing any one station"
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
        origin=origin,
        **more,
    )


def _site_without_a_map(options: Namespace) -> None:
    path, origin = Path(options.stations), None
    stations, geodetic = read_station_list(path, None)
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
    print(
        f"{options.output}: {len(stations)} stations over {result.extent / 1000:.3g} km, as {kind}"
    )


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
    elevation = mapping.elevation(features) if options.elevation is None else options.elevation
    origin = Origin.amid(latitude, longitude, elevation or 0.0)
    stations, geodetic = ([], False) if count else read_station_list(Path(options.stations), origin)
    if geodetic and elevation is None:
        lowest = min(station.coordinates[2] for station in stations)
        # Heights this small are either above the ground, or at an airport by the sea.
        origin = dataclasses.replace(
            origin, height=max(round(lowest - options.mast_height, 1), 0.0)
        )
        _log.warning(
            "taking the ground to be at a height of %g m; --elevation sets it", origin.height
        )
    layout = mapping.build_layout(features, origin)
    if not layout.runways:
        raise no_runway
    if np.abs(layout.points()).max() > _FURTHEST:
        raise InputError(
            f"{options.layout}: some features lie over {_FURTHEST / 1000:g} km from the runways;"
            " export one airport, and check for swapped latitude and longitude"
        )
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
            raise station.error(f"{quoted(station.name)} is {away / 1000:.0f} km from the airport")
    if count:
        with progress_bar("placing stations") as progress:
            result = place_stations(result, count, options.mast_height, progress)
    write_site(options.output, result)
    parts = ("runways", "taxiways", "aprons", "buildings", "stands")
    print(f"{options.output}:", ", ".join(f"{len(getattr(layout, part))} {part}" for part in parts))
    covered = movement_coverage(result)
    print(
        len(result.station_ids), "stations:", _verdict(covered.share, covered.share_after_any_loss)
    )
    if count:
        rings = map(movement_coverage, even_rings(result, count, options.mast_height))
        ring = max(rings, key=lambda ring: ring.share)
        print(f"An even ring: {_verdict(ring.share, ring.share_after_any_loss)}")


def coverage(options: Namespace) -> None:
    from mlat_ros.evaluation.coverage_report import FILES, write_coverage

    subject = read_site(options.site)
    check_outputs([options.output / name for name in FILES], [options.site])
    figures = write_coverage(options.output, subject)
    print(_verdict(figures["share"], figures["share_after_any_loss"]))
    print(f"Maps: {options.output / FILES[1]}")
