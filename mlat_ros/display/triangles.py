"""Fills shapes with triangles. Shapely can do that itself only from version 2.1 on."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from mlat_ros.base.data import Floats

_OCTAGON = np.array([[0, 1, 2], [2, 3, 4], [4, 5, 6], [6, 7, 0], [0, 2, 4], [4, 6, 0]])
_CORNERS = np.exp(1j * np.pi / 4 * _OCTAGON)
DISC = np.dstack([_CORNERS.real, _CORNERS.imag]) / 2
"""Triangles that fill a circle one across, or nearly."""


def quads(corners: Floats) -> Floats:
    """Cut each row of four corners into two triangles."""
    return corners[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3, corners.shape[-1])


def box(low: Any, high: Any) -> Floats:
    """Return the triangles of one upright rectangle, or of many if the coordinates are arrays."""
    (west, south), (east, north) = low, high
    corners = np.array([(west, south), (east, south), (east, north), (west, north)], float)
    return quads(corners.reshape(4, 2, -1).transpose(2, 0, 1))


def walls(ring: Floats, height: float, inward: bool = False) -> Floats:
    """Return triangles that stand on a ring and face out of it, or into it."""
    ring = ring if shapely.LinearRing(ring).is_ccw != inward else ring[::-1]
    feet = np.column_stack([ring, np.zeros(len(ring))])
    ahead, up = np.roll(feet, -1, axis=0), np.array([0, 0, height])
    return quads(np.stack([feet, ahead, ahead + up, feet + up], axis=1))


def fill(rings: Sequence[Floats]) -> Floats:
    """Return triangles that cover an outline but not its holes, cut as upright trapezoids."""
    starts = np.concatenate(rings)
    ends = np.concatenate([np.roll(ring, -1, axis=0) for ring in rings])
    low, high = np.minimum(starts[:, 0], ends[:, 0]), np.maximum(starts[:, 0], ends[:, 0])
    cuts, triangles = np.unique(starts[:, 0]), [np.empty((0, 3, 2))]
    for left, right in pairwise(cuts):
        crossing = (low <= left) & (high >= right)
        a, b = starts[crossing], ends[crossing]
        x = np.array([left, right])
        y = a[:, 1:] + (x - a[:, :1]) * ((b - a)[:, 1:] / (b - a)[:, :1])
        y = y[np.argsort(y.sum(axis=1))]
        corners = np.stack(np.broadcast_arrays(x, y), axis=-1).reshape(-1, 4, 2)
        triangles.append(quads(corners[:, [0, 1, 3, 2]]))
    return np.concatenate(triangles)


def ribbon(line: Floats, width: float, rounded: bool = False) -> Floats:
    """Return triangles that cover a line of some width: a rectangle for each segment."""
    points = shapely.get_coordinates(shapely.LineString(line).simplify(width / 30))
    steps = np.diff(points, axis=0)
    lengths = np.maximum(np.linalg.norm(steps, axis=1, keepdims=True), 1e-9)
    side = steps[:, ::-1] * (-1, 1) / lengths * width / 2
    back, front = points[:-1], points[1:]
    strips = quads(np.stack([back - side, front - side, front + side, back + side], axis=1))
    # These close the gap at each bend.
    bends = np.stack([front[:-1], front[:-1] + side[:-1], front[:-1] + side[1:]], axis=1)
    ends = points[[0, -1] * rounded, None, None] + DISC * width
    return np.concatenate([strips, bends, 2 * front[:-1, None] - bends, ends.reshape(-1, 3, 2)])
