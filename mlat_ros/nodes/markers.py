"""Turns plain shapes into markers, within what RViz accepts."""

import unicodedata

from geometry_msgs.msg import Point
from std_msgs.msg import ColorRGBA
from visualization_msgs.msg import Marker, MarkerArray

from mlat_ros.display.canvas import Frame, Kind, Shape
from mlat_ros.nodes.conversion import set_xyz, set_yaw

_TYPES = {
    Kind.TRIANGLES: Marker.TRIANGLE_LIST,
    Kind.LINES: Marker.LINE_LIST,
    Kind.PATH: Marker.LINE_STRIP,
    Kind.DOTS: Marker.SPHERE_LIST,
    Kind.ELLIPSE: Marker.CYLINDER,
    Kind.TEXT: Marker.TEXT_VIEW_FACING,
}


def label_text(text: str) -> str:
    """RViz draws only ASCII, and crashes on a label of nothing but spaces."""
    letters = (
        c
        for c in unicodedata.normalize("NFKD", text.replace("©", "(c)"))
        if not unicodedata.combining(c)
    )
    shown = "".join(" " if c.isspace() else c if " " <= c <= "~" else "?" for c in letters)
    return shown.strip()[:80] or "-"


class MarkerWriter:
    """Writes the frames of one topic, deleting what the last frame had and the next lacks."""

    def __init__(self, frame_id: str) -> None:
        self._frame_id = frame_id
        self._shown: set[tuple[str, int]] = set()
        self._points: dict[tuple[float, ...], Point] = {}

    def write(self, frame: Frame) -> MarkerArray:
        shapes = {(group, number % 2**31): shape for (group, number), shape in frame.items()}
        known, self._points = self._points, {}
        markers = [self._marker(*key, shape, known) for key, shape in shapes.items()]
        for group, number in self._shown - shapes.keys():
            markers.append(Marker(ns=group, id=number, action=Marker.DELETE))
        for marker in markers:
            marker.header.frame_id = self._frame_id
        self._shown = set(shapes)
        return MarkerArray(markers=markers)

    def _marker(
        self, group: str, number: int, shape: Shape, known: dict[tuple[float, ...], Point]
    ) -> Marker:
        red, green, blue, alpha = shape.tint
        tint = ColorRGBA(r=red, g=green, b=blue, a=alpha)
        marker = Marker(ns=group, id=number, type=_TYPES[shape.kind], color=tint)
        set_xyz(marker.scale, shape.size)
        set_xyz(marker.pose.position, shape.position)
        if shape.yaw:
            set_yaw(marker.pose.orientation, shape.yaw)
        if shape.kind == Kind.TEXT:
            marker.text = label_text(shape.text)
        # Building a point is costly, and a trail's were nearly all in the last frame.
        places = list(map(tuple, shape.points.tolist()))
        marker.points = [known.get(p) or Point(x=p[0], y=p[1], z=p[2]) for p in places]
        self._points.update(zip(places, marker.points, strict=True))
        return marker
