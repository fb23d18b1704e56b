"""The tracker that the node, the command and library users share."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mlat_ros.base.data import REPORT, Floats, Report, Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.base.records import blank, blanks
from mlat_ros.calibration.delay_solver import solve_delays
from mlat_ros.calibration.online import SAMPLES, new_calibration, tune_calibration
from mlat_ros.calibration.status import StationStatus, station_statuses
from mlat_ros.calibration.track_survey import TrackSurvey
from mlat_ros.estimation.rules import Rule
from mlat_ros.jit import compiled, handle
from mlat_ros.site.model import Site
from mlat_ros.tracking import filters
from mlat_ros.tracking.common.track_table import Track, new_table
from mlat_ros.tracking.loop import LATEST_NS, Core
from mlat_ros.tracking.model import new_model, tune_model
from mlat_ros.tracking.problems import PROBLEMS, Counts
from mlat_ros.tracking.reports import History, Output
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.validation import Batch, new_buffer

_NOTHING = Batch.of(Transmissions.join([]))
_NEVER = -LATEST_NS - 1
_STRIDE = 20_000  # Transmissions for each compiled call, during which Ctrl-C has to wait.
_AS_REPORTED = (
    Track.address,
    Track.track_id,
    Track.heading,
    Track.heading_variance,
    Track.on_ground,
)


class Update(NamedTuple):
    reports: Rows
    """`REPORT` rows, in the order in which they arose."""
    weights: Floats
    """For each reception of the batch, the weight it got, from 0 to 1."""


class Tracker:
    """Turns transmissions, in time order and in batches of any size, into reports."""

    _samples, _keeps_history = SAMPLES, False

    def __init__(self, site: Site, settings: TrackerSettings | None = None) -> None:
        self.site = site
        self._settings = settings or TrackerSettings()
        self._filter = filters.BY_NAME[self._settings.filter]
        self._begin(0)
        self._loop, self._predict = compiled(filters.entry_points(self._filter, self._core))

    @property
    def settings(self) -> TrackerSettings:
        return self._settings

    @property
    def live_tracks(self) -> int:
        return int(self._core.table.meta.live)

    def reset(self) -> None:
        """Forget all tracks, clocks, station health and counts. No track id is used again."""
        self._begin(self._core.table.meta.last_track_id)

    def tune(self, settings: TrackerSettings) -> None:
        """Change the settings that may change while tracks are running."""
        for name, (_, spec) in settings.specs().items():
            if not spec.tunable and getattr(settings, name) != getattr(self._settings, name):
                raise InputError(f"parameter '{name}' cannot change while the tracker runs")
        self._settings = settings
        tune_model(self._core.model, settings)
        meta = self._core.table.meta
        meta.confirm_hits, meta.coast_ns = settings.confirm_hits, round(settings.coast_after * 1e9)
        meta.timeout_ns = round(settings.track_timeout * 1e9)
        set_aside = settings.set_aside_faulty and self._filter.judges_stations
        wander = settings.clock_wander_ns * 1e-9 * self.site.signal_speed
        tune_calibration(self._core.calibration, set_aside, wander)

    def update(self, transmissions: Transmissions) -> Update:
        """Track a batch. Unusable transmissions and receptions are counted and skipped."""
        return self._run(Batch.of(transmissions), _NEVER)

    def advance(self, time_ns: int) -> Rows:
        """Let time pass with nothing heard. Return reports of the tracks that coast or end."""
        return self._run(_NOTHING, _within_range(time_ns)).reports

    def current(self, time_ns: int) -> Rows:
        """Return a `REPORT` row for each live track, predicted to `time_ns`.

        The covariances grow with the time since its last transmission.
        """
        time_ns, table = _within_range(time_ns), self._core.table
        tracks = table.tracks[: table.meta.used + 1]
        shown = np.flatnonzero(tracks[Track.live] & tracks[Track.reported])
        rows, own = blanks(Report, len(shown)), tracks[shown]
        for column in _AS_REPORTED:
            rows[column] = own[column]
        self._predict(self._core, shown, time_ns, rows)
        rows[Report.time_ns], rows[Report.transmission] = time_ns, -1
        rows[Report.state] = own[Track.last_state]
        _, which, counts = np.unique(rows[Report.address], return_inverse=True, return_counts=True)
        rows[Report.duplicate_address] = counts[which] > 1
        return rows.view(REPORT)

    def stations(self) -> list[StationStatus]:
        return station_statuses(self._core.calibration, self.site, self._by_tracks.survey)

    def problems(self) -> dict[str, int]:
        """Return how much input was skipped, for each cause that occurred."""
        counts = self._core.counts
        return {name: int(count) for name in PROBLEMS if (count := getattr(counts, name))}

    def _begin(self, last_track_id: int) -> None:
        settings, slots = self._settings, self._settings.max_tracks + 1
        self._memory = self._filter.new_state(self.site, slots)
        self._core = _new_core(self.site, settings, self._memory, self._samples, last_track_id)
        self._by_tracks = TrackSurvey(self.site)
        self.tune(settings)

    def _run(self, batch: Batch, until_ns: int) -> Update:
        weights = np.zeros(len(batch.station))
        parts, histories, start, size, done = [], [], 0, len(batch.time_ns), False
        while not done:
            capacity = (size - start) * 9 // 8 + self.live_tracks + 16
            history, full = blanks(History, capacity * self._keeps_history), False
            output = Output(blanks(Report, capacity), np.zeros(1, np.int64), weights, history)
            while not (done or full):
                stop = min(start + _STRIDE, size)
                last = stop == size
                resume = self._loop(
                    self._core, batch, start, stop, until_ns if last else _NEVER, output
                )
                full = resume >= 0 and not self._core.calibration.common.due
                start, done = resume if resume >= 0 else stop, last and resume < 0
                if self._core.calibration.common.due:
                    self._by_tracks.update(self._core.calibration)
                    solve_delays(self._core.calibration, self._core.model)
            parts.append(output.reports[: output.written[0]].view(REPORT))
            histories.append(history[: output.written[0]])
        self._history = np.concatenate(histories) if self._keeps_history else history
        return Update(parts[0] if len(parts) == 1 else np.concatenate(parts), weights)


def _new_core(
    site: Site, settings: TrackerSettings, memory: Any, samples: int, last_track_id: int
) -> Core:
    return Core(
        new_model(site, settings),
        blank(Counts),
        new_buffer(len(site.station_ids)),
        new_calibration(site, settings.max_tracks + 1, settings.learn_offsets, samples),
        new_table(settings.max_tracks + 1, last_track_id),
        handle(memory),
    )


def prepare(site: Site, names: Iterable[str]) -> None:
    """Compile several filters side by side, which is quicker than as each is first used."""
    entries = []
    for chosen in (filters.BY_NAME[name] for name in names):
        core = _new_core(site, TrackerSettings(max_tracks=1), chosen.new_state(site, 2), SAMPLES, 0)
        entries += filters.entry_points(chosen, core)
    compiled(entries)


def _within_range(time_ns: int) -> int:
    return int(min(max(time_ns, -LATEST_NS), LATEST_NS))


def tracker_without(
    rules: Iterable[Rule], site: Site, settings: TrackerSettings | None = None
) -> Tracker:
    """Return a tracker with some rules switched off, to measure what they are worth."""
    tracker = Tracker(site, settings)
    tracker._core.model.switched_off = sum(1 << rule for rule in set(rules))
    return tracker
