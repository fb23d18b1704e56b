"""New hypotheses, from the places where a transmission alone points.

A place that no hypothesis holds can come about in three ways: the target has just moved there, it
has been there all along, or the transmission is from another aircraft.
"""

import numpy as np

from mlat_ros.base.records import Records
from mlat_ros.estimation import imm, nlos
from mlat_ros.estimation.first_fix import Fix
from mlat_ros.estimation.geometry import stations_needed
from mlat_ros.estimation.likelihood import log_mass
from mlat_ros.estimation.motion_models import HOLDING
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.vectors import distance, symmetric, vector
from mlat_ros.jit import step
from mlat_ros.tracking.common.interface import MeasurementHeader
from mlat_ros.tracking.common.pairs import complete
from mlat_ros.tracking.common.track_table import NO_TRACK, TrackTable, next_track
from mlat_ros.tracking.robust import (
    air_ground,
    altitude,
    association,
    branching,
    confirmation,
    hypotheses,
    newcomers,
    path_states,
    search,
)
from mlat_ros.tracking.robust.branching import NO_PARENT, PARKED_PROBABILITY
from mlat_ros.tracking.robust.hypotheses import SAME_PLACE, Belief, Mixture, Pool
from mlat_ros.tracking.robust.state import RobustState, model_for

_GATE = 36.0  # Squared sigmas of a prediction, within which the target may have moved.
_WORTH_STARTING = -11.0  # Log-odds against the likeliest: a little more than would be pruned.
_NEAR = 5.0  # Delay scales within which two places differ only in which paths are blocked,
_SPEED_DOUBT = 1.0  # and the seconds of acceleration by which their velocities may differ.
_FAR = 4.0  # Delay scales: most arrivals of another aircraft are further off than that.
# Log-odds for another aircraft, if so many more stations fit it. The two may be close together, and
# to hold one transmission back costs less than to take it into the wrong track.
_NEARBY_GAIN, _MANY_MORE = 8.0, 3
_AWAY, _AWAY_COST = 2.0, 3.0  # Delay scales, and log-odds for each e-fold of their square.


