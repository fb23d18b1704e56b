"""What all figures and pages share."""

import base64
import contextlib
import functools
import io
import warnings
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
import numpy as np
import shapely
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.ft2font import FT2Font
from matplotlib.patches import PathPatch
from matplotlib.path import Path as Outline

from mlat_ros.evaluation.summary import format_number
from mlat_ros.site.areas import covered, paved
from mlat_ros.site.model import Site

COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a5195", "#000000")
"""Readable with any kind of colour vision."""

_PAGES = jinja2.Environment(
    loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_PAGES.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
_PAGES.filters["number"] = format_number
_MOST_NAMES = 60


@functools.cache
def _installed() -> list[str]:
    """Plain upright faces come first."""
    paths = font_manager.findSystemFonts()
    return sorted(paths, key=lambda path: ("Regular" not in path, "Sans" not in path, path))


def _covers(path: str, text: str) -> bool:
    with contextlib.suppress(OSError, RuntimeError):
        font = FT2Font(path)
        return bool(font.scalable) and all(font.get_char_index(ord(c)) for c in text if c != " ")
    return False


@functools.cache
def font_for(text: str) -> font_manager.FontProperties | None:
    """Return a font that has every letter, or None if this machine has none."""
    usual = font_manager.FontProperties()
    if text.isascii() or _covers(str(font_manager.findfont(usual)), text):
        return usual
    path = next((path for path in _installed() if _covers(path, text)), None)
    return font_manager.FontProperties(fname=path) if path else None


def escape_label(text: str) -> str:
    """Keep Matplotlib from reading a user's name as mathematics, or as a hidden legend entry."""
    return " " * text.startswith("_") + text[:60].replace("$", r"\$")


def new_plot(
    x_label: str, y_label: str, size: tuple[float, float] = (9, 3.6)
) -> tuple[Figure, Any]:
    figure = Figure(figsize=size, layout="constrained")
    axes = figure.subplots()
    axes.set(xlabel=x_label, ylabel=y_label, axisbelow=True)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6")
    return figure, axes


def new_map(site: Site | None) -> tuple[Figure, Any]:
    width, height = np.subtract(*site.bounds[::-1]) if site else (1.5, 1.0)
    inches = np.clip(9 * height / max(width, 1e-9) + 1, 4, 10)
    figure, axes = new_plot("east (m)", "north (m)", (10, inches))
    axes.set_aspect("equal", "datalim")
    axes.ticklabel_format(style="plain", useOffset=False)
    axes.grid(False)
    return figure, axes


def stand_ins(site: Site | None) -> dict[str, str]:
    """Return the numbers that maps show for stations whose names no font here can draw."""
    names = enumerate(site.station_ids[:_MOST_NAMES] if site else (), 1)
    return {name: f"#{number}" for number, name in names if not font_for(name)}


def _draw_shape(axes: Any, shape: Any, **style: Any) -> None:
    if not shape.is_empty:
        rings = shapely.get_rings(shapely.get_parts(shapely.normalize(shape)))
        outline = Outline.make_compound_path(*(Outline(r.coords, closed=True) for r in rings))
        axes.add_patch(PathPatch(outline, **style))


def draw_site(axes: Any, site: Site, outlines: bool = False) -> None:
    """With `outlines`, the pavement lets what lies under it show."""
    layout, numbers = site.layout, stand_ins(site)
    taxiways = shapely.union(paved(layout.taxiways), covered(layout.pavements))
    aprons, runways = covered(layout.aprons), paved(layout.runways)
    if outlines:
        _draw_shape(axes, shapely.union_all([aprons, taxiways, runways]), fill=False, linewidth=0.5)
    filled = {} if outlines else {"#e4e4e4": aprons, "#cfcfcf": taxiways, "#a8a8a8": runways}
    for colour, shape in (filled | {"#6b625b": covered(layout.buildings)}).items():
        _draw_shape(axes, shape, color=colour, linewidth=0)
    axes.plot(*site.station_positions[:, :2].T, "k^", markersize=7, markeredgecolor="w", zorder=5)
    for name, position in zip(site.station_ids[:_MOST_NAMES], site.station_positions, strict=False):
        words = numbers.get(name, name)
        style = {"textcoords": "offset points", "zorder": 5, "fontproperties": font_for(words)}
        axes.annotate(escape_label(words), position[:2], (5, 4), **style).set_fontsize(8)


def png(figure: Figure, dpi: int = 110) -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(), mpl.rc_context({"agg.path.chunksize": 10_000}):
        warnings.filterwarnings("ignore", "Glyph .* missing")  # Tables still show such a name.
        figure.savefig(buffer, format="png", dpi=dpi)
    return buffer.getvalue()


def embedded(image: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(image).decode()


def page(template: str, site: Site | None, /, **values: Any) -> str:
    credit = site.layout.credit if site else ""
    return _PAGES.get_template(template).render(values, stand_ins=stand_ins(site), credit=credit)
