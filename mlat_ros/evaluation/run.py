"""Scores a whole run, a span of time at a time, and keeps only what its report needs."""

from collections.abc import Mapping

import numpy as np

from mlat_ros.base.data import Rows
from mlat_ros.evaluation.errors import Starts, first_truths, with_truth, within
from mlat_ros.evaluation.film import Film
from mlat_ros.evaluation.metrics import Scorer, windowed_rmse
from mlat_ros.evaluation.scorecard import AVERAGING_NS, REPORT_MARGIN_NS, TRUTH_MARGIN_NS
from mlat_ros.evaluation.tally import Thinned
from mlat_ros.files.spool import Spool, spans
from mlat_ros.files.table import Progress
from mlat_ros.site.model import Site


class Result:
    """One tracker's."""

    def __init__(self, site: Site | None, starts: Starts, start_ns: int) -> None:
        self.scorer, self.film, self._start_ns = Scorer(site, starts), Film(start_ns), start_ns
        self.places = Thinned(2)
        self.errors = Thinned(3)
        """Seconds, the horizontal error, and its RMSE over a window."""

    def add(self, reports: Rows, truth: Rows, span: tuple[int, int]) -> None:
        before = self.scorer.all.latest
        reports, errors = self.scorer.add(reports, truth, span)
        self.film.add(reports, errors)
        self.places.add(reports["position"][:, :2])
        if len(errors := with_truth(errors)):
            horizontal, seconds = errors["horizontal"], (errors["time_ns"] - self._start_ns) * 1e-9
            windowed = windowed_rmse(np.concatenate([before, horizontal]))[len(before) :]
            self.errors.add(np.column_stack([seconds, horizontal, windowed]))


class Run:
    """The spools hold `TRUTH`, and the `REPORT` rows that transmissions caused."""

    def __init__(
        self,
        reports: Mapping[str, Spool],
        truth: Spool,
        site: Site | None,
        progress: Progress | None,
    ) -> None:
        spools = [spool for spool in (truth, *reports.values()) if len(spool)]
        self.start_ns, self.end_ns = (spools[0].first_ns, spools[0].last_ns) if spools else (0, 0)
        self.starts = first_truths(truth.pieces())
        self.results = {name: Result(site, self.starts, self.start_ns) for name in reports}
        self.film, self.truth = Film(self.start_ns), Thinned(5)
        """Address, seconds and position."""
        cuts = np.concatenate([spool.cuts() for spool in (truth, *reports.values())])
        parts = spans(cuts - cuts % AVERAGING_NS)
        for done, span in enumerate(parts, 1):
            near = truth.between(span[0] - TRUTH_MARGIN_NS, span[1] + TRUTH_MARGIN_NS)
            for name, spool in reports.items():
                own = spool.between(span[0] - REPORT_MARGIN_NS, span[1] + REPORT_MARGIN_NS)
                self.results[name].add(own, near, span)
            self.film.add_truth(near := near[within(near["time_ns"], span)])
            seconds = (near["time_ns"] - self.start_ns) * 1e-9
            self.truth.add(np.column_stack([near["address"], seconds, near["position"]]))
            if progress:
                progress(done, len(parts))
