"""Two recorded scenes heard anew under many seeds, against the oracle. See docs/accuracy.md.

The stations and the aircraft's paths are the recording's. Our simulator supplies the radio.
"""

import dataclasses
import functools

import numpy as np
import recordings
from scenes import Scene

from mlat_ros import SimulatorSettings, Tracker, TrackerSettings, TrackState, Transmissions
from mlat_ros.evaluation.errors import match
from mlat_ros.evaluation.metrics import SETTLING_SECONDS
from mlat_ros.evaluation.statistics import rms
from mlat_ros.files.osm import read_features
from mlat_ros.simulation.oracle import oracle_input
from mlat_ros.simulation.radio import Radio
from mlat_ros.simulation.simulator import Simulation
from mlat_ros.simulation.traffic import Emissions
from mlat_ros.site.osm_layout import build_layout

SEEDS = range(200, 240)
"""Not those on which any number was tuned."""
RADIOS = {
    "field/apron": {"blocked_share": 0.3, "building_shadows": False},
    "surface/shadowed": {"blocked_share": 0.15, "garbled_share": 0.01},
}
ACCELERATIONS = (1.0, 1.5, 2.0)
"""The oracle gets the best of these for each seed."""


@functools.cache
def recorded(name):
    site, _, truth = recordings.load(name)
    layout = build_layout(read_features(recordings.FOLDER / "osm/LSZH.overpass.json"), site.origin)
    return site, dataclasses.replace(site, layout=layout), truth


def reheard(name, seed):
    """Return a scene, and the run from which the oracle may know the blocked paths."""
    site, with_buildings, truth = recorded(name)
    slots, times = np.unique(truth["address"], return_inverse=True)[1], truth["time_ns"]
    usual = {"missed_share": 0.07, "nlos_share": 0, "delay_wander": 0.04, "parked": 0}
    settings = SimulatorSettings(seed=seed, aircraft=slots.max() + 1, **usual | RADIOS[name])
    radio, seconds = (
        Radio(with_buildings, settings, np.random.default_rng(seed)),
        (times - times[0]) * 1e-9,
    )
    parts = []
    for second in range(int(seconds[-1]) + 1):
        now = seconds // 1 == second
        own = (
            seconds[now],
            truth["address"][now],
            slots[now],
            truth["position"][now],
            slots[now] < 0,
        )
        parts.append(radio.hear(Emissions(*own)))
    delays_ns, heard, direct = map(np.concatenate, zip(*parts, strict=True))
    first_ns = delays_ns[np.arange(len(heard)), heard.argmax(axis=1), None]
    batch = Transmissions.from_counts(
        times,
        truth["address"],
        times * np.nan,
        heard.sum(axis=1),
        np.nonzero(heard)[1],
        (delays_ns - first_ns)[heard] * 1e-9,
    )
    return Scene(site, batch, truth), Simulation(batch, truth, direct[heard])


def settled(scene, batch, **settings):
    reports = Tracker(scene.site, TrackerSettings(**settings)).update(batch).reports
    rows = match(reports[reports["transmission"] >= 0], scene.truth, scene.site)
    return rows[rows["age"] >= SETTLING_SECONDS]


def main():
    for name in RADIOS:
        ratios, ours, late = [], [], []
        for scene, run in (reheard(name, seed) for seed in SEEDS):
            told = oracle_input(run, scene.site)
            oracles = (
                settled(scene, told, filter="ekf", acceleration_sigma=a, restart_threshold=0)
                for a in ACCELERATIONS
            )
            ours.append(settled(scene, scene.batch))
            ratios.append(rms(ours[-1]["horizontal"]) / min(rms(o["horizontal"]) for o in oracles))
            late.append(1 - run.direct.mean())
        rows = np.concatenate(ours)
        confirmed = rows["horizontal"][rows["state"] == TrackState.CONFIRMED]
        print(
            f"| {name} | {np.mean(late):.0%} | {np.mean(ratios):.2f} | {np.median(ratios):.2f} | {max(ratios):.2f} |",
            f"{np.mean(np.array(ratios) <= 1.15):.0%} | {(confirmed > 50).sum()} of {len(confirmed):,} | {rows['in_ellipse'].mean():.1%} |",
        )


if __name__ == "__main__":
    main()
