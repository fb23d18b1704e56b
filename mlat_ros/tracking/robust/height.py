"""A track's height: reported altitudes, and at an airport whether it is on the ground."""

import numpy as np

from mlat_ros.base.records import Record, integer, real
from mlat_ros.calibration.pressure import READING_VARIANCE
from mlat_ros.estimation import bias_states, flight, imm
from mlat_ros.estimation.bias_states import NONE, PRESSURE, ScalarMeasurement
from mlat_ros.estimation.geometry import ground_at, height_and_up
from mlat_ros.estimation.imm import Imm, Workspace
from mlat_ros.estimation.records import Arrivals, Likelihood, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    distance,
    horizontal_variances,
    quadratic,
    store_vector,
    symmetric,
    vector,
)
from mlat_ros.jit import step
from mlat_ros.tracking.common.interface import MeasurementHeader

CLEAR_HEIGHT = 10.0
"""Metres above the usual antenna: more than the tallest aircraft's."""

_FLYING_SPEED, _TAXIING_SPEED = 45.0, 38.0  # m/s: an aeroplane may be flying, and cannot be.
_SURE = 2.5  # Sigmas by which a speed or an altitude must pass its limit.
_GATE = 10.0  # Sigmas: beyond it, an altitude's bits were garbled.
_FLARE = 3.0  # Metres above the ground at which a sinking aircraft counts as down.
_OFF_AIRFIELD = 1.5  # Airfield radii, beyond which a newcomer is taken to fly,
_GLIDE_SLOPE = 0.05  # at about this share of its distance.
_SETTLING_NS = 5_000_000_000  # After lifting, before a slow target must have shown its height.
_CLIMB = 6.0  # m/s, and as uncertain: half of a brisk climb-out.
# The test on h^2, for an aircraft at flying speed and for a slow one, which seldom flies.
_MEMORY_SECONDS, _LIFT_SIGMAS = (2.0, 6.0), (3.0, 4.5)
_LEAST_SEEN = 45.0  # Metres: a lower height looks like an echo at a near station.
_LASTING = 0.02  # Of an arrival's variance, the least that does not average out.
_WANDER = 0.02  # m^2/s, of one altimeter's own error,
_CLIMB_WANDER = 0.001  # and seconds, times the climb squared: the lapse rate is not even.


class Height(Record):
    offset = slope = variance = real()  # The `Barometer` behind the track's own bias state.
    grounded = integer()  # It has been seen at taxiing speed, or has landed.
    lifted_ns = integer()
    refused = real()  # The last altitude, if the track contradicted it.
    precision = info_vector = count = squares = real()  # Fading sums of the information on h^2.


@step
def reported(header: MeasurementHeader, model: Model) -> tuple[float, float]:
    """Return the transmission's best altitude, or NaN, and the variance of that."""
    if not np.isnan(header.altitude) or np.isnan(header.pressure_altitude):
        return header.altitude, model.altitude_variance
    barometer = header.barometer
    bias = barometer.offset + barometer.slope * header.pressure_altitude
    return header.pressure_altitude - bias, barometer.variance + READING_VARIANCE


@step
def gated(
    track: Imm, state: Height, model: Model, header: MeasurementHeader
) -> tuple[float, float]:
    """Return `reported`, but NaN for an altitude that the track and those before contradict."""
    altitude, variance = reported(header, model)
    if np.isnan(altitude) or track.axes == 2 or not applies(model, Rule.ALTITUDE_GATE):
        return altitude, variance
    height, up = height_and_up(model, vector(track.position))
    spread = variance + quadratic(symmetric(track.position_covariance), up)
    wild = (altitude - height) ** 2 > _GATE**2 * spread
    repeated = (altitude - state.refused) ** 2 < _GATE**2 * spread
    state.refused = altitude if wild else np.nan
    return np.nan if wild and not repeated else altitude, variance


@step
def is_clear_of_ground(above: float, variance: float) -> bool:
    return above > CLEAR_HEIGHT + _SURE * np.sqrt(variance)


@step
def forget(state: Height, time_ns: int) -> None:
    """Start afresh, on the ground or in the air."""
    state.precision = state.info_vector = state.count = state.squares = 0.0
    state.lifted_ns, state.refused = time_ns, np.nan


@step
def _is_fast(track: Imm) -> bool:
    return track.velocity[0] ** 2 + track.velocity[1] ** 2 > _FLYING_SPEED**2


