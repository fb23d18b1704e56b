"""A track's height: reported altitudes, and at an airport whether it is on the ground."""

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, floats, record
from mlat_ros.calibration.pressure import READING_VARIANCE
from mlat_ros.estimation import extras, flight, motion
from mlat_ros.estimation.extras import NONE, PRESSURE, Reading
from mlat_ros.estimation.geometry import ground_at, height_and_up
from mlat_ros.estimation.records import Evidence, Heard
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    distance,
    horizontal_variances,
    quadratic,
    store_vector,
    symmetric,
    vector,
)
from mlat_ros.tracking.contract import Signal

HEIGHT = record(
    [
        *floats("offset", "slope", "variance"),  # The barometer behind the track's own extra.
        ("grounded", "i8"),  # It has been seen at taxiing speed, or has landed.
        ("lifted_ns", "i8"),
        ("refused", "f8"),  # The last altitude, if the track contradicted it.
        *floats("precision", "pull", "count", "squares"),  # Fading sums of the evidence on h^2.
    ]
)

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
# The evidence on h^2, for an aircraft at flying speed and for a slow one, which seldom flies.
_MEMORY_SECONDS, _LIFT_SIGMAS = (2.0, 6.0), (3.0, 4.5)
_LEAST_SEEN = 45.0  # Metres: a lower height looks like an echo at a near station.
_LASTING = 0.02  # Of an arrival's variance, the least that does not average out.
_WANDER = 0.02  # m^2/s, of one altimeter's own error,
_CLIMB_WANDER = 0.001  # and seconds, times the climb squared: the lapse rate is not even.


@step
def reported(signal: Signal, model: Record) -> tuple[float, float]:
    """Return the transmission's best word on its altitude, or NaN, and the variance of that."""
    if not np.isnan(signal.altitude) or np.isnan(signal.pressure_altitude):
        return signal.altitude, model.altitude_variance
    barometer = signal.barometer
    bias = barometer.offset + barometer.slope * signal.pressure_altitude
    return signal.pressure_altitude - bias, barometer.variance + READING_VARIANCE


@step
def believable(own: Record, state: Record, model: Record, signal: Signal) -> tuple[float, float]:
    """Return `reported`, but NaN for an altitude that the track and those before contradict."""
    altitude, variance = reported(signal, model)
    if np.isnan(altitude) or own.axes == 2 or not applies(model, Rule.ALTITUDE_GATE):
        return altitude, variance
    height, up = height_and_up(model, vector(own.position))
    spread = variance + quadratic(symmetric(own.position_covariance), up)
    wild = (altitude - height) ** 2 > _GATE**2 * spread
    repeated = (altitude - state.refused) ** 2 < _GATE**2 * spread
    state.refused = altitude if wild else np.nan
    return np.nan if wild and not repeated else altitude, variance


@step
def is_clear_of_ground(above: float, variance: float) -> bool:
    return above > CLEAR_HEIGHT + _SURE * np.sqrt(variance)


@step
def forget(state: Record, time_ns: int) -> None:
    """Start afresh, on the ground or in the air."""
    state.precision = state.pull = state.count = state.squares = 0.0
    state.lifted_ns, state.refused = time_ns, np.nan


@step
def _is_fast(own: Record) -> bool:
    return own.velocity[0] ** 2 + own.velocity[1] ** 2 > _FLYING_SPEED**2


@step
def note_squared_height(
    own: Record, state: Record, model: Record, heard: Heard, evidence: Evidence, elapsed: float
) -> None:
    kept = 1 / (1 + elapsed / _MEMORY_SECONDS[0 if _is_fast(own) else 1])
    precision, pull = flight.squared_height(heard, model, evidence)
    state.precision, state.pull = kept * state.precision + precision, kept * state.pull + pull
    state.count, state.squares = kept * state.count + 1, kept * kept * state.squares + precision


@step
def squared_height(state: Record, systematic: float) -> tuple[float, float]:
    """Return the recent mean of h^2 for a track on the ground, and its standard deviation."""
    if not state.precision:
        return 0.0, np.inf
    lasting = (systematic + _LASTING) * state.count / state.precision
    return state.pull / state.precision, np.sqrt(state.squares / state.precision**2 + lasting)


