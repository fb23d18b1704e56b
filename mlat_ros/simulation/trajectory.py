"""Turns a route into motion that an aircraft could follow."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy.ndimage import gaussian_filter1d

from mlat_ros.base.data import Floats

Hold = tuple[Floats, float]  # A place, and seconds.


class Leg(NamedTuple):
    points: Floats
    speed: float
    acceleration: float


@dataclass(frozen=True)
class Trajectory:
    """Points with times and speeds. Between two, the acceleration is constant."""

    times: Floats
    points: Floats
    speeds: Floats

    @classmethod
    def still(cls, point: Floats, seconds: float) -> "Trajectory":
        return cls(np.array([0.0, seconds]), np.array([point, point]), np.zeros(2))

    @property
    def duration(self) -> float:
        return float(self.times[-1])

    def then(self, other: "Trajectory") -> "Trajectory":
        return Trajectory(
            np.concatenate([self.times, other.times[1:] + self.duration]),
            np.concatenate([self.points, other.points[1:]]),
            np.concatenate([self.speeds, other.speeds[1:]]),
        )

    def at(self, times: Floats) -> Floats:
        index = np.minimum(np.searchsorted(self.times, times, "right"), len(self.times) - 1)
        share = (times - self.times[index - 1]) / (self.times[index] - self.times[index - 1])
        before, after = self.speeds[index - 1] + 1e-9, self.speeds[index] + 1e-9
        share = share * (2 * before + (after - before) * share) / (before + after)
        start, end = self.points[index - 1], self.points[index]
        return start + share[:, None] * (end - start)

    @functools.cached_property
    def _courses(self) -> tuple[Floats, Floats]:
        """The middle time and the direction of each step that moves."""
        east, north = np.diff(self.points, axis=0).T
        if not (moves := np.hypot(east, north) > 0).any():
            return np.zeros(1), np.zeros(1)
        middles = (self.times[1:] + self.times[:-1]) / 2
        return middles[moves], np.unwrap(np.arctan2(north, east)[moves])

    def headings(self, times: Any) -> Any:
        """Return radians anticlockwise from east, with no jumps. What never moves faces east."""
        return np.interp(times, *self._courses)


def _resample(legs: Sequence[Leg], spacing: float) -> tuple[Floats, Floats, Floats]:
    """Return even points with rounded corners, and the limits of speed and acceleration at each."""
    corners = np.concatenate([leg.points for leg in legs])
    travelled = np.cumsum(np.linalg.norm(np.diff(corners, axis=0, prepend=corners[:1]), axis=1))
    steps = np.linspace(0, travelled[-1], max(int(travelled[-1] / spacing), 8))
    points = np.column_stack([np.interp(steps, travelled, axis) for axis in corners.T])
    padded = np.pad(points, ((20, 20), (0, 0)), "reflect", reflect_type="odd")
    leg_ends = travelled[np.cumsum([len(leg.points) for leg in legs]) - 1]
    which = np.minimum(np.searchsorted(leg_ends, steps), len(legs) - 1)
    speeds, accelerations = np.array([(leg.speed, leg.acceleration) for leg in legs])[which].T
    return gaussian_filter1d(padded, 5.0, axis=0)[20:-20], speeds, accelerations


def drive(
    legs: Sequence[Leg], spacing: float, holds: Sequence[Hold], ends: tuple[float, float]
) -> Trajectory:
    """Follow the legs as fast as they and the bends allow, and stop near each hold for a time.

    `ends` limits the first and the last speed.
    """
    points, limits, accelerations = _resample(legs, spacing)
    steps = np.diff(points, axis=0)
    lengths = np.maximum(np.linalg.norm(steps, axis=1), spacing * 1e-3)
    turns = np.abs(np.diff(np.unwrap(np.arctan2(steps[:, 1], steps[:, 0]))))
    squares = limits**2
    sideways = 1.2 * accelerations[1:-1]
    squares[1:-1] = np.minimum(squares[1:-1], sideways * lengths[1:] / (turns + 1e-9))
    squares[[0, -1]] = np.minimum(squares[[0, -1]], np.square(ends))
    waits = np.zeros(len(points))
    for place, seconds in holds:
        nearest = np.linalg.norm(points - place, axis=1).argmin()
        waits[np.clip(nearest // 2 * 2, 2, (len(points) - 3) // 2 * 2)] = seconds
    squares[waits > 0] = 0.0
    # The speed squared may change by 2 a s, which makes both passes running minima.
    budget = np.concatenate([[0.0], np.cumsum(2 * accelerations[1:] * lengths)])
    squares = np.minimum.accumulate(squares - budget) + budget
    squares = np.minimum.accumulate((squares + budget)[::-1])[::-1] - budget
    speeds = np.sqrt(np.maximum(squares, 0.0))
    durations = np.concatenate([[0.0], 2 * lengths / (speeds[1:] + speeds[:-1])])
    stops = np.flatnonzero(waits) + 1
    return Trajectory(
        np.cumsum(np.insert(durations, stops, waits[stops - 1])),
        np.insert(points, stops, points[stops - 1], axis=0),
        np.insert(speeds, stops, 0.0),
    )
