"""The report's plots."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.figure import Figure

from mlat_ros.base.data import Rows
from mlat_ros.evaluation.drawing import COLOURS, draw_site, new_map, new_plot, plain
from mlat_ros.evaluation.errors import LONGEST_GAP_NS
from mlat_ros.evaluation.metrics import WINDOW, Evaluation, windowed_rmse
from mlat_ros.site.model import Site

_MOST_POINTS = 40_000


def _thinned(rows: np.ndarray) -> np.ndarray:
    return rows[:: 1 + len(rows) // _MOST_POINTS]


def track_map(results: Mapping[str, Evaluation], truth: Rows, site: Site | None) -> Figure:
    figure, axes = new_map(site)
    if site:
        draw_site(axes, site)
    path = truth[np.lexsort((truth["time_ns"], truth["address"]))]
    breaks = np.flatnonzero(
        (np.diff(path["address"]) != 0) | (np.diff(path["time_ns"]) > LONGEST_GAP_NS)
    )
    line = np.insert(path["position"][:, :2], breaks + 1, np.nan, axis=0)
    ground = axes.dataLim.frozen()
    axes.plot(*line.T, color="k", linewidth=0.6, label="truth", zorder=4)
    if site and site.is_aloft(truth["position"]).any():  # Flights leave the map.
        axes.dataLim = ground
        axes.update_datalim(truth["position"][~site.is_aloft(truth["position"]), :2])
    axes.autoscale_view()
    limits = axes.dataLim.frozen()  # A filter that ran away must not shrink the airport to a dot.
    for order, ((name, result), colour) in enumerate(zip(results.items(), cycle(COLOURS))):
        x, y, _ = _thinned(result.reports)["position"].T
        axes.plot(
            x, y, ".", color=colour, markersize=2.5, label=plain(name), zorder=3 - order / 100
        )
    if site or len(truth):
        axes.dataLim = limits
    above = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}
    axes.legend(**above, ncols=len(results) + 1, frameon=False, markerscale=4)
    return figure


def error_over_time(results: Mapping[str, Evaluation], start_ns: int) -> Figure:
    figure, axes = new_plot("time (s)", f"horizontal error (m)\nline: RMSE of {WINDOW} points")
    for (name, result), colour in zip(results.items(), cycle(COLOURS)):
        if len(errors := result.errors):
            seconds, horizontal = (errors["time_ns"] - start_ns) * 1e-9, errors["horizontal"] + 1e-4
            axes.plot(
                _thinned(seconds),
                _thinned(horizontal),
                ".",
                color=colour,
                markersize=1.5,
                alpha=0.3,
            )
            windowed = _thinned(windowed_rmse(horizontal))
            axes.semilogy(_thinned(seconds), windowed, color=colour, label=plain(name))
    if axes.lines:
        axes.update_datalim([(0, 0.1), (0, 1.0)])
        axes.legend(frameon=False, ncols=4)
    return figure


def error_distribution(results: Mapping[str, Evaluation]) -> Figure:
    figure, axes = new_plot("horizontal error (m)", "reports within it (%)")
    percents = np.linspace(0.5, 100, 400)
    for (name, result), colour in zip(results.items(), cycle(COLOURS)):
        if len(result.errors):
            errors = np.percentile(result.errors["horizontal"], percents) + 1e-4
            axes.semilogx(errors, percents, color=colour, label=plain(name))
    if axes.lines:
        axes.legend(frameon=False, loc="lower right")
    axes.axhline(95, color="#888888", linewidth=0.8, linestyle="--")
    return figure
