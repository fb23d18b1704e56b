"""Finds the targets that are one thing, and makes them one."""

import numpy as np

from mlat_ros.base.data import NAMELESS
from mlat_ros.estimation.assignment import candidates
from mlat_ros.estimation.body import Body
from mlat_ros.tracking.fusion.association import ALOFT, GATE, plane
from mlat_ros.tracking.fusion.table import TargetTable
from mlat_ros.tracking.fusion.target import OFFSET_SIGMA, Target

_SAME_VELOCITY = 2.0  # m/s, beyond the uncertainty.
_MISSED_SCANS = 1.5  # After which another target may have taken its detections.
_OVERLAP_NS = 1_500_000_000  # For which a target and its successor may both be seen.
_STANDING_SECONDS = 3  # For which two that do not move must be together.
_NEAR = 3.0  # Sigmas between a body's middle and a new transponder,
_LAG = 0.3  # and seconds of its way that count as one, since a young track's speed is rough.


def _is_missed(target: Target, now_ns: int) -> bool:
    return not target.seen_by(now_ns, _MISSED_SCANS)


def _reach(target: Target, now_ns: int, is_successor: bool) -> float:
    """Return how far from its expected middle another target may be the same thing.

    One that was seen beside it must be within its body. A successor may be wherever it has got to.
    """
    noise = max((own.variance for own in target.sightings.values()), default=0.0)
    variance = target.body.expected(now_ns, of_middle=True)[1]
    doubt = GATE * min(variance, OFFSET_SIGMA**2) ** 0.5 if is_successor else _NEAR * noise**0.5
    return target.reach(noise) + doubt


def _succeeds(junior: Target, senior: Target) -> bool:
    return junior.born_ns > senior.detected_ns - _OVERLAP_NS


def _seniority(target: Target) -> tuple[bool, bool, int]:
    return target.address != NAMELESS, target.confirmed, -target.born_ns


def _move_alike(one: Body, other: Body) -> bool:
    allowed = _SAME_VELOCITY + GATE / 2 * (one.vv + other.vv) ** 0.5
    return abs(one.velocity - other.velocity) < allowed


def _note_companions(targets: TargetTable, now_ns: int) -> None:
    """Find the nameless targets that move with a senior one, and within its body."""
    juniors = [own for own in targets if own.address == NAMELESS and own.hits > 1]
    seniors = [own for own in targets if own.confirmed]
    places, middles = (
        [own.body.expected(now_ns, of_middle=True)[0] for own in part]
        for part in (juniors, seniors)
    )
    radii = np.array([_reach(own, now_ns, True) for own in seniors])
    near = candidates(plane(places), plane(middles), radii)
    found = {}
    for number, index in sorted(near, key=lambda pair: -abs(places[pair[0]] - middles[pair[1]])):
        junior, senior = juniors[number], seniors[index]
        is_alike = _move_alike(junior.body, senior.body) and abs(junior.z - senior.z) < ALOFT
        gap = abs(places[number] - middles[index])
        is_alike = is_alike and gap < _reach(senior, now_ns, _succeeds(junior, senior))
        if is_alike and _seniority(senior) > _seniority(junior):
            found[junior] = senior
    for junior in juniors:
        is_same, junior.companion = found.get(junior) is junior.companion, found.get(junior)
        junior.together = (junior.together * is_same + 1) * bool(junior.companion)
        junior.accompanied_ns = now_ns if junior.companion else junior.accompanied_ns


def _are_one(junior: Target, senior: Target) -> bool:
    """Two that have driven in convoy are not, nor is a van that has stopped at an aircraft."""
    if junior.body.is_moving and senior.body.is_moving:
        return not junior.confirmed or _succeeds(junior, senior)
    was_there = junior.track_id in senior.found_among
    return junior.together >= _STANDING_SECONDS and (was_there or not junior.confirmed)


def merge_companions(table: TargetTable, now_ns: int) -> None:
    """End each nameless target that has the detections of a senior one."""
    _note_companions(table, now_ns)
    for junior in list(table):
        if not ((senior := junior.companion) and senior in table):
            continue
        has_taken_over = _is_missed(senior, now_ns) and not _is_missed(junior, now_ns)
        if has_taken_over and _are_one(junior, senior):
            _merge(table, junior, senior, now_ns)


def _merge(table: TargetTable, junior: Target, senior: Target, now_ns: int) -> None:
    """End one target, and let another take over its detections."""
    table.end(junior, now_ns)
    senior.sightings, senior.hits = junior.sightings, junior.hits
    senior.detected_ns, senior.length = junior.detected_ns, junior.length
    if not senior.is_heard(now_ns):
        senior.body.follow(junior.body)
        senior.body.position -= senior.body.offset
    elif senior.sensitivity is not None:
        senior.body.offset = junior.body.expected(now_ns)[0] - senior.body.expected(now_ns)[0]


def bodies_at(table: TargetTable, antenna: Body) -> list[Target]:
    """Return the nameless things, clutter too, that a transponder which is new may be in."""
    near = []
    for target in (own for own in table if own.address == NAMELESS and own.is_established):
        middle, variance = target.body.expected(antenna.time_ns)
        variance += antenna.pp + OFFSET_SIGMA**2 + abs(_LAG * target.body.velocity) ** 2
        if abs(middle - antenna.position) ** 2 < _NEAR**2 * variance:
            near.append(target)
    return near


def surely_holds(target: Target, antenna: Body) -> bool:
    """A van that drives past a new transponder does not, since antennas are on the centre line."""
    (middle, variance), velocity = target.body.expected(antenna.time_ns), target.body.velocity
    aside = 0.0
    if target.body.is_moving:
        aside = ((antenna.position - middle) / velocity).imag * abs(velocity)
    is_in_line = aside**2 < _NEAR**2 * (variance + antenna.pp)
    return is_in_line and antenna.pp < OFFSET_SIGMA**2 and target.is_supported(antenna.time_ns)
