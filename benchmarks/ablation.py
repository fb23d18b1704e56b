"""What each rule of the tracker is worth: every scene, with each rule off in turn.

Prints the table of docs/filter.md. Name rules to run only those. It uses the recordings in
MLAT_RECORDINGS too, if they are there.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import functools
import sys
import time
from multiprocessing import Pool
from typing import NamedTuple

import numpy as np
import recordings
import scenes
from scenes import Scene

from mlat_ros import Tracker, TrackState
from mlat_ros.estimation.rules import Rule
from mlat_ros.evaluation.errors import match
from mlat_ros.evaluation.metrics import SETTLING_SECONDS
from mlat_ros.evaluation.statistics import rms
from mlat_ros.tracking.tracker import tracker_without

SEEDS = range(100, 106)
"""Not those of docs/accuracy.md, nor those on which any number was tuned."""
WRONG_SIGMAS = 24.0
"""Timing sigmas: 50 m at an airport."""
CASES = {
    "16 stations, 40% blocked": functools.partial(scenes.blocked, 16, 0.4),
    "8 stations, 20% blocked": functools.partial(scenes.blocked, 8, 0.2),
    "8 stations, 40% blocked": functools.partial(scenes.blocked, 8, 0.4),
    "gaps in shadow": scenes.interrupted,
    "parked": scenes.with_parked,
    "two direct paths": scenes.two_direct_paths,
    "outside the stations": scenes.outside,
    "stations in a line": scenes.in_a_line,
    "three stations": scenes.three_stations,
    "noisier than stated": functools.partial(scenes.wrong_sigma, 1 / 3),
    "flying": scenes.flying,
    "flying, no altitude": functools.partial(scenes.flying, altitudes=False),
    "cables of 10 ns": functools.partial(scenes.cabled, 10),
    "cables of 300 ns": functools.partial(scenes.cabled, 300),
    "echoing": scenes.echoing,
    "wrong lock": scenes.wrong_lock,
    "shared addresses": scenes.shared_addresses,
    "garbled addresses": scenes.garbled_addresses,
    "wide area": scenes.wide_area,
    "wide area, no altitude": functools.partial(scenes.wide_area, altitudes=False),
}


class Figures(NamedTuple):
    rmse: float
    first_rmse: float
    """Of the first seconds of each target, which `rmse` leaves out."""
    wrong: int
    """Confirmed reports that are ghosts, or underground, or over `WRONG_SIGMAS` off."""
    in_ellipse: float
    confirmed: float
    microseconds: float


@functools.cache
def all_scenes():
    found = {name: list(map(case, SEEDS)) for name, case in CASES.items()}
    if recordings.FOLDER.is_dir():
        found |= {name: [Scene(*recordings.load(name))] for name in recordings.BASELINES}
        found["field/flying"] = [Scene(*recordings.load("field/flying"))]
        sets = sorted(path.name for path in (recordings.FOLDER / "locards").iterdir())
        found["locards"] = [Scene(*recordings.load(f"locards/{name}")) for name in sets]
        metal = found["uwb/metal"][0]
        gaps = ((10, 2), (25, 2), (40, 5), (52, 5), (60, 1.6), (70, 3))
        cuts = (recordings.with_gap(metal.batch, *gap, after=10) for gap in gaps)
        found["uwb/metal with gaps"] = [metal._replace(batch=batch) for batch in cuts]
    return found


def tracked(scene, rules):
    """Return the errors, their lengths, the count of wrong reports, and the CPU time."""
    site, tracker, start = scene.site, tracker_without(rules, scene.site), time.process_time()
    reports = tracker.update(scene.batch).reports
    seconds, reports = time.process_time() - start, reports[reports["transmission"] >= 0]
    if scene.senders is not None:
        reports["address"] = scene.senders[reports["transmission"]]
    ghosts = ((reports["address"] == 0) & (reports["state"] == TrackState.CONFIRMED)).sum()
    errors = match(reports, scene.truth, site)
    # Where the height is estimated, it counts.
    three = (site.antenna_height is None) | site.is_aloft(errors["truth"])
    length = np.where(three, np.linalg.norm(errors["error"], axis=1), errors["horizontal"])
    limit = WRONG_SIGMAS * site.range_sigma
    # Over a wide area, good reports have large ellipses too.
    wrong = errors["horizontal"] > np.maximum(limit, 4 * errors["sigma"] * site.wide_area)
    if site.wide_area and len(errors):
        wrong |= site.origin.to_geodetic(errors["truth"])[:, 2] + errors["error"][:, 2] < -500
    return (
        errors,
        length,
        (wrong & (errors["state"] == TrackState.CONFIRMED)).sum() + ghosts,
        seconds,
    )


def figures(rules):
    found = {}
    for name, group in all_scenes().items():
        errors, lengths, wrong, seconds = zip(
            *(tracked(scene, rules) for scene in group), strict=True
        )
        errors, lengths = np.concatenate(errors), np.concatenate(lengths)
        settled = errors["age"] >= SETTLING_SECONDS
        found[name] = Figures(
            rms(lengths[settled]),
            rms(lengths[~settled]),
            int(sum(wrong)),
            errors["in_ellipse"][settled].mean(),
            np.mean(errors["state"][settled] == TrackState.CONFIRMED),
            sum(seconds) / sum(scene.batch.size for scene in group) * 1e6,
        )
    return found


def losses(name, full, without):
    """Yield (size, words) for each figure of a scene. A size of 0.1 is a change worth noticing."""
    yield np.log(without.rmse / full.rmse), f"{name}: RMSE {full.rmse:.3g} to {without.rmse:.3g} m"
    yield (
        np.log(without.first_rmse / full.first_rmse) / 2,
        f"{name}: RMSE of the first 5 s {full.first_rmse:.3g} to {without.first_rmse:.3g} m",
    )
    yield (
        np.log((without.wrong + 20) / (full.wrong + 20)) / 2,
        f"{name}: {full.wrong} to {without.wrong} wrong",
    )
    yield (
        4 * (min(full.in_ellipse, 0.95) - min(without.in_ellipse, 0.95)),
        f"{name}: {full.in_ellipse:.0%} to {without.in_ellipse:.0%} in the ellipse",
    )
    yield (
        2 * (full.confirmed - without.confirmed),
        f"{name}: {full.confirmed:.0%} to {without.confirmed:.0%} confirmed",
    )


def row(rule, full, without):
    ranked = sorted(loss for name in full for loss in losses(name, full[name], without[name]))
    ratio, cpu = (
        np.exp(
            np.mean(
                [
                    np.log(getattr(without[name], field) / getattr(full[name], field))
                    for name in full
                ]
            )
        )
        for field in ("rmse", "microseconds")
    )
    wrong = sum(own.wrong for own in without.values())
    loss, gain = (words if abs(size) > 0.03 else "" for size, words in (ranked[-1], ranked[0]))
    return f"| `{rule}` | {ratio:.2f} | {wrong:,} | {cpu:.1f} | {loss} | {gain} |"


def main():
    rules = [Rule[name] for name in sys.argv[1:]] or list(Rule)
    Tracker(all_scenes()["parked"][0].site)  # Both are then shared with the workers.
    with Pool() as pool:
        results = pool.imap(figures, [[], *([rule] for rule in rules)])
        full = next(results)
        print(f"With every rule, {sum(own.wrong for own in full.values())} reports are wrong.")
        print(
            "| Without | RMSE | Wrong | CPU | Largest loss | Largest gain |\n|---|---|---|---|---|---|"
        )
        for rule, without in zip(rules, results, strict=True):
            print(row(rule.name, full, without), flush=True)


if __name__ == "__main__":
    main()
