"""Tries readings of what the paper leaves open, in search of its 5 m against 7 m."""

import dataclasses

import numpy as np

from mlat_ros import simulate
from mlat_ros.paper.experiments import TUNING_SEED, Condition, errors_of, rmse, set_up, tuned
from mlat_ros.paper.figures import STATED

METHODS, RUNS = ("ekf", "m_ekf_paper", "m_ekf"), 8
METRE_NS = 1 / 0.2997


def reading(condition=STATED, scenario=None, move=None, fixed=None, told=1.0, pair_noise=False):
    """Return each method's RMSE. `fixed` overrides tuned settings; `told` scales the noise in R."""
    site, settings = set_up(condition)
    if move:
        places = move(site.station_positions)
        site = dataclasses.replace(
            site, station_ids=site.station_ids[: len(places)], station_positions=places
        )
    settings = settings.changed({"noise_scale": 0 if pair_noise else 1} | (scenario or {}))
    runs = [
        simulate(site, settings.changed({"seed": seed})) for seed in (TUNING_SEED, *range(RUNS))
    ]
    for seed, run in enumerate(runs if pair_noise else []):
        tdoa = run.transmissions.tdoa
        tdoa += np.random.default_rng(seed).normal(0, condition.noise_ns * 1e-9, len(tdoa))
        tdoa[run.transmissions.bounds[:-1]] = 0
    site = dataclasses.replace(site, timing_sigma_ns=site.timing_sigma_ns * told)
    chosen = [tuned(site, method, runs[0]).changed(fixed or {}) for method in METHODS]
    return [np.mean([rmse(errors_of(site, own, run)) for run in runs[1:]]) for own in chosen]


READINGS = {
    "Ours": {},
    "Time step 1 s": {"scenario": {"interval": 1, "duration": 1000}},
    "Time step 2 s": {"scenario": {"interval": 2, "duration": 2000}},
    "10 ns at each station": {"condition": Condition(10 * 2**0.5)},
    "10 ns on each pair, independently": {"pair_noise": True},
    "Only 4 stations": {"move": lambda places: places[[0, 2, 3, 5]]},
    "Stations bunched around the terminal": {"move": lambda places: places * (0.4, 0.4, 1)},
    "Q for 1 m/s²": {"fixed": {"acceleration_sigma": 1}},
    "Q for 100 m/s²": {"fixed": {"acceleration_sigma": 100}},
    "R for ten times the noise": {"told": 10, "fixed": {"acceleration_sigma": 5.8}},
    "10 m and 5 m, not ns": {"condition": Condition(10 * METRE_NS, 5 * METRE_NS)},
    "The same, at a step of 1 s": {
        "condition": Condition(10 * METRE_NS, 5 * METRE_NS),
        "scenario": {"interval": 1, "duration": 1000},
    },
    "N_L = 200 ns on a tenth of pairs": {"condition": Condition(10, 200, 0.1)},
    "N_L = 200 ns on a quarter, step 1 s": {
        "condition": Condition(10, 200, 0.25),
        "scenario": {"interval": 1, "duration": 1000},
    },
    "N_L = 200 ns on a tenth, step 1 s": {
        "condition": Condition(10, 200, 0.1),
        "scenario": {"interval": 1, "duration": 1000},
    },
}

if __name__ == "__main__":
    for name, changes in READINGS.items():
        print(f"| {name} |", *(f"{value:.2f} |" for value in reading(**changes)), flush=True)
