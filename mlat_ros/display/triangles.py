"""Fills shapes with triangles. Shapely can do that itself only from version 2.1 on."""

from itertools import pairwise
from typing import Any

import numpy as np
import shapely

from mlat_ros.base.data import Floats


def fill(outline: Floats) -> Floats:
    """Return triangles that cover a simple polygon, by cutting it into upright trapezoids."""
    starts, ends = outline, np.roll(outline, -1, axis=0)
    low, high = np.minimum(starts[:, 0], ends[:, 0]), np.maximum(starts[:, 0], ends[:, 0])
    cuts, triangles = np.unique(outline[:, 0]), [np.empty((0, 3, 2))]
    for left, right in pairwise(cuts):
        crossing = (low <= left) & (high >= right)
        a, b = starts[crossing], ends[crossing]
        x = np.array([left, right])
        y = a[:, 1:] + (x - a[:, :1]) * ((b - a)[:, 1:] / (b - a)[:, :1])
        y = y[np.argsort(y.sum(axis=1))]
        quads = np.stack(np.broadcast_arrays(x, y), axis=-1).reshape(-1, 4, 2)
        triangles += [quads[:, [0, 1, 3]], quads[:, [0, 3, 2]]]
    return np.concatenate(triangles)


def ribbon(line: Floats, width: float) -> Floats:
    """Return triangles that cover a line of some width, as one rectangle for each segment."""
    simple: Any = shapely.simplify(shapely.LineString(line), width / 30)
    points = shapely.get_coordinates(simple)
    steps = np.diff(points, axis=0)
    forward = steps / np.maximum(np.linalg.norm(steps, axis=1), 1e-9)[:, None] * width / 2
    side = forward[:, ::-1] * (-1, 1)
    # Each reaches half a width past its ends, which closes the gaps at bends.
    back, front = points[:-1] - forward, points[1:] + forward
    quads = np.stack([back - side, front - side, front + side, back + side], axis=1)
    return np.concatenate([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])
