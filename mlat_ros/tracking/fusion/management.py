"""When a target that sensors see starts, is confirmed, merges with another, coasts and ends."""

from collections.abc import Iterator, Sequence

import numpy as np

from mlat_ros.base.data import NAMELESS, TrackState
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.estimation.assignment import candidates
from mlat_ros.estimation.body import Body
from mlat_ros.site.model import Site
from mlat_ros.tracking.fusion.association import GATE, plane
from mlat_ros.tracking.fusion.channels import Channel, Detection
from mlat_ros.tracking.fusion.target import OFFSET_SIGMA, Target
from mlat_ros.tracking.fusion.update import note_height, note_sighting
from mlat_ros.tracking.settings import TrackerSettings

_SPEED_SIGMA = 25.0  # m/s, of a thing that has been seen once.
_ANTENNA_VARIANCE, _UNKNOWN_HEIGHT = 4.0, 1e4  # m².
_CONFIRMING_HITS = 4
# To have moved is to be further from where it began than each of these: stated sigmas, lengths of
# the body, and metres. Real clutter wanders more than it scatters from scan to scan.
_MOVED_SIGMAS, _MOVED_LENGTHS, _LEAST_MOVE = 2.0, 0.5, 3.0
_FROM_MEAN = 3.5  # And the true sigmas from its mean place, which noise alone all but never gives.
_TENTATIVE_SCANS, _CLUTTER_SCANS, _COASTING_SCANS = 2.5, 6.5, 2.2  # That a target may go unseen.
_SAME_VELOCITY = 2.0  # m/s, beyond the uncertainty.
_MISSED_SCANS = 1.5  # After which another target may have taken its detections.
_STANDING_SECONDS = 3
_NEAR = 3.0  # Sigmas between a body's middle and a new transponder.


def started(detection: Detection, point: complex, channel: Channel, site: Site) -> Target:
    """Return a tentative target at a detection's `point`, which has the sensor's bias removed."""
    body = Body(detection.time_ns, point, 0j, channel.noise(detection), _SPEED_SIGMA**2)
    z, variance = site.antenna_height, _ANTENNA_VARIANCE
    if z is None:
        z, variance = float(site.station_positions[:, 2].mean()), _UNKNOWN_HEIGHT
    target = Target(body, z, variance, site.has_surface, address=detection.address)
    target.origin, target.born_ns = point, detection.time_ns
    note_height(target, detection, site)
    note_sighting(target, detection, channel)
    return target


def is_proven(target: Target, detection: Detection, channel: Channel) -> bool:
    """What never moves is clutter, unless it says who it is."""
    if detection.address != NAMELESS:
        return True
    sigma, place = detection.variance**0.5, target.body.position
    needed = max(_MOVED_SIGMAS * sigma, _MOVED_LENGTHS * target.length, _LEAST_MOVE)
    has_moved = abs(place - target.origin) > needed
    has_moved &= abs(place - target.mean) > _FROM_MEAN * sigma * channel.scatter**0.5
    return has_moved and target.hits >= _CONFIRMING_HITS and not target.companion


def state_when_unseen(target: Target, now_ns: int, settings: TrackerSettings) -> TrackState | None:
    """Return `ENDED`, `COASTING`, or None while its detections keep coming."""
    scans = _CLUTTER_SCANS if target.is_established else _TENTATIVE_SCANS
    scans = _COASTING_SCANS if target.track_id else scans
    due_ns = max(own.channel.after(own.time_ns, scans) for own in target.sightings.values())
    unseen = (now_ns - target.detected_ns) / NANOSECONDS
    if now_ns <= due_ns:
        return None
    if unseen > settings.track_timeout or not target.track_id:
        return TrackState.ENDED
    return TrackState.COASTING if unseen > settings.coast_after else None


def _is_missed(target: Target, now_ns: int) -> bool:
    latest = target.sightings.values()
    return all(now_ns - own.time_ns > _MISSED_SCANS * own.channel.period * 1e9 for own in latest)


def _reach(target: Target, now_ns: int) -> float:
    """Return how far from its expected middle another target may be the same thing."""
    noise = max((own.variance for own in target.sightings.values()), default=0.0)
    variance = target.body.expected(now_ns, of_middle=True)[1]
    return target.reach(noise) + GATE * min(variance, OFFSET_SIGMA**2) ** 0.5


def _seniority(target: Target) -> tuple[bool, bool, int]:
    return target.address != NAMELESS, target.confirmed, -target.born_ns


def note_companions(targets: Sequence[Target], now_ns: int) -> None:
    """Find the nameless targets that move with a senior one, and within its body."""
    juniors = [own for own in targets if own.address == NAMELESS and own.hits > 1]
    seniors = [own for own in targets if own.confirmed]
    places, middles = (
        [own.body.expected(now_ns, of_middle=True)[0] for own in part]
        for part in (juniors, seniors)
    )
    radii = np.array([_reach(own, now_ns) for own in seniors])
    near = candidates(plane(places), plane(middles), radii)
    found = {}
    for number, index in sorted(near, key=lambda pair: -abs(places[pair[0]] - middles[pair[1]])):
        junior, senior = juniors[number], seniors[index]
        allowed = _SAME_VELOCITY + GATE / 2 * (junior.body.vv + senior.body.vv) ** 0.5
        is_alike = abs(junior.body.velocity - senior.body.velocity) < allowed
        if is_alike and _seniority(senior) > _seniority(junior):
            found[junior] = senior
    for junior in juniors:
        is_same, junior.companion = found.get(junior) is junior.companion, found.get(junior)
        junior.together = (junior.together * is_same + 1) * bool(junior.companion)


def merges(targets: Sequence[Target], now_ns: int) -> Iterator[tuple[Target, Target]]:
    """Yield each nameless target that has the detections of a senior one, and that one."""
    for junior in targets:
        if (senior := junior.companion) and _is_missed(senior, now_ns):
            # Two things may stand side by side, unless one has only just begun to transmit.
            is_new = senior.born_ns > junior.born_ns and junior.together >= _STANDING_SECONDS
            if (junior.body.is_moving or is_new) and not _is_missed(junior, now_ns):
                yield junior, senior


def absorb(senior: Target, junior: Target, now_ns: int) -> None:
    """Let a target that no sensor sees take over another's detections."""
    senior.sightings, senior.hits = junior.sightings, junior.hits
    senior.detected_ns, senior.length = junior.detected_ns, junior.length
    if not senior.is_heard(now_ns):
        senior.body.follow(junior.body)
        senior.body.position -= senior.body.offset
    elif senior.sensitivity is not None:
        senior.body.offset = junior.body.expected(now_ns)[0] - senior.body.expected(now_ns)[0]


def only_body_at(targets: Sequence[Target], antenna: Body) -> Target | None:
    """Return the nameless track that a transponder which is first heard must be in, if any."""
    near = []
    for target in (own for own in targets if own.address == NAMELESS and own.confirmed):
        middle, variance = target.body.expected(antenna.time_ns)
        if abs(middle - antenna.position) ** 2 < _NEAR**2 * (OFFSET_SIGMA**2 + variance):
            near.append(target)
    is_clear = len(near) == 1 and antenna.pp < OFFSET_SIGMA**2
    return near[0] if is_clear and near[0].is_supported(antenna.time_ns) else None
