"""At an airport, on the ground and in the air are two hypotheses, joined by a Markov chain.

After each transmission the likeliest hypothesis passes some of its weight to the other kind, at the
rate of taking off or of landing. The altitudes and arrivals that follow decide between them.
"""

import math

import numpy as np

from mlat_ros.base.data import AirGround
from mlat_ros.estimation import bias_states, flight, imm
from mlat_ros.estimation.bias_states import NONE, PRESSURE, ScalarMeasurement
from mlat_ros.estimation.geometry import ground_at, height_and_up
from mlat_ros.estimation.imm import Imm, Workspace
from mlat_ros.estimation.likelihood import log_gaussian
from mlat_ros.estimation.priors import airfield_radii
from mlat_ros.estimation.records import Arrivals, Likelihood, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import horizontal_variances, store_vector, symmetric, vector
from mlat_ros.jit import step
from mlat_ros.tracking.common.interface import MeasurementHeader
from mlat_ros.tracking.common.track_table import USUAL_INTERVAL
from mlat_ros.tracking.robust import altitude, hypotheses
from mlat_ros.tracking.robust.hypotheses import Belief, Hypothesis, Mixture, Pool

_AIRBORNE, _ON_GROUND = int(AirGround.AIRBORNE), int(AirGround.ON_GROUND)
_WRONG_WORD = -6.0  # Log-likelihood: transponders are set wrongly, or switch a little late.
_OUTRANKS_NS = (
    10_000_000_000  # How long the kind of an ADS-B position outranks other frames' flags.
)

_CLEAR_HEIGHT = 10.0  # Metres above the usual antenna: more than the tallest aircraft's.
_FLYING_SPEED, _TAXIING_SPEED = 45.0, 38.0  # m/s: an aeroplane may be flying, and cannot be.
_BRISK = 30.0  # m/s: faster than any taxiing.
_SURE = 2.5  # Sigmas by which a speed, a height or an altitude must pass its limit.
_OFF_AIRFIELD = 1.3  # Airfield radii, beyond which a target that never taxied is taken to fly,
_GLIDE_SLOPE = 0.05  # at up to this share of its distance.
_SETTLING_NS = 5_000_000_000  # After lifting, before a slow target must have shown its height.
_ALTITUDE_GAP_NS = 4_000_000_000  # After this, no more altitudes are expected.
_GLIDE_SINK, _LEAST_SINK = 3.5, 1.0  # m/s, on the glide path and in the flare.
_TAKE_OFF_ACCELERATION = 0.5  # m/s^2: a third of an airliner's.
_RISING = 1.0  # Sigmas by which an altitude exceeds its prediction, for a hint of flight.
_LIFT_OFF = (1.0, 2.0)  # Metres: the height in the moment after it, and its sigma.

# Rates a second, of taking off or landing, when that is:
_CERTAIN, _SHOWN, _ROLLING, _HINTED = 30.0, 0.5, 0.06, 0.01
_LEAST_SHARE = 1e-4  # Of the weight. Less is not worth a hypothesis.
_NO_ROW = -1

# The test on h^2, for an aircraft at flying speed and for a slow one, which seldom flies.
_MEMORY_SECONDS, _LIFT_SIGMAS = (2.0, 6.0), (3.0, 4.5)
_LEAST_SEEN = 45.0  # Metres: a lower height looks like an echo at a near station.
_LASTING = 0.02  # Of an arrival's variance, the least that does not average out.
_HEIGHT_STATIONS = 6  # That fit, or else all. With fewer, a late one passes for a height.
_REFUTING = 10.0  # Sigmas of h^2, beyond which the stations would have noticed an altitude.


@step
def note_word(state: Hypothesis, header: MeasurementHeader) -> int:
    """Return the `AirGround` that the transmission states, unless a recent position outranks it."""
    if header.is_position:
        state.word_ns = header.time_ns
    elif not header.air_ground or header.time_ns - state.word_ns < _OUTRANKS_NS:
        return 0
    state.word = header.air_ground
    return state.word


@step
def word_log_likelihood(word: int, axes: int) -> float:
    """Weigh the transponder's own word on where it is."""
    return _WRONG_WORD * (word == (_AIRBORNE if axes == 2 else _ON_GROUND))


@step
def is_on_ground(track: Imm, state: Hypothesis, model: Model) -> bool:
    """Away from an airport the ground's height is unknown, so only the transponder can tell."""
    return track.axes == 2 if model.dimensions == 2 else state.word == _ON_GROUND


@step
def is_clear_of_ground(above: float, variance: float) -> bool:
    return above > _CLEAR_HEIGHT + _SURE * np.sqrt(variance)


