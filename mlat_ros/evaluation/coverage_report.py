"""The maps, figures and page that `mlat coverage` writes."""

import json
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import BoundaryNorm, ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from mlat_ros.base.data import Floats
from mlat_ros.evaluation import drawing
from mlat_ros.evaluation.summary import format_number
from mlat_ros.site.coverage import (
    BAND_COLOURS,
    REQUIRED_RADIUS,
    Coverage,
    bands,
    coverage_grid,
    movement_coverage,
)
from mlat_ros.site.model import Site
from mlat_ros.storage.output import write_bytes, write_text

FILES = ("coverage.json", "coverage.html", "error.png", "error_after_loss.png", "visible.png")

_CELLS = 260


def _map(site: Site, x: Floats, y: Floats, values: Any, label: str, radii: bool) -> Figure:
    figure, axes = drawing.new_map(site)
    grid = values.reshape(len(y), len(x))
    if radii:
        edges = bands(site)
        norm = BoundaryNorm(edges, len(BAND_COLOURS), extend="both")
        colours = ListedColormap(BAND_COLOURS)
        mesh = axes.pcolormesh(x, y, np.minimum(grid, 2 * edges[-1]), cmap=colours, norm=norm)
        figure.colorbar(
            mesh, label=label, shrink=0.8, format=FuncFormatter(lambda x, _: format_number(x))
        )
    else:
        mesh = axes.pcolormesh(x, y, grid, cmap="YlGnBu", vmin=0, vmax=1.3 * max(grid.max(), 1))
        figure.colorbar(mesh, label=label, shrink=0.8, ticks=MaxNLocator(integer=True))
    drawing.draw_site(axes, site, outlines=True)
    return figure


def write_coverage(folder: Path, site: Site) -> Coverage:
    """Write `FILES`, and return the coverage of the movement area."""
    moving, (x, y, grid) = movement_coverage(site), coverage_grid(site, _CELLS)
    median = float(np.median(moving.radius))
    figures = {
        "format": 1,
        "site": site.name,
        "required_radius": REQUIRED_RADIUS,
        "share": moving.share,
        "share_after_any_loss": moving.share_after_any_loss,
        "share_after_worst_loss": float(moving.meets_without.min()),
        "share_without": dict(zip(site.station_ids, moving.meets_without.tolist(), strict=True)),
        "median_radius": median if np.isfinite(median) else None,
        "mean_visible": float(moving.visible.mean()),
    }
    maps = (
        _map(site, x, y, grid.radius, "95% error (m)", True),
        _map(site, x, y, grid.radius_after_loss, "95% error after the worst loss (m)", True),
        _map(site, x, y, grid.visible, "stations in sight", False),
    )
    images = [drawing.png(figure) for figure in maps]
    for name, image in zip(FILES[2:], images, strict=True):
        write_bytes(folder / name, image)
    write_text(folder / FILES[0], json.dumps(figures, indent=2) + "\n")
    embedded = [drawing.embedded(image) for image in images]
    html = drawing.page(
        "coverage.html",
        **figures,
        images=embedded,
        stand_ins=drawing.stand_ins(site),
        credit=site.layout.credit,
    )
    write_text(folder / FILES[1], html)
    return moving
