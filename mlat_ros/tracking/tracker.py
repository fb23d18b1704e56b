"""The tracker that the node, the command and library users share."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from mlat_ros.base.data import REPORT, Floats, Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.base.jit import compiled, handle
from mlat_ros.base.records import blank
from mlat_ros.calibration.network import SAMPLES, new_network, tune_network
from mlat_ros.calibration.refit import refit
from mlat_ros.calibration.status import StationStatus, station_statuses
from mlat_ros.estimation.rules import Rule
from mlat_ros.site.model import Site
from mlat_ros.tracking import filters
from mlat_ros.tracking.intake import Batch, new_intake
from mlat_ros.tracking.loop import LATEST_NS, Core
from mlat_ros.tracking.model import new_model, tune_model
from mlat_ros.tracking.problems import COUNTS, PROBLEMS
from mlat_ros.tracking.reports import HISTORY, Output
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.table import new_table, tune_table

_NOTHING = Batch.of(Transmissions.join([]))
_NEVER = -LATEST_NS - 1
_STRIDE = 20_000  # Transmissions for each compiled call, during which Ctrl-C has to wait.
_AS_REPORTED = ("address", "track_id", "heading", "heading_variance", "on_ground")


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
        entries = filters.entries(self._filter, self._memory, self._core)
        self._loop, self._predict = filters.kernels_of(entries)

    @property
    def settings(self) -> TrackerSettings:
        return self._settings

    @property
    def live_tracks(self) -> int:
        return int(self._core.table.header.live)

    def reset(self) -> None:
        """Forget all tracks, clocks, station health and counts. No track id is used again."""
        self._begin(self._core.table.header.last_track_id)

    def tune(self, settings: TrackerSettings) -> None:
        """Change the settings that may change while tracks are running."""
        for name, (_, spec) in settings.specs().items():
            if not spec.tunable and getattr(settings, name) != getattr(self._settings, name):
                raise InputError(f"parameter '{name}' cannot change while the tracker runs")
        self._settings = settings
        tune_model(self._core.model, settings)
        tune_table(self._core.table.header, settings)
        set_aside = settings.set_aside_faulty and self._filter.judges_stations
        wander = settings.clock_wander_ns * 1e-9 * self.site.signal_speed
        tune_network(self._core.network, set_aside, wander)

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
        tracks = table.tracks[: table.header.used + 1]
        shown = np.flatnonzero(tracks["live"] & tracks["reported"])
        rows = np.zeros(len(shown), REPORT)
        for name in _AS_REPORTED:
            rows[name] = tracks[name][shown]
        self._predict(self._core, shown, time_ns, rows)
        rows["time_ns"], rows["state"], rows["transmission"] = (
            time_ns,
            tracks["last_state"][shown],
            -1,
        )
        _, which, counts = np.unique(rows["address"], return_inverse=True, return_counts=True)
        rows["duplicate_address"] = counts[which] > 1
        return rows

    def stations(self) -> list[StationStatus]:
        return station_statuses(self._core.network, self.site)

    def problems(self) -> dict[str, int]:
        """Return how much input was skipped, for each cause that occurred."""
        counts = self._core.counts
        return {name: int(counts[name]) for name in PROBLEMS if counts[name]}

    def _begin(self, last_track_id: int) -> None:
        settings, slots = self._settings, self._settings.max_tracks + 1
        self._memory = self._filter.new_memory(self.site, slots)
        self._core = _new_core(self.site, settings, self._memory, self._samples, last_track_id)
        self.tune(settings)

    def _run(self, batch: Batch, until_ns: int) -> Update:
        weights = np.zeros(len(batch.station))
        parts, histories, start, size, done = [], [], 0, len(batch.time_ns), False
        while not done:
            room = (size - start) * 9 // 8 + self.live_tracks + 16
            history, full = np.empty(room * self._keeps_history, HISTORY), False
            output = Output(np.zeros(room, REPORT), np.zeros(1, np.int64), weights, history)
            while not (done or full):
                stop = min(start + _STRIDE, size)
                last = stop == size
                resume = self._loop(
                    self._core,
                    batch,
                    start,
                    stop,
                    until_ns if last else _NEVER,
                    output,
                )
                full = resume >= 0 and not self._core.network.common.due
                start, done = resume if resume >= 0 else stop, last and resume < 0
                if self._core.network.common.due:
                    refit(self._core.network, self._core.model)
            parts.append(output.reports[: output.written[0]])
            histories.append(history[: output.written[0]])
        self._history = np.concatenate(histories) if self._keeps_history else history
        return Update(parts[0] if len(parts) == 1 else np.concatenate(parts), weights)


def _new_core(
    site: Site, settings: TrackerSettings, memory: Any, samples: int, last_track_id: int
) -> Core:
    return Core(
        new_model(site, settings),
        blank(COUNTS),
        new_intake(len(site.station_ids)),
        new_network(site, settings.max_tracks + 1, settings.learn_offsets, samples),
        new_table(settings, last_track_id),
        handle(memory),
    )


def prepare(site: Site, names: Iterable[str]) -> None:
    """Compile several filters side by side, which is quicker than as each is first used."""
    entries = []
    for chosen in (filters.BY_NAME[name] for name in names):
        memory = chosen.new_memory(site, 2)
        core = _new_core(site, TrackerSettings(max_tracks=1), memory, SAMPLES, 0)
        entries += filters.entries(chosen, memory, core)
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
