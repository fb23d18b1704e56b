"""One transmission through `m_ekf`: choose a track, gather evidence, decide, and act."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.base.records import Record
from mlat_ros.calibration.lesson import NO_LESSON, Lesson
from mlat_ros.estimation import motion, paths
from mlat_ros.estimation.first_fix import NO_FIX, FirstFix, misfit
from mlat_ros.estimation.geometry import stations_needed
from mlat_ros.estimation.records import NO_FIT, Fit, Heard
from mlat_ros.estimation.robust import solve_near
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import distance, store_symmetric, symmetric, vector
from mlat_ros.tracking.assembly import adopt_weights, complete
from mlat_ros.tracking.contract import Signal, Taken
from mlat_ros.tracking.robust import evidence, height, links, odds, outlook, rivals, search, shadows
from mlat_ros.tracking.robust.memory import Memory
from mlat_ros.tracking.robust.trust import (
    Action,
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


class Case(NamedTuple):
    """One transmission against one track."""

    standing: Standing
    evidence: Evidence
    fit: Fit
    """The solution near the track's prediction."""
    needed: int
    """The arrivals that a position takes."""
    altitude: tuple[float, float]
    """As reported, or NaN, and its variance."""


class Found(NamedTuple):
    """What the search found, from the first `joined` receptions of the assembly."""

    fix: FirstFix
    axes: int
    joined: int


@step
def take(
    memory: Memory, table: Table, model: Record, first: int, heard: Heard, signal: Signal
) -> Taken:
    """Give a transmission to one of its address's tracks, of which `first` is the oldest."""
    slot = _likeliest(memory, table, model, first, heard, signal)
    track, found = table.tracks[slot], Found(NO_FIX, 0, 0)
    current = track.started and memory.beliefs[slot].epoch == signal.epoch
    case = _weigh(memory, model, slot, heard, signal) if current else _unweighed(model, signal)
    seen = case.evidence
    action, standing = decide(case.standing, seen)
    if action == Action.SEARCH:
        found, seen = _search(memory, model, slot, track.track_id, heard, signal, case)
        action, standing = decide(case.standing, seen)

    if action == Action.SPLIT:
        if count_tracks(table, signal.address) < MAX_PER_ADDRESS and not is_full(table):
            memory.rivals[slot].hits = 0
            slot = open_track(table, signal.address, signal.time_ns)
        else:
            action = Action.CHALLENGE
    trusted, anew = standing.trust == Trust.TRUSTED, action in (Action.RESTART, Action.SPLIT)
    fit, reported, contested = found.fix.fit if anew else case.fit, (np.nan, np.inf), 0.0
    if anew:
        _restart(memory, model, slot, heard, signal, found)
    elif action == Action.UPDATE:
        reported = _update(memory, model, slot, heard, signal, case, trusted)
    else:
        adopt_weights(heard, heard[:0])
        if action == Action.CHALLENGE:
            rivals.note(memory.rivals[slot], model, found.fix.fit, signal.time_ns)
            contested = distance(found.fix.fit.position, vector(memory.motions[slot].position))

    own, belief = memory.motions[slot], memory.beliefs[slot]
    belief.trust, belief.score = standing.trust.value, standing.score
    belief.judged_ns = signal.time_ns if seen.share else belief.judged_ns
    belief.repeats = outlook.repeats(model, table.tracks[slot].interval)
    lesson = NO_LESSON
    if anew or action == Action.UPDATE:
        lasting = outlook.systematic(own, fit.evidence.information, signal.systematic)
        store_symmetric(belief.systematic, lasting)
        lesson = Lesson(True, trusted, anew, fit, lasting, belief.repeats, reported)
    estimate = outlook.widened(own, belief, model, contested**2)
    reliable = lesson.trusted and outlook.is_reliable(estimate, model, heard)
    located = standing.trust != Trust.NEW
    return Taken(slot, located, estimate, own.axes == 2, lesson.trusted, reliable, lesson)


@step
def _likeliest(
    memory: Memory, table: Table, model: Record, first: int, heard: Heard, signal: Signal
) -> int:
    """Return the address's track with which the most arrivals agree, and least by chance."""
    if next_track(table.tracks, first) == NO_TRACK:
        return first
    best, most, slot = first, -np.inf, first
    while slot != NO_TRACK:
        if table.tracks[slot].started:
            _weigh(memory, model, slot, heard, signal)
            agreeing = -evidence.leeway(memory.motions[slot], model)
            for reception in heard:
                agreeing += reception.weight
            if agreeing > most:
                best, most = slot, agreeing
        slot = next_track(table.tracks, slot)
    return best


