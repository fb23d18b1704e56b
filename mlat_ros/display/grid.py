"""Draws range rings and the graticule, at a spacing that suits the view."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely

from mlat_ros.base.data import Floats
from mlat_ros.display.canvas import Canvas, colour
from mlat_ros.display.labels import apart, overlaps, text_boxes
from mlat_ros.display.stations import station_boxes
from mlat_ros.display.units import round_length
from mlat_ros.display.view import EARTH_RADIUS
from mlat_ros.site.geodesy import Origin
from mlat_ros.site.model import Site

_RING_COLOUR, _GRATICULE_COLOUR = "#6fae94", "#7f93b2"
_LINE_ALPHA = 0.35  # Faint enough that no line is taken for a trail.
_LAYER = 4.8  # Over the pavement and the coverage, and under all traffic.
_NAME_SIZE = 9.0
_RING_SPACING, _GRATICULE_SPACING = 1 / 6, 1 / 3  # Of the view, at most: two to seven lines.
_REACH = 2.0  # Views across that lines cover, for a larger window or a drag of the map.
_NAMED_WITHIN = 0.95, 0.82  # Of the view's half width and height: clear of the title and scale.
_WIDEST_STEP = 30.0  # Degrees. It divides 180, as all smaller round steps do.
_DEGREE = np.radians(EARTH_RADIUS)  # Metres of latitude.
_ALONG = np.linspace(0, 1, 181)  # A circle of these is within a quarter of a pixel of round.


def _within(canvas: Canvas, line: Floats, right: float, up: float) -> list[Floats]:
    """Return the pieces of a line that are within a box about the middle of the view."""
    if len(line) < 2:
        return []
    corners = *canvas.at(-right, -up), *canvas.at(right, up)
    pieces = shapely.get_parts(shapely.clip_by_rect(shapely.LineString(line), *corners))
    return list(map(shapely.get_coordinates, shapely.simplify(pieces, canvas.unit / 4)))


def _draw(
    canvas: Canvas, site: Site, group: str, tint: str, lines: Sequence[tuple[str, Floats, Any]]
) -> None:
    """A line may have a name, which goes where the line is furthest in some direction."""
    pairs, names, places = [np.empty((0, 2, 2))], [], []
    for name, line, direction in lines:
        pairs += [np.stack([p[:-1], p[1:]], axis=1) for p in _within(canvas, line, _REACH, _REACH)]
        if name and (seen := _within(canvas, line, *_NAMED_WITHIN)):
            points = np.concatenate(seen)
            names.append(name)
            places.append(points[(points @ direction).argmax()])
    canvas.lines(group, np.concatenate(pairs), colour(tint, _LINE_ALPHA), _LAYER, 0.9)
    boxes = text_boxes(names, places, _NAME_SIZE * canvas.unit)
    free = np.flatnonzero(~overlaps(boxes, station_boxes(canvas, site, {})).any(axis=1))
    for number in free[apart(boxes[free])].tolist():
        canvas.text(
            f"{group} names", number, names[number], places[number], colour(tint), _NAME_SIZE
        )


def _multiples(step: float, values: Floats) -> Floats:
    return step * np.arange(np.ceil(values.min() / step), np.floor(values.max() / step) + 1)


def draw_rings(canvas: Canvas, site: Site) -> None:
    """They are about the middle of the site."""
    step, unit = canvas.units.round_distance(_RING_SPACING * canvas.view.span)
    away = np.linalg.norm(site.centre - canvas.view[:2])
    reach = np.linalg.norm(canvas.at(_REACH, _REACH) - canvas.view[:2])
    circle = np.column_stack([np.cos(2 * np.pi * _ALONG), np.sin(2 * np.pi * _ALONG)])
    rings = []
    for radius in _multiples(step, np.array([max(away - reach, step / 2), away + reach])):
        in_corners = radius > away + canvas.view.span / 2  # Where the graticule's names are.
        name = "" if in_corners else f"{radius / unit.size:g} {unit.name}"
        rings.append((name, site.centre + radius * circle, (1, -0.2)))
    _draw(canvas, site, "rings", _RING_COLOUR, rings)


def _on_the_earth(origin: Origin, places: Floats) -> Floats:
    """Return the latitude and longitude under places. Beyond the Earth's limb, of the limb."""
    z = np.sqrt(np.maximum(EARTH_RADIUS**2 - (places**2).sum(axis=1), 0)) - EARTH_RADIUS
    return origin.to_geodetic(np.column_stack([places, z]))[:, :2]


def _in_the_frame(origin: Origin, latitude: Floats, longitude: Floats) -> Floats:
    """Leave out the far side of the Earth, which would fold back over the near one."""
    points = origin.to_local(latitude, longitude, origin.height)
    return points[points[:, 2] > -EARTH_RADIUS, :2]


def _degrees(value: float, sides: str) -> str:
    value = round((value + 180) % 360 - 180, 8)
    return f"{abs(value):.10g}" + sides[int(value < 0)] * (abs(value) not in (0, 180))


def draw_graticule(canvas: Canvas, site: Site) -> None:
    """A site with no origin has none."""
    if (origin := site.origin) is None:
        return
    edges = np.linspace(-_REACH, _REACH, 9)
    samples = np.array([canvas.at(0, 0), *(canvas.at(x, y) for x in edges for y in edges)])
    latitudes, longitudes = _on_the_earth(origin, samples).T
    longitudes = (longitudes - longitudes[0] + 180) % 360 - 180 + longitudes[0]
    if polar := np.ptp(longitudes) > 180:  # The samples surround a pole.
        latitudes = np.append(latitudes, np.copysign(90, latitudes[0]))
        longitudes = np.array([-180 + 1e-9, 180])
    most = _GRATICULE_SPACING * canvas.view.span / _DEGREE
    north, east = (
        min(round_length(most / shrinkage), _WIDEST_STEP)
        for shrinkage in (1, np.cos(np.radians(latitudes[0])))
    )
    up, across = (own.min() + np.ptp(own) * _ALONG for own in (latitudes, longitudes))
    parallels = [
        (_degrees(value, "NS"), _in_the_frame(origin, value, across), (-1, 0))
        for value in _multiples(north, latitudes)
        if abs(value) < 90
    ]
    meridians = []
    for value in _multiples(east, longitudes):
        line = _in_the_frame(origin, up, value)
        outward = np.sign(latitudes[0]) * (line[:1] - line[-1:]).sum(axis=0)  # From the pole.
        meridians.append((_degrees(value, "EW"), line, outward if polar else (0, 1)))
    _draw(canvas, site, "graticule", _GRATICULE_COLOUR, parallels + meridians)