@step
def awaits_altitude(track: Imm, belief: Belief, model: Model, header: MeasurementHeader) -> bool:
    """Tell whether an aircraft reports altitudes, but not now. Its fixes then know too little."""
    recent = header.time_ns - belief.altitude_ns < _ALTITUDE_GAP_NS
    return track.axes > model.dimensions and recent and not altitude.is_reported(header)


@step
def forget(state: Hypothesis, time_ns: int) -> None:
    """Start afresh, on the ground or in the air."""
    state.precision = state.info_vector = state.count = state.squares = state.excess = 0.0
    state.lifted_ns, state.refused = time_ns, np.nan


@step
def _is_fast(track: Imm) -> bool:
    return track.velocity[0] ** 2 + track.velocity[1] ** 2 > _FLYING_SPEED**2


@step
def _speeds(track: Imm) -> tuple[float, float]:
    """Return the least and the greatest speed that a target may have."""
    margin = _SURE * np.sqrt(horizontal_variances(symmetric(track.velocity_covariance))[1])
    speed = np.sqrt(track.velocity[0] ** 2 + track.velocity[1] ** 2)
    return speed - margin, speed + margin


@step
def is_slow(track: Imm) -> bool:
    return _speeds(track)[1] < _TAXIING_SPEED


@step
def note_squared_height(
    track: Imm,
    state: Hypothesis,
    model: Model,
    arrivals: Arrivals,
    likelihood: Likelihood,
    elapsed: float,
) -> None:
    direct = 0.0
    for arrival in arrivals:
        direct += arrival.weight
    if len(arrivals) < 4 or direct < min(_HEIGHT_STATIONS, len(arrivals)) - 0.5:
        return
    kept = 1 / (1 + elapsed / _MEMORY_SECONDS[0 if _is_fast(track) else 1])
    precision, info_vector = flight.squared_height(arrivals, model, likelihood)
    state.precision = kept * state.precision + precision
    state.info_vector = kept * state.info_vector + info_vector
    state.count, state.squares = kept * state.count + 1, kept * kept * state.squares + precision


@step
def _squared_height(state: Hypothesis, systematic: float) -> tuple[float, float]:
    """Return the recent mean of h^2 for a track on the ground, and its standard deviation."""
    if not state.precision:
        return 0.0, np.inf
    lasting = (systematic + _LASTING) * state.count / state.precision
    return state.info_vector / state.precision, np.sqrt(
        state.squares / state.precision**2 + lasting
    )


@step
def height_variance(state: Hypothesis, systematic: float) -> float:
    """Return the square of how high a target on the ground may be after all."""
    square, sigma = _squared_height(state, systematic)
    return max(square, 0.0) + sigma


@step
def _take_off(
    track: Imm, state: Hypothesis, model: Model, header: MeasurementHeader
) -> tuple[float, float, float]:
    """Return the rate at which a target leaves the ground, and its height and its sigma then."""
    position, fast = vector(track.position), _is_fast(track)
    square, sigma = _squared_height(state, header.systematic)
    if altitude.is_reported(header):
        (ground, relief), (above, variance) = (
            ground_at(model, position),
            altitude.reported(header, model),
        )
        above -= height_and_up(model, (position[0], position[1], ground))[0]
        refuted = (above - _SURE * np.sqrt(variance)) ** 2 > 4 * (abs(square) + _REFUTING * sigma)
        if is_clear_of_ground(above, variance + relief) and not refuted:
            doubted = state.taxied and altitude.was_refused(state, header)  # The next will tell.
            return _HINTED if doubted else _CERTAIN, above, np.sqrt(variance + relief)
    seen = square > max(_LIFT_SIGMAS[0 if fast else 1] * sigma, _LEAST_SEEN**2)
    if seen and (state.lead > 0 or fast) and applies(model, Rule.SQUARED_HEIGHT):
        height = np.sqrt(square)
        return _SHOWN, model.station_level + height - model.antenna_height, height / 3
    radii = airfield_radii(model, position)
    brisk = fast or _speeds(track)[0] > _BRISK
    if not state.taxied and (brisk or state.word == _AIRBORNE or radii > _OFF_AIRFIELD):
        # It may have been flying all along. Over the airfield, only its first seconds ask that.
        state.taxied = radii <= _OFF_AIRFIELD and header.time_ns - state.lifted_ns > _SETTLING_NS
        height = _GLIDE_SLOPE * max(radii, 1.0) * model.airfield_radius / 2
        # Within the airfield, one with no altitude is mostly on its landing run. But one that is
        # slower and fits the ground poorly may be a light aircraft overhead.
        says_so = state.word == _AIRBORNE or header.time_ns - state.altitude_ns < _SETTLING_NS
        rolling = radii <= 1 and not says_so and (fast or state.lead > 0)
        return _ROLLING if rolling else _CERTAIN, height, height
    if fast and imm.speeding_up(track) > _TAKE_OFF_ACCELERATION:
        return _ROLLING, _LIFT_OFF[0], _LIFT_OFF[1]
    hinted = state.word == _AIRBORNE or state.excess > _RISING
    return _HINTED * hinted, _CLEAR_HEIGHT / 2, _CLEAR_HEIGHT / 2