@step
def _unweighed(model: Record, signal: Signal) -> Case:
    altitude = height.reported(signal, model)
    return Case(
        Standing(Trust.NEW, 0.0),
        evidence.NO_EVIDENCE,
        NO_FIT,
        stations_needed(model, altitude[0]),
        altitude,
    )


@step
def _weigh(memory: Memory, model: Record, slot: int, heard: Heard, signal: Signal) -> Case:
    """Bring a track to the transmission's time, and solve near where it should then be."""
    own, belief, own_links = memory.motions[slot], memory.beliefs[slot], memory.links[slot]
    standing = Standing(trust_numbered(belief.trust), belief.score)
    if signal.time_ns > own.time_ns:
        elapsed, own.time_ns = (signal.time_ns - own.time_ns) * 1e-9, signal.time_ns
        if model.dimensions == 2 and applies(model, Rule.FLIGHT):
            height.choose_axes(own, memory.heights[slot], model, signal)
        motion.predict(own, model, elapsed, memory.room)
        if own.extras:
            shadows.let_wander(own, memory.habits, model, elapsed)
            height.let_wander(own, elapsed)
    links.recall(own_links, memory.blocking, model, heard, signal.time_ns)
    shadows.expect(own, memory.habits, model, heard)
    reported = height.believable(own, memory.heights[slot], model, signal)
    altitude = reported[0] if own.axes == 3 and not np.isnan(signal.altitude) else np.nan
    local = search.model_for(
        memory.views,
        model,
        own.axes,
        model.altitude_variance,
        own.position_covariance[2, 2] * (own.axes > model.dimensions),
    )
    # In flight, the height is known from the seconds before, if not from this transmission.
    needed = stations_needed(model, reported[0])
    fit, seen = evidence.at_prediction(
        own, belief, own_links, local, heard, signal.time_ns, altitude, needed
    )
    return Case(standing, seen, fit, needed, reported)


@step
def _search(
    memory: Memory,
    model: Record,
    slot: int,
    track_id: int,
    heard: Heard,
    signal: Signal,
    case: Case,
) -> tuple[Found, Evidence]:
    """Find where the receptions alone point, and compare that with the track."""
    own, trust, seen, fit = memory.motions[slot], case.standing.trust, case.evidence, case.fit
    count = complete(memory.assembly, slot, track_id, heard, signal.time_ns, case.needed)
    if not count:
        # Pairs that are still being joined are no news, except to a trusted track.
        share = seen.share * (trust == Trust.TRUSTED)
        return Found(NO_FIX, 0, 0), evidence.with_fix(
            seen, share, Fix.NOWHERE, 0.0, 0.0, Rival.UNPROVEN
        )
    joined, blocked = memory.assembly.joined[:count], paths.usual_blocked(memory.blocking)
    altitude, started = case.altitude, trust != Trust.NEW
    if started and count > len(heard):
        links.recall(memory.links[slot], memory.blocking, model, joined, signal.time_ns)
        shadows.expect(own, memory.habits, model, joined)
        local = search.model_for(memory.views, model, own.axes, altitude[1], 0.0)
        covariance = symmetric(own.position_covariance)
        fit = solve_near(
            joined,
            local,
            vector(own.position),
            covariance,
            altitude[0] if own.axes == 3 else np.nan,
        )
    taxiing = trust in (Trust.TRUSTED, Trust.LOST) and own.axes == 2
    may_fly = applies(model, Rule.FLIGHT) and not (taxiing and np.isnan(altitude[0]))
    fix, axes, used = search.anywhere(
        memory.views, model, joined, altitude, may_fly, blocked, memory.search
    )
    found, local = Found(fix, axes, count), memory.views[axes - 2]
    if not fix.found:
        return found, evidence.with_fix(seen, seen.share, Fix.NOWHERE, 0.0, 0.0, Rival.UNPROVEN)
    fix_odds = odds.of_fix(fix, joined, local, stations_needed(local, used))
    where = Fix.NEAR if started and evidence.is_near(fit, fix.fit) else Fix.ELSEWHERE
    lead, rival = np.inf, Rival.REPLACES
    if started and applies(model, Rule.INERTIA):
        lead = misfit(joined, model, fit, blocked) - misfit(joined, model, fix.fit, blocked)
        if seen.loose and evidence.was_foreseen(own, fix.fit):
            lead += evidence.FORESEEN_LEAD
        elif (
            trust != Trust.TRUSTED
            and count == len(heard)
            and not seen.refuted
            and applies(model, Rule.VOUCHERS)
        ):
            lead = evidence.net_lead(memory.links[slot], model, heard, signal.time_ns, lead)
    if evidence.is_outdone(seen, lead):
        where = Fix.ELSEWHERE
    if applies(model, Rule.RIVALS):
        rival = rivals.verdict(
            memory.rivals[slot], memory.beliefs[slot], model, fix.fit, signal.time_ns
        )
    return found, evidence.with_fix(seen, seen.share, where, fix_odds, lead, rival)


