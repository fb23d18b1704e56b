"""Whether one place holds nearly all of a track's probability.

The rest is with the other hypotheses, and with chance: any three arrivals meet somewhere, and among
many late ones a fourth often fits too. The true place may then be none that the search can find.
"""

import numpy as np

from mlat_ros.estimation.records import Arrivals, Fit, Model
from mlat_ros.estimation.robust import centre_of
from mlat_ros.estimation.vectors import (
    added,
    diagonal,
    distance,
    inverse,
    minus,
    quadratic,
    times,
    vector,
)
from mlat_ros.jit import step
from mlat_ros.tracking.robust import hypotheses, path_states
from mlat_ros.tracking.robust.hypotheses import SAME_PLACE, Belief, Hypothesis, Mixture, Pool

MOST_DOUBT = 1e-4
"""The odds of all other hypotheses, up to which a place counts as found."""
MOST_CHANCE = 1e-3
"""The same for the odds of a chance meeting, which are a rougher and more cautious figure."""

_NEARBY = 12.0  # Timing sigmas. Hypotheses that are nearer differ in detail, and not in place.
_LEAD = 12.0  # Log-odds: a place that has lost comes up again only with evidence for it.
_CONTESTED = 0.02  # The odds of other places, at which a lead must be earned again.
_LEAD_FADING, _LOST_FADING = 0.1, 2.0  # Log-odds a second, if imprecise and if not even measured.
_MOST_PRIOR_COST = 3.0  # With no station to spare, a place that needs an odd speed is not believed.
# Six of 8 stations are conclusive, and eight of 16: each rejected one is another way to agree by
# chance, and each further one that agrees leaves fewer such ways.
_SURPLUS, _FURTHER_SURPLUS, _REJECTED = 1.0, 0.55, 1.8
# Otherwise, the log-odds of chance: at first, for each station that fits or lately did, and for
# each that is rejected.
_CHANCE, _CHANCE_EACH_FITTING, _CHANCE_EACH_REJECTED = 11.2, -3.5, 0.5
_HIDDEN_SIGMAS = 3.0  # Of its leave-one-out residual: the delay that an arrival can hide.
_HIDDEN_SHARE = 0.25  # Of the arrivals: those that are late, where some are seen to be.
_MOST_HIDDEN = 3.0  # Timing sigmas by which hidden delays may move a place that is to be proven.
_FAULTY = 3.0  # Timing sigmas. If one station is always early, the others may be off too.
_LONGEST_DELAY = 100.0  # Timing sigmas. An arrival that is further off was garbled.
_ROOT_HITS = 4  # Near a station, noise can hide the mirror image for a few transmissions.
_GRACE_NS = 700_000_000  # A little more than one interval between transmissions.
_HEIGHT_NS = 15_000_000_000  # How long an altitude stands in for a fourth station.
_SPARSE_NS = 10_000_000_000  # Over a wide area, the time within which pairs may add up.


@step
def _needed(own: Hypothesis, axes: int, time_ns: int) -> int:
    return 3 if axes == 2 or time_ns - own.altitude_ns < _HEIGHT_NS else 4


@step
def agreement(pool: Pool, model: Model, row: int, count: int, time_ns: int) -> tuple[int, int]:
    """Return how many stations fit a hypothesis beyond those needed, and how many do not fit.

    `count` heard the transmission. If they are too few, those that were lately heard count too.
    """
    needed = _needed(pool.hypotheses[row], pool.motions[row].axes, time_ns)
    window_ns = _SPARSE_NS if model.wide_area else path_states.FRESH_NS
    direct, rejected = path_states.count_heard(
        pool.paths[row], time_ns - window_ns * (count < needed)
    )
    return direct - needed, rejected


@step
def is_conclusive(surplus: int, rejected: int) -> bool:
    """Tell whether so many arrivals agree that no chance could bring it about."""
    return surplus > 0 and surplus * (_SURPLUS + _FURTHER_SURPLUS * surplus) >= _REJECTED * rejected


@step
def _doubt(pool: Pool, mixture: Mixture, model: Model) -> float:
    """Return the odds of the hypotheses that are not at the likeliest one's place."""
    best = hypotheses.member(mixture, 0)
    total = np.exp(mixture.left_out - pool.hypotheses[best].log_weight)
    for index in range(1, mixture.count):
        other = hypotheses.member(mixture, index)
        way = distance(vector(pool.motions[best].position), vector(pool.motions[other].position))
        if way > _NEARBY * model.sigma and hypotheses.apart(pool, best, other) > SAME_PLACE:
            total += hypotheses.odds(pool, mixture, index)
    return total


