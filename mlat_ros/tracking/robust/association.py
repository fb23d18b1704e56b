"""Scores a transmission against each track that it could belong to. That changes none of them."""

import numpy as np

from mlat_ros.estimation.priors import depth_cost, speed_cost
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.vectors import ZERO, vector
from mlat_ros.jit import step
from mlat_ros.tracking.common.interface import MeasurementHeader
from mlat_ros.tracking.common.track_table import NO_TRACK, TrackTable, next_track
from mlat_ros.tracking.robust import branching, hypotheses, newcomers
from mlat_ros.tracking.robust.hypotheses import Belief, Mixture
from mlat_ros.tracking.robust.newcomers import SHARED_ADDRESS_COST
from mlat_ros.tracking.robust.state import RobustState

# The power to which likelihoods are raised, since real errors repeat from one transmission to the
# next in ways that the model does not know. Over a wide area there are more of those.
_TEMPER, _TEMPER_OVER_WIDE_AREA = 0.7, 0.55
# With no station to spare, only its motion tells an aircraft from its mirror image. If that has not
# done so at first, one turn or glitch must not: log-odds a second, and for tracks of this age.
_MOST_RATE, _YOUNG_NS = 0.5, 20_000_000_000
_SWEEP_EVERY = 16  # Transmissions. A slot that is used again is cleared at once anyway.
_FORGIVING = 0.3  # Log-odds a second. A speed that was impossible just now still counts.


@step
def belief_of(memory: RobustState, first: int, slot: int) -> Belief:
    return memory.newcomers[first] if slot == NO_TRACK else memory.beliefs[slot]


@step
def is_placed(belief: Belief, header: MeasurementHeader) -> bool:
    """After the stations' delays have changed, a track's hypotheses serve only to coast."""
    return belief.count > 0 and belief.epoch == header.epoch


@step
def temper(model: Model, belief: Belief) -> float:
    return (_TEMPER_OVER_WIDE_AREA if model.wide_area else _TEMPER) / belief.repeats


@step
def begin(memory: RobustState, table: TrackTable, first: int, header: MeasurementHeader) -> None:
    """Empty the workspace, and give the pool back what has become useless.

    No filter hears of a track's end, so now and then one slot is checked for that.
    """
    pool, counters = memory.pool, memory.counters
    counters.branches = counters.searched = 0
    memory.trials[0].left_out = memory.trials[1].left_out = -np.inf
    counters.transmissions += 1
    if counters.transmissions % _SWEEP_EVERY == 0:
        swept = counters.transmissions // _SWEEP_EVERY % table.meta.used + 1
        if not table.tracks[swept].live:
            hypotheses.clear(pool, memory.beliefs[swept])
            hypotheses.clear(pool, memory.newcomers[swept])
    slot = first
    while slot != NO_TRACK:
        if not table.tracks[slot].started:
            hypotheses.clear(pool, memory.beliefs[slot])
        slot = next_track(table.tracks, slot)
    if memory.newcomers[first].count and newcomers.is_gone(memory, table, first, header):
        hypotheses.clear(pool, memory.newcomers[first])


@step
def _score(
    memory: RobustState,
    model: Model,
    belief: Belief,
    trial: Mixture,
    arrivals: Arrivals,
    header: MeasurementHeader,
    alone: bool,
) -> float:
    """Fill a trial with a track's hypotheses after the transmission. Return its log-likelihood.

    If one hypothesis is `alone`, with no other to compare it to, that is taken as 0.
    """
    pool, score, first, most = memory.pool, -np.inf, 0.0, np.inf
    elapsed = (header.time_ns - belief.heard_ns) * 1e-9
    if model.wide_area and len(arrivals) <= 3 and header.time_ns - belief.born_ns > _YOUNG_NS:
        most = _MOST_RATE * elapsed
    for index in range(belief.count):
        parent = hypotheses.member(belief, index)
        row = branching.predicted(memory, model, parent, header.time_ns)
        branching.update(memory, model, row, parent, arrivals, header, ZERO, np.nan)
        likelihood = 0.0 if alone else branching.log_likelihood(memory, model, row, header.time_ns)
        own, motion = pool.hypotheses[row], pool.motions[row]
        if own.log_weight + likelihood > score:
            score = own.log_weight + likelihood
        first = first if index else temper(model, belief) * likelihood
        own.log_weight += min(max(temper(model, belief) * likelihood, first - most), first + most)
        if model.dimensions == 3:
            cost = speed_cost(model, motion) + depth_cost(model, vector(motion.position))
            cost = max(cost, own.prior_cost - _FORGIVING * elapsed)
            own.log_weight, own.prior_cost = own.log_weight + own.prior_cost - cost, cost
        hypotheses.insert(pool, trial, row)
    return score if trial.count else -np.inf


@step
def likeliest(
    memory: RobustState,
    table: TrackTable,
    model: Model,
    first: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> tuple[int, float]:
    """Return the slot with the best score, and that score. Its trial is left in `trials[0]`.

    The address only names the candidates: its tracks, and then its newcomer. The score is NaN
    if there was only one hypothesis among them.
    """
    chosen, best, slot, other = first, -np.inf, first, memory.trials[1]
    alone = next_track(table.tracks, first) == NO_TRACK and not memory.newcomers[first].count
    alone = alone and memory.beliefs[first].count == 1
    while True:
        belief = belief_of(memory, first, slot)
        if is_placed(belief, header):
            score = _score(memory, model, belief, other, arrivals, header, alone)
            score -= SHARED_ADDRESS_COST * (slot == NO_TRACK)
            if score > best:
                chosen, best = slot, score
                hypotheses.move(memory.pool, other, memory.trials[0])
            hypotheses.clear(memory.pool, other)
        if slot == NO_TRACK:
            return chosen, np.nan if alone else best
        slot = next_track(table.tracks, slot)