@step
def _restart(
    memory: Memory, model: Record, slot: int, heard: Heard, signal: Signal, found: Found
) -> None:
    own, belief, fix = memory.motions[slot], memory.beliefs[slot], found.fix
    joined = memory.assembly.joined[: found.joined]
    fit = fix.fit
    if applies(model, Rule.ON_TRIAL) and len(joined) == len(heard) and found.axes == 2:
        fit = shadows.without_unchecked(joined, memory.views[0], fit)
    motion.start(own, model, fit.position, fit.covariance, found.axes)
    for reception in joined:
        if reception.lasting:
            shadows.put_on_trial(own, memory.habits, model, joined, reception, fit, memory.room)
    own.time_ns = belief.trusted_ns = belief.judged_ns = signal.time_ns
    belief.interval, memory.rivals[slot].hits, memory.heights[slot].grounded = 0.0, 0, 0
    height.forget(memory.heights[slot], signal.time_ns)
    belief.epoch = signal.epoch
    ambiguity = fix.ambiguity if fix.margin < odds.MARGIN else 0.0
    belief.guess_variance = outlook.guess_variance(joined, model, ambiguity)
    links.forget(memory.links[slot])
    links.remember(memory.links[slot], model, joined, signal.time_ns)
    for reception in joined:
        memory.links[slot, reception.station].on_trial = reception.lasting > 0
    adopt_weights(heard, joined)


@step
def _update(
    memory: Memory,
    model: Record,
    slot: int,
    heard: Heard,
    signal: Signal,
    case: Case,
    trusted: bool,
) -> tuple[float, float]:
    """Correct a track. Return what its pressure altitude was taken to mean, as a lesson has it."""
    own, belief, own_links = memory.motions[slot], memory.beliefs[slot], memory.links[slot]
    motion.correct(own, model, case.fit.evidence, memory.room)
    if shadows.are_worth_keeping(own, memory.blocking, model, heard, case.needed):
        shadows.update(own, own_links, memory.habits, model, heard, case.fit, memory.room)
    elif len(heard) >= case.needed:
        shadows.forget(own)
    reported = (np.nan, np.inf)
    if own.axes == 3 and np.isnan(signal.altitude) and not np.isnan(case.altitude[0]):
        reported = height.use_pressure(own, memory.heights[slot], model, signal, memory.room)
    if trusted and own.axes == 2 and len(heard) > case.needed:
        elapsed = (signal.time_ns - belief.trusted_ns) * 1e-9
        height.note_squared_height(
            own, memory.heights[slot], model, heard, case.fit.evidence, elapsed
        )
        square, sigma = height.squared_height(memory.heights[slot], signal.systematic)
        reported = (np.nan, max(square, 0.0) + sigma)
    if not trusted and len(heard) >= case.needed:
        belief.guess_variance = max(
            belief.guess_variance, outlook.guess_variance(heard, model, 0.0)
        )
    if trusted:
        belief.interval, belief.trusted_ns = (
            (signal.time_ns - belief.trusted_ns) * 1e-9,
            signal.time_ns,
        )
        if applies(model, Rule.LEARN_BLOCKING):
            links.learn_blocking(own_links, memory.blocking, heard, signal.time_ns)
    links.remember(own_links, model, heard, signal.time_ns)
    return reported
