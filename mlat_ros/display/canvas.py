"""Plain shapes, and the canvas that collects one frame of them."""

from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.display.triangles import quads
from mlat_ros.display.units import METRIC, Units
from mlat_ros.display.view import ASPECT, CEILING, HeightModel, View

Colour = tuple[float, float, float, float]

GOOD, DOUBTED, FAULTY, QUIET, BRIGHT = "#7ee0a3", "#ffd24a", "#ff4d5e", "#aab4c0", "#e6edf3"
LETTER_WIDTH = 0.6
"""Of the height of text, on average."""

_WIDEST_FOR_LINES = 20_000.0  # Metres. RViz turns lines to face a camera that is 500 m up.
_DIAMOND = 0.6 * np.array([[(1, 0, 0), (0, 1, 0), (-1, 0, 0)], [(-1, 0, 0), (0, -1, 0), (1, 0, 0)]])


class Kind(Enum):
    TRIANGLES = auto()
    LINES = auto()
    TEXT = auto()


class Shape(NamedTuple):
    kind: Kind
    tint: Colour
    points: Any
    """Rows of (x, y, z). Text has one, its middle."""
    size: float = 1.0
    """The width of lines, or the height of a letter."""
    text: str = ""


Frame = dict[tuple[str, int], Shape]
"""Shapes by the name of their group and their number in it."""


def colour(code: str, alpha: float = 1.0) -> Colour:
    red, green, blue = (value / 255 for value in bytes.fromhex(code.lstrip("#")))
    return red, green, blue, alpha


class Canvas:
    """Sizes are in `unit`, a thousandth of the view. Points are (x, y), or (x, y, height)."""

    def __init__(
        self, view: View, heights: HeightModel, scale: float, units: Units = METRIC
    ) -> None:
        self.view, self.heights, self.scale, self.units = view, heights, scale, units
        self.unit = view.span / 1000 * scale
        self.frame: Frame = {}

    def at(self, right: float, up: float) -> Floats:
        """Return a place in the view, whose edges are at -1 and 1."""
        x, y, span = self.view
        return np.array([x + right * span / 2, y + up * span / 2 / ASPECT])

    def _lifted(self, points: Floats, layer: float) -> Floats:
        lifted = np.zeros((points.size // points.shape[-1], 3))
        lifted[:, : points.shape[-1]] = points.reshape(-1, points.shape[-1])
        lifted[:, 2] += layer * self.heights.step
        return lifted

    def triangles(
        self, group: str, corners: Floats, tint: Colour, layer: float, number: int = 0
    ) -> None:
        """Draw rows of three corners. Those that are not upright come out anticlockwise."""
        if len(corners):
            one, two = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
            clockwise = one[:, 0] * two[:, 1] < one[:, 1] * two[:, 0]
            corners = np.where(clockwise[:, None, None], corners[:, ::-1], corners)
            self.frame[group, number] = Shape(Kind.TRIANGLES, tint, self._lifted(corners, layer))

    def lines(
        self, group: str, ends: Floats, tint: Colour, layer: float, width: float, number: int = 0
    ) -> None:
        """Join points two by two."""
        if len(ends) and self.view.span > _WIDEST_FOR_LINES:
            start, end = self._lifted(ends, 0).reshape(-1, 2, 3).transpose(1, 0, 2)
            side = (end - start)[:, [1, 0, 2]] * (-1, 1, 0) + (1e-6, 0, 0)
            side *= width * self.unit / 2 / np.linalg.norm(side, axis=1, keepdims=True)
            corners = np.stack([start - side, end - side, end + side, start + side], axis=1)
            self.triangles(group, quads(corners), tint, layer, number)
        elif len(ends):
            points = self._lifted(ends, layer)
            self.frame[group, number] = Shape(Kind.LINES, tint, points, width * self.unit)

    def dots(
        self, group: str, places: Floats, tint: Colour, layer: float, width: float, number: int = 0
    ) -> None:
        """Draw diamonds. RViz's own dots turn edgewise away from the middle of the map view.

        What is too high for that view gets a second one on the ground.
        """
        places = np.concatenate([places, places[places[:, 2] > CEILING] * (1, 1, 0)])
        corners = (places[:, None, None] + _DIAMOND * width * self.unit).reshape(-1, 3, 3)
        self.triangles(group, corners, tint, layer, number)

    def text(
        self, group: str, number: int, words: str, place: Any, tint: Colour, size: float
    ) -> None:
        """Write below the height at which the map view ends, and by default above the roofs."""
        # Seen from the side it stands upright, and its lower lines must clear the ground.
        height = min(place[2], CEILING + 50) if len(place) > 2 else self.heights.sky
        point = (float(place[0]), float(place[1]), float(min(height + size * self.unit, 490.0)))
        self.frame[group, number] = Shape(Kind.TEXT, tint, [point], size * self.unit, words)
