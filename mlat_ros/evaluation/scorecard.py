"""Scores each kind of area against the ED-117 thresholds."""

from typing import Any

import numpy as np

from mlat_ros.base.data import NAMELESS, Floats, Integers, Rows, TrackState
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.evaluation.errors import (
    LONGEST_GAP_NS,
    SAME_MOMENT_NS,
    Starts,
    by_address,
    is_aloft,
    truth_at,
)
from mlat_ros.evaluation.statistics import Percentiles
from mlat_ros.site.areas import AREAS, AreaClassifier
from mlat_ros.site.model import Layout, Site
from mlat_ros.storage.spool import Span, within

FALSE_DISTANCE = 50.0
AVERAGING_NS = 5 * NANOSECONDS
PARKED_INTERVAL_NS = 5_300_000_000
"""A transponder at rest transmits every 4.8 to 5.2 s, so no tracker can report it more often."""
REPORT_MARGIN_NS = PARKED_INTERVAL_NS + NANOSECONDS
TRUTH_MARGIN_NS = REPORT_MARGIN_NS + LONGEST_GAP_NS
"""How far beyond a span of time its reports and its truth are needed."""

_AT_REST = 0.5  # Metres in a second.

_ANYWHERE = {"false_share": 1e-4, "never_tracked": 0}
_MOVING = {"p95": 7.5, "p99": 12.0, **_ANYWHERE}
THRESHOLDS: dict[str, dict[str, float]] = {
    "manoeuvring": {**_MOVING, "update_probability": 0.95},
    "apron": {**_MOVING, "update_probability": 0.70},
    "stands": {"averaged_max": 20.0, **_ANYWHERE, "update_probability": 0.5},
}
ED117A_P95 = {"manoeuvring": 12.0, "apron": 20.0, "stands": 25.0}


