"""One transmission through `m_ekf`: choose a track, gather evidence, decide, and act."""

import numpy as np

from mlat_ros.base.jit import inline_step, step
from mlat_ros.base.records import Record
from mlat_ros.calibration.lesson import NO_LESSON, Lesson
from mlat_ros.estimation import motion, paths
from mlat_ros.estimation.first_fix import NO_FIX, FirstFix, first_fix, misfit
from mlat_ros.estimation.geometry import stations_needed
from mlat_ros.estimation.records import NO_FIT, Fit, Heard
from mlat_ros.estimation.robust import solve_near
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import distance, symmetric, vector
from mlat_ros.tracking.assembly import adopt_weights, complete
from mlat_ros.tracking.contract import Signal, Taken
from mlat_ros.tracking.robust import evidence, links, odds, outlook, rivals
from mlat_ros.tracking.robust.memory import Memory
from mlat_ros.tracking.robust.trust import (
    Action,
    Decision,
    Evidence,
    Fix,
    Rival,
    Standing,
    Trust,
    decide,
    trust_numbered,
)
from mlat_ros.tracking.table import NO_TRACK, Table, count_tracks, is_full, next_track, open_track

MAX_PER_ADDRESS = 4
"""Bounds the work for one transmission, if many transponders are set to one address."""


@step
def take(
    memory: Memory, table: Table, model: Record, first: int, heard: Heard, signal: Signal
) -> Taken:
    """Give a transmission to one of its address's tracks, of which `first` is the oldest."""
    slot = _likeliest(memory, table, model, first, heard, signal)
    track, belief = table.tracks[slot], memory.beliefs[slot]
    standing, fit, seen = Standing(Trust.NEW, 0.0), NO_FIT, evidence.NO_EVIDENCE
    if track.started:
        standing = Standing(trust_numbered(belief.trust), belief.score)
        fit, seen = _weigh(memory, model, slot, heard, signal)
    decision, fix, joined = decide(standing, seen), NO_FIX, heard[:0]
    if decision.action == Action.SEARCH:
        needed = stations_needed(model, signal.altitude)
        count = complete(memory.assembly, slot, track.track_id, heard, signal.time_ns, needed)
        joined = memory.assembly.joined[:count]
        fix, seen = _search(
            memory, model, slot, standing, joined, len(heard) < needed, signal, fit, seen
        )
        decision = decide(standing, seen)
    action = decision.action
    if action == Action.SPLIT:
        if count_tracks(table, signal.address) < MAX_PER_ADDRESS and not is_full(table):
            memory.rivals[slot].hits = 0
            slot = open_track(table, signal.address, signal.time_ns)
        else:
            action = Action.CHALLENGE
    if action in (Action.RESTART, Action.SPLIT):
        fit = _restart(memory, model, slot, joined, signal, fix)
        adopt_weights(heard, joined)
    elif action == Action.UPDATE:
        _update(memory, model, slot, heard, signal, fit, decision.standing.trust)
    else:
        adopt_weights(heard, heard[:0])
        if action == Action.CHALLENGE:
            rivals.note(memory.rivals[slot], model, fix.fit, signal.time_ns)
    return _result(
        memory,
        table,
        model,
        slot,
        heard,
        signal,
        Decision(action, decision.standing),
        seen,
        fit,
        fix,
    )


@inline_step
def _likeliest(
    memory: Memory, table: Table, model: Record, first: int, heard: Heard, signal: Signal
) -> int:
    """Return the address's track with which the most arrivals agree."""
    if next_track(table.tracks, first) == NO_TRACK:
        return first
    best, most, slot = first, -1.0, first
    while slot != NO_TRACK:
        if table.tracks[slot].started:
            _weigh(memory, model, slot, heard, signal)
            agreeing = 0.0
            for reception in heard:
                agreeing += reception.weight
            if agreeing > most:
                best, most = slot, agreeing
        slot = next_track(table.tracks, slot)
    return best


@inline_step
def _weigh(
    memory: Memory, model: Record, slot: int, heard: Heard, signal: Signal
) -> tuple[Fit, Evidence]:
    """Bring a track to the transmission's time, and solve near where it should then be."""
    own, own_links = memory.motions[slot], memory.links[slot]
    if signal.time_ns > own.time_ns:
        motion.predict(own, model, (signal.time_ns - own.time_ns) * 1e-9, memory.room)
        own.time_ns = signal.time_ns
    links.recall(own_links, memory.blocking, model, heard, signal.time_ns)
    return evidence.at_prediction(own, memory.beliefs[slot], own_links, model, heard, signal)


