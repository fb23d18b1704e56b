"""Plain shapes, and the canvas that collects one frame of them."""

from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.site.model import Site

Colour = tuple[float, float, float, float]
Triple = tuple[float, float, float]

_TEXT_LAYER = 20


class Kind(Enum):
    TRIANGLES = auto()
    LINES = auto()
    PATH = auto()
    DOTS = auto()
    ELLIPSE = auto()
    TEXT = auto()


@dataclass
class Shape:
    """`points` are rows of (x, y, z), which are turned by `yaw` and then moved to `position`."""

    kind: Kind
    tint: Colour
    size: Triple = (1.0, 1.0, 1.0)
    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    position: Triple = (0.0, 0.0, 0.0)
    yaw: float = 0.0
    text: str = ""


Frame = dict[tuple[str, int], Shape]
"""Shapes by the name of their group and their number in it."""


def colour(code: str, alpha: float = 1.0) -> Colour:
    red, green, blue = (value / 255 for value in bytes.fromhex(code.lstrip("#")))
    return red, green, blue, alpha


def view_span(site: Site) -> float:
    """Return the width, in metres, of a 3:2 view that holds the whole site."""
    width, height = site.bounds[1] - site.bounds[0]
    return 1.14 * float(max(width, 1.5 * 1.15 * height))


class Canvas:
    """Sizes are in thousandths of the view, and heights in layers."""

    def __init__(self, site: Site, scale: float) -> None:
        self.unit = view_span(site) / 1000 * scale
        # The top-down view clips at 500 m, so everything is drawn flat, in thin layers.
        self.layer_height = min(view_span(site) / 8000, 20.0)
        self.frame: Frame = {}

    def _add(self, group: str, number: int, shape: Shape) -> Shape:
        self.frame[group, number] = shape
        return shape

    def _lifted(self, corners: Floats, layer: float) -> Floats:
        flat = corners.reshape(-1, 2)
        return np.column_stack([flat, np.full(len(flat), layer * self.layer_height)])

    def place(self, shape: Shape, position: Any, layer: float, yaw: float = 0.0) -> None:
        shape.position, shape.yaw = (position[0], position[1], layer * self.layer_height), yaw

    def triangles(
        self, group: str, number: int, corners: Floats, tint: Colour, layer: float
    ) -> Shape | None:
        """Draw rows of three (x, y) corners, in either order. They come out anticlockwise."""
        if not len(corners):
            return None
        one, two = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
        clockwise = one[:, 0] * two[:, 1] < one[:, 1] * two[:, 0]
        points = self._lifted(np.where(clockwise[:, None, None], corners[:, ::-1], corners), layer)
        return self._add(group, number, Shape(Kind.TRIANGLES, tint, points=points))

    def lines(
        self,
        group: str,
        number: int,
        ends: Floats,
        tint: Colour,
        layer: float,
        width: float,
        kind: Kind = Kind.LINES,
    ) -> None:
        """Join (x, y) points two by two, or all in a row if the kind is `PATH`."""
        if len(points := self._lifted(ends, layer)) >= 2:
            self._add(group, number, Shape(kind, tint, (width * self.unit, 0, 0), points))

    def dots(self, group: str, places: Floats, tint: Colour, layer: float, metres: float) -> None:
        if len(places):
            size = (metres, metres, metres / 100)
            self._add(group, 0, Shape(Kind.DOTS, tint, size, self._lifted(places, layer)))

    def ellipse(self, group: str, number: int, major: float, minor: float, tint: Colour) -> Shape:
        size = (major, minor, self.layer_height / 5)
        return self._add(group, number, Shape(Kind.ELLIPSE, tint, size))

    def text(
        self, group: str, number: int, words: str, position: Any, tint: Colour, size: float = 12.0
    ) -> None:
        height = size * self.unit
        shape = Shape(Kind.TEXT, tint, (0.4 * height, 0, height), text=words)
        self.place(self._add(group, number, shape), position, _TEXT_LAYER)
