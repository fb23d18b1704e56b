"""One transmission through `m_ekf`: predict, associate, update, manage.

Each track is a few weighted hypotheses. A transmission is tried on copies of them, and only the
track that it is given to keeps the result.
"""

import numpy as np

from mlat_ros.calibration.feedback import NO_FEEDBACK, Feedback
from mlat_ros.estimation.records import Arrivals, Estimate, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import ZERO, ZERO_MATRIX, store_symmetric, symmetric
from mlat_ros.jit import step
from mlat_ros.tracking.common.interface import FilterResult, MeasurementHeader
from mlat_ros.tracking.common.pairs import adopt_weights
from mlat_ros.tracking.common.track_table import NO_TRACK, TrackTable
from mlat_ros.tracking.robust import (
    air_ground,
    altitude,
    association,
    branching,
    confirmation,
    estimate,
    hypotheses,
    initiation,
    newcomers,
    nlos_bias,
    path_states,
    search,
)
from mlat_ros.tracking.robust.branching import NO_PARENT
from mlat_ros.tracking.robust.hypotheses import SAME_PLACE, Belief
from mlat_ros.tracking.robust.state import RobustState

# After such a gap in a rapid stream, its first samples are linearised far from the truth.
_GAP_SECONDS, _SETTLING_NS = 1.0, 300_000_000
_NOWHERE = Estimate(ZERO, ZERO, ZERO_MATRIX, ZERO_MATRIX, 2)


@step
def update(
    memory: RobustState,
    table: TrackTable,
    model: Model,
    first: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> FilterResult:
    """Give a transmission to one of its address's tracks, of which `first` is the oldest.

    A slot of `NO_TRACK` stands here for the address's newcomer: see `newcomers.py`.
    """
    pool, trial = memory.pool, memory.trials[0]
    association.begin(memory, table, first, header)
    slot, score = association.likeliest(memory, table, model, first, arrivals, header)
    if not (trial.count and search.can_be_skipped(memory, model, trial, arrivals, header)):
        slot = initiation.add_hypotheses(
            memory, table, model, (first, slot), score, arrivals, header
        )
    if not trial.count:
        return _unlocated(slot)

    belief = association.belief_of(memory, first, slot)
    feedback, guess_variance = _adopt(memory, model, belief, slot == NO_TRACK, arrivals, header)
    if slot == NO_TRACK:
        slot = newcomers.promote(memory, table, model, first, header)
        if slot == NO_TRACK:
            return _unlocated(slot)
        belief = memory.beliefs[slot]

    best = hypotheses.member(belief, 0)
    belief.repeats = estimate.repeats(model, table.tracks[slot].interval)
    found = estimate.of_mixture(pool, belief, model, guess_variance)
    belief.precise = estimate.is_precise(found, model, arrivals)
    reliable = feedback.trusted and belief.precise != 0
    if not reliable:
        confirmation.let_lead_fade(pool.hypotheses[best], belief)
    on_ground = air_ground.is_on_ground(pool.motions[best], pool.hypotheses[best], model)
    return FilterResult(slot, True, found, on_ground, feedback.trusted, reliable, feedback)


@step
def _unlocated(slot: int) -> FilterResult:
    return FilterResult(slot, False, _NOWHERE, False, False, False, NO_FEEDBACK)


@step
def _has_moved(memory: RobustState, belief: Belief, parent: int) -> bool:
    """Tell whether the likeliest hypothesis does not continue the one that was likeliest before."""
    if parent == NO_PARENT:
        return True
    before = hypotheses.member(belief, 0)
    return parent != before and hypotheses.apart(memory.pool, parent, before) > SAME_PLACE


@step
def _adopt(
    memory: RobustState,
    model: Model,
    belief: Belief,
    is_newcomer: bool,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> tuple[Feedback, float]:
    """Make the trial's hypotheses the track's. Also return the variance of a mere guess."""
    pool, trial = memory.pool, memory.trials[0]
    row = hypotheses.member(trial, 0)
    own, motion = pool.hypotheses[row], pool.motions[row]
    branch = memory.branches[own.branch]
    solved, fit = memory.solved[own.branch][: branch.arrivals], branching.fit_of(branch)
    elapsed = (header.time_ns - belief.heard_ns) * 1e-9
    belief.interval = min(elapsed, belief.elapsed) if belief.hits > 1 else elapsed
    belief.elapsed = elapsed
    if belief.repeats > 1 and elapsed > _GAP_SECONDS:
        belief.settled_ns = header.time_ns + _SETTLING_NS
    belief.hits, belief.heard_ns = belief.hits + 1, header.time_ns
    if altitude.is_reported(header):
        belief.altitude_ns = header.time_ns

    verified, guess_variance = confirmation.judge(
        pool, belief, trial, model, solved, fit, header.time_ns, memory.counters.searched != 0
    )
    if verified and branch.parent != NO_PARENT:
        before = pool.paths[branch.parent]
        if pool.motions[branch.parent].biases:
            nlos_bias.learn(memory.bias_noise, model, solved, before, pool.paths[row])
        if applies(model, Rule.LEARN_BLOCKING):
            path_states.learn_blocking(before, memory.blocking, solved, header.time_ns)
    adopt_weights(arrivals, solved)

    height, height_variance = branch.pressure_height, branch.height_variance
    if motion.axes == 2:
        height_variance = air_ground.height_variance(own, header.systematic)
    if len(arrivals) > 2 or not model.wide_area or belief.hits == 1:
        lasting = estimate.systematic(motion, model, fit, not np.isnan(height), header)
        store_symmetric(belief.systematic, lasting)
    feedback = Feedback(
        True,
        verified,
        is_newcomer or _has_moved(memory, belief, branch.parent),
        fit,
        symmetric(belief.systematic),
        belief.repeats,
        height,
        height_variance,
        motion.axes,
    )

    if model.dimensions == 2 and applies(model, Rule.FLIGHT):
        air_ground.switch(pool, trial, model, header, belief.elapsed, memory.workspace)
    hypotheses.prune(pool, trial)
    hypotheses.move(pool, trial, belief)
    return feedback, guess_variance