@step
def _landing_rate(track: Imm, state: Hypothesis, model: Model, time_ns: int) -> float:
    """Return the flow of probability down through the ground, over that which is above it."""
    ground, relief = ground_at(model, vector(track.position))
    above, variance = track.position[2] - ground, track.position_covariance[2, 2] + relief
    settled = time_ns - state.lifted_ns > _SETTLING_NS and state.word != _AIRBORNE
    low = not is_clear_of_ground(above, track.position_covariance[2, 2])
    if above < -_CLEAR_HEIGHT or (settled and is_slow(track) and low):
        return 2 * _SHOWN
    sigmas = max(above / np.sqrt(variance), -2 * _SURE)
    density = np.exp(log_gaussian(sigmas, 1.0)) / np.sqrt(variance)
    rate = max(-track.velocity[2], _LEAST_SINK) * density / (math.erfc(-sigmas / np.sqrt(2)) / 2)
    return max(rate, _HINTED * (state.word == _ON_GROUND and sigmas < 2 * _SURE))


@step
def _mirror_if_underground(track: Imm, state: Hypothesis, model: Model, time_ns: int) -> None:
    """Stations on one level cannot tell a height from a depth. Only an altitude can."""
    if track.position[2] < model.antenna_height - _LEAST_SEEN and (
        time_ns - state.altitude_ns > _SETTLING_NS
    ):
        z = 2 * model.station_level - track.position[2], track.position_covariance[2, 2]
        flight.lift(track, model, z, (-track.velocity[2], track.velocity_covariance[2, 2]))


@step
def _switched(
    pool: Pool,
    parent: int,
    model: Model,
    header: MeasurementHeader,
    elapsed: float,
    workspace: Workspace,
) -> int:
    """Return a new row that has taken some of a hypothesis's weight, or `_NO_ROW`."""
    before, own = pool.motions[parent], pool.hypotheses[parent]
    if before.axes == 2:
        own.taxied = own.taxied or (_speeds(before)[1] < _BRISK and own.word != _AIRBORNE)
        rate, height, sigma = _take_off(before, own, model, header)
    else:
        _mirror_if_underground(before, own, model, header.time_ns)
        rate, height, sigma = _landing_rate(before, own, model, header.time_ns), 0.0, 0.0
    odds = rate * (elapsed or USUAL_INTERVAL)
    if odds < _LEAST_SHARE or not hypotheses.has_spare(pool):
        return _NO_ROW
    own.log_weight -= np.log1p(odds)
    row = hypotheses.copied(pool, parent)
    track, state = pool.motions[row], pool.hypotheses[row]
    imm.copy(before, track)
    state.log_weight += np.log(odds)
    forget(state, header.time_ns)
    if before.axes == 2:
        aloft, index = height > _CLEAR_HEIGHT, bias_states.find(track, PRESSURE)
        if aloft and index != NONE:  # The altimeter's bias has been taking up the height.
            bias_states.remove(track, index)
        climb = imm.CLIMB * _is_fast(before), imm.CLIMB**2
        if aloft and imm.speeding_up(before) < _TAKE_OFF_ACCELERATION:
            climb = -_GLIDE_SINK * _is_fast(before), _GLIDE_SINK**2
        flight.lift(track, model, (model.antenna_height + height, sigma**2), climb)
        if aloft:
            store_vector(track.probability, imm.FLYING_PROBABILITIES)
    else:
        ground, relief = ground_at(model, vector(before.position))
        down = ScalarMeasurement((0.0, 0.0, ground), (0.0, 0.0, 1.0), 0.0, relief, NONE)
        bias_states.observe(track, model, down, NONE, workspace)
        flight.land(track, model)
        state.taxied = airfield_radii(model, vector(track.position)) <= _OFF_AIRFIELD
    return row


@step
def switch(
    pool: Pool,
    mixture: Mixture,
    model: Model,
    header: MeasurementHeader,
    elapsed: float,
    workspace: Workspace,
) -> None:
    """Let the likeliest hypothesis take off or land, and so the next if it is of the other kind."""
    first = hypotheses.member(mixture, 0)
    second, other = hypotheses.member(mixture, min(mixture.count - 1, 1)), _NO_ROW
    if pool.motions[first].axes != pool.motions[second].axes:
        other = _switched(pool, second, model, header, elapsed, workspace)
    one = _switched(pool, first, model, header, elapsed, workspace)
    hypotheses.sort(pool, mixture)
    for row in (one, other):
        if row != _NO_ROW:
            hypotheses.insert(pool, mixture, row)
