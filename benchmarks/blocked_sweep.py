"""Every filter and the oracle, from 0% to 60% of paths blocked. Draws blocked_sweep.png."""

import numpy as np
from matplotlib.figure import Figure
from scenes import airport

from mlat_ros import SimulatorSettings, Tracker, TrackerSettings, TrackState, simulate
from mlat_ros.evaluation.drawing import COLOURS
from mlat_ros.evaluation.errors import match
from mlat_ros.evaluation.metrics import SETTLING_SECONDS
from mlat_ros.evaluation.statistics import rms
from mlat_ros.simulation.oracle import oracle_input
from mlat_ros.tracking.settings import FILTERS

PERCENTS, SEEDS = range(0, 61, 10), range(20)
ACCELERATIONS = (0.5, 1.0, 1.5, 2.5)
"""Each baseline that has the setting gets the best of these, at each point. `m_ekf` gets defaults."""


def pooled(site, runs, name, **settings):
    rows = []
    for run in runs:
        batch = oracle_input(run, site) if name == "oracle" else run.transmissions
        tracker = Tracker(site, TrackerSettings(filter=name.replace("oracle", "ekf"), **settings))
        reports = tracker.update(batch).reports
        rows.append(match(reports[reports["transmission"] >= 0], run.truth, site))
    return np.concatenate([part[part["age"] >= SETTLING_SECONDS] for part in rows])


def best(site, runs, name):
    if name in ("m_ekf", "chan", "taylor"):
        return pooled(site, runs, name)
    restarts = (100.0, 0.0) if name in ("ekf", "m_ekf_paper", "adaptive_ekf") else (0.0,)
    tried = (
        pooled(site, runs, name, acceleration_sigma=sigma, restart_threshold=restart)
        for sigma in ACCELERATIONS
        for restart in restarts
    )
    return min(tried, key=lambda rows: rms(rows["horizontal"]))


def main():
    figure = Figure(figsize=(10, 4), layout="constrained")
    panels = figure.subplots(1, 2, sharey=True)
    for axes, stations in zip(panels, (16, 8), strict=True):
        site, curves = airport(stations), {name: [] for name in (*FILTERS, "oracle")}
        for percent in PERCENTS:
            scene = SimulatorSettings(
                blocked_share=percent / 100, building_shadows=False, parked=0, flight=False
            )
            runs = [simulate(site, scene.changed({"seed": seed})) for seed in SEEDS]
            found = {name: best(site, runs, name) for name in curves}
            for name, rows in found.items():
                curves[name].append(rms(rows["horizontal"]))
            ours = found["m_ekf"]
            confirmed = ours["horizontal"][ours["state"] == TrackState.CONFIRMED]
            print(
                f"| {stations} | {percent}% |",
                *(
                    f"{curves[name][-1]:.2f} |"
                    for name in ("oracle", "m_ekf", "m_ekf_paper", "ekf")
                ),
                f"{len(confirmed) / len(ours):.1%} | {(confirmed > 50).sum()} of {len(confirmed):,} |",
                f"{ours['in_ellipse'].mean():.1%} |",
            )
        for (name, values), colour in zip(curves.items(), COLOURS, strict=True):
            style = "--" if name == "oracle" else ".-"
            axes.semilogy(
                PERCENTS,
                values,
                style,
                color=colour,
                label=name,
                linewidth=1 + 1.5 * (name == "m_ekf"),
            )
        axes.set(title=f"{stations} stations", xlabel="paths blocked (%)")
        axes.grid(color="#e6e6e6")
    panels[0].set_ylabel("RMSE (m)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig("blocked_sweep.png", dpi=100)


if __name__ == "__main__":
    main()
