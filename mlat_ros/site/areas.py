"""The kinds of area on an airport, as shapes."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import shapely

from mlat_ros.base.data import Floats, Integers
from mlat_ros.site.model import Area, Layout, Site, Way

AREAS = ("manoeuvring", "apron", "stands")
STAND_RADIUS = 25.0


def paved(ways: Iterable[Way]) -> Any:
    lines = ((shapely.LineString(way.points), way.width / 2) for way in ways)
    return shapely.union_all([line.buffer(half, 3, cap_style="square") for line, half in lines])


def polygon(area: Area) -> Any:
    return shapely.Polygon(area.points, area.holes)


def covered(areas: Iterable[Area]) -> Any:
    return shapely.union_all(list(map(polygon, areas)))


def movement_area(site: Site) -> Any:
    """Return where targets may be: the pavement, or with no layout, the stations' hull."""
    layout = site.layout
    areas = covered(layout.aprons + layout.pavements)
    pavement = paved(layout.runways + layout.taxiways).union(areas)
    if pavement.is_empty:
        pavement = shapely.MultiPoint(site.station_positions[:, :2]).convex_hull
        pavement = pavement if pavement.area > 0 else pavement.buffer(site.extent / 10)
    open_ground = pavement.difference(covered(layout.buildings)) if layout.buildings else pavement
    return pavement if open_ground.is_empty else open_ground


def sample(shape: Any, count: int) -> Floats:
    """Return about `count` points, evenly spread over a shape."""
    west, south, east, north = shape.bounds
    box_area = (east - west) * (north - south)
    tries = int(min(count * box_area / shape.area, 2e6))
    # A golden-ratio lattice, since a square grid could run beside a taxiway and never hit it.
    index = np.arange(tries) + 0.5
    x, y = west + (east - west) * index / tries, south + (north - south) * (index * 0.618034 % 1)
    shapely.prepare(shape)
    return np.column_stack([x, y])[shapely.contains_xy(shape, x, y)]


class AreaClassifier:
    """Gives an index into `AREAS` for each point. All but stands and aprons is the first."""

    def __init__(self, layout: Layout) -> None:
        stands = shapely.MultiPoint([(stand.x, stand.y) for stand in layout.stands])
        self._shapes = covered(layout.aprons), stands.buffer(STAND_RADIUS)
        shapely.prepare(self._shapes)

    def __call__(self, points: Floats) -> Integers:
        kinds = np.zeros(len(points), np.int64)
        for kind, shape in enumerate(self._shapes, 1):
            kinds[shapely.contains_xy(shape, points[:, 0], points[:, 1])] = kind
        return kinds
