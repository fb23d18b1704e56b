"""Scores each kind of area against the ED-117 thresholds."""

from typing import Any

import numpy as np

from mlat_ros.base.data import Floats, Rows, TrackState
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.evaluation.errors import SAME_MOMENT_NS, by_address, truth_at
from mlat_ros.site.areas import AREAS, classify
from mlat_ros.site.model import Layout, Site

FALSE_DISTANCE = 50.0
AVERAGING_NS = 5 * NANOSECONDS

_MOVING = {"p95": 7.5, "p99": 12.0, "false_share": 1e-4, "never_tracked": 0}
THRESHOLDS: dict[str, dict[str, float]] = {
    "manoeuvring": {**_MOVING, "update_probability": 0.95},
    "apron": {**_MOVING, "update_probability": 0.70},
    "stands": {
        "averaged_max": 20.0,
        "false_share": 1e-4,
        "never_tracked": 0,
        "update_probability": 0.5,
    },
}
ED117A_P95 = {"manoeuvring": 12.0, "apron": 20.0, "stands": 25.0}


def _presence(errors: Rows, truth: Rows) -> tuple[Floats, Floats]:
    """Return (x, y, z, updated) for each second of each target, and (x, y, z, wait) for each.

    A target that was never reported within `FALSE_DISTANCE` has an infinite wait.
    """
    good = errors[errors["horizontal"] <= FALSE_DISTANCE]
    reported = {address: good["time_ns"][own] for address, own in by_address(good)}
    seconds, starts = [np.empty((0, 4))], [np.empty((0, 4))]
    for address, own in by_address(truth):
        path_ns, path = truth["time_ns"][own], truth["position"][own]
        first_ns = path_ns[0] - SAME_MOMENT_NS
        times_ns = reported.get(address, path_ns[:0])
        # Only seconds near some truth are tried, since a stray stamp may be years from the rest.
        slots = np.unique((path_ns - first_ns) // NANOSECONDS + np.arange(10)[:, None])
        places = truth_at(first_ns + slots * NANOSECONDS + NANOSECONDS // 2, path_ns, path)
        updated = np.isin(slots, (times_ns - first_ns) // NANOSECONDS)
        seconds.append(np.column_stack([places, updated])[~np.isnan(places[:, 0])])
        wait = max((times_ns[0] - path_ns[0]) * 1e-9, 0.0) if len(times_ns) else np.inf
        starts.append(np.array([[*path[0], wait]]))
    return np.concatenate(seconds), np.concatenate(starts)


def _worst_average(errors: Rows) -> float:
    """Return the largest error of a position averaged over five seconds."""
    keys = np.column_stack([errors["address"], errors["time_ns"] // AVERAGING_NS])
    group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    sums = (np.bincount(group, errors["error"][:, axis]) for axis in (0, 1))
    return float((np.hypot(*sums) / np.bincount(group)).max())


def _figures(errors: Rows, ghosts: int, updated: Floats, waits: Floats) -> dict[str, Any]:
    claimed = errors["horizontal"][errors["state"] != TrackState.TENTATIVE]
    false, found = int((claimed > FALSE_DISTANCE).sum()) + ghosts, waits[np.isfinite(waits)]
    return {
        "reports": len(errors),
        "p95": float(np.percentile(errors["horizontal"], 95)) if len(errors) else None,
        "p99": float(np.percentile(errors["horizontal"], 99)) if len(errors) else None,
        "averaged_max": _worst_average(errors) if len(errors) else None,
        "update_probability": float(updated.mean()) if len(updated) else None,
        "false_reports": false,
        "false_share": false / (len(claimed) + ghosts) if len(claimed) + ghosts else None,
        "targets": len(waits),
        "never_tracked": len(waits) - len(found),
        "first_report_median": float(np.median(found)) if len(found) else None,
        "first_report_max": float(found.max()) if len(found) else None,
    }


def _meets(name: str, value: float, limit: float) -> bool:
    return value >= limit if name == "update_probability" else value <= limit


def scorecard(reports: Rows, errors: Rows, truth: Rows, site: Site | None) -> dict[str, Any]:
    """Return the figures and verdicts of each kind of area that saw traffic on the ground."""
    layout = site.layout if site else Layout()
    is_ghost = ~np.isin(reports["address"], truth["address"])
    ghosts = reports["position"][is_ghost & (reports["state"] != TrackState.TENTATIVE)]
    seconds, starts = _presence(errors, truth)
    kinds = [
        np.where(site.is_aloft(points) if site else False, -1, classify(layout, points))
        for points in (errors["truth"], ghosts, seconds, starts)
    ]
    card = {}
    for kind, area in enumerate(AREAS):
        here = [column == kind for column in kinds]
        if any(mask.any() for mask in here):
            figures = _figures(
                errors[here[0]], int(here[1].sum()), seconds[here[2], 3], starts[here[3], 3]
            )
            meets = {
                name: _meets(name, figures[name], limit)
                for name, limit in THRESHOLDS[area].items()
                if figures[name] is not None
            }
            card[area] = figures | {
                "meets": meets,
                "meets_ed117": all(meets.values()),
                "meets_ed117a_accuracy": bool(
                    figures["reports"] and figures["p95"] <= ED117A_P95[area]
                ),
            }
    return card