@step
def _hidden_variance(arrivals: Arrivals, model: Model, fit: Fit) -> float:
    """Return how far the position may be off through delays that the other stations cannot see.

    That is far where one arrival holds it in a direction that the others hardly measure.
    """
    centre, total = centre_of(arrivals), 0.0
    vague = diagonal(model.extent**-2, model.delay_scale**-2)
    covariance = inverse(added(fit.likelihood.information, vague, 1.0))
    for arrival in arrivals:
        row = minus(vector(arrival.direction), centre.direction)
        east, north, _ = times(covariance, row)
        leverage = 1 / centre.precision + quadratic(covariance, row)
        others = leverage / max(1 - leverage * arrival.precision, 1e-6)
        hidden = min(_HIDDEN_SIGMAS * np.sqrt(arrival.noise + others), model.delay_scale)
        probability = max(_HIDDEN_SHARE * hidden / (hidden + model.delay_scale), 1 - arrival.weight)
        total += probability * (east * east + north * north) * (arrival.precision * hidden) ** 2 / 3
    return total


@step
def _guess_variance(arrivals: Arrivals, model: Model) -> float:
    """Trusting the wrong stations moves a fix about as far as their paths are delayed."""
    delays = 0.0
    for arrival in arrivals:
        delays += (1 - arrival.weight) * min(abs(arrival.error), _LONGEST_DELAY * model.sigma) ** 2
    return delays / len(arrivals)


@step
def judge(
    pool: Pool,
    belief: Belief,
    trial: Mixture,
    model: Model,
    arrivals: Arrivals,
    fit: Fit,
    time_ns: int,
    searched: bool,
) -> tuple[bool, float]:
    """Tell whether the trial's likeliest place is verified, and give it its `lead` if so.

    Also return the variance that the odds of a chance meeting add to its position.
    """
    row = hypotheses.member(trial, 0)
    own, paths, chance = pool.hypotheses[row], pool.paths[row], 0.0
    surplus, rejected = agreement(pool, model, row, len(arrivals), time_ns)
    conclusive = is_conclusive(surplus, rejected)
    if rejected and not conclusive:
        fitting = path_states.count_supporting(paths, time_ns)
        fitting -= _needed(own, pool.motions[row].axes, time_ns) - 3
        chance = np.exp(_CHANCE + _CHANCE_EACH_FITTING * fitting + _CHANCE_EACH_REJECTED * rejected)
    doubt, hidden = _doubt(pool, trial, model), 0.0
    refuted = path_states.is_refuted(paths, arrivals)
    if doubt > _CONTESTED or (refuted and not conclusive):
        own.lead = 0.0
    if (
        not own.lead
        and len(arrivals) > 2
        and path_states.count_heard(paths, time_ns - path_states.FRESH_NS)[1]
    ):
        hidden = _hidden_variance(arrivals, model, fit)
    # Pairs fit any prediction that is loose enough, so only their joined fix can prove a place.
    checked = hidden < (_MOST_HIDDEN * model.sigma) ** 2 and (searched or own.lead > 0)
    if surplus >= 0:
        belief.measured_ns = time_ns
    # One spoilt transmission does not unsettle a track.
    measured = surplus >= 0 or (own.lead > 0 and time_ns - belief.measured_ns < _GRACE_NS)
    found = measured and doubt < MOST_DOUBT and time_ns >= belief.settled_ns
    settled = belief.precise and (belief.hits > _ROOT_HITS or model.wide_area)
    # Arrivals with none to spare always agree, so they renew no lead. Nor do they give one to a
    # vague track, which may be where it meets its mirror image.
    telling = surplus > 0 or (surplus == 0 and (rejected > 0 or (settled and not own.lead)))
    if found and checked and telling and chance < MOST_CHANCE:
        own.lead = _LEAD
    verified = found and own.lead > 0 and (surplus > 0 or own.prior_cost < _MOST_PRIOR_COST)
    if own.lead or not rejected:
        return verified, refuted * (_FAULTY * model.sigma) ** 2
    return verified, hidden / 2 + min(chance, 1.0) * _guess_variance(arrivals, model)


@step
def let_lead_fade(own: Hypothesis, belief: Belief) -> None:
    """While a track is not confirmed it may stray, or pass where it meets its mirror image."""
    rate = _LEAD_FADING if belief.measured_ns == belief.heard_ns else _LOST_FADING
    own.lead = max(own.lead - rate * belief.elapsed, 0.0)
