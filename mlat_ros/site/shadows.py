"""Which straight paths the buildings block."""

import numpy as np
import shapely

from mlat_ros.base.data import Booleans, Floats, index_ranges
from mlat_ros.site.model import Layout


class Shadows:
    """Buildings as upright walls that stand on z = 0."""

    def __init__(self, layout: Layout) -> None:
        # A courtyard runs clockwise, so that a station in it is not within the outline.
        rings = [
            (number, ring if shapely.LinearRing(ring).is_ccw == (index == 0) else ring[::-1])
            for number, building in enumerate(layout.buildings)
            for index, ring in enumerate((building.points, *building.holes))
        ]
        none = [np.empty((0, 2))]
        self._starts = np.concatenate(none + [ring for _, ring in rings])
        self._ends = np.concatenate(none + [np.roll(ring, -1, axis=0) for _, ring in rings])
        self._owners = np.array([number for number, ring in rings for _ in ring], int)
        self._heights = np.array([building.height for building in layout.buildings])[self._owners]

    def blocked(self, points: Floats, stations: Floats) -> Booleans:
        """Return a row for each point and a column for each station."""
        result = np.zeros((len(points), len(stations)), bool)
        if len(self._heights) and len(points):
            for index, station in enumerate(stations):
                result[:, index] = self._blocked_from(station, points)
        return result

    def _blocked_from(self, station: Floats, points: Floats) -> Booleans:
        """Sort the points by bearing, so that each wall meets only those in its own sector."""
        start, end, rays = self._starts - station[:2], self._ends - station[:2], points - station
        turn = np.arctan2(_cross(start, end), (start * end).sum(axis=1))
        # A station within an outline is on that roof, whatever height the map guessed for it.
        around = np.abs(np.bincount(self._owners, turn)) > np.pi
        lowest = np.arctan2(start[:, 1], start[:, 0]) + np.minimum(turn, 0)
        lowest = (lowest + np.pi) % (2 * np.pi) - np.pi
        bearings = np.arctan2(rays[:, 1], rays[:, 0])
        order = np.argsort(bearings)
        twice = np.concatenate([bearings[order], bearings[order] + 2 * np.pi])
        first = np.searchsorted(twice, lowest)
        counts = (np.searchsorted(twice, lowest + np.abs(turn)) - first) * ~around[self._owners]
        wall = np.repeat(np.arange(len(counts)), counts)
        point = order[index_ranges(first, counts) % len(order)]
        edge = end[wall] - start[wall]
        with np.errstate(divide="ignore", invalid="ignore"):
            share = _cross(start[wall], edge) / _cross(rays[point], edge)
            hit = (share < 1) & (station[2] + share * rays[point, 2] < self._heights[wall])
        return np.bincount(point[hit], minlength=len(points)) > 0


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]
