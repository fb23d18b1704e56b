"""Scores the default tracker on the recordings in MLAT_RECORDINGS. See docs/accuracy.md."""

import os
from pathlib import Path

import numpy as np

from mlat_ros import (
    Tracker,
    TrackerSettings,
    TrackState,
    evaluate,
    read_recording,
    read_site,
    read_truth,
)
from mlat_ros.calibration.status import HealthLog
from mlat_ros.evaluation.errors import by_address
from mlat_ros.evaluation.statistics import rms
from mlat_ros.pipeline import Pipeline
from mlat_ros.receivers.correlator import NO_OBSERVATIONS
from mlat_ros.tracking.passes import FirstPass

FOLDER = Path(os.environ.get("MLAT_RECORDINGS", Path(__file__).parents[2] / "shared/data"))
BASELINES = {
    "surface/clear": 0.90,
    "surface/sporadic": 1.10,
    "surface/shadowed": 1.44,
    "surface/sparse": 1.29,
    "surface/clocks": 1.08,
    "field/apron": 2.20,
    "field/echoing": 1.79,
    "field/sloping": 1.04,
    "field/cabled": 0.99,
    "uwb/clear": 0.204,
    "uwb/spikes": 0.110,
    "uwb/metal": 0.395,
}
"""RMSE in metres, as given with the recordings: of the oracle, and of the Cauchy filter."""


def load(name):
    folder = FOLDER / name
    site = read_site(folder / "site.yaml")
    batch = read_recording(next(p for p in folder.glob("*.csv*") if "truth" not in p.name), site)
    return site, batch, read_truth(next(folder.glob("truth.csv*")), site)


def run(name, **settings):
    site, batch, truth = load(name)
    tracker, health, reports = Tracker(site, TrackerSettings(**settings)), HealthLog(), []
    for first in range(0, batch.size, 100):
        reports.append(tracker.update(batch.between(first, first + 100)).reports)
        health.note(int(batch.time_ns[first]), tracker.stations())
    return batch, truth, evaluate(np.concatenate(reports), truth, site), health.alarms


def score(name, **settings):
    batch, truth, (reports, errors, metrics), alarms = run(name, **settings)
    reported, prompt = [], []
    for address, own in by_address(truth):
        sent = batch.time_ns[batch.address == address]
        times = reports["time_ns"][reports["address"] == address]
        reported += np.isin(sent[sent > truth["time_ns"][own[0]] + 5 * 10**9], times).tolist()
        prompt.append(len(times) > 0 and times[0] - sent[0] <= 2e9)
    rmse = metrics["settled"]["rmse_3d" if name.startswith("uwb") else "rmse"]
    return {
        "rmse": rmse,
        "ratio": rmse / BASELINES[name],
        "reported": np.mean(reported),
        "prompt": np.mean(prompt),
        "worst_confirmed": errors["horizontal"][errors["state"] == TrackState.CONFIRMED].max(),
        "in_ellipse": metrics["settled"]["ellipse_coverage"],
        "wrong": confidently_wrong(errors),
        "alarms": len(alarms),
        "after 90 s": rms(errors["horizontal"][errors["time_ns"] > batch.time_ns[0] + 90e9])
        if name == "field/cabled"
        else np.nan,
    }


def confidently_wrong(errors):
    far = errors["horizontal"] > np.maximum(50, 4 * errors["sigma"])
    return (far & (errors["state"] == TrackState.CONFIRMED)).sum()


def score_flying(altitudes=True):
    site, batch, truth = load("field/flying")
    batch = batch if altitudes else batch._replace(pressure_altitude=None)
    reports, errors, _ = evaluate(Tracker(site).update(batch).reports, truth, site)
    rows = errors[errors["age"] >= 5]
    air = rows[rows["truth"][:, 2] >= 9]
    return {
        "air": rms(air["horizontal"]),
        "height": rms(air["error"][:, 2]),
        "ground": rms(rows["horizontal"][rows["truth"][:, 2] < 9]),
        "reported": len(reports) / batch.size,
        "tracks each": len(set(reports["track_id"])) / len(set(truth["address"])),
        "in_ellipse": air["in_ellipse"].mean(),
        "wrong": confidently_wrong(errors),
    }


def smoothed(site, batch):
    pipeline = Pipeline(FirstPass(site, TrackerSettings()), lambda *_: None)
    [reports] = pipeline.smooth([NO_OBSERVATIONS._replace(transmissions=batch)], None)
    return reports


def score_smoothed(name):
    site, batch, truth = load(name)
    found = evaluate(smoothed(site, batch), truth, site)
    return {
        "smoothed": found.metrics["settled"]["rmse"],
        "smoothed in_ellipse": found.metrics["settled"]["ellipse_coverage"],
    }


def with_gap(batch, start, length=5.0, after=15.0):
    """Cut some seconds out of a recording, and end it soon after."""
    since = batch.time_ns * 1e-9 - start
    return batch.take((since < 0) | ((since > length) & (since < length + after)))


def after_gaps(name, starts):
    """Return the worst confirmed 3-D error after any gap, and the longest wait for confirmation."""
    site, batch, truth = load(name)
    worst = longest = 0.0
    for start in (start for start in starts if start + 10 < batch.time_ns[-1] * 1e-9):
        errors = evaluate(Tracker(site).update(with_gap(batch, start)).reports, truth, site).errors
        errors = errors[
            (errors["time_ns"] > start * 1e9) & (errors["state"] == TrackState.CONFIRMED)
        ]
        worst = max(worst, np.linalg.norm(errors["error"], axis=1).max())
        longest = max(longest, errors["time_ns"][0] * 1e-9 - start - 5)
    return worst, longest


def score_wide_area(**settings):
    """Return the share of messages located, percentiles of the error, and the ellipse's share."""
    runs = [
        run(f"locards/{path.name}", **settings)
        for path in sorted((FOLDER / "locards").glob("set*"))
    ]
    rows = np.concatenate([result.errors for _, _, result, _ in runs])
    located = len(rows) / sum(batch.size for batch, *_ in runs)
    return (
        located,
        *np.percentile(rows["horizontal"], [50, 95, 100]),
        rows["in_ellipse"].mean(),
        confidently_wrong(rows),
    )


if __name__ == "__main__":
    for name in BASELINES:
        others = {f: score(name, filter=f)["rmse"] for f in ("ekf", "m_ekf_paper")}
        if name.startswith("uwb"):
            others["without learn_offsets"] = score(name, learn_offsets=False)["rmse"]
            others["worst after a gap"], others["longest wait"] = after_gaps(name, range(1, 200, 2))
        else:
            others |= score_smoothed(name)
        print(
            name, ", ".join(f"{key} {value:.4g}" for key, value in (score(name) | others).items())
        )
    for altitudes in (True, False):
        print(
            f"field/flying, altitudes {altitudes}:",
            ", ".join(f"{key} {value:.4g}" for key, value in score_flying(altitudes).items()),
        )
    for learn in (True, False):
        line = "locards, learn_offsets {}: located {:.1%}, median {:.1f}, 95% {:.0f}, worst {:.0f}, in ellipse {:.1%}, wrong {}"
        print(line.format(learn, *score_wide_area(learn_offsets=learn)))
