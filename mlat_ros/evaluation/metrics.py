"""The figures of one tracker against the truth."""

from typing import Any, NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Rows, TrackState
from mlat_ros.evaluation.errors import match
from mlat_ros.evaluation.scorecard import scorecard
from mlat_ros.site.model import Site

WINDOW = 50
"""Points in the paper's windowed RMSE."""
SETTLING_SECONDS = 5.0


class Evaluation(NamedTuple):
    reports: Rows
    errors: Rows
    metrics: dict[str, Any]


def rms(values: Floats) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def windowed_rmse(errors: Floats) -> Floats:
    """Return the RMSE of the last `WINDOW` points, at each point."""
    sums = np.convolve(errors**2, np.ones(WINDOW))[: len(errors)]
    return np.sqrt(sums / np.minimum(np.arange(len(errors)) + 1, WINDOW))


def _accuracy(errors: Rows) -> dict[str, Any]:
    names = ("rmse", "rmse_3d", "window_rmse", "median", "p95", "max", "ellipse_coverage")
    if not len(errors):
        return {"count": 0, **dict.fromkeys(names)}
    horizontal, inside = errors["horizontal"], errors["in_ellipse"]
    values = (
        rms(horizontal),
        rms(np.linalg.norm(errors["error"], axis=1)),
        rms(horizontal[-WINDOW:]),
        *np.percentile(horizontal, [50, 95, 100]).tolist(),
        None if np.isnan(inside).all() else float(np.nanmean(inside)),
    )
    return {"count": len(errors), **dict(zip(names, values, strict=True))}


def evaluate(reports: Rows, truth: Rows, site: Site | None = None) -> Evaluation:
    """Score the reports that transmissions caused. `metrics` is one tracker's part of the JSON."""
    reports = reports[reports["transmission"] >= 0]
    errors = match(reports, truth, site)
    targets = np.unique(truth["address"])
    settled = errors["age"] >= SETTLING_SECONDS
    aloft = site.is_aloft(errors["truth"]) if site else np.zeros(len(errors), bool)
    metrics = {
        "reports": len(reports),
        "targets": len(targets),
        "targets_tracked": int(np.isin(targets, errors["address"]).sum()),
        **_accuracy(errors),
        "settled": _accuracy(errors[settled]),
        "confirmed": _accuracy(errors[errors["state"] == TrackState.CONFIRMED]),
        "on_ground": _accuracy(errors[settled & ~aloft]),
        "in_the_air": _accuracy(errors[settled & aloft]),
        "scorecard": scorecard(reports, errors, truth, site),
    }
    return Evaluation(reports, errors, metrics)
