"""The figures of one tracker against the truth."""

from typing import Any, NamedTuple

import numpy as np

from mlat_ros.base.data import NAMELESS, Floats, Rows, TrackState, is_measured
from mlat_ros.evaluation.errors import Starts, first_truths, is_aloft, paired, with_truth
from mlat_ros.evaluation.fusion import FusionScorer, is_fused
from mlat_ros.evaluation.scorecard import Scorecard
from mlat_ros.evaluation.statistics import WINDOW, ErrorStats
from mlat_ros.site.model import Site
from mlat_ros.storage.spool import ALL_TIME, Span, within

SETTLING_SECONDS = 5.0


class Evaluation(NamedTuple):
    reports: Rows
    errors: Rows
    metrics: dict[str, Any]


def windowed_rmse(errors: Floats) -> Floats:
    """Return the RMSE of the last `WINDOW` points, at each point."""
    sums = np.convolve(errors**2, np.ones(WINDOW))[: len(errors)]
    return np.sqrt(sums / np.minimum(np.arange(len(errors)) + 1, WINDOW))


class ErrorBreakdown:
    """The errors of all reports, and of each part that has figures of its own."""

    def __init__(self, site: Site | None) -> None:
        self._site, self.all = site, ErrorStats()
        self.parts = {n: ErrorStats() for n in ("settled", "confirmed", "on_ground", "in_the_air")}

    def add(self, errors: Rows) -> None:
        settled, aloft = errors["age"] >= SETTLING_SECONDS, is_aloft(errors["truth"], self._site)
        confirmed = errors["state"] == TrackState.CONFIRMED
        masks = (settled, confirmed, settled & ~aloft, settled & aloft)
        for part, mask in zip(self.parts.values(), masks, strict=True):
            part.add(errors[mask])
        self.all.add(errors)


class Scorer:
    """Scores one span of time after another. The rows that it is given reach `MARGIN_NS` beyond."""

    def __init__(self, site: Site | None, starts: Starts, fused: bool = False) -> None:
        self._fusion = FusionScorer(site) if fused else None
        self._site, self._starts, self._card = site, starts, Scorecard(site, starts)
        self._errors, self._reports, self._confirmed = ErrorBreakdown(site), 0, 0
        self._tracked, self._tracks = set[int](), set[tuple[int, int]]()

    def add(self, reports: Rows, truth: Rows, span: Span) -> tuple[Rows, Rows]:
        """Return the span's own reports, each with an `ERROR` row, which is NaN without truth."""
        near = paired(reports, truth, self._site, self._starts)
        if self._fusion:
            self._fusion.add(reports, truth, span)
        own = within(reports["time_ns"], span)
        self._card.add(reports[own], near, truth, span)
        reports, errors = reports[own], with_truth(near[own])
        self._errors.add(errors)
        named = reports["address"] != NAMELESS
        self._reports += int(named.sum())
        self._confirmed += int((reports["state"][named] == TrackState.CONFIRMED).sum())
        self._tracks.update(reports[["address", "track_id"]][named].tolist())
        self._tracked.update(np.unique(errors["address"]).tolist())
        return reports, near[own]

    def metrics(self) -> dict[str, Any]:
        """Return one tracker's part of the JSON."""
        return {
            "reports": self._reports,
            "confirmed_share": self._confirmed / self._reports if self._reports else None,
            "tracks": len(self._tracks),
            "targets": len(self._starts),
            "targets_tracked": len(self._tracked),
            **self._errors.all.figures(),
            **{name: part.figures() for name, part in self._errors.parts.items()},
            "scorecard": self._card.areas(),
            **({"fusion": self._fusion.figures()} if self._fusion else {}),
        }


def evaluate(reports: Rows, truth: Rows, site: Site | None = None) -> Evaluation:
    """Score the reports that measurements caused. `metrics` is one tracker's part of the JSON."""
    scorer = Scorer(site, first_truths([truth]), is_fused([reports]))
    reports, errors = scorer.add(reports[is_measured(reports)], truth, ALL_TIME)
    return Evaluation(reports, with_truth(errors), scorer.metrics())