def _seconds(path: Rows, first_ns: int, good_ns: Integers, span: Span) -> Floats:
    """Return (x, y, z, updated, updated or not due) for each second of one target in a span."""
    path_ns, points = path["time_ns"], path["position"]
    # Only seconds near some truth are tried, since a stray stamp may be years from the rest.
    slots = np.unique(np.unique((path_ns - first_ns) // NANOSECONDS) + np.arange(10)[:, None])
    slots = slots[within(first_ns + slots * NANOSECONDS + NANOSECONDS // 2, span)]
    begins_ns = first_ns + slots * NANOSECONDS
    moments_ns = (begins_ns + half * NANOSECONDS // 2 for half in range(3))
    before, places, after = (truth_at(own, path_ns, points) for own in moments_ns)
    ends = np.searchsorted(good_ns, begins_ns + NANOSECONDS)
    updated = ends > np.searchsorted(good_ns, begins_ns)
    lately = ends > np.searchsorted(good_ns, begins_ns + NANOSECONDS - PARKED_INTERVAL_NS)
    resting = ~(np.linalg.norm(after - before, axis=1) > _AT_REST)
    return np.column_stack([places, updated, updated | lately & resting])[~np.isnan(places[:, 0])]


def _worst_average(errors: Rows) -> float:
    """Return the largest error of a position averaged over five seconds."""
    keys = np.column_stack([errors["address"], errors["time_ns"] // AVERAGING_NS])
    group = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    sums = (np.bincount(group, errors["error"][:, axis]) for axis in (0, 1))
    return float((np.hypot(*sums) / np.bincount(group)).max())


class _Area:
    def __init__(self) -> None:
        self._errors, self._averaged_max = Percentiles(), 0.0
        self._claimed = self._false = 0
        self._seconds = np.zeros(3)

    def add(self, errors: Rows, ghosts: int, seconds: Floats) -> None:
        claimed = errors["horizontal"][errors["state"] != TrackState.TENTATIVE]
        self._errors.add(errors["horizontal"])
        self._averaged_max = max(self._averaged_max, _worst_average(errors) if len(errors) else 0.0)
        self._claimed += len(claimed) + ghosts
        self._false += int((claimed > FALSE_DISTANCE).sum()) + ghosts
        self._seconds += (len(seconds), *seconds[:, 3:].sum(axis=0))

    def figures(self, waits: Floats) -> dict[str, Any]:
        """Return nothing for an area that saw no traffic."""
        count = self._errors.count
        found = waits[np.isfinite(waits)]
        seconds, updated, when_due = self._seconds.tolist()
        if not (count or self._claimed or seconds or len(waits)):
            return {}
        p95, p99 = self._errors.at([95, 99]) if count else (None, None)
        return {
            "reports": count,
            "p95": p95,
            "p99": p99,
            "averaged_max": self._averaged_max if count else None,
            "update_probability": updated / seconds if seconds else None,
            "update_when_due": when_due / seconds if seconds else None,
            "false_reports": self._false,
            "false_share": self._false / self._claimed if self._claimed else None,
            "targets": len(waits),
            "never_tracked": len(waits) - len(found),
            "first_report_median": float(np.median(found)) if len(found) else None,
            "first_report_max": float(found.max()) if len(found) else None,
        }


def _verdicts(area: str, figures: dict[str, Any]) -> dict[str, Any]:
    judged = dict(figures)
    if area == "stands":
        judged["update_probability"] = figures["update_when_due"]
    meets = {
        name: judged[name] >= limit if name == "update_probability" else judged[name] <= limit
        for name, limit in THRESHOLDS[area].items()
        if judged[name] is not None
    }
    return {
        "meets": meets,
        "meets_ed117": all(meets.values()),
        "meets_ed117a_accuracy": bool(figures["reports"] and figures["p95"] <= ED117A_P95[area]),
    }


class Scorecard:
    """Takes spans of time in order. They must not cut an `AVERAGING_NS` in two."""

    def __init__(self, site: Site | None, starts: Starts) -> None:
        self._site, self._starts = site, starts
        self._classify = AreaClassifier(site.layout if site else Layout())
        self._areas = [_Area() for _ in AREAS]
        self._found_ns: dict[int, int] = {}
        """When each target was first reported within `FALSE_DISTANCE`."""

    def _kinds(self, points: Floats) -> Integers:
        return np.where(is_aloft(points, self._site), -1, self._classify(points))

    def add(self, reports: Rows, near: Rows, truth: Rows, span: Span) -> None:
        """`reports` are the span's own. The `ERROR` rows `near`, and the truth, reach beyond it."""
        if not self._starts:  # With no truth at all, no report is known to be false.
            return
        is_ghost = ~np.isin(reports["address"], [NAMELESS, *self._starts])
        ghosts = reports["position"][is_ghost & (reports["state"] != TrackState.TENTATIVE)]
        good = near[near["horizontal"] <= FALSE_DISTANCE]
        good_ns = {address: good["time_ns"][own] for address, own in by_address(good)}
        self._found_ns = {address: int(own[0]) for address, own in good_ns.items()} | self._found_ns
        parts = [np.empty((0, 5))]
        for address, own in by_address(truth):
            first_ns = self._starts[address][0] - SAME_MOMENT_NS
            parts.append(_seconds(truth[own], first_ns, good_ns.get(address, own[:0]), span))
        errors = near[within(near["time_ns"], span) & ~np.isnan(near["horizontal"])]
        seconds = np.concatenate(parts)
        of_errors, of_ghosts, of_seconds = map(self._kinds, (errors["truth"], ghosts, seconds))
        for kind, area in enumerate(self._areas):
            ghost_count = int((of_ghosts == kind).sum())
            area.add(errors[of_errors == kind], ghost_count, seconds[of_seconds == kind])

    def areas(self) -> dict[str, Any]:
        """Return the figures and verdicts of each kind of area that saw traffic on the ground."""
        starts = self._starts.items()
        waits_ns = [self._found_ns.get(address, np.inf) - start[0] for address, start in starts]
        waits = np.maximum(np.multiply(waits_ns, 1e-9), 0.0)
        kinds = self._kinds(np.reshape([place for _, (_, place) in starts], (-1, 3)))
        card = {name: self._areas[n].figures(waits[kinds == n]) for n, name in enumerate(AREAS)}
        return {name: own | _verdicts(name, own) for name, own in card.items() if own}
