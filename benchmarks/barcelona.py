"""Fuses Barcelona's real surface radar, from MLAT_RECORDINGS. See docs/fusion.md."""

import csv
import gzip

import numpy as np
from recordings import FOLDER

from mlat_ros import Tracker, TrackState, read_recording, read_site
from mlat_ros.base.data import NAMELESS
from mlat_ros.files.detections import read_detections
from mlat_ros.pipeline import Pipeline

NEAR, NEAR_NS, ASTRAY, MOVING, FAST = 50.0, 1_500_000_000, 100.0, 2.0, 5.0
TRUTH = [("time_ns", "i8"), ("address", "i8"), ("place", "c16"), ("speed", "f8")]
TRUTH += [("transponder", "U8"), ("seen", "?")]


def read_truth(folder):
    with gzip.open(folder / "truth.csv.gz", "rt") as file:
        rows = [
            (
                int(own["time_ns"]),
                int(own["address"], 16),
                complex(float(own["x"]), float(own["y"])),
                float(own["speed"]),
                own["transponder"],
                own["radar_sees"] == "1",
            )
            for own in csv.DictReader(file)
        ]
    return np.sort(np.array(rows, TRUTH), order="time_ns")


def places(reports):
    return reports["position"][:, 0] + 1j * reports["position"][:, 1]


def has_near(truth, reports, named):
    """Mark the truth that has a report near it: under its own address, or else a nameless one."""
    spans = np.searchsorted(reports["time_ns"], truth["time_ns"][:, None] + [-NEAR_NS, NEAR_NS])
    wanted = truth["address"] if named else np.full(len(truth), NAMELESS)
    return np.array(
        [
            (np.abs(places(own) - place)[own["address"] == address] < NEAR).any()
            for own, place, address in zip(
                (reports[first:end] for first, end in spans), truth["place"], wanted, strict=True
            )
        ]
    )


def errors(truth, reports):
    """Return each named report's error, and whether its target was moving and heard then."""
    parts = []
    for address in np.unique(truth["address"]):
        true, own = truth[truth["address"] == address], reports[reports["address"] == address]
        times, known = own["time_ns"] - true["time_ns"][0], true["time_ns"] - true["time_ns"][0]
        nearest = np.rint(np.interp(times, known, np.arange(len(known)))).astype(int)
        error = np.abs(places(own) - np.interp(times, known, true["place"]))
        heard = (true["transponder"] == "heard") & (true["speed"] > MOVING)
        covered = np.abs(times - known[nearest]) < NEAR_NS
        parts.append(
            (error[covered], (heard[nearest] & (times >= 0) & (times <= known[-1]))[covered])
        )
    return map(np.concatenate, zip(*parts, strict=True))


def confirmed_reports(folder, fused):
    site = read_site(folder / "site_with_radar.yaml")
    pipeline = Pipeline(Tracker(site), lambda *_: None, fused=fused)
    if fused:
        pipeline.detect(read_detections([folder / "detections.csv.gz"], site)[0])
    reports = pipeline.track(read_recording(folder / "arrivals.csv.gz", site))
    reports = np.concatenate([reports, *pipeline.finish()])
    return reports[reports["state"] == TrackState.CONFIRMED]


def row(name):
    folder = FOLDER / "barcelona" / name
    truth, reports = read_truth(folder), confirmed_reports(folder, True)
    (error, heard), (alone, was_heard) = (
        errors(truth, own) for own in (reports, confirmed_reports(folder, False))
    )
    kind, seen = truth["transponder"], truth["seen"] & (truth["speed"] > MOVING)
    cells = (
        name,
        f"{has_near(truth[seen & (kind == 'outage')], reports, True).mean():.1%}",
        f"{has_near(truth[seen & (kind == 'silent')], reports, False).mean():.1%}",
        f"{has_near(truth[(truth['speed'] > FAST) & (kind == 'heard')], reports, False).mean():.2%}",
        (error > ASTRAY).sum(),
        f"{np.mean(error[heard] ** 2) ** 0.5:.3f}, {np.mean(alone[was_heard] ** 2) ** 0.5:.3f}",
    )
    return "| " + " | ".join(map(str, cells)) + " |"


if __name__ == "__main__":
    print("| Recording | Bridged | Silent | Doubled | Astray | RMSE with and without, m |")
    print(*map(row, ("night", "morning")), sep="\n")