@step
def note_squared_height(
    track: Imm,
    state: Height,
    model: Model,
    arrivals: Arrivals,
    likelihood: Likelihood,
    elapsed: float,
) -> None:
    kept = 1 / (1 + elapsed / _MEMORY_SECONDS[0 if _is_fast(track) else 1])
    precision, info_vector = flight.squared_height(arrivals, model, likelihood)
    state.precision = kept * state.precision + precision
    state.info_vector = kept * state.info_vector + info_vector
    state.count, state.squares = kept * state.count + 1, kept * kept * state.squares + precision


@step
def squared_height(state: Height, systematic: float) -> tuple[float, float]:
    """Return the recent mean of h^2 for a track on the ground, and its standard deviation."""
    if not state.precision:
        return 0.0, np.inf
    lasting = (systematic + _LASTING) * state.count / state.precision
    return state.info_vector / state.precision, np.sqrt(
        state.squares / state.precision**2 + lasting
    )


@step
def _height_in_flight(
    track: Imm,
    state: Height,
    model: Model,
    header: MeasurementHeader,
    above: float,
    variance: float,
) -> tuple[float, float]:
    """Return the z and its variance if a track on the ground shows that it flies, or else NaN."""
    square, sigma = squared_height(state, header.systematic)
    # An altitude that the stations would have noticed, and have not, is garbled.
    if is_clear_of_ground(above, variance) and (above - _SURE * np.sqrt(variance)) ** 2 < 4 * (
        abs(square) + _GATE * sigma
    ):
        return model.antenna_height + above, variance
    seen = square > max(_LIFT_SIGMAS[0 if _is_fast(track) else 1] * sigma, _LEAST_SEEN**2)
    if seen and applies(model, Rule.SQUARED_HEIGHT):
        return model.station_level + np.sqrt(square), square / 9
    away = distance(vector(track.position), vector(model.centre))
    if away > _OFF_AIRFIELD * model.airfield_radius and not state.grounded:
        return model.antenna_height + _GLIDE_SLOPE * away, (_GLIDE_SLOPE * away / 2) ** 2
    return np.nan, 0.0


@step
def choose_axes(track: Imm, state: Height, model: Model, header: MeasurementHeader) -> None:
    """At an airport, let a track take off or land."""
    speed = np.sqrt(track.velocity[0] ** 2 + track.velocity[1] ** 2)
    margin = _SURE * np.sqrt(horizontal_variances(symmetric(track.velocity_covariance))[1])
    slow, position = speed + margin < _TAXIING_SPEED, vector(track.position)
    (ground, relief), (above, variance) = ground_at(model, position), reported(header, model)
    if not np.isnan(above):
        above -= height_and_up(model, (position[0], position[1], ground))[0]
    if track.axes == 2:
        z, spread = _height_in_flight(track, state, model, header, above, variance + relief)
        state.grounded |= slow
        if not np.isnan(z):
            flight.lift(
                track,
                model,
                (z, spread),
                (_CLIMB * (state.grounded and _is_fast(track)), _CLIMB**2),
            )
            forget(state, header.time_ns)
            if not state.grounded:
                store_vector(track.probability, imm.FLYING_PROBABILITIES)
        return
    spread = track.position_covariance[2, 2] + relief
    down = position[2] - ground < _FLARE + np.sqrt(relief) and track.velocity[2] < 0
    unproven = slow and header.time_ns - state.lifted_ns > _SETTLING_NS
    unproven = unproven and not is_clear_of_ground(position[2] - ground, spread)
    if (down or unproven) and not is_clear_of_ground(above, variance + relief):
        flight.land(track, model)
        state.grounded = 1


@step
def let_wander(track: Imm, elapsed: float) -> None:
    index = bias_states.find(track, PRESSURE)
    if index != NONE:
        bias_states.drift(
            track, index, 0.0, (_WANDER + _CLIMB_WANDER * track.velocity[2] ** 2) * elapsed
        )


@step
def _altimeter_bias(
    track: Imm, state: Height, header: MeasurementHeader, workspace: Workspace
) -> int:
    """Return the state of the altimeter's own bias, adjusted to the newest `Barometer`."""
    index, (offset, slope, variance) = bias_states.find(track, PRESSURE), header.barometer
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
def use_pressure(
    track: Imm, state: Height, model: Model, header: MeasurementHeader, workspace: Workspace
) -> tuple[float, float]:
    """Correct a track with a pressure altitude. Return what it meant, and the bias's variance."""
    index, position = _altimeter_bias(track, state, header, workspace), vector(track.position)
    altitude = header.pressure_altitude * (1 - state.slope) - state.offset
    height, up = height_and_up(model, position)
    bias_states.observe(
        track,
        model,
        ScalarMeasurement(position, up, altitude - height, READING_VARIANCE, NONE),
        index,
        workspace,
    )
    imm.summarise(track)
    error, variance = bias_states.moments(track, index)
    return altitude - error, variance
