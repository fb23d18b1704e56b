"""What takes a whole recording: calibrating a site, and smoothing tracks after the fact."""

from collections.abc import Callable, Iterable, Iterator

import numpy as np

from mlat_ros.base.data import REPORT, Booleans, Integers, Rows, TrackState, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.base.records import Record
from mlat_ros.calibration import pressure, survey
from mlat_ros.estimation.smoothing import OBSERVATION, smooth
from mlat_ros.site.model import Site
from mlat_ros.tracking import filters
from mlat_ros.tracking.reports import HISTORY
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker

Watcher = Callable[[Tracker, Transmissions], None]
"""Called after each piece of a recording has been tracked."""

_PIECE = 2000
_WRONG_LOCK_NS = 4_000_000_000  # A restart this soon after trusted evidence contradicts it.


class Historian(Tracker):
    """A tracker that also keeps what the stations taught, and the evidence behind each report."""

    _samples, _keeps_history = survey.SAMPLES, True

    def __init__(self, site: Site, settings: TrackerSettings) -> None:
        if not filters.BY_NAME[settings.filter].judges_stations:
            raise InputError(f"filter '{settings.filter}' cannot calibrate or smooth; use m_ekf")
        super().__init__(site, settings)

    def read(self, heard: Transmissions, watch: Watcher) -> Iterator[tuple[Rows, Rows]]:
        """Track a recording. Yield the reports that it caused and their `HISTORY`, in pieces."""
        for first in range(0, heard.size, _PIECE):
            reports = self.update(piece := heard.between(first, first + _PIECE)).reports
            caused = reports["transmission"] >= 0
            reports["transmission"] += first
            watch(self, piece)
            yield reports[caused], self._history[caused]

    def surveyed(self, fix_places: bool = True) -> survey.Survey:
        return survey.survey(self._core.network, self.site, fix_places)

    def successor(self) -> "Historian":
        """Return a tracker that knows from the start what this one has learned."""
        second = Historian(self.surveyed(fix_places=False).site, self.settings)
        weather, known = self._core.network.weather, second._core.network.weather
        for slot in (np.flatnonzero(weather.sums["w"][1:]) + 1).tolist():
            pressure.retire(weather, slot)
        known.sums[0] = weather.sums[0]
        pressure.solve(known, self._core.model, 0, 0.0)
        return second


def calibrate(
    pieces: Iterable[Transmissions], site: Site, settings: TrackerSettings, watch: Watcher
) -> survey.Survey:
    historian = Historian(site, settings.changed({"learn_offsets": True}))
    for piece in pieces:
        historian.update(piece)
        watch(historian, piece)
    return historian.surveyed()


def smoothed(
    heard: Transmissions,
    site: Site,
    settings: TrackerSettings,
    watch: Watcher,
    watch_again: Watcher = lambda *_: None,
) -> Rows:
    """Return the reports of a live run, each computed from the whole recording, in two passes."""
    live = Historian(site, settings)
    reports, _ = _whole(live.read(heard, watch))
    second = live.successor()
    better, history = _whole(second.read(heard, watch_again))
    order = np.lexsort((better["transmission"], better["track_id"]))
    for track in np.split(order, np.flatnonzero(np.diff(better["track_id"][order])) + 1):
        better[track] = _smoothed_track(better[track], history[track], second._core.model)
    # The rows, their ids and their states stay those that a live run gives.
    _, own, other = np.intersect1d(
        reports["transmission"], better["transmission"], return_indices=True
    )
    for name in ("position", "velocity", "position_covariance", "velocity_covariance", "on_ground"):
        reports[name][own] = better[name][other]
    doubted = (reports["state"][own] == TrackState.CONFIRMED) & (
        better["state"][other] != TrackState.CONFIRMED
    )
    reports["state"][own[doubted]] = TrackState.COASTING
    return reports


def _whole(pieces: Iterator[tuple[Rows, Rows]]) -> tuple[Rows, Rows]:
    reports, history = zip((np.zeros(0, REPORT), np.zeros(0, HISTORY)), *pieces, strict=True)
    return np.concatenate(reports), np.concatenate(history)


def _borne_out(history: Rows) -> Booleans:
    """Mark the evidence of a trusted track, and of one that went on to be trusted unmoved."""
    events = np.flatnonzero(history["trusted"] | history["anew"])
    following = np.searchsorted(events, np.arange(len(history)), "right")
    proven = np.append(history["anew"][events] == 0, False)[following]
    return (history["weighed"] > 0) & ((history["trusted"] > 0) | proven)


def _stretches(reports: Rows, history: Rows, usable: Booleans) -> list[Integers]:
    """Split a track where it takes off, lands or leaves a wrong lock. Leave out its lost end."""
    rows = np.flatnonzero(usable)
    restarts = np.diff(np.cumsum(history["anew"])[rows]) > 0
    relocks = restarts & (np.diff(reports["time_ns"][rows]) < _WRONG_LOCK_NS)
    cuts = rows[:-1][relocks | (np.diff(history["axes"][rows]) != 0)] + 1
    return np.split(np.arange(rows[-1] + 1), cuts)


def _smoothed_track(reports: Rows, history: Rows, model: Record) -> Rows:
    usable = _borne_out(history)
    for rows in _stretches(reports, history, usable) if usable.any() else ():
        own, axes = history[rows], int(history["axes"][rows[-1]])
        observations = np.zeros(len(rows), OBSERVATION)
        observations["time_ns"], observations["point"] = reports["time_ns"][rows], own["point"]
        observations["information"] = own["information"] * usable[rows, None, None]
        observations["pull"] = own["pull"] * usable[rows, None]
        found = smooth(observations, model, axes)
        widening = own["repeats"][:, None, None] * found.position_covariance
        lasting = own["lasting"][:, :axes, :axes] * usable[rows, None, None]
        reports["position"][rows, :axes], reports["velocity"][rows, :axes] = found[:2]
        reports["position_covariance"][rows, :axes, :axes] = widening + lasting
        reports["velocity_covariance"][rows, :axes, :axes] = found.velocity_covariance
        reports["state"][rows[own["trusted"] > 0]] = TrackState.CONFIRMED
    return reports
