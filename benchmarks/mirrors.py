"""Networks of three receivers, where most positions have a mirror image. See docs/accuracy.md."""

import dataclasses
import itertools
import tempfile
from pathlib import Path

import numpy as np
from receivers import FOLDER, nearest

from mlat_ros import Tracker, TrackState, read_recording, read_site, read_truth
from mlat_ros.evaluation.errors import by_address, truth_at

FAR = 5000.0
"""Metres: a mirror image, and no error of measurement."""
NEIGHBOURS = 135e3
"""Metres, the longest side of a triangle of `receivers/cheap`."""
LONGEST_GAP, FASTEST = 10.0, 600.0
"""Seconds and m/s, between the two true positions that a report is scored against."""


def scored(site, batch, truth, within=LONGEST_GAP):
    """Return the horizontal error of each report that has truth, and whether it is confirmed."""
    reports = Tracker(site).update(batch).reports
    reports = reports[(reports["transmission"] >= 0) & (nearest(reports, truth)[0] < within)]
    places = np.full((len(reports), 3), np.nan)
    for address, own in by_address(truth):
        rows, path = np.flatnonzero(reports["address"] == address), truth[own]
        gaps, times_ns = np.diff(path["time_ns"]) * 1e-9, reports["time_ns"][rows]
        ways = np.linalg.norm(np.diff(path["position"], axis=0), axis=1)
        plausible = np.append((gaps < LONGEST_GAP) & (ways < FASTEST * gaps), False)
        rows = rows[plausible[np.searchsorted(path["time_ns"], times_ns, side="right") - 1]]
        places[rows] = truth_at(reports["time_ns"][rows], path["time_ns"], path["position"])
    reports, places = reports[~np.isnan(places[:, 0])], places[~np.isnan(places[:, 0])]
    misses = site.origin.axes_at(places) @ (reports["position"] - places)[..., None]
    return np.linalg.norm(misses[:, :2, 0], axis=1), reports["state"] == TrackState.CONFIRMED


def real(name, recording, within=LONGEST_GAP):
    site = read_site((folder := FOLDER / name) / "site.yaml")
    batch = read_recording(folder / recording, site)
    return scored(site, batch, read_truth(folder / "truth.csv.gz", site), within)


def triangles():
    """Yield the names and the scores of each three neighbours of `receivers/cheap`."""
    whole = read_site((folder := FOLDER / "receivers/cheap") / "site.yaml")
    truth = read_truth(folder / "truth.csv.gz", whole)
    end_ns = read_recording(folder, whole).time_ns[-1]
    for three in map(list, itertools.combinations(range(len(whole.station_ids)), 3)):
        places, names = whole.station_positions[three], [whole.station_ids[n] for n in three]
        if np.linalg.norm(places[:, None] - places, axis=2).max() < NEIGHBOURS:
            site = dataclasses.replace(whole, station_ids=tuple(names), station_positions=places)
            with tempfile.TemporaryDirectory() as streams:
                for name in names:
                    Path(streams, f"{name}.beast.gz").symlink_to(folder / f"{name}.beast.gz")
                batch = read_recording(streams, site)
            # Times are those of the first listed counter, and the truth has the whole network's.
            batch = batch._replace(time_ns=batch.time_ns - batch.time_ns[-1] + end_ns)
            yield " ".join(names), scored(site, batch, truth)


def row(name, errors, confirmed):
    own = errors[confirmed]
    return (
        f"| {name} | {len(errors):,} | {confirmed.mean():.0%} | {np.median(own):.0f} | {own.max():,.0f} |"
        f" {(own > FAR).sum()} | {np.mean(errors > FAR):.1%} |"
    )


if __name__ == "__main__":
    print(row("`szczecin`", *real("szczecin", "arrivals.csv.gz")))
    print(row("`receivers/bangladesh`", *real("receivers/bangladesh", "", within=0.01)))
    found = dict(triangles())
    for name, scores in found.items():
        print(row(name, *scores))
    print(row("all of those", *map(np.concatenate, zip(*found.values(), strict=True))))
