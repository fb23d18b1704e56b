"""The figures of fused tracks: GOSPA of the nameless ones, and swaps of identity."""

from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from mlat_ros.base.data import NAMELESS, Booleans, Floats, Rows, TrackState, split_runs
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.evaluation.errors import LONGEST_GAP_NS, is_aloft, truth_at
from mlat_ros.evaluation.gospa import CUTOFF, distances, gospa
from mlat_ros.evaluation.scorecard import PARKED_INTERVAL_NS
from mlat_ros.site.model import Site
from mlat_ros.storage.spool import Span, within

_SAMPLE = np.dtype(
    [("time_ns", "i8"), ("address", "i8"), ("track_id", "i8"), ("position", "f8", 3)]
)
_PARTS = ("localisation", "missed", "false")


def is_fused(pieces: Iterable[Rows]) -> bool:
    """Tell whether any report is nameless or names its sources."""
    return any(((own["address"] == NAMELESS) | (own["sources"] != b"")).any() for own in pieces)


def _each_second(rows: Rows, longest_gap_ns: int, span: Span) -> Rows:
    """Return where each track, or each true target, is at the whole seconds of a span."""
    points, parts = np.zeros(len(rows), _SAMPLE), [np.zeros(0, _SAMPLE)]
    for name in set(_SAMPLE.names or ()) & set(rows.dtype.names or ()):
        points[name] = rows[name]
    points = points[np.lexsort((points["time_ns"], points["track_id"], points["address"]))]
    ahead = np.arange(longest_gap_ns // NANOSECONDS + 2)[:, None]
    for of_address in split_runs(points, points["address"]):
        for path in split_runs(of_address, of_address["track_id"]):
            times_ns = np.unique(path["time_ns"] // NANOSECONDS + ahead) * NANOSECONDS
            own = np.repeat(path[:1], len(times_ns := times_ns[within(times_ns, span)]))
            own["time_ns"] = times_ns
            own["position"] = truth_at(times_ns, path["time_ns"], path["position"], longest_gap_ns)
            parts.append(own[np.isfinite(own["position"]).all(axis=1)])
    samples = np.concatenate(parts)
    return samples[np.argsort(samples["time_ns"], kind="stable")]


class FusionScorer:
    """Takes spans of time in order, and scores each whole second at which there is truth."""

    def __init__(self, site: Site | None) -> None:
        self._site, self._counts, self._sums = site, Counter[str](), np.zeros(len(_PARTS))
        self._nameless = set[int]()
        self._followed_by: dict[int, int] = {}
        """By a true target's address, the track that last followed it."""
        self._on_other = set[tuple[int, int]]()
        """The named tracks that have lain on another target since they were last on their own."""

    def add(self, reports: Rows, truth: Rows, span: Span) -> None:
        """Both reach beyond the span."""
        nameless = reports[(reports["address"] == NAMELESS) & within(reports["time_ns"], span)]
        self._counts["nameless_reports"] += len(nameless)
        self._nameless.update(
            nameless["track_id"][nameless["state"] != TrackState.TENTATIVE].tolist()
        )
        claimed = reports[reports["state"] != TrackState.TENTATIVE]
        tracks = _each_second(claimed, PARKED_INTERVAL_NS, span)
        targets, times_ns = _each_second(truth, LONGEST_GAP_NS, span), tracks["time_ns"].copy()
        for own in split_runs(targets, targets["time_ns"]):
            first, last = np.searchsorted(times_ns, own["time_ns"][0] + np.arange(2))
            self._add_instant(own, tracks[first:last])

    def _add_instant(self, targets: Rows, tracks: Rows) -> None:
        here, there = targets["position"][:, :2], tracks["position"][:, :2]
        gaps, is_own = distances(here, there), targets["address"][:, None] == tracks["address"]
        is_nameless, is_near = tracks["address"] == NAMELESS, gaps < CUTOFF
        # Far out in the air, a sound track is often further off than the cut-off.
        covers = is_own & (is_near | is_aloft(targets["position"], self._site)[:, None])
        uncovered, nameless = np.flatnonzero(~covers.any(axis=1)), np.flatnonzero(is_nameless)
        score = gospa(here[uncovered], there[nameless])
        found = len(score.pairs)
        self._sums += [score.localisation, score.missed, score.false]
        self._counts.update(
            seconds=1,
            found_seconds=found,
            missed_seconds=len(uncovered) - found,
            false_seconds=len(nameless) - found,
        )
        follows = covers.copy()
        follows[uncovered[score.pairs[:, 0]], nameless[score.pairs[:, 1]]] = True
        could_follow = covers | (is_near & is_nameless)
        self._count_changes(targets, tracks, np.where(follows, gaps, np.inf), could_follow)
        is_home = covers.any(axis=0)
        on_other = is_own.any(axis=0) & ~is_home & is_near.any(axis=0)
        keys = tracks[["address", "track_id"]]
        self._counts["on_other_target"] += len(set(keys[on_other].tolist()) - self._on_other)
        self._on_other.update(keys[on_other].tolist())
        self._on_other.difference_update(keys[is_home].tolist())

    def _count_changes(self, targets: Rows, tracks: Rows, gaps: Floats, could: Booleans) -> None:
        """As in CLEAR MOT, a target keeps its track while it is near, even if it is not nearest."""
        ids = tracks["track_id"]
        for row in np.flatnonzero(np.isfinite(gaps).any(axis=1)).tolist():
            address, best = int(targets["address"][row]), int(ids[gaps[row].argmin()])
            before = self._followed_by.setdefault(address, best)
            if before != best and before not in ids[could[row]]:
                self._counts["track_changes"] += 1
                self._followed_by[address] = best

    def figures(self) -> dict[str, Any]:
        """GOSPA and its parts are root mean squares over the seconds, in metres."""
        seconds, found = self._counts["seconds"], self._counts["found_seconds"]
        sums = {"gospa": self._sums.sum(), **dict(zip(_PARTS, self._sums, strict=True))}
        counts = "nameless_reports", "seconds", "found_seconds", "missed_seconds", "false_seconds"
        return {
            "nameless_tracks": len(self._nameless),
            **{name: self._counts[name] for name in (*counts, "track_changes", "on_other_target")},
            **{
                name: float(own / seconds) ** 0.5 if seconds else None for name, own in sums.items()
            },
            "rmse": float(self._sums[0] / found) ** 0.5 if found else None,
        }
