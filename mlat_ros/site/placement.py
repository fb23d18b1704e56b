"""Chooses where stations stand, for the best coverage of the movement area."""

from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from mlat_ros.base.data import Floats
from mlat_ros.base.errors import InputError
from mlat_ros.base.progress import Progress, no_progress
from mlat_ros.site.areas import covered, movement_area, paved, sample
from mlat_ros.site.coverage import REQUIRED_RADIUS, moments, radius_95
from mlat_ros.site.model import Site
from mlat_ros.site.shadows import Shadows

RUNWAY_CLEARANCE, PAVEMENT_CLEARANCE, BUILDING_CLEARANCE = 75.0, 20.0, 10.0
"""Metres between a mast and the edge of each."""
REACH = 400.0
"""How far beyond the hull of the movement area a mast may stand."""

MOST_PLACED = 64

_CANDIDATES, _POINTS, _SHORTLIST, _ROUNDS = 700, 1200, 25, 4


def with_stations(site: Site, positions: Floats) -> Site:
    names = tuple(f"RX{number:02d}" for number in range(1, len(positions) + 1))
    return replace(site, station_ids=names, station_positions=positions, station_geodetic={})


def free_ground(site: Site) -> Any:
    layout = site.layout
    pavement = paved(layout.taxiways).union(covered(layout.aprons + layout.pavements))
    taken = [
        paved(layout.runways).buffer(RUNWAY_CLEARANCE),
        pavement.buffer(PAVEMENT_CLEARANCE),
        covered(layout.buildings).buffer(BUILDING_CLEARANCE),
    ]
    return movement_area(site).convex_hull.buffer(REACH).difference(shapely.union_all(taken))


def even_rings(site: Site, count: int, height: float) -> list[Site]:
    """Return the plain layouts to beat: evenly around a circle, and around the airport's edge."""
    hull = movement_area(site).convex_hull
    rings = (shapely.minimum_bounding_circle(hull).exterior, hull.buffer(REACH / 2).exterior)
    steps = np.arange(count) / count
    places = (shapely.line_interpolate_point(ring, steps, normalized=True) for ring in rings)
    grounds = map(shapely.get_coordinates, places)
    return [with_stations(site, np.insert(points, 2, height, axis=1)) for points in grounds]


def _shortfall(radius: Floats) -> Floats:
    """Average a smooth step at the threshold, plus a slope that rewards accuracy on either side."""
    ratio = np.minimum(radius / REQUIRED_RADIUS, 20.0)
    return np.mean(1 - 1 / (1 + ratio**8) + 0.2 * np.log1p(ratio), axis=-1)


def _cost(terms: Floats, sigma: float) -> float:
    """Score a layout with all its stations, and with the worst loss at each point."""
    total = terms.sum(axis=1)
    after_loss = radius_95(total[:, None] - terms, sigma).max(axis=0)
    return float(2 * _shortfall(radius_95(total, sigma)) + _shortfall(after_loss))


def _best_addition(terms: Floats, kept: list[int], sigma: float, incumbent: list[int]) -> int:
    rough = _shortfall(radius_95(terms[:, kept].sum(axis=1)[:, None] + terms, sigma))
    rough[kept] = np.inf
    shortlist = incumbent + np.argsort(rough)[: min(_SHORTLIST, len(rough) - len(kept))].tolist()
    return int(min(shortlist, key=lambda index: _cost(terms[:, [*kept, index]], sigma)))


def place_stations(site: Site, count: int, height: float, progress: Progress = no_progress) -> Site:
    """Add stations greedily to a wide triangle, then move each in turn while that helps."""
    candidates = np.insert(sample(free_ground(site), _CANDIDATES), 2, height, axis=1)
    if len(candidates) < 2 * count:
        raise InputError(f"there is no room for {count} stations off the pavement")
    points = site.at_nominal_height(sample(movement_area(site), _POINTS))
    terms = moments(site, points, candidates, ~Shadows(site.layout).blocked(points, candidates))
    corners = (candidates[:, :2] @ (np.cos(angle), np.sin(angle)) for angle in (0.5, 2.6, 4.7))
    chosen = list(dict.fromkeys(int(reach.argmax()) for reach in corners))
    while len(chosen) < count:
        chosen.append(_best_addition(terms, chosen, site.range_sigma, []))
    for done in range(_ROUNDS):
        before = list(chosen)
        for index in range(count):
            others = chosen[:index] + chosen[index + 1 :]
            chosen[index] = _best_addition(terms, others, site.range_sigma, [chosen[index]])
            progress(done * count + index, _ROUNDS * count)
        if chosen == before:
            break
    positions = candidates[chosen].round(1)
    east, north = (positions[:, :2] - points[:, :2].mean(axis=0)).T
    return with_stations(site, positions[np.argsort(np.arctan2(east, north) % (2 * np.pi))])
