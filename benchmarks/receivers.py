"""Accuracy and speed on the Beast recordings in MLAT_RECORDINGS. See docs/receivers.md."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import time
from pathlib import Path

import numpy as np

from mlat_ros import Tracker, TrackState, read_site, read_truth
from mlat_ros.evaluation.errors import by_address, match
from mlat_ros.evaluation.statistics import rms
from mlat_ros.files.recordings import Recording
from mlat_ros.tracking.labels import Labeller

FOLDER = Path(os.environ.get("MLAT_RECORDINGS", Path(__file__).parents[2] / "shared/data"))


def tracked(folder, site):
    """Return the reports, the flagged addresses, and the frames for each second of CPU."""
    tracker, labeller, recording = Tracker(site), Labeller(), Recording(folder, site)
    start, reports = time.process_time(), []
    for batch, replies in recording.pieces():
        labeller.note(replies)
        reports.append(labeller.label(tracker.update(batch).reports))
    frames = sum(own.stream.frames for own in recording.correlator.receivers)
    return np.concatenate(reports), labeller.flagged, frames / (time.process_time() - start)


def nearest(rows, others):
    """Return, for each row, the seconds to the nearest other of its address, and that one's index."""
    gaps, which = np.full(len(rows), np.inf), np.zeros(len(rows), int)
    for address, own in by_address(rows):
        if len(same := np.flatnonzero(others["address"] == address)):
            apart = np.abs(rows["time_ns"][own, None] - others["time_ns"][same]) * 1e-9
            gaps[own], which[own] = apart.min(axis=1), same[apart.argmin(axis=1)]
    return gaps, which


def score(name):
    site = read_site((folder := FOLDER / "receivers" / name) / "site.yaml")
    (reports, flagged, rate), truth = (
        tracked(folder, site),
        read_truth(folder / "truth.csv.gz", site),
    )
    confirmed = reports[reports["state"] == TrackState.CONFIRMED]
    if name == "airport":
        truth = truth[
            (truth["position"][:, 2] < 9) & (truth["time_ns"] > truth["time_ns"][0] + 90e9)
        ]
    if name == "cheap":
        errors = match(confirmed, truth, site)["horizontal"]
    else:  # Their truth is at the transmissions themselves.
        gaps, which = nearest(confirmed, truth)
        places = truth["position"][which[gaps < 0.01]]
        misses = (
            site.origin.axes_at(places) @ (confirmed["position"][gaps < 0.01] - places)[..., None]
        )
        errors = np.linalg.norm(misses[:, :2, 0], axis=1)
    median, p95, worst = np.percentile(errors, [50, 95, 100])
    covered = np.mean(nearest(truth, confirmed)[0] < 2.5)
    return {
        "median": median,
        "p95": p95,
        "worst": worst,
        "rmse": rms(errors),
        "covered": covered,
        "flagged": len(flagged),
        "gap": max(flagged.values(), default=0),
        "frames a second": rate,
    }


if __name__ == "__main__":
    for name in ("airport", "bangladesh", "cheap"):
        print(name, ", ".join(f"{key} {value:.4g}" for key, value in score(name).items()))
