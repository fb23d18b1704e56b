"""Scores a whole run, a span of time at a time, and keeps only what its report needs."""

from collections.abc import Mapping

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Rows, TrackState
from mlat_ros.base.progress import Progress
from mlat_ros.evaluation.errors import Starts, first_truths, is_aloft, with_truth
from mlat_ros.evaluation.fusion import is_fused
from mlat_ros.evaluation.metrics import Scorer, windowed_rmse
from mlat_ros.evaluation.playback import PlaybackSamples
from mlat_ros.evaluation.scorecard import AVERAGING_NS, REPORT_MARGIN_NS, TRUTH_MARGIN_NS
from mlat_ros.evaluation.statistics import DecimatedRows, ErrorStats
from mlat_ros.site.model import Site
from mlat_ros.storage.spool import Span, Spool, spans, within

_STRAY_PERCENT = 1.0
"""Of the reports on each side, this many may lie far outside a map that has no truth to fit."""


def _is_flying(reports: Rows, site: Site | None) -> Booleans:
    """Go by the tracker's word, and by the height for a table that lacks it. A room has no air."""
    if site and not site.has_surface:
        return is_aloft(reports["position"], site)
    return np.logical_or(reports["on_ground"] == 0, is_aloft(reports["position"], site))


class ErrorSeries:
    """One tracker's errors, either on the surface or in the air."""

    def __init__(self, start_ns: int) -> None:
        self.accuracy, self._start_ns = ErrorStats(), start_ns
        self.points = DecimatedRows(3)
        """Seconds, the horizontal error, and its RMSE over a window."""

    def add(self, errors: Rows) -> None:
        if len(errors):
            horizontal, seconds = errors["horizontal"], (errors["time_ns"] - self._start_ns) * 1e-9
            before = self.accuracy.latest
            windowed = windowed_rmse(np.concatenate([before, horizontal]))[len(before) :]
            self.points.add(np.column_stack([seconds, horizontal, windowed]))
            self.accuracy.add(errors)


class TrackerResult:
    """What the report keeps of one tracker."""

    def __init__(self, site: Site | None, starts: Starts, start_ns: int, fused: bool) -> None:
        self.scorer = Scorer(site, starts, fused)
        self.samples = PlaybackSamples(start_ns)
        self._site = site
        self.errors = {"on_ground": ErrorSeries(start_ns), "in_the_air": ErrorSeries(start_ns)}
        self.places = DecimatedRows(4)
        """x, y, and whether the report is confirmed and flying."""

    def add(self, reports: Rows, truth: Rows, span: Span) -> None:
        reports, errors = self.scorer.add(reports, truth, span)
        confirmed = reports["state"] == TrackState.CONFIRMED
        flying = _is_flying(reports, self._site)
        self.samples.add(reports, flying, errors)
        self.places.add(np.column_stack([reports["position"][:, :2], confirmed, flying]))
        errors = with_truth(errors)
        aloft = is_aloft(errors["truth"], self._site)
        self.errors["on_ground"].add(errors[~aloft])
        self.errors["in_the_air"].add(errors[aloft])


class Run:
    """The spools hold `TRUTH`, and the `REPORT` rows that measurements caused."""

    def __init__(
        self, reports: Mapping[str, Spool], truth: Spool, site: Site | None, progress: Progress
    ) -> None:
        timed = [truth] if len(truth) else [spool for spool in reports.values() if len(spool)]
        self.start_ns = min((spool.first for spool in timed), default=0)
        self.end_ns = max((spool.last for spool in timed), default=0)
        self.site, self.starts = site, first_truths(truth.pieces())
        self.fused = any(is_fused(spool.pieces()) for spool in reports.values())
        self.results = {
            name: TrackerResult(site, self.starts, self.start_ns, self.fused) for name in reports
        }
        self.samples, self.truth = PlaybackSamples(self.start_ns), DecimatedRows(5)
        """Address, seconds and position."""
        cuts = np.concatenate([spool.cuts() for spool in (truth, *reports.values())])
        parts = spans(cuts - cuts % AVERAGING_NS)
        for done, span in enumerate(parts, 1):
            near = truth.between(span[0] - TRUTH_MARGIN_NS, span[1] + TRUTH_MARGIN_NS)
            for name, spool in reports.items():
                own = spool.between(span[0] - REPORT_MARGIN_NS, span[1] + REPORT_MARGIN_NS)
                self.results[name].add(own, near, span)
            near = near[within(near["time_ns"], span)]
            self.samples.add_truth(near, is_aloft(near["position"], site))
            seconds = (near["time_ns"] - self.start_ns) * 1e-9
            self.truth.add(np.column_stack([near["address"], seconds, near["position"]]))
            progress(done, len(parts))

    def bounds(self) -> Floats:
        """Return the lowest and highest (x, y) for a map: the site, and the traffic at it.

        Neither a flight nor a filter that ran away may shrink an airport to a dot.
        """
        site, truth = self.site, self.truth.rows[:, 2:]
        if len(truth):
            places, flying = truth[:, :2], is_aloft(truth, site)
        else:
            tables = (result.places.rows for result in self.results.values())
            rows = next(filter(len, tables), np.zeros((0, 4)))
            rows = rows[rows[:, 2] > 0] if rows[:, 2].any() else rows
            places, flying = rows[:, :2], rows[:, 3] > 0
        if not flying.all() or (site and site.has_surface):
            places = places[~flying]
        if len(places) and not len(truth):
            low, high = np.percentile(places, [_STRAY_PERCENT, 100 - _STRAY_PERCENT], axis=0)
            reach = (high - low).max() / 2
            places = places[((places >= low - reach) & (places <= high + reach)).all(axis=1)]
        places = np.vstack([places, *(site.bounds if site else ())])
        return np.array([places.min(0), places.max(0)]) if len(places) else np.zeros((2, 2))
