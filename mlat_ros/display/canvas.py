"""Plain shapes, and the canvas that collects one frame of them."""

from collections.abc import Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.display.view import ASPECT, CEILING, Relief, View

Colour = tuple[float, float, float, float]

GOOD, DOUBTED, FAULTY, QUIET, BRIGHT = "#7ee0a3", "#ffd24a", "#ff4d5e", "#aab4c0", "#e6edf3"
LETTER_WIDTH = 0.6
"""Of the height of text, on average."""


class Kind(Enum):
    TRIANGLES = auto()
    LINES = auto()
    DOTS = auto()
    TEXT = auto()


class Shape(NamedTuple):
    kind: Kind
    tint: Colour
    points: Any
    """Rows of (x, y, z). Text has one, its middle."""
    size: float = 1.0
    """The width of lines or dots, or the height of a letter."""
    text: str = ""


Frame = dict[tuple[str, int], Shape]
"""Shapes by the name of their group and their number in it."""


def colour(code: str, alpha: float = 1.0) -> Colour:
    red, green, blue = (value / 255 for value in bytes.fromhex(code.lstrip("#")))
    return red, green, blue, alpha


class Canvas:
    """Sizes are in `unit`, a thousandth of the view. Points are (x, y), or (x, y, height)."""

    def __init__(self, view: View, relief: Relief, scale: float) -> None:
        self.view, self.relief, self.scale = view, relief, scale
        self.unit = view.span / 1000 * scale
        self.frame: Frame = {}

    def at(self, right: float, up: float) -> Floats:
        """Return a place in the view, whose edges are at -1 and 1."""
        x, y, span = self.view
        return np.array([x + right * span / 2, y + up * span / 2 / ASPECT])

    def _lifted(self, points: Floats, layer: float) -> Floats:
        lifted = np.zeros((points.size // points.shape[-1], 3))
        lifted[:, : points.shape[-1]] = points.reshape(-1, points.shape[-1])
        lifted[:, 2] += layer * self.relief.step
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
        if len(ends):
            points = self._lifted(ends, layer)
            self.frame[group, number] = Shape(Kind.LINES, tint, points, width * self.unit)

    def dots(
        self, group: str, places: Floats, tint: Colour, layer: float, width: float, number: int = 0
    ) -> None:
        """What is too high for the map view gets a second dot on the ground."""
        if len(places):
            places = np.concatenate([places, places[places[:, 2] > CEILING] * (1, 1, 0)])
            self.frame[group, number] = Shape(
                Kind.DOTS, tint, self._lifted(places, layer), width * self.unit
            )

    def text(
        self,
        group: str,
        number: int,
        words: str,
        place: Sequence[float] | Floats,
        tint: Colour,
        size: float,
    ) -> None:
        """Write above the roofs, and below the height at which the map view ends."""
        # Seen from the side it stands upright, and its lower lines must clear the ground.
        height = max(min(place[2], CEILING) if len(place) > 2 else 0.0, self.relief.sky)
        point = (float(place[0]), float(place[1]), float(min(height + size * self.unit, 490.0)))
        self.frame[group, number] = Shape(Kind.TEXT, tint, [point], size * self.unit, words)
