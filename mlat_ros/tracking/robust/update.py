"""One transmission through `m_ekf`: choose a track, gather evidence, decide, and act."""

from typing import NamedTuple

import numpy as np

from mlat_ros.calibration.feedback import NO_FEEDBACK, Feedback
from mlat_ros.estimation import imm, nlos
from mlat_ros.estimation.first_fix import NO_FIX, FirstFix, misfit
from mlat_ros.estimation.geometry import stations_needed
from mlat_ros.estimation.records import NO_FIT, Arrivals, Fit, Model
from mlat_ros.estimation.robust import solve_near
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import distance, store_symmetric, symmetric, vector
from mlat_ros.jit import step
from mlat_ros.tracking.common.interface import FilterResult, MeasurementHeader
from mlat_ros.tracking.common.pairs import adopt_weights, complete
from mlat_ros.tracking.common.track_table import (
    NO_TRACK,
    TrackTable,
    count_tracks,
    is_full,
    next_track,
    open_track,
)
from mlat_ros.tracking.robust import (
    challengers,
    evidence,
    height,
    inflation,
    nlos_bias,
    odds,
    path_states,
    search,
)
from mlat_ros.tracking.robust.state import RobustState
from mlat_ros.tracking.robust.trust import (
    Action,
    Challenge,
    Evidence,
    FixLocation,
    Status,
    Trust,
    decide,
    trust_numbered,
)

MAX_PER_ADDRESS = 4
"""Bounds the work for one transmission, if many transponders are set to one address."""


class Case(NamedTuple):
    """One transmission against one track."""

    status: Status
    evidence: Evidence
    fit: Fit
    """The solution near the track's prediction."""
    needed: int
    """The arrivals that a position takes."""
    altitude: tuple[float, float]
    """As reported, or NaN, and its variance."""


class Found(NamedTuple):
    """What the search found, from the first `joined` rows of `PairChains.joined`."""

    fix: FirstFix
    axes: int
    joined: int


