"""The report's plots."""

from collections.abc import Iterator
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullLocator

from mlat_ros.evaluation import drawing
from mlat_ros.evaluation.drawing import COLOURS
from mlat_ros.evaluation.errors import LONGEST_GAP_NS
from mlat_ros.evaluation.run import ErrorSeries, Run
from mlat_ros.evaluation.statistics import WINDOW

_HALF_PAGE = (4.6, 3.4)
"""Inches. Two such plots stand side by side on a desktop, and one is legible on a phone."""
_LEAST_ERROR = 1e-4  # Metres. A logarithmic axis has no place for zero.


def _plain_powers(axis: Any) -> None:
    """Write 0.1 and 1000000. Typeset as powers of ten, they would take seconds."""
    axis.set_major_formatter(lambda x, _: np.format_float_positional(x, 9, trim="-"))
    axis.set_minor_locator(NullLocator())


def _whole_decades(low: float, high: float) -> tuple[float, float]:
    """Widen a logarithmic axis, so that it has a number at each end."""
    return 10 ** (np.ceil(np.log10(low)) - 1), 10 ** (np.floor(np.log10(high)) + 1)


def _legend_above(axes: Any, columns: int, **options: Any) -> None:
    options |= {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False}
    for number, text in enumerate(axes.legend(ncols=columns, **options).get_texts(), 1):
        if font := drawing.font_for(text.get_text()):
            text.set_fontproperties(font)
        else:
            text.set_text(f"#{number}")


def track_map(run: Run) -> Figure:
    figure, axes = drawing.new_map(run.site)
    if run.site:
        drawing.draw_site(axes, run.site)
    if len(truth := run.truth.rows[np.lexsort(run.truth.rows[:, 1::-1].T)]):
        steps = np.diff(truth[:, :2], axis=0)
        breaks = np.flatnonzero((steps[:, 0] != 0) | (steps[:, 1] > LONGEST_GAP_NS * 1e-9))
        line = np.insert(truth[:, 2:4], breaks + 1, np.nan, axis=0)
        style = "k-" if run.truth.stride == 1 else "k,"  # Thinned out, lines would cut corners.
        axes.plot(*line.T, style, linewidth=0.6, label="truth", zorder=4)
    for order, ((name, result), colour) in enumerate(zip(run.results.items(), cycle(COLOURS))):
        places, confirmed = result.places.rows[:, :2], result.places.rows[:, 2] > 0
        dots = {"color": colour, "markersize": 2.5, "zorder": 3 - order / 100}
        axes.plot(*places[~confirmed].T, ".", alpha=0.25, **dots)
        axes.plot(*places[confirmed].T, ".", label=drawing.escape_label(name), **dots)
    axes.dataLim.set_points(run.bounds())
    axes.autoscale_view()
    _legend_above(axes, len(run.results) + 1, markerscale=4)
    return figure


def _series(run: Run, part: str) -> Iterator[tuple[str, ErrorSeries, str]]:
    """Yield the label, the errors and the colour of each tracker that has any in this part."""
    for (name, result), colour in zip(run.results.items(), cycle(COLOURS)):
        if len(result.errors[part].points.rows):
            yield drawing.escape_label(name), result.errors[part], colour


def error_over_time(run: Run, part: str) -> Figure:
    label = f"horizontal error (m)\nline: RMSE of {WINDOW} points"
    figure, axes = drawing.new_plot("time (s)", label, _HALF_PAGE)
    axes.ticklabel_format(style="plain", useOffset=False)
    for order, (name, errors, colour) in enumerate(_series(run, part)):
        seconds, horizontal, windowed = errors.points.rows.T
        dots = {"markersize": 1.5, "alpha": 0.3, "zorder": 2 - order / 100}
        axes.plot(seconds, horizontal + _LEAST_ERROR, ".", color=colour, **dots)
        axes.semilogy(seconds, windowed + _LEAST_ERROR, color=colour, label=name, zorder=3)
    if axes.lines:
        axes.set_ylim(_whole_decades(*axes.dataLim.intervaly))
        _plain_powers(axes.yaxis)
        _legend_above(axes, 3)
    return figure


def error_distribution(run: Run, part: str) -> Figure:
    figure, axes = drawing.new_plot("horizontal error (m)", "reports within it (%)", _HALF_PAGE)
    percents = np.linspace(0.5, 100, 400)
    for name, errors, colour in _series(run, part):
        values = np.array(errors.accuracy.horizontal.at(percents)) + _LEAST_ERROR
        axes.semilogx(values, percents, color=colour, label=name)
    if axes.lines:
        axes.set_xlim(_whole_decades(*axes.dataLim.intervalx))
        _plain_powers(axes.xaxis)
        _legend_above(axes, 3)
    axes.axhline(95, color="#888888", linewidth=0.8, linestyle="--")
    return figure
