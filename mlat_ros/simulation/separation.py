"""Keeps things on the ground apart: whatever was planned first has the right of way."""

import math
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from mlat_ros.base.data import Floats, Integers
from mlat_ros.simulation.flights import Mission

CLEARANCE = 45.0
"""Metres between two things: an airliner's length, and a little more."""
TICK = 0.5
"""Seconds between checks. A take-off run covers less than the clearance in one."""

_OVERHEAD = 15.0  # Metres of height, above which an aircraft clears every tail.


class Path(NamedTuple):
    """Where something is at each tick that it spends on the ground."""

    ticks: Integers
    places: KDTree

    @classmethod
    def of(cls, mission: Mission, started: float, first: float, last: float) -> "Path":
        """Follow a mission from `first` to `last`. It stands still before and after its run."""
        ticks = np.arange(math.floor(first / TICK), math.ceil(last / TICK) + 1)
        since = np.clip(ticks * TICK - started, 0.0, mission.trajectory.duration)
        low = mission.heights(since) < _OVERHEAD
        return cls(ticks[low], KDTree(mission.trajectory.at(since[low]), balanced_tree=False))


class Schedule:
    """The paths that are booked. Nothing that is booked ever waits, so nothing deadlocks."""

    def __init__(self) -> None:
        self._booked: dict[Hashable, Path] = {}

    def book(self, owner: Hashable, path: Path) -> None:
        """Replace what the owner had booked."""
        self.cancel(owner)
        if len(path.ticks):
            self._booked[owner] = path

    def cancel(self, owner: Hashable) -> None:
        self._booked.pop(owner, None)

    def _meetings(self, path: Path) -> Iterator[tuple[Integers, Integers]]:
        """Yield, for each booked path, the pairs of its ticks and this one's at nearby places."""
        for other in self._booked.values():
            near = path.places.sparse_distance_matrix(
                other.places, CLEARANCE, output_type="ndarray"
            )
            if len(near):
                yield other.ticks[near["j"]], path.ticks[near["i"]]

    def first_clear(self, path: Path, delays: Floats) -> float | None:
        """Return the first of some delays, in whole ticks, with which a path meets no other."""
        shifts = np.rint(delays / TICK).astype(np.int64)
        for theirs, own in self._meetings(path):
            if not len(shifts := shifts[~np.isin(shifts, theirs - own)]):
                break
        return float(shifts[0] * TICK) if len(shifts) else None

    def clear_from(self, path: Path) -> float:
        """Return the time from which a path meets no other."""
        met = (own[theirs == own] for theirs, own in self._meetings(path))
        return max((float(own.max() + 1) * TICK for own in met if len(own)), default=-math.inf)
