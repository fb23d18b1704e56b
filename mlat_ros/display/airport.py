"""Draws the site: its layout, its stations and its coverage."""

from collections.abc import Iterable, Mapping

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.display.canvas import Canvas, colour
from mlat_ros.display.triangles import fill, ribbon
from mlat_ros.site.coverage import BAND_COLOURS, bands, coverage_grid
from mlat_ros.site.model import Site, Way

GOOD, DISTRUSTED, FAULTY, QUIET = "#7ee0a3", "#ffd24a", "#ff4d5e", "#aab4c0"

_MAST = np.array([[(-1.0, -0.7), (1.0, -0.7), (0.0, 1.1)]])
_COVERAGE_CELLS = 160


def _joined(parts: Iterable[Floats]) -> Floats:
    return np.concatenate([np.empty((0, 3, 2)), *parts])


def _draw_runway_marks(canvas: Canvas, number: int, runway: Way) -> None:
    start, end = runway.points[[0, -1]]
    dashes = start + np.linspace(0.03, 0.97, 60)[:, None] * (end - start)
    width = min(runway.width / canvas.unit / 12, 0.8)
    canvas.lines("runway marks", number, dashes, colour("#c9d1d9"), 4, width)
    if runway.name:
        along = (end - start) / max(float(np.linalg.norm(end - start)), 1e-9)
        side = np.array([-along[1], along[0]]) * (
            runway.width / 2 + (10 + 20 * abs(along[1])) * canvas.unit
        )
        place = start + 0.1 * (end - start) - side
        canvas.text("runway names", number, runway.name, place, colour(QUIET), 11)


def draw_layout(canvas: Canvas, site: Site) -> None:
    layout, (low, high) = site.layout, site.bounds
    (west, south), (east, north) = low - 30 * canvas.unit, high + 30 * canvas.unit
    ground = np.array([(west, south), (east, south), (east, north), (west, north)])
    for name, triangles, tint, layer in (
        ("ground", fill(ground), "#1b2a25", -2),
        ("aprons", _joined(fill(area.points) for area in layout.aprons), "#39424e", 1),
        (
            "taxiways",
            _joined(ribbon(way.points, way.width) for way in layout.taxiways),
            "#566270",
            2,
        ),
        ("runways", _joined(ribbon(way.points, way.width) for way in layout.runways), "#444d59", 3),
        ("buildings", _joined(fill(area.points) for area in layout.buildings), "#8f8073", 5),
    ):
        canvas.triangles(name, 0, triangles, colour(tint), layer)
    for number, runway in enumerate(layout.runways):
        _draw_runway_marks(canvas, number, runway)
    canvas.dots("stands", np.array([(s.x, s.y) for s in layout.stands]), colour("#7c8896"), 4, 8.0)
    middle = (west + east) / 2
    canvas.text("title", 0, site.name, (middle, north + 22 * canvas.unit), colour("#e6edf3"), 18)
    if layout.credit:
        canvas.text("title", 1, layout.credit, (middle, south + 8 * canvas.unit), colour(QUIET), 10)


def draw_stations(
    canvas: Canvas, site: Site, faults: Mapping[str, str], distrust: Mapping[str, float]
) -> None:
    """Red is faulty. Yellow is distrusted for over a third of the tracks, and green is the rest."""
    for number, name in enumerate(site.station_ids):
        position, doubted = site.station_positions[number, :2], distrust.get(name, 0.0) > 1 / 3
        tint = colour(FAULTY if name in faults else DISTRUSTED if doubted else GOOD)
        canvas.triangles("stations", number, position + _MAST * 7 * canvas.unit, tint, 6)
        words = f"{name[:40]}: {faults[name]}" if name in faults else name
        canvas.text("station names", number, words, position - (0, 15 * canvas.unit), tint)


def draw_coverage(canvas: Canvas, site: Site) -> None:
    """Draw each band of expected error, with runs of equal cells merged."""
    x, y, coverage = coverage_grid(site, _COVERAGE_CELLS)
    edges, half = bands(site), (x[1] - x[0]) / 2
    band = np.searchsorted(edges, coverage.radius).reshape(len(y), len(x))
    names = [f"within {edge:.3g} m" for edge in edges] + ["worse"]
    for number, (name, tint) in enumerate(zip(names, BAND_COLOURS, strict=True)):
        changes = np.diff((band == number).astype(int), prepend=0, append=0)
        (rows, first), (_, last) = np.nonzero(changes > 0), np.nonzero(changes < 0)
        west, east, south, north = (
            x[first] - half,
            x[last - 1] + half,
            y[rows] - half,
            y[rows] + half,
        )
        quads = np.array([(west, south), (east, south), (east, north), (west, north)]).transpose(
            2, 0, 1
        )
        triangles = np.concatenate([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]])
        canvas.triangles(name, 0, triangles, colour(tint, 0.55), 4.5)
