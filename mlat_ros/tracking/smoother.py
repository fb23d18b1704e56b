"""Fixed-interval smoothing: every report of a recording, computed from all of it."""

import numpy as np

from mlat_ros.base.data import REPORT, Booleans, Integers, Report, Rows, TrackState, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.base.progress import Progress
from mlat_ros.base.records import Records, as_records, blanks
from mlat_ros.calibration import pressure, survey
from mlat_ros.calibration.pressure import Sums
from mlat_ros.estimation.records import Kinematics, Model
from mlat_ros.estimation.smoothing import Observation, smooth
from mlat_ros.site.model import Site
from mlat_ros.tracking import filters
from mlat_ros.tracking.reports import History
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker

_PIECE = 2000
_WRONG_LOCK_NS = 4_000_000_000  # A restart this soon after a trusted update contradicts it.


class ForwardPass(Tracker):
    """A tracker that also keeps samples for a survey, and the likelihood behind each report."""

    _samples, _keeps_history = survey.SAMPLES, True

    def __init__(self, site: Site, settings: TrackerSettings) -> None:
        if not filters.BY_NAME[settings.filter].judges_stations:
            raise InputError(f"filter '{settings.filter}' cannot calibrate or smooth; use m_ekf")
        super().__init__(site, settings)

    def read(
        self, batch: Transmissions, progress: Progress | None = None
    ) -> tuple[Rows, Records[History]]:
        """Track a whole recording. Return the reports that it caused, and their history."""
        parts, histories = [np.zeros(0, REPORT)], [blanks(History, 0)]
        for first in range(0, batch.size, _PIECE):
            reports = self.update(batch.between(first, first + _PIECE)).reports
            caused = reports[Report.transmission] >= 0
            reports[Report.transmission] += first
            parts.append(reports[caused])
            histories.append(as_records(History, self._history[caused]))
            if progress:
                progress(first, batch.size)
        return np.concatenate(parts), as_records(History, np.concatenate(histories))

    def surveyed(self, fix_places: bool = True) -> survey.Survey:
        return survey.survey(self._core.calibration, self.site, fix_places)

    def successor(self) -> "ForwardPass":
        """Return a tracker that knows from the start what this one has learned."""
        second = ForwardPass(self.surveyed(fix_places=False).site, self.settings)
        barometric, known = self._core.calibration.barometric, second._core.calibration.barometric
        for slot in (np.flatnonzero(barometric.sums[Sums.w][1:]) + 1).tolist():
            pressure.retire(barometric, slot)
        known.sums[0] = barometric.sums[0]
        pressure.solve(known, self._core.model, 0, 0.0)
        return second


def smoothed(
    first: ForwardPass, reports: Rows, batch: Transmissions, progress: Progress | None = None
) -> Rows:
    """Improve the reports that a recording caused in a first pass, by a second that is smoothed.

    The rows and their ids stay those that a live run gives.
    """
    second = first.successor()
    better, history = second.read(batch, progress)
    order = np.lexsort((better[Report.transmission], better[Report.track_id]))
    for track in np.split(order, np.flatnonzero(np.diff(better[Report.track_id][order])) + 1):
        better[track] = _smoothed_track(better[track], history[track], second._core.model)
    numbers = reports[Report.transmission], better[Report.transmission]
    _, own, other = np.intersect1d(*numbers, return_indices=True)
    better = better[other]
    for name in (*(Kinematics.dtype.names or ()), Report.on_ground):
        reports[name][own] = better[name]
    doubted = own[better[Report.state] != TrackState.CONFIRMED]
    doubted = doubted[reports[Report.state][doubted] == TrackState.CONFIRMED]
    reports[Report.state][doubted] = TrackState.COASTING
    return reports


def _borne_out(history: Records[History]) -> Booleans:
    """Mark the updates of a trusted track, and of one that went on to be trusted unmoved."""
    events = np.flatnonzero(history[History.trusted] | history[History.restarted])
    following = np.searchsorted(events, np.arange(len(history)), "right")
    proven = np.append(history[History.restarted][events] == 0, False)[following]
    return (history[History.weighed] > 0) & ((history[History.trusted] > 0) | proven)


def _stretches(reports: Rows, history: Records[History], usable: Booleans) -> list[Integers]:
    """Split a track where it takes off, lands or leaves a wrong lock. Leave out its lost end."""
    rows = np.flatnonzero(usable)
    restarts = np.diff(np.cumsum(history[History.restarted])[rows]) > 0
    relocks = restarts & (np.diff(reports[Report.time_ns][rows]) < _WRONG_LOCK_NS)
    cuts = rows[:-1][relocks | (np.diff(history[History.axes][rows]) != 0)] + 1
    return np.split(np.arange(rows[-1] + 1), cuts)


def _smoothed_track(reports: Rows, history: Records[History], model: Model) -> Rows:
    usable = _borne_out(history)
    for rows in _stretches(reports, history, usable) if usable.any() else ():
        own, axes = history[rows], int(history[History.axes][rows[-1]])
        observations = blanks(Observation, len(rows))
        observations[Observation.time_ns], observations[Observation.point] = (
            reports[Report.time_ns][rows],
            own[History.point],
        )
        observations[Observation.information] = own[History.information] * usable[rows, None, None]
        observations[Observation.info_vector] = own[History.info_vector] * usable[rows, None]
        found = smooth(observations, model, axes)
        widening = own[History.repeats][:, None, None] * found.position_covariance
        lasting = own[History.lasting][:, :axes, :axes] * usable[rows, None, None]
        reports[Report.position][rows, :axes], reports[Report.velocity][rows, :axes] = found[:2]
        reports[Report.position_covariance][rows, :axes, :axes] = widening + lasting
        reports[Report.velocity_covariance][rows, :axes, :axes] = found.velocity_covariance
        reports[Report.state][rows[own[History.trusted] > 0]] = TrackState.CONFIRMED
    return reports
