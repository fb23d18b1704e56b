"""Measurement biases, as augmented states of a track's IMM.

A scalar measurement is `slope` . (position - `point`), plus one or two biases, plus noise. A bias
is unknown but changes slowly, so from one measurement to the next the path still shows motion.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.estimation.imm import SIZE, Imm, Workspace, X, Y, Z, span, weigh_modes
from mlat_ros.estimation.motion_models import MODES
from mlat_ros.estimation.records import Model
from mlat_ros.estimation.vectors import Vector, dot, minus, vector
from mlat_ros.jit import step

NONE = -1
"""In place of an index."""
PRESSURE, EMISSION = -1, -2
"""Sources of bias other than stations: the altimeter, and the time of emission."""


class ScalarMeasurement(NamedTuple):
    point: Vector
    slope: Vector
    value: float
    variance: float
    shared: int
    """The index of a bias state that other measurements have too, or `NONE`."""


@step
def find(track: Imm, source: int) -> int:
    for index in range(X - track.biases, X):
        if track.bias_sources[index] == source:
            return index
    return NONE


@step
def add(track: Imm, source: int, variance: float) -> int:
    """Add an independent bias state of mean 0. There must be fewer than `X` before."""
    track.biases += 1
    index = X - track.biases
    track.bias_sources[index] = source
    for mode in range(MODES):
        track.state[mode, index] = 0.0
        for other in range(index, SIZE):
            track.covariance[mode, index, other] = track.covariance[mode, other, index] = 0.0
        track.covariance[mode, index, index] = variance
    return index


@step
def remove(track: Imm, index: int) -> None:
    """Forget a bias state. The first one takes its index."""
    first, end = span(track)
    track.bias_sources[index] = track.bias_sources[first]
    for mode in range(MODES):
        p, track.state[mode, index] = track.covariance[mode], track.state[mode, first]
        variance = p[first, first]
        for other in range(first, end):
            p[index, other] = p[other, index] = p[first, other]
        p[index, index] = variance
    track.biases -= 1


@step
def moments(track: Imm, index: int) -> tuple[float, float]:
    """Return a state's mean and variance over all modes."""
    mean = variance = 0.0
    for mode in range(MODES):
        mean += track.probability[mode] * track.state[mode, index]
    for mode in range(MODES):
        own = track.covariance[mode, index, index] + (track.state[mode, index] - mean) ** 2
        variance += track.probability[mode] * own
    return mean, variance


@step
def drift(track: Imm, index: int, shift: float, variance: float) -> None:
    for mode in range(MODES):
        track.state[mode, index] += shift
        track.covariance[mode, index, index] += variance


@step
def project(
    track: Imm, mode: int, measurement: ScalarMeasurement, index: int, gain: Floats
) -> tuple[float, float]:
    """Fill `gain` with P H'. Return the innovation and its variance."""
    x, p, (first, end) = track.state[mode], track.covariance[mode], span(track)
    east, north, up = measurement.slope
    for row in range(first, end):
        gain[row] = p[X, row] * east + p[Y, row] * north + (p[Z, row] * up if end > Z else 0.0)
    predicted = dot(measurement.slope, minus((x[X], x[Y], x[Z]), measurement.point))
    for bias in (index, measurement.shared):
        if bias != NONE:
            predicted += x[bias]
            for row in range(first, end):
                gain[row] += p[bias, row]
    variance = (
        measurement.variance + gain[X] * east + gain[Y] * north + (gain[Z] * up if end > Z else 0.0)
    )
    for bias in (index, measurement.shared):
        variance += gain[bias] if bias != NONE else 0.0
    return measurement.value - predicted, variance


@step
def shift_mode(track: Imm, mode: int, gain: Floats, scale: float, shrink: float) -> None:
    """Add `scale` times the gain to a mode's state, and take `shrink` times its square from P."""
    x, p, (first, end) = track.state[mode], track.covariance[mode], span(track)
    for row in range(first, end):
        x[row] += gain[row] * scale
        for column in range(first, end):
            p[row, column] -= gain[row] * gain[column] * shrink


@step
def observe(
    track: Imm, model: Model, measurement: ScalarMeasurement, index: int, workspace: Workspace
) -> tuple[float, float]:
    """Do a Kalman update that includes the bias at `index`.

    Return the innovation in sigmas, and its log-likelihood.
    """
    gain, sigmas = workspace.gain, 0.0
    for mode in range(MODES):
        innovation, variance = project(track, mode, measurement, index, gain)
        shift_mode(track, mode, gain, innovation / variance, 1 / variance)
        nis = innovation * innovation / variance
        workspace.log_likelihood[mode] = -(nis + np.log(2 * np.pi * variance)) / 2
        sigmas += track.probability[mode] * innovation / np.sqrt(variance)
    return sigmas, weigh_modes(track, model, vector(workspace.log_likelihood))


@step
def add_measured(
    track: Imm, source: int, measurement: ScalarMeasurement, workspace: Workspace
) -> None:
    """Add a bias state of which nothing is known but this measurement."""
    index, gain = add(track, source, 0.0), workspace.gain
    for mode in range(MODES):
        p = track.covariance[mode]
        track.state[mode, index], variance = project(track, mode, measurement, NONE, gain)
        for row in range(index, span(track)[1]):
            p[index, row] = p[row, index] = -gain[row]
        p[index, index] = variance


@step
def inform(
    track: Imm, index: int, precision: float, info_vector: float, workspace: Workspace
) -> None:
    """Multiply by exp(info_vector x - precision x^2 / 2) in one bias, whose prior has changed."""
    gain, (first, end) = workspace.gain, span(track)
    for mode in range(MODES):
        for row in range(first, end):
            gain[row] = track.covariance[mode, index, row]
        scale = 1 / (1 + precision * gain[index])
        step_size = (info_vector - precision * track.state[mode, index]) * scale
        shift_mode(track, mode, gain, step_size, precision * scale)
