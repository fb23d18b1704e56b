"""What `m_ekf` tells users of a track: an ellipse that owns up to what the filter cannot know."""

from mlat_ros.estimation import imm
from mlat_ros.estimation.imm import Imm
from mlat_ros.estimation.records import Arrivals, Estimate, Model, estimate_of
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import (
    ZERO_MATRIX,
    Symmetric,
    added,
    diagonal,
    horizontal_variances,
    inverse,
    symmetric,
)
from mlat_ros.jit import step
from mlat_ros.tracking.robust.odds import is_underground
from mlat_ros.tracking.robust.state import RobustState
from mlat_ros.tracking.robust.trust import Quality, Trust

CORRELATION_SECONDS = 0.025
"""Real errors change little in this time, so faster samples must not shrink the ellipse."""
WIDEST_CONFIRMED, WIDEST_OVER_WIDE_AREA = 6.0, 15.0
"""A confirmed report's largest standard deviation, in those of one station's range."""

# Timing sigmas. Over a wide area, real fixes have errors that show in no residual, as from a wrong
# altitude or stamp. This covers those of the real messages in docs/accuracy.md.
_UNSEEN = 2.0
_MOST_REPEATS = 20.0  # Bounds the widening when transmissions share a stamp.
_HEAD_START = 0.5  # Seconds: it may have been going astray before the trust ran out.
_FURTHEST_STRAY = 0.25  # Site extents: a lost track is still somewhere near.
_LONGEST_DELAY = 100.0  # Timing sigmas. An arrival that is further off was garbled.


@step
def repeats(model: Model, interval: float) -> float:
    """Return how many successive transmissions share one error."""
    if not (interval and applies(model, Rule.CORRELATED)):
        return 1.0
    return min(max(CORRELATION_SECONDS / interval, 1.0), _MOST_REPEATS)


@step
def systematic(track: Imm, information: Symmetric, share: float) -> Symmetric:
    """Return the error that lasting errors of the arrivals leave: a share of one fix's."""
    if not share:
        return ZERO_MATRIX
    bounded = added(information, inverse(symmetric(track.position_covariance)), 1 / _MOST_REPEATS)
    return added(ZERO_MATRIX, inverse(bounded), share)


@step
def guess_variance(arrivals: Arrivals, model: Model, ambiguity: float) -> float:
    """Trusting the wrong stations moves a fix about as far as their paths are delayed."""
    delays = 0.0
    for arrival in arrivals:
        delay = min(abs(arrival.error), _LONGEST_DELAY * model.sigma)
        delays += (1 - arrival.weight) * delay * delay
    return max(ambiguity, delays / len(arrivals), model.sigma**2)


@step
def _stray_variance(quality: Quality, model: Model, time_ns: int) -> float:
    """Return the variance of how far a track may have strayed, whatever its filter believes."""
    if quality.trust == Trust.TRUSTED.value or not applies(model, Rule.INFLATION):
        return 0.0
    if quality.trust == Trust.GUESSED.value:
        return quality.guess_variance
    t = (time_ns - quality.trusted_ns) * 1e-9 + _HEAD_START
    return min(model.acceleration * t * t, _FURTHEST_STRAY * model.extent) ** 2


@step
def inflated(track: Imm, quality: Quality, model: Model, more: float) -> Estimate:
    """Return the estimate for users. `more` is a further variance of the position."""
    position, velocity, spread, speeds, axes = estimate_of(track, track.axes)
    doubt = (
        _stray_variance(quality, model, track.time_ns)
        + more
        + model.wide_area * (_UNSEEN * model.sigma) ** 2
    )
    spread = added(symmetric(quality.systematic), spread, quality.repeats)
    return Estimate(position, velocity, added(diagonal(doubt, doubt), spread, 1.0), speeds, axes)


@step
def is_reliable(estimate: Estimate, model: Model, arrivals: Arrivals) -> bool:
    noise = 0.0
    for arrival in arrivals:
        noise += arrival.variance / len(arrivals)
    widest = WIDEST_OVER_WIDE_AREA if model.wide_area else WIDEST_CONFIRMED
    precise = horizontal_variances(estimate.position_covariance)[1] <= widest**2 * noise
    return (precise or not applies(model, Rule.PRECISE)) and not (
        estimate.axes == 3 and is_underground(model, estimate.position)
    )


@step
def predict(memory: RobustState, model: Model, slot: int, seconds: float) -> Estimate:
    memory.predicted[0] = memory.motions[slot]
    ahead = memory.predicted[0]
    imm.predict(ahead, model, seconds, memory.workspace)
    ahead.time_ns += round(seconds * 1e9)
    return inflated(ahead, memory.qualities[slot], model, 0.0)
