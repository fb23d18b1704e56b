"""Aprons, shadows and flight against the oracle, each seed with its own airport, stations and
traffic. See docs/accuracy.md.
"""

import dataclasses
import functools

import numpy as np
import recordings
import shapely
from oracle import oracle_rmse
from scenes import Scene

from mlat_ros import SimulatorSettings, Tracker, TrackState, read_site, simulate
from mlat_ros.evaluation.errors import match
from mlat_ros.evaluation.metrics import SETTLING_SECONDS
from mlat_ros.evaluation.statistics import rms
from mlat_ros.files.osm import read_features
from mlat_ros.site.areas import movement_area, sample
from mlat_ros.site.geodesy import Origin
from mlat_ros.site.osm_layout import build_layout
from mlat_ros.site.placement import free_ground, with_stations

FIRST_SEED = 9000
"""Not those on which any number was tuned."""
MAPS = {"LSZH": Origin(47.45703, 8.55571), "LFBO": Origin(43.62753, 1.36336)}
IN_THE_AIR = 9.0
"""Metres."""
FLIGHTS = {"go_around_share": 0.25, "helicopter_share": 0.12, "overflight_share": 0.15}
KINDS = {
    "aprons": (40, 8, {"blocked_share": 0.3, "building_shadows": False}),
    "shadowed": (40, 16, {"blocked_share": 0.2}),
    "flight": (20, 16, {"blocked_share": 0.1, "flight": True, **FLIGHTS}),
}
"""The number of seeds and of stations, and the settings."""


@functools.cache
def airports():
    """Return the example airport and those that have a map, each with places for masts."""
    sites = [read_site()]
    for name, origin in MAPS.items():
        if (path := recordings.FOLDER / f"osm/{name}.overpass.json").exists():
            layout = build_layout(read_features(path), origin)
            sites.append(dataclasses.replace(sites[0], origin=origin, layout=layout))
    return [(site, sample(free_ground(site), 600)) for site in sites]


def random_site(random, stations):
    """Put two thirds of the stations around the airport, and the others in gaps between them."""
    site, places = airports()[random.integers(len(airports()))]
    edge, around = movement_area(site).convex_hull.buffer(200).exterior, round(stations * 0.65)
    steps = (random.random() + (np.arange(around) + random.uniform(-0.3, 0.3, around)) / around) % 1
    chosen = list(
        shapely.get_coordinates(shapely.line_interpolate_point(edge, steps, normalized=True))
    )
    while len(chosen) < stations:
        tried = random.choice(places, 12)
        chosen.append(tried[np.linalg.norm(tried[:, None] - chosen, axis=2).min(axis=1).argmax()])
    return with_stations(site, np.column_stack([chosen, random.uniform(8, 30, stations)]))


def varied(kind, seed):
    """Return a scene, and which of its receptions are direct."""
    random, (_, stations, own) = np.random.default_rng(seed), KINDS[kind]
    site = random_site(random, stations)
    radio = {
        "least_delay": 4.0,
        "greatest_delay": random.uniform(40, 100),
        "delay_wander": random.uniform(0.01, 0.04),
        "pressure_bias": random.uniform(-150, 150),
        "missed_share": 0.07,
        "garbled_share": 0.005,
        "nlos_share": 0,
    }
    traffic = {"aircraft": 9, "parked": 0, "duration": 200, "flight": False}
    run = simulate(site, SimulatorSettings(seed=seed, **traffic | radio | own))
    return Scene(site, run.transmissions, run.truth), run.direct


def settled_rmse(reports, scene, lowest):
    rows = match(reports[reports["transmission"] >= 0], scene.truth, scene.site)
    scored = (rows["age"] >= SETTLING_SECONDS) & (rows["truth"][:, 2] >= lowest)
    return rms(rows["horizontal"][scored])


def main():
    for kind, (seeds, *_) in KINDS.items():
        lowest = IN_THE_AIR if kind == "flight" else -np.inf
        ratios, parts, grounded, floors, gains = [], [], [], [], []
        for seed in range(FIRST_SEED, FIRST_SEED + seeds):
            scene, direct = varied(kind, seed)
            reports = Tracker(scene.site).update(scene.batch).reports
            reports = reports[reports["transmission"] >= 0]
            parts.append(rows := match(reports, scene.truth, scene.site))
            live, oracle = settled_rmse(reports, scene, lowest), oracle_rmse(scene, direct, lowest)
            ratios.append(live / oracle)
            smoothed = recordings.smoothed(scene.site, scene.batch)
            gains.append(settled_rmse(smoothed, scene, lowest) / live)
            if kind == "flight":
                floors.append(oracle_rmse(scene, direct, lowest, cold=True) / oracle)
            high = (rows["truth"][:, 2] > 30) & (rows["state"] == TrackState.CONFIRMED)
            grounded += reports["on_ground"][high].tolist()
        rows = np.concatenate(parts)
        confirmed = np.sum(rows["state"] == TrackState.CONFIRMED)
        print(
            f"| {kind} | {seeds} | {np.mean(ratios):.2f} | {np.median(ratios):.2f} | {max(ratios):.2f} |",
            f"{np.mean(np.array(ratios) <= 1.15):.0%} | {confirmed / len(rows):.1%} |",
            f"{recordings.confidently_wrong(rows)} of {confirmed:,} | {rows['in_ellipse'].mean():.1%} |",
            f"{np.mean(gains):.2f}, {max(gains):.2f} |",
        )
    print(f"{sum(grounded)} of {len(grounded):,} confirmed reports above 30 m say ground")
    print(f"In flight, the oracle with a cold start has a mean ratio of {np.mean(floors):.2f}")


if __name__ == "__main__":
    main()
