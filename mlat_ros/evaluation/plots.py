"""The report's plots."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from mlat_ros.evaluation.drawing import COLOURS, draw_site, legend, new_map, new_plot, plain
from mlat_ros.evaluation.errors import LONGEST_GAP_NS
from mlat_ros.evaluation.run import Run
from mlat_ros.evaluation.tally import WINDOW
from mlat_ros.site.model import Site


def _plain_powers(axis: Any) -> None:
    """Write 0.1 and 100. Typeset as powers of ten, they would take seconds."""
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(NullLocator())


def track_map(run: Run, site: Site | None) -> Figure:
    figure, axes = new_map(site)
    if site:
        draw_site(axes, site)
    truth, results = run.truth.rows[np.lexsort(run.truth.rows[:, 1::-1].T)], run.results
    places, steps = truth[:, 2:], np.diff(truth[:, :2], axis=0)
    breaks = np.flatnonzero((steps[:, 0] != 0) | (steps[:, 1] > LONGEST_GAP_NS * 1e-9))
    line, ground = np.insert(places[:, :2], breaks + 1, np.nan, axis=0), axes.dataLim.frozen()
    style = "k-" if run.truth.stride == 1 else "k,"  # Thinned out, its lines would cut corners.
    axes.plot(*line.T, style, linewidth=0.6, label="truth", zorder=4)
    if site and not site.wide_area and site.is_aloft(places).any():  # Flights leave the map.
        axes.dataLim = ground
        axes.update_datalim(places[~site.is_aloft(places), :2])
    axes.autoscale_view()
    limits = axes.dataLim.frozen()  # A filter that ran away must not shrink the airport to a dot.
    for order, ((name, result), colour) in enumerate(zip(results.items(), cycle(COLOURS))):
        x, y = result.places.rows.T
        axes.plot(
            x, y, ".", color=colour, markersize=2.5, label=plain(name), zorder=3 - order / 100
        )
    if site or len(truth):
        axes.dataLim = limits
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}
    legend(axes, **above, ncols=len(results) + 1, frameon=False, markerscale=4)
    return figure


def error_over_time(run: Run) -> Figure:
    figure, axes = new_plot("time (s)", f"horizontal error (m)\nline: RMSE of {WINDOW} points")
    for (name, result), colour in zip(run.results.items(), cycle(COLOURS)):
        if len(result.errors.rows):
            seconds, horizontal, windowed = (result.errors.rows + np.array([0, 1e-4, 1e-4])).T
            axes.plot(seconds, horizontal, ".", color=colour, markersize=1.5, alpha=0.3)
            axes.semilogy(seconds, windowed, color=colour, label=plain(name))
    if axes.lines:
        axes.update_datalim([(0, 0.1), (0, 1.0)])
        _plain_powers(axes.yaxis)
        legend(axes, frameon=False, ncols=4)
    return figure


def error_distribution(run: Run) -> Figure:
    figure, axes = new_plot("horizontal error (m)", "reports within it (%)")
    percents = np.linspace(0.5, 100, 400)
    for (name, result), colour in zip(run.results.items(), cycle(COLOURS)):
        if result.scorer.all.horizontal.count:
            errors = np.array(result.scorer.all.horizontal.at(percents)) + 1e-4
            axes.semilogx(errors, percents, color=colour, label=plain(name))
    if axes.lines:
        _plain_powers(axes.xaxis)
        legend(axes, frameon=False, loc="lower right")
    axes.axhline(95, color="#888888", linewidth=0.8, linestyle="--")
    return figure
