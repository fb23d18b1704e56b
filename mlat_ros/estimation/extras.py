"""Lasting errors of measurement, kept as further states of a track's motion models.

A reading is `slope` . (position - `point`), plus one or two extras, plus noise. The extra is
unknown, but changes slowly, so from one reading to the next it still measures motion.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.base.records import Record
from mlat_ros.estimation.dynamics import MODES
from mlat_ros.estimation.motion import SIZE, X, Y, Z, span, weigh_modes
from mlat_ros.estimation.vectors import Vector, dot, minus, vector

NONE = -1
"""In place of an index."""
PRESSURE, EMISSION = -1, -2
"""Owners other than stations: the error of a pressure altitude, and of the time of emission."""


class Reading(NamedTuple):
    point: Vector
    slope: Vector
    value: float
    variance: float
    shared: int
    """The index of an extra that other readings have too, or `NONE`."""


@step
def find(track: Record, owner: int) -> int:
    for index in range(X - track.extras, X):
        if track.owners[index] == owner:
            return index
    return NONE


@step
def add(track: Record, owner: int, variance: float) -> int:
    """Add an extra of mean 0 that is independent of the rest. There must be under `X` of them."""
    track.extras += 1
    index = X - track.extras
    track.owners[index] = owner
    for mode in range(MODES):
        track.state[mode, index] = 0.0
        for other in range(index, SIZE):
            track.covariance[mode, index, other] = track.covariance[mode, other, index] = 0.0
        track.covariance[mode, index, index] = variance
    return index


@step
def remove(track: Record, index: int) -> None:
    """Forget an extra. The first one takes its index."""
    first, end = span(track)
    track.owners[index] = track.owners[first]
    for mode in range(MODES):
        p, track.state[mode, index] = track.covariance[mode], track.state[mode, first]
        variance = p[first, first]
        for other in range(first, end):
            p[index, other] = p[other, index] = p[first, other]
        p[index, index] = variance
    track.extras -= 1


@step
def moments(track: Record, index: int) -> tuple[float, float]:
    """Return a state's mean and variance over all modes."""
    mean = variance = 0.0
    for mode in range(MODES):
        mean += track.chance[mode] * track.state[mode, index]
    for mode in range(MODES):
        own = track.covariance[mode, index, index] + (track.state[mode, index] - mean) ** 2
        variance += track.chance[mode] * own
    return mean, variance


@step
def drift(track: Record, index: int, shift: float, variance: float) -> None:
    for mode in range(MODES):
        track.state[mode, index] += shift
        track.covariance[mode, index, index] += variance


@step
def _project(
    track: Record, mode: int, reading: Reading, index: int, gain: Record
) -> tuple[float, float]:
    """Fill `gain` with P H'. Return the reading's innovation and its variance."""
    x, p, (first, end) = track.state[mode], track.covariance[mode], span(track)
    east, north, up = reading.slope
    for row in range(first, end):
        gain[row] = p[X, row] * east + p[Y, row] * north + (p[Z, row] * up if end > Z else 0.0)
    foreseen = dot(reading.slope, minus((x[X], x[Y], x[Z]), reading.point))
    for extra in (index, reading.shared):
        if extra != NONE:
            foreseen += x[extra]
            for row in range(first, end):
                gain[row] += p[extra, row]
    variance = (
        reading.variance + gain[X] * east + gain[Y] * north + (gain[Z] * up if end > Z else 0.0)
    )
    for extra in (index, reading.shared):
        variance += gain[extra] if extra != NONE else 0.0
    return reading.value - foreseen, variance


@step
def shift_mode(track: Record, mode: int, gain: Record, pull: float, shrink: float) -> None:
    """Add `pull` times a vector to a mode's state, and take `shrink` times its square from P."""
    x, p, (first, end) = track.state[mode], track.covariance[mode], span(track)
    for row in range(first, end):
        x[row] += gain[row] * pull
        for column in range(first, end):
            p[row, column] -= gain[row] * gain[column] * shrink


@step
def observe(track: Record, model: Record, reading: Reading, index: int, spare: Record) -> float:
    """Update with a reading that holds the extra at `index`. Return its innovation in sigmas."""
    gain, sigmas = spare.state[0], 0.0
    for mode in range(MODES):
        innovation, variance = _project(track, mode, reading, index, gain)
        shift_mode(track, mode, gain, innovation / variance, 1 / variance)
        spare.chance[mode] = -(innovation * innovation / variance + np.log(variance)) / 2
        sigmas += track.chance[mode] * innovation / np.sqrt(variance)
    weigh_modes(track, model, vector(spare.chance))
    return sigmas


@step
def add_from(track: Record, owner: int, reading: Reading, spare: Record) -> None:
    """Add an extra of which nothing is known but this reading."""
    index, gain = add(track, owner, 0.0), spare.state[0]
    for mode in range(MODES):
        p = track.covariance[mode]
        track.state[mode, index], variance = _project(track, mode, reading, NONE, gain)
        for row in range(index, span(track)[1]):
            p[index, row] = p[row, index] = -gain[row]
        p[index, index] = variance


@step
def inform(track: Record, index: int, precision: float, pull: float, spare: Record) -> None:
    """Multiply by exp(pull x - precision x^2 / 2) in one extra, as when its prior has changed."""
    gain, (first, end) = spare.state[0], span(track)
    for mode in range(MODES):
        for row in range(first, end):
            gain[row] = track.covariance[mode, index, row]
        scale = 1 / (1 + precision * gain[index])
        step_size = (pull - precision * track.state[mode, index]) * scale
        shift_mode(track, mode, gain, step_size, precision * scale)