@step
def _height_in_flight(
    own: Record, state: Record, model: Record, signal: Signal, above: float, variance: float
) -> tuple[float, float]:
    """Return the z and its variance if a track on the ground shows that it flies, or else NaN."""
    square, sigma = squared_height(state, signal.systematic)
    # An altitude that the stations would have noticed, and have not, is garbled.
    if is_clear_of_ground(above, variance) and (above - _SURE * np.sqrt(variance)) ** 2 < 4 * (
        abs(square) + _GATE * sigma
    ):
        return model.antenna_height + above, variance
    seen = square > max(_LIFT_SIGMAS[0 if _is_fast(own) else 1] * sigma, _LEAST_SEEN**2)
    if seen and applies(model, Rule.SQUARED_HEIGHT):
        return model.station_level + np.sqrt(square), square / 9
    away = distance(vector(own.position), vector(model.centre))
    if away > _OFF_AIRFIELD * model.airfield_radius and not state.grounded:
        return model.antenna_height + _GLIDE_SLOPE * away, (_GLIDE_SLOPE * away / 2) ** 2
    return np.nan, 0.0


@step
def choose_axes(own: Record, state: Record, model: Record, signal: Signal) -> None:
    """At an airport, let a track take off or land."""
    speed = np.sqrt(own.velocity[0] ** 2 + own.velocity[1] ** 2)
    margin = _SURE * np.sqrt(horizontal_variances(symmetric(own.velocity_covariance))[1])
    slow, position = speed + margin < _TAXIING_SPEED, vector(own.position)
    (ground, relief), (above, variance) = ground_at(model, position), reported(signal, model)
    if not np.isnan(above):
        above -= height_and_up(model, (position[0], position[1], ground))[0]
    if own.axes == 2:
        z, spread = _height_in_flight(own, state, model, signal, above, variance + relief)
        state.grounded |= slow
        if not np.isnan(z):
            flight.lift(
                own, model, (z, spread), (_CLIMB * (state.grounded and _is_fast(own)), _CLIMB**2)
            )
            forget(state, signal.time_ns)
            if not state.grounded:
                store_vector(own.chance, motion.FLYING_CHANCES)
        return
    spread = own.position_covariance[2, 2] + relief
    down = position[2] - ground < _FLARE + np.sqrt(relief) and own.velocity[2] < 0
    unproven = slow and signal.time_ns - state.lifted_ns > _SETTLING_NS
    unproven = unproven and not is_clear_of_ground(position[2] - ground, spread)
    if (down or unproven) and not is_clear_of_ground(above, variance + relief):
        flight.land(own, model)
        state.grounded = 1


@step
def let_wander(own: Record, elapsed: float) -> None:
    index = extras.find(own, PRESSURE)
    if index != NONE:
        extras.drift(own, index, 0.0, (_WANDER + _CLIMB_WANDER * own.velocity[2] ** 2) * elapsed)


@step
def _own_error(own: Record, state: Record, signal: Signal, spare: Record) -> int:
    """Return the extra that holds what is left of the bias, with the barometer's news put in."""
    index, (offset, slope, variance) = extras.find(own, PRESSURE), signal.barometer
    if index == NONE:
        index = extras.add(own, PRESSURE, variance)
    else:
        shift = offset - state.offset + (slope - state.slope) * signal.pressure_altitude
        extras.drift(own, index, -shift, max(variance - state.variance, 0.0))
        before = max(variance, state.variance)
        extras.inform(own, index, 1 / variance - 1 / before, shift / before, spare)
    state.offset, state.slope, state.variance = offset, slope, variance
    return index


@step
def use_pressure(
    own: Record, state: Record, model: Record, signal: Signal, spare: Record
) -> tuple[float, float]:
    """Correct a track with a pressure altitude. Return what it meant, and the bias's variance."""
    index, position = _own_error(own, state, signal, spare), vector(own.position)
    altitude = signal.pressure_altitude * (1 - state.slope) - state.offset
    height, up = height_and_up(model, position)
    extras.observe(
        own, model, Reading(position, up, altitude - height, READING_VARIANCE, NONE), index, spare
    )
    motion.summarise(own)
    error, variance = extras.moments(own, index)
    return altitude - error, variance
