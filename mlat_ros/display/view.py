"""What a picture shows of a site, and at which heights it is drawn."""

from typing import NamedTuple

import numpy as np
import shapely

from mlat_ros.base.data import Booleans, Floats
from mlat_ros.base.errors import InputError, quoted, suggestion
from mlat_ros.site.areas import polygon
from mlat_ros.site.model import Site

CEILING = 400.0
"""Metres. RViz's map view shows nothing above 500, so whatever is higher has a copy below."""
ASPECT = 1.35
EARTH_RADIUS = 6_371_000.0

_CLOSE_SPAN = 900.0  # Metres: one apron, with its aircraft 60 pixels long.
_NEAR_ZERO = 30.0  # Metres of antenna_height, within which the ground is taken to be z = 0.
_FRAME = np.array([1.14, 1.14 * 1.13])  # The view over what it frames: room for names and status.
_WIDE_STEP = 4.0  # Metres between layers, so that all twenty fit between the ceiling and 500.


class View(NamedTuple):
    x: float
    y: float
    span: float
    """Its width, in metres."""

    def holds(self, places: Floats, framed: bool = False) -> Booleans:
        """Tell which places are on screen, or with `framed`, clear of the margins too."""
        half = self.span / 2 / np.array([1, ASPECT]) / (_FRAME if framed else 1)
        return np.all(np.abs(places[:, :2] - self[:2]) <= half, axis=1)


def view_around(box: Floats) -> View:
    """`box` is the lowest and the highest (x, y)."""
    x, y = box.mean(axis=0).tolist()
    return View(x, y, float(((box[1] - box[0]) * _FRAME * (1, ASPECT)).max()))


def whole_view(site: Site) -> View:
    return view_around(np.array(site.bounds))


def close_view(site: Site, focus: str) -> View:
    """Look at a named place or at 'X,Y', and by default amid the stands."""
    layout, span = site.layout, whole_view(site).span / 3
    span = span if site.wide_area else min(span, _CLOSE_SPAN)
    stands = np.reshape([(stand.x, stand.y) for stand in layout.stands], (-1, 2))
    if not focus and not len(stands):
        return whole_view(site)._replace(span=span)
    if not focus:
        middle = stands[np.abs(stands - np.median(stands, axis=0)).sum(axis=1).argmin()]
        x, y = stands[(np.abs(stands - middle) < span / 2).all(axis=1)].mean(axis=0).tolist()
        return View(x, y, span)
    places = {stand.name: np.array([(stand.x, stand.y)]) for stand in layout.stands}
    places |= {way.name: way.points for way in layout.taxiways + layout.runways}
    places |= {area.name: area.points for area in layout.buildings + layout.aprons}
    places = {name.lower(): points for name, points in places.items()}
    try:
        x, y = places[focus.lower()].mean(axis=0) if focus.lower() in places else focus.split(",")
        if abs(float(x)) + abs(float(y)) < 1e8:
            return View(float(x), float(y), span)
    except ValueError:
        pass
    raise InputError(
        f"parameter 'focus': {quoted(focus)} is neither X,Y nor a name on the site's map"
        + suggestion(focus, places)
    )


class HeightModel:
    """Heights in the picture, whose ground is at 0 wherever the site's is."""

    def __init__(self, site: Site) -> None:
        span, buildings = whole_view(site).span, site.layout.buildings
        self.step = min(span / 8000, _WIDE_STEP if site.wide_area else 0.2)
        """Between flat layers, so that they do not flicker through each other."""
        self._curved = site.wide_area and site.origin is not None
        self._floor = float(site.station_positions[:, 2].min())
        if site.antenna_height is not None:
            self._floor = site.antenna_height * (abs(site.antenna_height) > _NEAR_ZERO)
        elif site.wide_area or 0 < self._floor < _NEAR_ZERO:
            self._floor = 0.0
        self._roofs = np.array([min(building.height, CEILING) for building in buildings])
        self._outlines = shapely.STRtree(list(map(polygon, buildings)))
        self.sky = float(min(self._roofs.max(initial=0.0) + 22 * self.step, CEILING + 60))
        """Above every roof and layer, where text goes."""

    def drawn(self, positions: Floats, over_roofs: bool = True) -> Floats:
        """Return where to draw things: never under the ground, nor hidden under a roof."""
        x, y, z = np.reshape(positions, (-1, 3)).T
        z = np.maximum(z - self._floor + self._curved * (x * x + y * y) / (2 * EARTH_RADIUS), 0.0)
        if over_roofs and len(self._roofs) and len(z):
            inside, building = self._outlines.query(shapely.points(x, y), "within")
            np.maximum.at(z, inside, self._roofs[building])
        return np.column_stack([x, y, z])
