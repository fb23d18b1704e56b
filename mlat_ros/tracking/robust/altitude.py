"""Reported altitudes, and the bias of a track's own altimeter."""

import numpy as np

from mlat_ros.calibration.pressure import READING_VARIANCE
from mlat_ros.estimation import bias_states, imm
from mlat_ros.estimation.bias_states import NONE, PRESSURE, ScalarMeasurement
from mlat_ros.estimation.geometry import ground_at, height_and_up
from mlat_ros.estimation.imm import Imm, Workspace
from mlat_ros.estimation.likelihood import GARBLED_ALTITUDE, log_gaussian
from mlat_ros.estimation.motion_models import MANOEUVRING
from mlat_ros.estimation.records import Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import vector
from mlat_ros.jit import step
from mlat_ros.tracking.common.interface import MeasurementHeader
from mlat_ros.tracking.robust.hypotheses import Hypothesis

_GATE = 10.0  # Sigmas: beyond it, an altitude's bits were garbled.
_LEAST_GATE = 100.0  # Metres. Some altimeters have steps of 100 ft, and all may lag.
_REFUSAL_NS = 5_000_000_000  # If none has fitted for this long, it is the track that is wrong.
_SURE, _LARGEST_BIAS = 2.0, 1000.0  # Sigmas and metres, between which a pressure height was off.
# Metres. Over a wide area the stations hardly measure a height, and a filter that is free to
# look for one finds it in their errors. The barometer's uncertainty widens the ellipse instead.
_OWN_BIAS = 30.0
_WANDER = 0.02  # m^2/s, of one altimeter's own error,
_CLIMB_WANDER = 0.001  # and seconds, times the climb squared: the lapse rate is not even.
_GROUND_WANDER = 0.001  # The same for the speed on the ground, whose slopes are not known.


@step
def reported(header: MeasurementHeader, model: Model) -> tuple[float, float]:
    """Return the transmission's best altitude, or NaN, and the variance of that."""
    if not np.isnan(header.altitude) or np.isnan(header.pressure_altitude):
        return header.altitude, model.altitude_variance
    barometer = header.barometer
    bias = barometer.offset + barometer.slope * header.pressure_altitude
    return header.pressure_altitude - bias, barometer.variance + READING_VARIANCE


@step
def is_reported(header: MeasurementHeader) -> bool:
    return not (np.isnan(header.altitude) and np.isnan(header.pressure_altitude))


@step
def was_refused(state: Hypothesis, header: MeasurementHeader) -> bool:
    return is_reported(header) and state.altitude_ns != header.time_ns


@step
def let_wander(track: Imm, elapsed: float) -> None:
    index = bias_states.find(track, PRESSURE)
    if index != NONE:
        rate = (
            _CLIMB_WANDER * track.velocity[2] ** 2
            if track.axes == 3
            else _GROUND_WANDER * (track.velocity[0] ** 2 + track.velocity[1] ** 2)
        )
        bias_states.drift(track, index, 0.0, (_WANDER + rate) * elapsed)


@step
def _altimeter_bias(
    track: Imm, state: Hypothesis, model: Model, header: MeasurementHeader, workspace: Workspace
) -> int:
    """Return the state of the altimeter's own bias, adjusted to the newest `Barometer`."""
    index, (offset, slope, variance) = bias_states.find(track, PRESSURE), header.barometer
    if model.wide_area and index != NONE:
        variance = min(variance, _OWN_BIAS**2)
    if index == NONE:
        index = bias_states.add(track, PRESSURE, variance)
    else:
        shift = offset - state.offset + (slope - state.slope) * header.pressure_altitude
        bias_states.drift(track, index, -shift, max(variance - state.variance, 0.0))
        before = max(variance, state.variance)
        bias_states.inform(track, index, 1 / variance - 1 / before, shift / before, workspace)
    state.offset, state.slope, state.variance = offset, slope, variance
    return index


@step
def _give_up_pressure(track: Imm, excess: float) -> float:
    """A height that rested on pressure yields to a geometric one. Return the variance it gains."""
    index = bias_states.find(track, PRESSURE)
    if index == NONE:
        return 0.0
    bias_states.remove(track, index)
    bias_states.drift(track, imm.Z, 0.0, excess**2)
    imm.summarise(track)
    return excess**2


@step
def use(
    track: Imm, state: Hypothesis, model: Model, header: MeasurementHeader, workspace: Workspace
) -> tuple[float, float, float]:
    """Judge the transmission's altitude, and correct the filter with it if it is by pressure.

    Return its log-likelihood, the height that it means or NaN if it is refused, and the variance
    of the altimeter's bias.
    """
    position, index = vector(track.position), NONE
    altitude, variance = header.altitude, model.altitude_variance
    if np.isnan(altitude):
        index, variance = _altimeter_bias(track, state, model, header, workspace), READING_VARIANCE
        altitude = header.pressure_altitude * (1 - state.slope) - state.offset
    elif track.axes == 2:
        variance += ground_at(model, position)[1]
    height, up = height_and_up(model, position)
    reading = ScalarMeasurement(position, up, altitude - height, variance, NONE)
    excess, spread = bias_states.project(track, MANOEUVRING, reading, index, workspace.gain)
    if model.wide_area and index == NONE and _SURE**2 * spread < excess**2 < _LARGEST_BIAS**2:
        spread += _give_up_pressure(track, excess)
    gate = _GATE**2 * spread + _LEAST_GATE**2
    wild = excess**2 > gate and applies(model, Rule.ALTITUDE_GATE)
    repeated = (altitude - state.refused) ** 2 < gate
    state.refused, state.excess = altitude if wild else np.nan, excess / np.sqrt(spread)
    if wild:
        if not (repeated and header.time_ns - state.altitude_ns > _REFUSAL_NS and track.axes == 3):
            return GARBLED_ALTITUDE, np.nan, 0.0
        bias_states.drift(track, imm.Z, 0.0, excess**2)
        imm.summarise(track)
    state.altitude_ns = header.time_ns
    if index == NONE:
        return max(log_gaussian(excess, spread), GARBLED_ALTITUDE), altitude, 0.0
    state.excess, log_likelihood = bias_states.observe(track, model, reading, index, workspace)
    imm.summarise(track)
    bias, bias_variance = bias_states.moments(track, index)
    return max(log_likelihood, GARBLED_ALTITUDE), altitude - bias, bias_variance