@step
def add_hypotheses(
    memory: RobustState,
    table: TrackTable,
    model: Model,
    slots: tuple[int, int],
    score: float,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> int:
    """Search, and add what is found to `trials[0]`. Return the slot that the trial is then for.

    `slots` are the address's oldest, and the likeliest, whose `score` is given.
    """
    (first, slot), trial, time_ns = slots, memory.trials[0], header.time_ns
    needed = stations_needed(model, altitude.reported(header, model)[0])
    if trial.count and model.wide_area and len(arrivals) < needed:
        return slot  # An airliner moves too far between pairs for them to be joined.
    chain = slot or first
    count = complete(memory.pairs, chain, table.tracks[chain].track_id, arrivals, time_ns, needed)
    if not count:
        return slot
    joined, whole = memory.pairs.joined[:count], count == len(arrivals)
    axes = search.axes_to_try(memory, model, trial, len(arrivals), time_ns)
    fixes = memory.fixes[: search.find(memory, model, joined, header, axes)]
    if not len(fixes):
        return slot
    belief, memory.counters.searched = association.belief_of(memory, first, slot), 1
    # A hypothesis that has come from a false place has a false velocity, and must hold no fix.
    for fix in fixes:  # So this comes before `_add_moved`.
        fix.held = _is_held(memory.pool, trial, fixes, fix, time_ns - path_states.FRESH_NS, 1)
        fix.held &= not (trial.count and _began_spoilt(memory.pool, model, belief, fix))
    if trial.count and whole:
        if np.isnan(score):
            only = hypotheses.member(trial, 0)
            score = branching.log_likelihood(memory, model, only, time_ns)
            memory.pool.hypotheses[only].log_weight += association.temper(model, belief) * score
        stranger = _stranger_score(memory, model, fixes[0], needed)
        if stranger > max(score, _add_moved(memory, model, belief, trial, fixes, arrivals, header)):
            hypotheses.clear(memory.pool, trial)
    if not trial.count:
        slot = _nearest_unplaced(memory, table, first, fixes[0], header)
        if slot == NO_TRACK and not newcomers.has_room(memory, first, time_ns):
            return NO_TRACK
        belief = association.belief_of(memory, first, slot)
        belief.track_id, belief.epoch = table.tracks[slot or first].track_id, header.epoch
        belief.born_ns = belief.heard_ns = belief.settled_ns = time_ns
        belief.altitude_ns = time_ns - branching.LONG_AGO_NS
        belief.hits, belief.precise, belief.repeats = 0, 0, 1.0
        for fix in fixes:
            _start(memory, model, trial, memory.trials[1], fix, joined, header, fix.log_mass)
        return slot
    _add_all_along(memory, model, belief, trial, fixes, joined, header)
    return slot


@step
def _nearest_unplaced(
    memory: RobustState, table: TrackTable, slot: int, fix: Fix, header: MeasurementHeader
) -> int:
    """Return the track from `slot` on that needs a place and was nearest, or `NO_TRACK`."""
    nearest, least = NO_TRACK, np.inf
    while slot != NO_TRACK:
        way = distance(vector(table.tracks[slot].position), vector(fix.position))
        if way < least and not association.is_placed(memory.beliefs[slot], header):
            nearest, least = slot, way
        slot = next_track(table.tracks, slot)
    return nearest


@step
def _stranger_score(memory: RobustState, model: Model, fix: Fix, needed: int) -> float:
    """Return the score of another aircraft at a fix, unless that is a meeting of late arrivals."""
    own = memory.pool.hypotheses[hypotheses.member(memory.trials[0], 0)]
    count, far, direct = memory.branches[own.branch].arrivals, 0, 0
    for arrival in memory.solved[own.branch][:count]:
        far += abs(arrival.error) > _FAR * model.delay_scale
        direct += arrival.weight > 0.5
    rejected, score = count - fix.direct, fix.log_mass - newcomers.SHARED_ADDRESS_COST
    if own.lead and (not rejected or confirmation.is_conclusive(fix.direct - needed, rejected)):
        plain = confirmation.is_conclusive(fix.direct - needed - 1, rejected)
        return score + _NEARBY_GAIN * (plain and fix.direct >= direct + _MANY_MORE)
    return score if 2 * far > count else -np.inf


@step
def _start(
    memory: RobustState,
    model: Model,
    mixture: Mixture,
    before: Mixture,
    fix: Fix,
    arrivals: Arrivals,
    header: MeasurementHeader,
    log_weight: float,
) -> None:
    """Add a hypothesis that has no past. If the likeliest `before` is near, it has its velocity."""
    pool, position = memory.pool, vector(fix.position)
    if mixture.count and not hypotheses.has_spare(pool):
        mixture.left_out = hypotheses.log_sum(mixture.left_out, log_weight)
        return
    row = branching.started(memory, model, fix, header.time_ns)
    if before.count:
        best = hypotheses.member(before, 0)
        other = pool.motions[best]
        near = distance(position, vector(other.position)) < _NEAR * model.delay_scale
        # Aloft, a hypothesis is mostly off because its velocity is.
        if near and other.axes == fix.axes and not model.wide_area:
            imm.adopt_motion(pool.motions[row], other, (_SPEED_DOUBT * model.acceleration) ** 2)
            pool.hypotheses[row].taxied = pool.hypotheses[best].taxied
    branching.update(memory, model, row, NO_PARENT, arrivals, header, position, fix.emission)
    pool.hypotheses[row].log_weight = log_weight
    hypotheses.insert(pool, mixture, row)


@step
def _began_spoilt(pool: Pool, model: Model, belief: Belief, fix: Fix) -> bool:
    """Tell whether a track's only past is a guess that fitted far fewer stations than this fix."""
    if belief.hits > 1 or belief.count == 1 or model.wide_area:
        return False
    paths = pool.paths[hypotheses.member(belief, 0)]
    return path_states.count_heard(paths, belief.heard_ns)[0] + 1 < fix.direct


@step
def _is_held(
    pool: Pool, mixture: Mixture, fixes: Records[Fix], fix: Fix, since_ns: int, slack: int
) -> bool:
    """Tell whether a hypothesis is at this fix and no other, and fits about as many stations."""
    position, covariance, held = vector(fix.position), symmetric(fix.covariance), False
    for index in range(mixture.count):
        row = hypotheses.member(mixture, index)
        own = vector(pool.motions[row].position)
        near = hypotheses.separation(pool.motions[row], position, covariance) < SAME_PLACE
        for other in fixes:
            nearer = distance(own, vector(other.position)) < distance(own, position) / 2
            near &= not (nearer and other.axes == fix.axes)
        held |= near and path_states.count_heard(pool.paths[row], since_ns)[0] + slack >= fix.direct
    return held


@step
def _add_moved(
    memory: RobustState,
    model: Model,
    belief: Belief,
    trial: Mixture,
    fixes: Records[Fix],
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> float:
    """Add the places that the likeliest hypothesis could have reached, but that its solver missed.

    Those are the fixes, and after a long gap the place where it may have stood still. Return the
    best of their scores.
    """
    pool, parent, time_ns = memory.pool, hypotheses.member(belief, 0), header.time_ns
    before, score = pool.motions[parent], -np.inf
    parked = (time_ns - before.time_ns) * 1e-9 > branching.PARKED_SECONDS
    for index in range(len(fixes) + (parked and before.probability[HOLDING] > PARKED_PROBABILITY)):
        fix, is_fix = memory.fixes[index], index < len(fixes)
        if is_fix and (
            fix.axes != before.axes or _is_held(memory.pool, trial, fixes, fix, time_ns, 0)
        ):
            continue
        if not hypotheses.has_spare(pool):
            break
        row = branching.predicted(memory, model, parent, time_ns)
        start, emission = vector(fix.position), fix.emission if is_fix else np.nan
        if not is_fix:
            pool.hypotheses[row].log_weight += imm.assume_holding(pool.motions[row])
        elif hypotheses.separation(pool.motions[row], start, symmetric(fix.covariance)) > _GATE:
            hypotheses.give_back(pool, row)
            continue
        branching.update(memory, model, row, parent, arrivals, header, start, emission)
        likelihood = branching.log_likelihood(memory, model, row, time_ns)
        score = max(score, pool.hypotheses[row].log_weight + likelihood)
        pool.hypotheses[row].log_weight += association.temper(model, belief) * likelihood
        pool.hypotheses[row].lead = 0.0
        hypotheses.insert(pool, trial, row)
    return score


@step
def _add_all_along(
    memory: RobustState,
    model: Model,
    belief: Belief,
    trial: Mixture,
    fixes: Records[Fix],
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> None:
    """Add the other fixes, for the chance that the track has been at the wrong place.

    Each is weighed against the likeliest hypothesis by this transmission alone, since its delays
    repeat those before it, and then by what that hypothesis's past adds.
    """
    pool, row, time_ns = memory.pool, hypotheses.member(trial, 0), header.time_ns
    best, paths, position = (
        pool.hypotheses[row],
        pool.paths[row],
        vector(pool.motions[row].position),
    )
    # The fixes have believed the altitude. Only a guess at an airport is less credible than that.
    if altitude.was_refused(best, header) and (best.lead or model.dimensions == 3):
        return
    if air_ground.awaits_altitude(pool.motions[row], belief, model, header):
        return
    height, variance = altitude.reported(header, model)
    local = model_for(memory.views, model, model.dimensions, variance, 0.0)
    here = position, path_states.emission_at(paths, local, arrivals, position)
    mass = log_mass(arrivals, local, position, here[1], height, nlos.usual_blocked(memory.blocking))
    if model.dimensions == 2:
        mass += air_ground.word_log_likelihood(header.air_ground, pool.motions[row].axes)
    top, taxiing = best.log_weight + best.prior_cost, best.lead > 0 and pool.motions[row].axes == 2
    for fix in fixes:  # First all the odds, since a new hypothesis may displace it.
        there = vector(fix.position), fix.emission
        support = path_states.support(
            paths, memory.blocking, model, memory.pairs.places, here, there, time_ns
        )
        fix.log_mass -= mass + max(support, best.lead)
        # Blocked paths mislead by about as much as they are delayed, but an aircraft by far more.
        if fix.direct < len(arrivals) and (fix.axes == model.dimensions or taxiing):
            away = distance(position, there[0]) / (_AWAY * model.delay_scale)
            fix.log_mass -= _AWAY_COST * np.log1p(away * away)
    for fix in fixes:
        if fix.log_mass > _WORTH_STARTING and not fix.held:
            _start(memory, model, trial, belief, fix, arrivals, header, top + fix.log_mass)
