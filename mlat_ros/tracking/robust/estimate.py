"""From a track's hypotheses to what users are told: one place, and an ellipse for the rest."""

from mlat_ros.estimation.geometry import height_and_up
from mlat_ros.estimation.imm import Imm
from mlat_ros.estimation.records import Arrivals, Estimate, Fit, Model, estimate_of
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    ZERO,
    ZERO_MATRIX,
    Symmetric,
    Vector,
    added,
    along,
    diagonal,
    dot,
    horizontal_variances,
    inverse,
    minus,
    outer,
    scaled,
    store_symmetric,
    store_vector,
    symmetric,
    vector,
)
from mlat_ros.jit import step
from mlat_ros.tracking.common.interface import MeasurementHeader
from mlat_ros.tracking.robust import branching, hypotheses
from mlat_ros.tracking.robust.hypotheses import Belief, Mixture, Pool
from mlat_ros.tracking.robust.state import RobustState

CORRELATION_SECONDS = 0.025
"""Real errors change little in this time, so faster samples must not shrink the ellipse."""
WIDEST_CONFIRMED, WIDEST_OVER_WIDE_AREA = 6.0, 115.0
"""A confirmed report's largest standard deviation, in those of one station's range."""
WIDEST_ANYWHERE = 1700.0
"""The same in metres. A track that is vaguer may be where it meets its mirror image."""

# Timing sigmas. Over a wide area, real fixes have errors that show in no residual, as from a wrong
# altitude or stamp. This covers those of the real messages in docs/accuracy.md.
_UNSEEN = 2.0
_MOST_REPEATS = 20.0  # Bounds the widening when transmissions share a stamp.
_BLENDED = 15.0  # Delay scales within which hypotheses are averaged.
_BLEND_POWER = 0.6  # Of their odds: in deep shadow the true place is often between them.


@step
def repeats(model: Model, interval: float) -> float:
    """Return how many successive transmissions share one error."""
    if not (interval and applies(model, Rule.CORRELATED)):
        return 1.0
    return min(max(CORRELATION_SECONDS / interval, 1.0), _MOST_REPEATS)


@step
def systematic(
    track: Imm, model: Model, fit: Fit, by_pressure: bool, header: MeasurementHeader
) -> Symmetric:
    """Return the error that lasting errors of the arrivals leave: a share of one fix's."""
    share, information = header.systematic, fit.likelihood.information
    if not share:
        return ZERO_MATRIX
    if model.wide_area and by_pressure:
        up = height_and_up(model, fit.position)[1]
        information = added(information, outer(up), share / header.barometer.variance)
    bounded = added(information, inverse(symmetric(track.position_covariance)), 1 / _MOST_REPEATS)
    return added(ZERO_MATRIX, inverse(bounded), share)


@step
def unseen_variance(model: Model) -> float:
    return model.wide_area * (_UNSEEN * model.sigma) ** 2


@step
def _offset(pool: Pool, mixture: Mixture, index: int) -> Vector:
    """Return the horizontal way from the likeliest hypothesis to another."""
    best = pool.motions[hypotheses.member(mixture, 0)].position
    other = pool.motions[hypotheses.member(mixture, index)].position
    return other[0] - best[0], other[1] - best[1], 0.0


@step
def _blend(pool: Pool, mixture: Mixture, model: Model) -> tuple[Vector, Symmetric]:
    """Return what the other hypotheses add to the likeliest one's position and covariance.

    Those near it move the position toward their mean. Halfway to a mirror image would be no place.
    """
    total = near = 1.0
    shift = ZERO
    for index in range(1, mixture.count):
        offset, odds = _offset(pool, mixture, index), hypotheses.odds(pool, mixture, index)
        total += odds
        if dot(offset, offset) < (_BLENDED * model.delay_scale) ** 2 and not model.wide_area:
            shift, near = along(shift, offset, odds**_BLEND_POWER), near + odds**_BLEND_POWER
    shift = scaled(shift, 1 / near)
    spread = added(ZERO_MATRIX, outer(shift), 1 / total)
    for index in range(1, mixture.count):
        gap = minus(_offset(pool, mixture, index), shift)
        spread = added(spread, outer(gap), hypotheses.odds(pool, mixture, index) / total)
    return shift, spread


@step
def _inflated(track: Imm, belief: Belief, model: Model) -> Estimate:
    position, velocity, spread, speeds, axes = estimate_of(track, track.axes)
    spread = added(symmetric(belief.systematic), spread, belief.repeats)
    spread = added(spread, symmetric(belief.spread), 1.0)
    spread = added(spread, diagonal(1.0, 1.0), unseen_variance(model))
    # If all stations are on a line, the target is as likely to be across it, twice as far off.
    across = vector(model.across_line)
    spread = added(spread, outer(across), 2 * (dot(across, position) - model.line_offset) ** 2)
    return Estimate(along(position, vector(belief.shift), 1.0), velocity, spread, speeds, axes)


@step
def of_mixture(pool: Pool, belief: Belief, model: Model, guess_variance: float) -> Estimate:
    """Return a track's estimate, and note in it what its lesser hypotheses add."""
    shift, spread = _blend(pool, belief, model)
    store_vector(belief.shift, shift)
    store_symmetric(belief.spread, added(spread, diagonal(guess_variance, 0.0), 1.0))
    return _inflated(pool.motions[hypotheses.member(belief, 0)], belief, model)


@step
def is_precise(estimate: Estimate, model: Model, arrivals: Arrivals) -> bool:
    noise = 0.0
    for arrival in arrivals:
        noise += arrival.variance / len(arrivals)
    widest = WIDEST_OVER_WIDE_AREA if model.wide_area else WIDEST_CONFIRMED
    limit = min(widest**2 * noise, WIDEST_ANYWHERE**2)
    precise = horizontal_variances(estimate.position_covariance)[1] <= limit
    if estimate.axes == 3 and height_and_up(model, estimate.position)[0] < model.ground_height:
        return not applies(model, Rule.PLACE_PRIOR)
    return precise or not applies(model, Rule.PRECISE)


@step
def predict(memory: RobustState, model: Model, slot: int, seconds: float) -> Estimate:
    belief = memory.beliefs[slot]
    parent = hypotheses.member(belief, 0)
    time_ns = memory.pool.motions[parent].time_ns + round(seconds * 1e9)
    row = branching.predicted(memory, model, parent, time_ns)
    ahead = _inflated(memory.pool.motions[row], belief, model)
    hypotheses.give_back(memory.pool, row)
    return ahead
