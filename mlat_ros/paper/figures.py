"""The paper's figures 6 to 9, each as a table and a plot."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from mlat_ros.evaluation import drawing
from mlat_ros.evaluation.statistics import WINDOW
from mlat_ros.paper.experiments import TUNING_GRID, Condition, Outcome, interval, rmse
from mlat_ros.storage.output import write_file
from mlat_ros.tracking.settings import FILTERS

FigureData = list[dict[str, Any]]

Outcomes = Mapping[Condition, Outcome]
STATED = Condition()
NOISE_SWEEP = [Condition(noise_ns, 0.0) for noise_ns in (5.0, 10.0, 20.0, 35.0, 50.0)]
NLOS_SWEEP = [
    Condition(10.0, nlos_ns, share)
    for share in (1.0, 0.25)
    for nlos_ns in (5.0, 10.0, 20.0, 50.0, 100.0, 200.0, 500.0)
]
CAPTIONS = {
    "fig6": "Fig. 6: 100 true and estimated positions, at 10 ns and N_L = 5 ns",
    "fig7": f"Fig. 7: RMSE in windows of {WINDOW}, over 1,000 points",
    "fig8": "Fig. 8: RMSE against the Gaussian noise, with no NLOS",
    "fig9": "Fig. 9: RMSE against N_L, at 10 ns",
}
FILES = [f"{name}.{kind}" for name in CAPTIONS for kind in ("png", "csv")] + ["report.html"]

_BOUND = "cramer_rao_bound"
_COLOURS = dict(zip((*FILTERS, _BOUND), drawing.COLOURS, strict=True))


def _curves(axes: Any, table: FigureData, x: str) -> None:
    for method, colour in _COLOURS.items():
        if rows := [row for row in table if row["method"] == method]:
            at, mean, low, high = np.array([[r[x], r["rmse"], r["low"], r["high"]] for r in rows]).T
            axes.plot(at, mean, "--" if method == _BOUND else ".-", color=colour, label=method)
            low = np.maximum(low, mean / 3)
            axes.fill_between(at, low, high, color=colour, alpha=0.15, linewidth=0)


def _positions(outcome: Outcome) -> tuple[FigureData, Figure]:
    truth = outcome.truth[0, :100]
    places = {"truth": truth} | {m: truth + e[0, :100] for m, e in outcome.errors.items()}
    table = [
        {"method": method, "point": number, "x": x, "y": y}
        for method, points in places.items()
        for number, (x, y) in enumerate(points.tolist(), 1)
        if not np.isnan(x)
    ]
    figure, axes = drawing.new_plot("east (m)", "north (m)")
    axes.plot(*truth.T, "k.-", linewidth=1, label="truth")
    for method in ("ekf", "m_ekf_paper", "m_ekf"):
        axes.plot(*places[method].T, ".", color=_COLOURS[method], label=method)
    return table, figure


def _windows(outcome: Outcome) -> tuple[FigureData, Figure]:
    table = []
    for method, errors in outcome.errors.items():
        windows = rmse(errors.reshape(len(errors), -1, WINDOW, 2))
        for number, values in enumerate(windows.T, 1):
            table.append({"method": method, "last_point": number * WINDOW, **interval(values)})
    figure, axes = drawing.new_plot("point", "RMSE (m)")
    _curves(axes, table, "last_point")
    axes.set_ylim(0)
    return table, figure


def sweep_table(outcomes: Outcomes, conditions: list[Condition]) -> FigureData:
    table = []
    for condition in conditions:
        for method, errors in outcomes[condition].errors.items():
            chosen = outcomes[condition].settings[method]
            table.append(
                {"method": method, **condition._asdict(), **interval(rmse(errors))}
                | {"fixed_share": float(np.isfinite(errors).mean())}
                | {"settings": " ".join(f"{k}={getattr(chosen, k):g}" for k in TUNING_GRID[method])}
            )
    return table


def _against_noise(outcomes: Outcomes) -> tuple[FigureData, Figure]:
    table = sweep_table(outcomes, NOISE_SWEEP)
    for condition in NOISE_SWEEP:
        bound: dict[str, Any] = dict.fromkeys(("rmse", "low", "high"), outcomes[condition].bound)
        bound |= {"fixed_share": 1.0, "settings": ""}
        table.append({"method": _BOUND, **condition._asdict(), **bound})
    figure, axes = drawing.new_plot("noise of a difference (ns)", "RMSE (m)")
    _curves(axes, table, "noise_ns")
    return table, figure


def _against_nlos(outcomes: Outcomes) -> tuple[FigureData, Figure]:
    table, figure = sweep_table(outcomes, NLOS_SWEEP), Figure(figsize=(10, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, share, title in (panels[0], 1.0, "every pair"), (panels[1], 0.25, "a random quarter"):
        _curves(axes, [row for row in table if row["nlos_share"] == share], "nlos_ns")
        axes.set(xscale="log", yscale="log", xlabel="N_L (ns)", title=f"Delay on {title}")
        axes.grid(color="#e6e6e6")
    panels[0].set_ylabel("RMSE (m)")
    return table, figure


def _csv(table: FigureData) -> list[str]:
    def cell(value: Any) -> str:
        return f"{value:.7g}" if isinstance(value, float) else str(value)

    return [",".join(table[0]) + "\n", *(",".join(map(cell, row.values())) + "\n" for row in table)]


def write_figures(folder: Path, outcomes: Outcomes) -> None:
    stated, images = outcomes[STATED], {}
    made = (_positions(stated), _windows(stated), _against_noise(outcomes), _against_nlos(outcomes))
    for name, (table, figure) in zip(CAPTIONS, made, strict=True):
        figure.axes[-1].legend(loc="center left", bbox_to_anchor=(1.0, 0.5), frameon=False)
        write_file(folder / f"{name}.csv", _csv(table))
        write_file(folder / f"{name}.png", image := drawing.png(figure))
        images[CAPTIONS[name]] = drawing.embedded(image)
    rows = sweep_table(outcomes, [STATED])
    html = drawing.page("paper.html", None, images=images, rows=rows, runs=len(stated.truth))
    write_file(folder / "report.html", html)
