"""Runs every method on the same seeded draws of the paper's scenario."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from mlat_ros.base.data import Floats
from mlat_ros.evaluation.statistics import rms
from mlat_ros.files.sites import read_site
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.simulation.simulator import Simulation, simulate
from mlat_ros.site.coverage import coverage_at
from mlat_ros.site.model import Layout, Site
from mlat_ros.storage.resources import shipped
from mlat_ros.storage.yaml_document import read_document
from mlat_ros.tracking.settings import FILTERS, TrackerSettings
from mlat_ros.tracking.tracker import Tracker

TUNING_SEED = 1_000_000
"""Settings are chosen on this run, which is never scored."""

_ACCELERATIONS: dict[str, Sequence[float]] = {"acceleration_sigma": (6.0, 3.0, 1.5, 0.4, 12.0)}
TUNING_GRID: dict[str, dict[str, Sequence[float]]] = {
    "m_ekf": _ACCELERATIONS,
    "ekf": _ACCELERATIONS,
    "m_ekf_paper": _ACCELERATIONS
    | {"huber_threshold": (1.5, 3.0), "rejection_threshold": (4.0, 8.0)},
    "adaptive_ekf": _ACCELERATIONS | {"adaptation_rate": (0.05, 0.005, 0.0005, 0.3)},
    "chan": {},
    "taylor": {},
    "chan_ekf": _ACCELERATIONS,
}
"""What is tuned for each method, one setting after another, starting from the first values."""


class Condition(NamedTuple):
    noise_ns: float = 10.0
    """The standard deviation of a difference."""
    nlos_ns: float = 5.0
    nlos_share: float = 1.0


class Outcome(NamedTuple):
    """Each method's positions minus the truth, by run and point. NaN is no fix."""

    truth: Floats
    errors: dict[str, Floats]
    settings: dict[str, TrackerSettings]
    bound: float
    """The Cramér-Rao bound on the RMSE of single transmissions."""


def set_up(condition: Condition) -> tuple[Site, SimulatorSettings]:
    """Return the shipped airport and scenario, with the noise told to the filters."""
    document = read_document(shipped("paper.yaml"))
    assert document
    given = document.mapping()["/**/station_simulator"].mapping()["ros__parameters"].mapping()
    scenario = SimulatorSettings().changed({name: entry.text() for name, entry in given.items()})
    site = dataclasses.replace(read_site(), timing_sigma_ns=condition.noise_ns / 2**0.5)
    changes = {"noise_scale": 1.0, "nlos_ns": condition.nlos_ns, "nlos_share": condition.nlos_share}
    return site, scenario.changed(changes)


def errors_of(site: Site, settings: TrackerSettings, run: Simulation) -> Floats:
    reports = Tracker(site, settings).update(run.transmissions).reports
    reports = reports[reports["transmission"] >= 0]
    positions = np.full((len(run.truth), 2), np.nan)
    positions[reports["transmission"]] = reports["position"][:, :2]
    return positions - run.truth["position"][:, :2]


def rmse(errors: Floats) -> Floats:
    """Reduce the last two axes, points and coordinates, over the points that have a fix."""
    squares = np.square(errors).sum(axis=-1)
    return np.sqrt(np.nansum(squares, axis=-1) / np.maximum(np.isfinite(squares).sum(axis=-1), 1))


def tuned(site: Site, method: str, run: Simulation) -> TrackerSettings:
    grid = TUNING_GRID[method]
    as_published = TrackerSettings(filter=method, max_tracks=8, restart_threshold=0.0)
    best = as_published.changed({name: values[0] for name, values in grid.items()})
    least = float(rmse(errors_of(site, best, run))) if grid else 0.0
    for name, values in grid.items():
        for candidate in [best.changed({name: value}) for value in values[1:]]:
            if (error := float(rmse(errors_of(site, candidate, run)))) < least:
                best, least = candidate, error
    return best


def measure(condition: Condition, runs: int, methods: Sequence[str] = FILTERS) -> Outcome:
    site, scenario = set_up(condition)
    seeds = TUNING_SEED, *range(runs)
    practice, *scored = (simulate(site, scenario.changed({"seed": seed})) for seed in seeds)
    settings = {method: tuned(site, method, practice) for method in methods}
    errors = {m: np.array([errors_of(site, s, run) for run in scored]) for m, s in settings.items()}
    truth = np.array([run.truth["position"][:, :2] for run in scored])
    bound = rms(coverage_at(dataclasses.replace(site, layout=Layout()), truth.reshape(-1, 2)).rmse)
    return Outcome(truth, errors, settings, bound)


def interval(values: Floats) -> Mapping[str, Any]:
    """Return the mean over runs, the first axis, with its 95% confidence interval."""
    mean = values.mean(axis=0)
    half = stats.t.ppf(0.975, len(values) - 1) * values.std(axis=0, ddof=1) / len(values) ** 0.5
    return {"rmse": mean, "low": np.maximum(mean - half, 0.0), "high": mean + half}