@step
def update(
    memory: RobustState,
    table: TrackTable,
    model: Model,
    first: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> FilterResult:
    """Give a transmission to one of its address's tracks, of which `first` is the oldest."""
    slot = _likeliest(memory, table, model, first, arrivals, header)
    track, found = table.tracks[slot], Found(NO_FIX, 0, 0)
    current = track.started and memory.qualities[slot].epoch == header.epoch
    case = _weigh(memory, model, slot, arrivals, header) if current else _unweighed(model, header)
    seen = case.evidence
    action, status = decide(case.status, seen)
    if action == Action.SEARCH:
        found, seen = _search(memory, model, slot, track.track_id, arrivals, header, case)
        action, status = decide(case.status, seen)

    if action == Action.SPLIT:
        if count_tracks(table, header.address) < MAX_PER_ADDRESS and not is_full(table):
            memory.challengers[slot].hits = 0
            slot = open_track(table, header.address, header.time_ns)
        else:
            action = Action.CHALLENGE
    trusted, restarted = status.trust == Trust.TRUSTED, action in (Action.RESTART, Action.SPLIT)
    fit, reported, contested = found.fix.fit if restarted else case.fit, (np.nan, np.inf), 0.0
    if restarted:
        _restart(memory, model, slot, arrivals, header, found)
    elif action == Action.UPDATE:
        reported = _correct(memory, model, slot, arrivals, header, case, trusted)
    else:
        adopt_weights(arrivals, arrivals[:0])
        if action == Action.CHALLENGE:
            challengers.note(memory.challengers[slot], model, found.fix.fit, header.time_ns)
            contested = distance(found.fix.fit.position, vector(memory.motions[slot].position))

    motion, quality = memory.motions[slot], memory.qualities[slot]
    quality.trust, quality.score = status.trust.value, status.score
    quality.judged_ns = header.time_ns if seen.share else quality.judged_ns
    quality.repeats = inflation.repeats(model, table.tracks[slot].interval)
    feedback = NO_FEEDBACK
    if restarted or action == Action.UPDATE:
        lasting = inflation.systematic(motion, fit.likelihood.information, header.systematic)
        store_symmetric(quality.systematic, lasting)
        feedback = Feedback(
            True, trusted, restarted, fit, lasting, quality.repeats, reported[0], reported[1]
        )
    estimate = inflation.inflated(motion, quality, model, contested**2)
    reliable = feedback.trusted and inflation.is_reliable(estimate, model, arrivals)
    located = status.trust != Trust.NEW
    return FilterResult(
        slot, located, estimate, motion.axes == 2, feedback.trusted, reliable, feedback
    )


@step
def _likeliest(
    memory: RobustState,
    table: TrackTable,
    model: Model,
    first: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> int:
    """Return the address's track with which the most arrivals agree, and least by chance."""
    if next_track(table.tracks, first) == NO_TRACK:
        return first
    best, most, slot = first, -np.inf, first
    while slot != NO_TRACK:
        if table.tracks[slot].started:
            _weigh(memory, model, slot, arrivals, header)
            agreeing = -evidence.leeway(memory.motions[slot], model)
            for arrival in arrivals:
                agreeing += arrival.weight
            if agreeing > most:
                best, most = slot, agreeing
        slot = next_track(table.tracks, slot)
    return best


@step
def _unweighed(model: Model, header: MeasurementHeader) -> Case:
    altitude = height.reported(header, model)
    return Case(
        Status(Trust.NEW, 0.0),
        evidence.NO_EVIDENCE,
        NO_FIT,
        stations_needed(model, altitude[0]),
        altitude,
    )


@step
def _weigh(
    memory: RobustState, model: Model, slot: int, arrivals: Arrivals, header: MeasurementHeader
) -> Case:
    """Bring a track to the transmission's time, and solve near where it should then be."""
    motion, quality, paths = memory.motions[slot], memory.qualities[slot], memory.paths[slot]
    status = Status(trust_numbered(quality.trust), quality.score)
    if header.time_ns > motion.time_ns:
        elapsed, motion.time_ns = (header.time_ns - motion.time_ns) * 1e-9, header.time_ns
        if model.dimensions == 2 and applies(model, Rule.FLIGHT):
            height.choose_axes(motion, memory.heights[slot], model, header)
        imm.predict(motion, model, elapsed, memory.workspace)
        if motion.biases:
            nlos_bias.let_wander(motion, memory.bias_noise, model, elapsed)
            height.let_wander(motion, elapsed)
    path_states.recall(paths, memory.blocking, model, arrivals, header.time_ns)
    nlos_bias.expect(motion, memory.bias_noise, model, arrivals)
    reported = height.gated(motion, memory.heights[slot], model, header)
    altitude = reported[0] if motion.axes == 3 and not np.isnan(header.altitude) else np.nan
    local = search.model_for(
        memory.views,
        model,
        motion.axes,
        model.altitude_variance,
        motion.position_covariance[2, 2] * (motion.axes > model.dimensions),
    )
    # In flight, the height is known from the seconds before, if not from this transmission.
    needed = stations_needed(model, reported[0])
    fit, seen = evidence.at_prediction(
        motion, quality, paths, local, arrivals, header.time_ns, altitude, needed
    )
    return Case(status, seen, fit, needed, reported)


@step
def _search(
    memory: RobustState,
    model: Model,
    slot: int,
    track_id: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
    case: Case,
) -> tuple[Found, Evidence]:
    """Find where the receptions alone point, and compare that with the track."""
    motion, trust, seen, fit = memory.motions[slot], case.status.trust, case.evidence, case.fit
    count = complete(memory.pairs, slot, track_id, arrivals, header.time_ns, case.needed)
    if not count:
        # Pairs that are still being joined are no news, except to a trusted track.
        share = seen.share * (trust == Trust.TRUSTED)
        return Found(NO_FIX, 0, 0), evidence.with_fix(
            seen, share, FixLocation.NOWHERE, 0.0, 0.0, Challenge.UNPROVEN
        )
    joined, blocked = memory.pairs.joined[:count], nlos.usual_blocked(memory.blocking)
    altitude, started = case.altitude, trust != Trust.NEW
    if started and count > len(arrivals):
        path_states.recall(memory.paths[slot], memory.blocking, model, joined, header.time_ns)
        nlos_bias.expect(motion, memory.bias_noise, model, joined)
        local = search.model_for(memory.views, model, motion.axes, altitude[1], 0.0)
        covariance = symmetric(motion.position_covariance)
        fit = solve_near(
            joined,
            local,
            vector(motion.position),
            covariance,
            altitude[0] if motion.axes == 3 else np.nan,
        )
    taxiing = trust in (Trust.TRUSTED, Trust.LOST) and motion.axes == 2
    may_fly = applies(model, Rule.FLIGHT) and not (taxiing and np.isnan(altitude[0]))
    fix, axes, used = search.anywhere(
        memory.views, model, joined, altitude, may_fly, blocked, memory.search
    )
    found, local = Found(fix, axes, count), memory.views[axes - 2]
    if not fix.found:
        return found, evidence.with_fix(
            seen, seen.share, FixLocation.NOWHERE, 0.0, 0.0, Challenge.UNPROVEN
        )
    fix_odds = odds.of_fix(fix, joined, local, stations_needed(local, used))
    where = (
        FixLocation.NEAR if started and evidence.is_near(fit, fix.fit) else FixLocation.ELSEWHERE
    )
    llr, challenger = np.inf, Challenge.REPLACES
    if started and applies(model, Rule.HYSTERESIS):
        llr = misfit(joined, model, fit, blocked) - misfit(joined, model, fix.fit, blocked)
        if seen.loose and evidence.is_in_gate(motion, fix.fit):
            llr += evidence.IN_GATE_LLR
        elif (
            trust != Trust.TRUSTED
            and count == len(arrivals)
            and not seen.refuted
            and applies(model, Rule.PATH_SUPPORT)
        ):
            llr = evidence.net_llr(memory.paths[slot], model, arrivals, header.time_ns, llr)
    if evidence.is_outdone(seen, llr):
        where = FixLocation.ELSEWHERE
    if applies(model, Rule.CHALLENGERS):
        challenger = challengers.verdict(
            memory.challengers[slot], memory.qualities[slot], model, fix.fit, header.time_ns
        )
    return found, evidence.with_fix(seen, seen.share, where, fix_odds, llr, challenger)


@step
def _restart(
    memory: RobustState,
    model: Model,
    slot: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
    found: Found,
) -> None:
    motion, quality, fix = memory.motions[slot], memory.qualities[slot], found.fix
    joined = memory.pairs.joined[: found.joined]
    fit = fix.fit
    if applies(model, Rule.UNVERIFIED_BIAS) and len(joined) == len(arrivals) and found.axes == 2:
        fit = nlos_bias.without_unchecked(joined, memory.views[0], fit)
    imm.start(motion, model, fit.position, fit.covariance, found.axes)
    for arrival in joined:
        if arrival.p_bias_kept:
            nlos_bias.add_unverified(
                motion, memory.bias_noise, model, joined, arrival, fit, memory.workspace
            )
    motion.time_ns = quality.trusted_ns = quality.judged_ns = header.time_ns
    quality.interval, memory.challengers[slot].hits, memory.heights[slot].grounded = 0.0, 0, 0
    height.forget(memory.heights[slot], header.time_ns)
    quality.epoch = header.epoch
    ambiguity = fix.ambiguity if fix.margin < odds.MARGIN else 0.0
    quality.guess_variance = inflation.guess_variance(joined, model, ambiguity)
    path_states.forget(memory.paths[slot])
    path_states.remember(memory.paths[slot], model, joined, header.time_ns)
    for arrival in joined:
        memory.paths[slot][arrival.station].unverified = arrival.p_bias_kept > 0
    adopt_weights(arrivals, joined)


@step
def _correct(
    memory: RobustState,
    model: Model,
    slot: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
    case: Case,
    trusted: bool,
) -> tuple[float, float]:
    """Correct a track. Return the `pressure_height` and `height_variance` of its `Feedback`."""
    motion, quality, paths = memory.motions[slot], memory.qualities[slot], memory.paths[slot]
    imm.correct(motion, model, case.fit.likelihood, memory.workspace)
    if nlos_bias.are_worth_keeping(motion, memory.blocking, model, arrivals, case.needed):
        nlos_bias.update(
            motion, paths, memory.bias_noise, model, arrivals, case.fit, memory.workspace
        )
    elif len(arrivals) >= case.needed:
        nlos_bias.forget(motion)
    reported = (np.nan, np.inf)
    if motion.axes == 3 and np.isnan(header.altitude) and not np.isnan(case.altitude[0]):
        reported = height.use_pressure(
            motion, memory.heights[slot], model, header, memory.workspace
        )
    if trusted and motion.axes == 2 and len(arrivals) > case.needed:
        elapsed = (header.time_ns - quality.trusted_ns) * 1e-9
        height.note_squared_height(
            motion, memory.heights[slot], model, arrivals, case.fit.likelihood, elapsed
        )
        square, sigma = height.squared_height(memory.heights[slot], header.systematic)
        reported = (np.nan, max(square, 0.0) + sigma)
    if not trusted and len(arrivals) >= case.needed:
        quality.guess_variance = max(
            quality.guess_variance, inflation.guess_variance(arrivals, model, 0.0)
        )
    if trusted:
        quality.interval = (header.time_ns - quality.trusted_ns) * 1e-9
        quality.trusted_ns = header.time_ns
        if applies(model, Rule.LEARN_BLOCKING):
            path_states.learn_blocking(paths, memory.blocking, arrivals, header.time_ns)
    path_states.remember(paths, model, arrivals, header.time_ns)
    return reported
