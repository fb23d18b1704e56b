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
from mlat_ros.site import coverage
from mlat_ros.site.model import Site
from mlat_ros.storage.output import write_file

FILES = ("coverage.json", "coverage.html", "error.png", "error_after_loss.png", "visible.png")

_CELLS = 260


def _map(site: Site, x: Floats, y: Floats, values: Any, label: str, radii: bool) -> Figure:
    figure, axes = drawing.new_map(site)
    grid = values.reshape(len(y), len(x))
    if radii:
        edges = coverage.bands(site)
        norm = BoundaryNorm(edges, len(coverage.BAND_COLOURS), extend="both")
        colours = ListedColormap(coverage.BAND_COLOURS)
        mesh = axes.pcolormesh(x, y, np.minimum(grid, 2 * edges[-1]), cmap=colours, norm=norm)
        numbers = FuncFormatter(lambda x, _: format_number(x))
        figure.colorbar(mesh, label=label, shrink=0.8, format=numbers)
    else:
        mesh = axes.pcolormesh(x, y, grid, cmap="YlGnBu", vmin=0, vmax=1.3 * max(grid.max(), 1))
        figure.colorbar(mesh, label=label, shrink=0.8, ticks=MaxNLocator(integer=True))
    drawing.draw_site(axes, site, outlines=True)
    return figure


def write_coverage(folder: Path, site: Site) -> coverage.Coverage:
    """Write `FILES`, and return the coverage of the movement area."""
    moving, (x, y, grid) = coverage.movement_coverage(site), coverage.coverage_grid(site, _CELLS)
    median = float(np.median(moving.radius))
    figures = {
        "format": 1,
        "site": site.name,
        "required_radius": coverage.REQUIRED_RADIUS,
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
        write_file(folder / name, image)
    write_file(folder / FILES[0], json.dumps(figures, indent=2) + "\n")
    embedded = list(map(drawing.embedded, images))
    write_file(folder / FILES[1], drawing.page("coverage.html", site, **figures, images=embedded))
    return moving
