"""Updates targets with their detections, and from those that are heard, the sensors' biases."""

import cmath
import math
from collections.abc import Iterable

from mlat_ros.base.data import NAMELESS
from mlat_ros.calibration.registration import Registration, Residual
from mlat_ros.site.model import TALLEST_ANTENNA, Site
from mlat_ros.tracking.fusion.association import Association, Innovation
from mlat_ros.tracking.fusion.channels import Channel, Detection
from mlat_ros.tracking.fusion.target import PROOF, Sighting, Target

_LENGTH_RATE = 0.1  # The newest detection's share in a target's length.
_STATING_NS = 3_000_000_000  # For which a vehicle's own positions give its heading.
_SETTLED_HITS = 2  # Before that, an innovation says more of the prior than of the sensor.
_MISS_COST, _MOST_MISSES, _TOP_SCORE = 1.5, 4.0, 2 * PROOF  # The first is log-odds.
_UNSEEN_CLIMB = 100.0  # m² a scan, for a target in the air whose height no sensor measures.


def note_height(target: Target, detection: Detection, site: Site) -> None:
    """On the ground, z is the site's antenna height, as for the multilateration."""
    if math.isnan(detection.z):
        target.z_variance += _UNSEEN_CLIMB * (site.has_surface and not target.on_ground)
    elif not (target.on_ground and detection.z < target.z + 2 * TALLEST_ANTENNA):
        target.z, target.z_variance, target.on_ground = detection.z, detection.variance, False


def note_sighting(target: Target, detection: Detection, channel: Channel) -> None:
    last = target.sightings.get(channel.index)
    if last and detection.time_ns > last.time_ns and target.score > PROOF:
        channel.note_gap(detection.time_ns - last.time_ns)
    target.hits = target.hits * bool(target.seen_by(detection.time_ns)) + 1
    target.sightings[channel.index] = Sighting(
        channel, detection.time_ns, detection.id, channel.noise(detection)
    )
    target.detections += 1
    if target.detections == 2:
        target.second = detection.point
    target.mean += (target.body.position - target.mean) / target.detections
    target.detected_ns = max(target.detected_ns, detection.time_ns)
    if detection.length:
        target.length += (detection.length - target.length) * (_LENGTH_RATE if target.length else 1)


def _score(target: Target, detection: Detection, own: Innovation, channel: Channel) -> None:
    misses = (detection.time_ns - target.detected_ns) * 1e-9 / channel.period - 1
    before = max(target.score - _MISS_COST * min(max(misses, 0.0), _MOST_MISSES), 0.0)
    target.score = min(before + own.log_likelihood_ratio(channel), _TOP_SCORE)
    if detection.address != NAMELESS:
        target.score, target.stated_ns = _TOP_SCORE, detection.time_ns


def _turn(target: Target, detection: Detection) -> None:
    body = target.body
    if detection.address != NAMELESS:
        target.turn_to(cmath.phase(body.velocity), body.vv / abs(body.velocity) ** 2)
    elif detection.time_ns - target.stated_ns > _STATING_NS:
        target.turn_to_velocity()


def _update_body(target: Target, detection: Detection, own: Innovation) -> float:
    body, of_middle = target.body, detection.address == NAMELESS
    point = body.expected(detection.time_ns, of_middle)[0] + own.error
    return body.update(detection.time_ns, point, own.noise, of_middle)


def update_targets(
    found: Association, channel: Channel, registration: Registration, site: Site, now_ns: int
) -> list[Residual]:
    """Return the residuals of the targets that are heard, from which biases can be learned."""
    residuals = []
    for target, detection, own in found.assigned:
        body, is_heard = target.body, target.is_heard(now_ns) and not target.is_carried
        if detection.address != NAMELESS and target.sensitivity is None:
            target.give_vehicle_offset(registration, knows_middle=True)
        gain = _update_body(target, detection, own)
        _score(target, detection, own, channel)
        note_sighting(target, detection, channel)
        if target.hits > _SETTLED_HITS and target.score > PROOF:
            channel.note_innovation(own.square)
        channel.identified += target.transponder > 0 and target.score > PROOF
        if is_heard and target.sensitivity is not None:
            row = registration.jacobian(channel.index, detection.point, body.velocity)
            row += target.sensitivity * (detection.address == NAMELESS)
            target.sensitivity -= gain * row
            residuals.append(Residual(row, own.error, own.variance))
        elif not is_heard:
            note_height(target, detection, site)
            if body.is_moving:
                _turn(target, detection)
    unproven = [own for target, own, _ in found.assigned if target.score < PROOF]
    points = [own.point for own in found.unexplained + unproven]
    channel.note_false(points, len(found.assigned) - len(unproven), now_ns)
    return residuals


def learn_biases(
    registration: Registration,
    targets: Iterable[Target],
    channel: Channel,
    residuals: list[Residual],
    now_ns: int,
) -> None:
    change = registration.update(now_ns, channel.period, residuals)
    for target in targets:
        if target.sensitivity is not None:
            target.body.offset += complex(target.sensitivity @ change)
