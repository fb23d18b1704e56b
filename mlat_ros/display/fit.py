"""Fits the view of a wide area to its traffic.

No topic can zoom RViz's camera. So the camera stays on the stations, and the picture is shrunk.
"""

import numpy as np

from mlat_ros.base.data import Floats, Rows, TrackState
from mlat_ros.base.units import RADIO_HORIZON
from mlat_ros.display import airport
from mlat_ros.display.canvas import QUIET, Canvas, Frame, Kind, colour
from mlat_ros.display.view import ASPECT, View, view_around, whole_view
from mlat_ros.site.model import Site

_HEADROOM = 0.08  # Of the view, beyond the traffic: at 400 km across, two minutes of flight.
_PATIENCE = 600.0  # Seconds between chances to zoom in, so that a gap in the traffic is none.
_WORTH_ZOOMING = 0.75  # Of the view. Traffic that needs more than this leaves it as it is.
_STRAY_RATIO = 1.5  # A track this many times as far out as the others and the view is a stray.
_STRAY_SHARE = 0.02  # Of the tracks, that may be strays besides the one that always may.
_USUAL_RANGE = 150_000.0  # Metres that any receiver hears, so a confirmed track there is no stray.
_VAGUE = 2000.0  # Metres of standard deviation, beyond which a tentative track may be anywhere.


def _box(*points: Floats) -> Floats:
    """Return the lowest and the highest (x, y)."""
    joined = np.concatenate(points)
    return np.array([joined.min(axis=0), joined.max(axis=0)])


class TrafficFit:
    """Holds the stations and the traffic in `view`. It zooms out at once, and in only rarely."""

    def __init__(self, site: Site, steady: float) -> None:
        self.view, self._site, self._since = whole_view(site), site, steady
        self._held = self._lately = np.array(site.bounds)
        """The box that the view was fitted to, and the one that traffic has needed `_since`."""

    def _believed(self, reports: Rows) -> Floats:
        """Return the places of the tracks that are worth a change of view."""
        variances = np.trace(reports["position_covariance"][:, :2, :2], axis1=1, axis2=2)
        sharp = (reports["state"] == TrackState.TENTATIVE) & (variances < _VAGUE**2)
        confirmed, places = reports["state"] == TrackState.CONFIRMED, reports["position"][:, :2]
        stations = self._site.station_positions[:, :2]
        ranges = np.linalg.norm(places[:, None] - stations, axis=2).min(axis=1)
        kept = (sharp | confirmed) & (ranges < RADIO_HORIZON)
        places, usual = places[kept], (confirmed & (ranges < _USUAL_RANGE))[kept]
        distances = np.linalg.norm(places - self._held.mean(axis=0), axis=1)
        others = np.sort(distances)[: -1 - int(_STRAY_SHARE * len(places))]
        reach = others.max(initial=np.linalg.norm(self._held[1] - self._held[0]) / 2)
        return places[usual | (distances <= _STRAY_RATIO * reach)]

    def _with_headroom(self, box: Floats) -> Floats:
        """Widen a box on the sides where traffic, and not a station, sets it."""
        beyond = box != np.array(self._site.bounds)
        return box + beyond * np.outer((-1, 1), (1, 1 / ASPECT)) * _HEADROOM * view_around(box).span

    def update(self, reports: Rows, steady: float) -> None:
        places = self._believed(reports)
        self._lately = _box(self._lately, places)
        wanted = self._with_headroom(self._lately)
        if not self.view.holds(places, framed=True).all():
            self._held = _box(self._held, wanted)
        if steady - self._since > _PATIENCE:
            if view_around(wanted).span < _WORTH_ZOOMING * self.view.span:
                self._held = wanted
            self._lately, self._since = _box(np.array(self._site.bounds), places), steady
        self.view = view_around(self._held)


def draw_names(canvas: Canvas, site: Site) -> None:
    """Add to the usual names by how much RViz's Measure tool is wrong in a shrunk picture."""
    airport.draw_names(canvas, site, False)
    if (ratio := canvas.view.span / whole_view(site).span) != 1:
        words = f"Measure: multiply by {ratio:.3g}"
        canvas.text("scale", 2, words, canvas.at(-0.85, 0.865), colour(QUIET), 9)


def shrunk(canvas: Canvas, camera: View) -> Frame:
    """Return a canvas's shapes, moved and scaled so that its view fills the camera's.

    Heights stay, since they order the layers.
    """
    factor, frame = camera.span / canvas.view.span, {}
    for key, shape in canvas.frame.items():
        points = np.array(shape.points, float)
        points[:, :2] = (points[:, :2] - canvas.view[:2]) * factor + camera[:2]
        size = shape.size if shape.kind == Kind.TRIANGLES else shape.size * factor
        frame[key] = shape._replace(points=points.tolist() if shape.text else points, size=size)
    return frame
