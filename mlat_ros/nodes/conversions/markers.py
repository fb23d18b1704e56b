"""Turns plain shapes into markers, within what RViz accepts."""

import numpy as np
from builtin_interfaces.msg import Duration
from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from mlat_ros.display.canvas import Frame, Kind, Shape
from mlat_ros.display.labels import ascii_text

_TYPES = {
    Kind.TRIANGLES: Marker.TRIANGLE_LIST,
    Kind.LINES: Marker.LINE_LIST,
    Kind.TEXT: Marker.TEXT_VIEW_FACING,
}
_SPACE = 0.4  # Of the height of text.
_DELETIONS = 8  # Frames that repeat one, since RViz drops frames when it is busy.


def label_text(text: str) -> str:
    return "\n".join(map(ascii_text, text.strip().split("\n")[:4]))


class MarkerWriter:
    """Writes the frames of one topic, deleting what the last frame had and the next lacks.

    It refills the same messages, since building one costs ten times more. So each must be
    published before the next is written.
    """

    def __init__(self, frame_id: str) -> None:
        self._frame_id = frame_id
        self._markers: dict[tuple[str, int], Marker] = {}
        self._absent: dict[tuple[str, int], int] = {}
        self._points: list[Point] = []
        self._used = 0

    def write(self, frame: Frame, lifetime: float = 0.0) -> MarkerArray:
        """`lifetime` is seconds on RViz's clock. 0 is for ever."""
        lasts = Duration(sec=int(lifetime), nanosec=int(lifetime % 1 * 1e9))
        self._used = 0
        for key, shape in frame.items():
            if key not in self._markers:
                self._markers[key] = Marker(ns=key[0], id=key[1])
                self._markers[key].header.frame_id = self._frame_id
            self._fill(self._markers[key], shape)
            self._markers[key].lifetime = lasts
        gone = self._markers.keys() - frame.keys()
        self._absent = {key: self._absent.get(key, 0) + 1 for key in gone}
        for key, frames in self._absent.items():
            marker = self._markers[key]
            marker.action, marker.points, marker.colors = Marker.DELETE, [], []
            if frames > _DELETIONS:
                del self._markers[key]
        return MarkerArray(markers=list(self._markers.values()))

    def _fill(self, marker: Marker, shape: Shape) -> None:
        tint, scale = marker.color, marker.scale
        marker.action, marker.type = Marker.ADD, _TYPES[shape.kind]
        tint.r, tint.g, tint.b, tint.a = shape.tint
        if shape.kind == Kind.TEXT:
            place, marker.text = marker.pose.position, label_text(shape.text)
            place.x, place.y, place.z = shape.points[0]
            scale.x, scale.z = _SPACE * shape.size, shape.size
            return
        scale.x, scale.y, scale.z = shape.size, shape.size, shape.size
        first, self._used = self._used, self._used + len(shape.points)
        self._points += [Point() for _ in range(self._used - len(self._points))]
        marker.points = points = self._points[first : self._used]
        if shape.kind == Kind.TRIANGLES:  # With a colour each, RViz keeps them bright when tilted.
            red, green, blue, _ = shape.tint
            marker.colors = [ColorRGBA(r=red, g=green, b=blue, a=1.0)] * (len(points) // 3)
        for point, (x, y, z) in zip(points, np.asarray(shape.points).tolist(), strict=True):
            point.x, point.y, point.z = x, y, z
