"""Trackers for whole recordings: one that surveys the stations, and one that keeps its history."""

import numpy as np

from mlat_ros.base.data import Floats, Report, Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.base.records import Column, Records, blanks
from mlat_ros.calibration import pressure, survey
from mlat_ros.calibration.network.self_survey import SelfSurvey
from mlat_ros.calibration.pressure import Sums
from mlat_ros.estimation.records import Model
from mlat_ros.site.model import Site
from mlat_ros.tracking import filters
from mlat_ros.tracking.reports import History
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker


class Explained(Report, History):
    """A report, and the likelihood behind it."""


class LaterPass(Tracker):
    _keeps_history = True

    @property
    def model(self) -> Model:
        return self._core.model

    def explain(self, batch: Transmissions) -> Records[Explained]:
        """Track a batch. Return the reports that its transmissions caused."""
        reports = self.update(batch).reports
        caused = reports[Report.transmission] >= 0
        rows = blanks(Explained, int(caused.sum()))
        parts: tuple[Rows, Rows] = reports[caused], self._history[caused]
        for part in parts:
            for name in part.dtype.names or ():
                rows[Column(name)] = part[name]
        return rows


class FirstPass(Tracker):
    """A tracker that also keeps samples for a survey."""

    _samples = survey.SAMPLES

    def __init__(self, site: Site, settings: TrackerSettings) -> None:
        if not filters.BY_NAME[settings.filter].judges_stations:
            raise InputError(f"filter '{settings.filter}' cannot calibrate or smooth; use m_ekf")
        super().__init__(site, settings)

    @property
    def self_survey(self) -> SelfSurvey:
        return self._by_tracks.survey

    def surveyed(self, fix_places: bool = True, removed_ns: Floats | float = 0.0) -> survey.Survey:
        return survey.survey(self._core.calibration, self.site, fix_places, removed_ns)

    def successors(self) -> tuple[LaterPass, LaterPass]:
        """Return two trackers that know from the start what this one has learned."""
        site, barometric = self.site, self._core.calibration.barometric
        # Indoors the delays vary with the place, and are better learned as the target goes.
        if site.has_surface or site.wide_area:
            site = self.surveyed(fix_places=False).site
        for slot in (np.flatnonzero(barometric.sums[Sums.w][1:]) + 1).tolist():
            pressure.retire(barometric, slot)
        both = LaterPass(site, self.settings), LaterPass(site, self.settings)
        for later in both:
            later._by_tracks.begin_from(self.self_survey, later._core.calibration)
            known = later._core.calibration.barometric
            known.sums[0] = barometric.sums[0]
            pressure.solve(known, self._core.model, 0, 0.0)
        return both
