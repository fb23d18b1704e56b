"""Stations' corrections as messages have them: not for each reception, but as each one changes."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from mlat_ros.base.data import CORRECTION, Rows, Transmissions, run_starts
from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.formats.ros_messages import MOST_WAITING, stamp_ns

CHANGE = np.dtype([("time_ns", "i8"), ("station", "i8"), ("correction", CORRECTION)])

_LASTING_NS = 10 * NANOSECONDS  # A source that has gone must not leave its corrections in force.


def changes_of(batch: Transmissions) -> Rows:
    """Return each station's first correction in a batch, and those that differ from the last."""
    rows = np.zeros(len(batch.station), CHANGE)
    rows["time_ns"], rows["station"] = batch.time_ns[batch.owners], batch.station
    if batch.corrections is not None:
        rows["correction"] = batch.corrections
    rows = rows[np.argsort(batch.station, kind="stable")]
    keys = rows["station"], rows["correction"], rows["time_ns"] // _LASTING_NS
    rows = rows[run_starts(*keys) & (rows["station"] >= 0)]
    return rows[np.argsort(rows["time_ns"], kind="stable")]


def unpack_changes(messages: Iterable[Any], station_index: Mapping[str, int]) -> Rows:
    """Return `CHANGE` rows for the `StationCorrection` messages of the site's stations."""
    known = ((own, own.move) for own in messages if own.id in station_index)
    rows = [
        (stamp_ns(own.stamp), station_index[own.id], ((move.x, move.y, move.z), own.variance))
        for own, move in known
    ]
    return np.array(rows, CHANGE)


class CorrectionBuffer:
    """Holds `CHANGE` rows, and gives each reception the one that was in force."""

    def __init__(self, stations: int) -> None:
        self._waiting, self._in_force = np.zeros(0, CHANGE), np.zeros(stations, CHANGE)
        self._in_force["time_ns"], self._has_any = NEVER_NS, False

    def note(self, changes: Rows) -> None:
        if len(changes):
            self._waiting = np.concatenate([self._waiting, changes])[-MOST_WAITING:]
            self._has_any = True

    def completed(self, batch: Transmissions) -> Transmissions:
        if not (self._has_any and batch.size):
            return batch
        times_ns, is_due = (
            batch.time_ns[batch.owners],
            self._waiting["time_ns"] <= batch.time_ns.max(),
        )
        due, self._waiting = self._waiting[is_due], self._waiting[~is_due]
        due, rows = due[np.argsort(due["time_ns"], kind="stable")], self._in_force[batch.station]
        for station in np.unique(due["station"]).tolist():
            own, heard = due[due["station"] == station], np.flatnonzero(batch.station == station)
            which = np.searchsorted(own["time_ns"], times_ns[heard], "right") - 1
            rows[heard[which >= 0]], self._in_force[station] = own[which[which >= 0]], own[-1]
        rows[(np.abs(times_ns - rows["time_ns"]) > _LASTING_NS) | (batch.station < 0)] = 0
        return batch._replace(corrections=rows["correction"].copy())
