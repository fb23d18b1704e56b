"""The tracker that the node, the command and library users share."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import REPORT, Floats, Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.site.model import Site
from mlat_ros.tracking.book import PROBLEMS, Output, apply_settings, new_book
from mlat_ros.tracking.loop import LOOPS
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.status import StationStatus, station_statuses

_NOTHING = Transmissions.join([])
_NEVER = -(2**62)
_AS_REPORTED = (
    *("time_ns", "address", "track_id", "position", "velocity"),
    *("position_covariance", "velocity_covariance", "heading", "heading_variance"),
)


class Update(NamedTuple):
    reports: Rows
    """`REPORT` rows, in the order in which they arose."""
    weights: Floats
    """For each reception of the batch, the weight it got, from 0 to 1."""


class Tracker:
    """Turns transmissions, in time order and in batches of any size, into reports."""

    def __init__(self, site: Site, settings: TrackerSettings | None = None) -> None:
        self.site = site
        self._settings = settings or TrackerSettings()
        self._book = new_book(site, self._settings)
        self.update(_NOTHING)  # Compiles, or loads the cache, before any data waits on it.

    @property
    def settings(self) -> TrackerSettings:
        return self._settings

    @property
    def live_tracks(self) -> int:
        return int(self._book.ledger.live)

    def reset(self) -> None:
        """Forget all tracks, clocks, station health and counts. No track id is used again."""
        last_track_id = self._book.ledger.last_track_id
        self._book = new_book(self.site, self._settings)
        self._book.ledger.last_track_id = last_track_id

    def tune(self, settings: TrackerSettings) -> None:
        """Change the settings that may change while tracks are running."""
        for name, (_, spec) in settings.specs().items():
            if not spec.tunable and getattr(settings, name) != getattr(self._settings, name):
                raise InputError(f"parameter '{name}' cannot change while the tracker runs")
        self._settings = settings
        apply_settings(self._book, self.site, settings)

    def update(self, transmissions: Transmissions) -> Update:
        """Track a batch. Unusable transmissions and receptions are counted and skipped."""
        return self._run(transmissions.checked(), _NEVER)

    def advance(self, time_ns: int) -> Rows:
        """Let time pass with nothing heard. Return reports of the tracks that coast or end."""
        return self._run(_NOTHING, int(time_ns)).reports

    def current(self, time_ns: int) -> Rows:
        """Return a `REPORT` row for each live track, moved on at its velocity to `time_ns`.

        The covariances are those of the filter at its last update.
        """
        tracks = self._book.tracks[1 : self._book.ledger.used + 1]
        shown = np.flatnonzero(tracks["live"] & tracks["reported"])
        rows = np.zeros(len(shown), REPORT)
        for name in _AS_REPORTED:
            rows[name] = tracks[name][shown]
        elapsed = np.clip((time_ns - rows["time_ns"]) * 1e-9, 0, self._settings.track_timeout)
        rows["position"] += rows["velocity"] * elapsed[:, None]
        rows["time_ns"], rows["state"], rows["transmission"] = (
            time_ns,
            tracks["last_state"][shown],
            -1,
        )
        _, which, counts = np.unique(rows["address"], return_inverse=True, return_counts=True)
        rows["duplicate_address"] = counts[which] > 1
        return rows

    def stations(self) -> list[StationStatus]:
        return station_statuses(self._book, self.site)

    def problems(self) -> dict[str, int]:
        """Return how much input was skipped, for each cause that occurred."""
        ledger = self._book.ledger
        return {name: int(ledger[name]) for name in PROBLEMS if ledger[name]}

    def _run(self, batch: Transmissions, until_ns: int) -> Update:
        ledger, weights = self._book.ledger, np.zeros(len(batch.station))
        parts, start = [], 0
        while start >= 0:
            ledger["written"] = 0
            room = (batch.size - start) * 9 // 8 + ledger["live"] + 16
            output = Output(np.empty(room, REPORT), weights)
            start = LOOPS[self._settings.filter](self._book, batch, start, until_ns, output)
            parts.append(output.reports[: ledger["written"]])
        return Update(parts[0] if len(parts) == 1 else np.concatenate(parts), weights)