@step
def _search(
    memory: Memory,
    model: Record,
    slot: int,
    standing: Standing,
    joined: Heard,
    assembled: bool,
    signal: Signal,
    fit: Fit,
    seen: Evidence,
) -> tuple[FirstFix, Evidence]:
    """Find where the receptions alone point, and compare that with the track."""
    own, blocked = memory.motions[slot], paths.usual_blocked(memory.blocking)
    if not len(joined):
        # Pairs that are still being joined are no news, except to a trusted track.
        share = seen.share * (standing.trust == Trust.TRUSTED)
        return NO_FIX, evidence.with_fix(seen, share, Fix.NOWHERE, 0.0, 0.0, Rival.UNPROVEN)
    started = standing.trust != Trust.NEW
    if assembled and started:
        links.recall(memory.links[slot], memory.blocking, model, joined, signal.time_ns)
        fit = solve_near(
            joined, model, vector(own.position), symmetric(own.position_covariance), signal.altitude
        )
    fix = first_fix(joined, model, signal.altitude, blocked, memory.search)
    if not fix.found:
        return fix, evidence.with_fix(seen, seen.share, Fix.NOWHERE, 0.0, 0.0, Rival.UNPROVEN)
    fix_odds = odds.of_fix(fix, joined, model, stations_needed(model, signal.altitude))
    where = Fix.NEAR if started and evidence.is_near(fit, fix.fit) else Fix.ELSEWHERE
    lead, rival = np.inf, Rival.REPLACES
    if started and applies(model, Rule.INERTIA):
        lead = misfit(joined, model, fit, blocked) - misfit(joined, model, fix.fit, blocked)
    if applies(model, Rule.RIVALS):
        rival = rivals.verdict(
            memory.rivals[slot], memory.beliefs[slot], model, fix.fit, signal.time_ns
        )
    return fix, evidence.with_fix(seen, seen.share, where, fix_odds, lead, rival)


@step
def _restart(
    memory: Memory, model: Record, slot: int, joined: Heard, signal: Signal, fix: FirstFix
) -> Fit:
    own, belief = memory.motions[slot], memory.beliefs[slot]
    motion.start(own, model, fix.fit.position, fix.fit.covariance)
    own.time_ns = belief.trusted_ns = belief.judged_ns = signal.time_ns
    belief.interval, memory.rivals[slot].hits = 0.0, 0
    ambiguity = fix.ambiguity if fix.margin < odds.MARGIN else 0.0
    belief.guess_variance = outlook.guess_variance(joined, model, ambiguity)
    links.forget(memory.links[slot])
    links.remember(memory.links[slot], joined, signal.time_ns)
    return fix.fit


@inline_step
def _update(
    memory: Memory, model: Record, slot: int, heard: Heard, signal: Signal, fit: Fit, trust: Trust
) -> None:
    belief, own_links = memory.beliefs[slot], memory.links[slot]
    motion.correct(memory.motions[slot], model, fit.evidence, memory.room)
    if trust == Trust.TRUSTED:
        belief.interval = (signal.time_ns - belief.trusted_ns) * 1e-9
        belief.trusted_ns = signal.time_ns
        if applies(model, Rule.LEARN_BLOCKING):
            links.learn_blocking(own_links, memory.blocking, heard, signal.time_ns)
    links.remember(own_links, heard, signal.time_ns)


@inline_step
def _result(
    memory: Memory,
    table: Table,
    model: Record,
    slot: int,
    heard: Heard,
    signal: Signal,
    decision: Decision,
    seen: Evidence,
    fit: Fit,
    fix: FirstFix,
) -> Taken:
    own, belief, (action, (trust, score)) = memory.motions[slot], memory.beliefs[slot], decision
    belief.trust, belief.score = trust.value, score
    belief.repeats = outlook.repeats(model, table.tracks[slot].interval)
    if seen.share:
        belief.judged_ns = signal.time_ns
    used = action not in (Action.SKIP, Action.CHALLENGE)
    contested = action == Action.CHALLENGE
    more = distance(fix.fit.position, vector(own.position)) ** 2 if contested else 0.0
    estimate = outlook.widened(own, belief, model, more)
    verified = used and trust == Trust.TRUSTED
    reliable = verified and outlook.is_reliable(estimate, model, heard)
    lesson = (
        Lesson(True, verified, action in (Action.RESTART, Action.SPLIT), fit) if used else NO_LESSON
    )
    return Taken(slot, trust != Trust.NEW, estimate, verified, reliable, lesson)
