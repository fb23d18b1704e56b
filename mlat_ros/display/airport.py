"""Draws what never changes: the layout, its names and the coverage."""

from collections.abc import Iterable

import numpy as np
import shapely

from mlat_ros.base.data import Floats
from mlat_ros.display.canvas import BRIGHT, QUIET, Canvas, colour
from mlat_ros.display.labels import apart, ascii_text, readable, text_boxes
from mlat_ros.display.triangles import box, fill, ribbon, walls
from mlat_ros.display.view import CEILING
from mlat_ros.site.coverage import BAND_COLOURS, bands, coverage_grid
from mlat_ros.site.model import Area, Site

_COVERAGE_CELLS = 160
_NAME_SIZE = 9.0
_FEW_NAMES = 24  # More taxiways than this are named only close up.
_MOST_NAMES = 600


def _joined(parts: Iterable[Floats], axes: int = 2) -> Floats:
    return np.concatenate([np.empty((0, 3, axes)), *parts])


def _filled(areas: Iterable[Area]) -> Floats:
    return _joined(fill([area.points, *area.holes]) for area in areas)


def _draw_buildings(canvas: Canvas, buildings: Iterable[Area]) -> None:
    roofs, sides = [], []
    for building in buildings:
        height, flat = min(building.height, CEILING), _filled([building])
        roofs.append(np.dstack([flat, np.full(flat.shape[:2], height)]))
        sides += [walls(building.points, height), *(walls(h, height, True) for h in building.holes)]
    canvas.triangles("buildings", _joined(roofs, 3), colour("#6b5f55"), 5)
    upright = _joined(sides, 3)
    along = np.abs(upright[:, 1, :2] - upright[:, 0, :2])
    for number, tint in enumerate(("#4d443d", "#8d7e70")):  # As if lit from one side.
        own = upright[(along[:, 0] > along[:, 1]) != number]
        canvas.triangles("buildings", own, colour(tint), 5, number + 1)


def draw_layout(canvas: Canvas, site: Site) -> None:
    """Draw what has a true size, and so looks right from any distance."""
    layout, (low, high), margin = site.layout, site.bounds, canvas.view.span * 0.03
    if not site.wide_area:  # Airspace has no edge.
        canvas.triangles("ground", box(low - margin, high + margin), colour("#1b2a25"), -2)
    taxiways = [_filled(layout.pavements)]
    taxiways += [ribbon(way.points, way.width, True) for way in layout.taxiways]
    for name, triangles, tint, layer in (
        ("aprons", _filled(layout.aprons), "#39424e", 1),
        ("taxiways", _joined(taxiways), "#566270", 2),
        ("runways", _joined(ribbon(way.points, way.width) for way in layout.runways), "#444d59", 3),
    ):
        canvas.triangles(name, triangles, colour(tint), layer)
    dashes = [
        ribbon(pair, way.width / 14)
        for way in layout.runways
        for pair in np.linspace(way.points[0], way.points[-1], 64)[2:-2].reshape(-1, 2, 2)
    ]
    canvas.triangles("runway marks", _joined(dashes), colour("#c9d1d9"), 4)
    stands = (box((s.x - 2, s.y - 2), (s.x + 2, s.y + 2)) for s in layout.stands)
    canvas.triangles("stands", _joined(stands), colour("#7c8896"), 4)
    _draw_buildings(canvas, layout.buildings)


def runway_names(canvas: Canvas, site: Site) -> tuple[list[str], Floats]:
    """Return the runways' names, and the box of each."""
    names, places = [], []
    for runway in site.layout.runways:
        start, end = runway.points[[0, -1]]
        along = (end - start) / max(float(np.linalg.norm(end - start)), 1e-9)
        gap = runway.width / 2 + (10 + 20 * abs(along[1])) * canvas.unit
        if name := runway.name and readable(runway.name, ""):
            names.append(name)
            places.append(start + 0.1 * (end - start) - np.array([-along[1], along[0]]) * gap)
    return names, text_boxes(names, places, 11 * canvas.unit)


def _draw_scale_bar(canvas: Canvas) -> None:
    (length, unit), start = canvas.units.round_distance(canvas.view.span / 7), canvas.at(-0.95, 0.9)
    end, tick = start + np.array([length, 0]), np.array([0, 5 * canvas.unit])
    ends = np.array([start, end, start, start + tick, end, end + tick])
    canvas.lines("scale", np.column_stack([ends, [canvas.heights.sky] * 6]), colour(BRIGHT), 0, 1.5)
    words = f"{length / unit.size:g} {unit.name}"
    canvas.text("scale", 1, words, (start + end) / 2 + 2.2 * tick, colour(BRIGHT), 11)


def draw_names(canvas: Canvas, site: Site, close: bool) -> None:
    """Write the map's names at the view's scale, with a scale bar and the map's credit."""
    layout = site.layout
    for number, (name, own) in enumerate(zip(*runway_names(canvas, site), strict=True)):
        canvas.text("runway names", number, name, own[:2], colour(QUIET), 11)
    lines = [(way.name, shapely.LineString(way.points)) for way in layout.taxiways if way.name]
    longest = dict(sorted(lines, key=lambda pair: pair[1].length))
    names = [
        ("taxiway names", name, line.interpolate(0.5, normalized=True).coords[0], "#d8c56a")
        for name, line in longest.items()
        if close or len(longest) <= _FEW_NAMES
    ]
    for stand in layout.stands if close else ():
        names.append(("stand names", stand.name, (stand.x, stand.y - 7 * canvas.unit), QUIET))
    names = [(group, readable(name, "")[:20], at, tint) for group, name, at, tint in names if name]
    names = [entry for entry in names if entry[1]][:_MOST_NAMES]
    boxes = text_boxes([e[1] for e in names], [e[2] for e in names], _NAME_SIZE * canvas.unit)
    for number in apart(boxes):
        group, name, place, tint = names[number]
        canvas.text(group, number, name, (*place, 0.0), colour(tint), _NAME_SIZE)
    _draw_scale_bar(canvas)
    if not close:
        canvas.text("title", 0, ascii_text(site.name), canvas.at(0, 0.93), colour(BRIGHT), 17)
    if layout.credit:
        canvas.text("title", 1, ascii_text(layout.credit), canvas.at(0.74, 0.95), colour(QUIET), 9)


def draw_coverage(canvas: Canvas, site: Site) -> None:
    """Draw each band of expected error, with runs of equal cells merged, and a key."""
    x, y, coverage = coverage_grid(site, _COVERAGE_CELLS)
    edges, half = bands(site), (x[1] - x[0]) / 2
    band = np.searchsorted(edges, coverage.radius).reshape(len(y), len(x))
    names = [f"within {edge:.3g} m" for edge in edges] + ["worse"]
    canvas.text("key", len(names), "95% of fixes:", canvas.at(-0.8, 0.82), colour(BRIGHT), 11)
    for number, (name, tint) in enumerate(zip(names, BAND_COLOURS, strict=True)):
        changes = np.diff((band == number).astype(int), prepend=0, append=0)
        (rows, first), (_, last) = np.nonzero(changes > 0), np.nonzero(changes < 0)
        low, high = (x[first] - half, y[rows] - half), (x[last - 1] + half, y[rows] + half)
        canvas.triangles(name, box(low, high), colour(tint, 0.55), 4.5)
        place, patch = canvas.at(-0.55 + 0.26 * number, 0.82), np.array([6, 6]) * canvas.unit
        left = place - (52 * canvas.unit, 0)
        canvas.triangles("key patches", box(left - patch, left + patch), colour(tint), 6, number)
        canvas.text("key", number, name, place, colour(tint), 11)
