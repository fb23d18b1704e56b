"""Building blocks for RViz markers, within what RViz accepts."""

import unicodedata
from typing import Any

import numpy as np
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from mlat_ros.data import Floats
from mlat_ros.nodes.conversion import set_xyz, set_yaw
from mlat_ros.site.model import Site


def colour(code: str, alpha: float = 1.0) -> ColorRGBA:
    red, green, blue = (value / 255 for value in bytes.fromhex(code.lstrip("#")))
    return ColorRGBA(r=red, g=green, b=blue, a=alpha)


def label_text(text: str) -> str:
    """RViz draws only ASCII, and crashes on a label of nothing but spaces."""
    letters = (
        c
        for c in unicodedata.normalize("NFKD", text.replace("©", "(c)"))
        if not unicodedata.combining(c)
    )
    shown = "".join(" " if c.isspace() else c if " " <= c <= "~" else "?" for c in letters)
    return shown.strip()[:80] or "-"


def view_span(site: Site) -> float:
    """Return the width, in metres, of a 3:2 view that holds the whole site."""
    width, height = site.bounds[1] - site.bounds[0]
    return 1.14 * float(max(width, 1.5 * 1.15 * height))


class Canvas:
    """Collects one frame of markers. Sizes are in thousandths of the view, heights in layers."""

    def __init__(self, site: Site, frame_id: str, scale: float) -> None:
        self.unit = view_span(site) / 1000 * scale
        # The top-down view clips at 500 m, so everything is drawn flat, in thin layers.
        self.layer_height = min(view_span(site) / 8000, 20.0)
        self._frame_id = frame_id
        self._markers: dict[tuple[str, int], Marker] = {}
        self._shown: set[tuple[str, int]] = set()

    def add(
        self, namespace: str, number: int, kind: int, tint: ColorRGBA, size: Any = (1, 1, 1)
    ) -> Marker:
        marker = Marker(ns=namespace, id=number % 2**31, type=kind, color=tint)
        marker.header.frame_id = self._frame_id
        set_xyz(marker.scale, size)
        self._markers[namespace, marker.id] = marker
        return marker

    def place(self, marker: Marker, position: Any, layer: float, yaw: float = 0.0) -> None:
        set_xyz(marker.pose.position, (position[0], position[1], layer * self.layer_height))
        if yaw:
            set_yaw(marker.pose.orientation, yaw)

    def points(self, corners: Floats, layer: float) -> list[Point]:
        z = layer * self.layer_height
        return [Point(x=x, y=y, z=z) for x, y in corners.reshape(-1, 2).tolist()]

    def triangles(
        self, namespace: str, number: int, corners: Floats, tint: ColorRGBA, layer: float
    ) -> Marker | None:
        """Draw rows of three (x, y) corners, in either order."""
        if not len(corners):
            return None
        one, two = corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0]
        clockwise = one[:, 0] * two[:, 1] < one[:, 1] * two[:, 0]
        marker = self.add(namespace, number, Marker.TRIANGLE_LIST, tint)
        marker.points = self.points(
            np.where(clockwise[:, None, None], corners[:, ::-1], corners), layer
        )
        return marker

    def lines(
        self,
        namespace: str,
        number: int,
        points: list[Point],
        tint: ColorRGBA,
        width: float,
        joined: bool,
    ) -> None:
        if len(points) >= 2:
            kind = Marker.LINE_STRIP if joined else Marker.LINE_LIST
            self.add(namespace, number, kind, tint, (width * self.unit, 0, 0)).points = points

    def text(
        self,
        namespace: str,
        number: int,
        words: str,
        position: Any,
        tint: ColorRGBA,
        size: float = 12.0,
    ) -> None:
        height = size * self.unit
        marker = self.add(
            namespace, number, Marker.TEXT_VIEW_FACING, tint, (0.4 * height, 0, height)
        )
        marker.text = label_text(words)
        self.place(marker, position, 20)

    def frame(self) -> MarkerArray:
        """Return what was drawn, with deletions for what the last frame had and this one lacks."""
        markers = list(self._markers.values())
        for namespace, number in self._shown - self._markers.keys():
            markers.append(Marker(ns=namespace, id=number, action=Marker.DELETE))
            markers[-1].header.frame_id = self._frame_id
        self._shown, self._markers = set(self._markers), {}
        return MarkerArray(markers=markers)
