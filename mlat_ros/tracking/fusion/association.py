"""Scores a scan's detections against the targets, and assigns them. That changes no target."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import NAMELESS, Floats
from mlat_ros.calibration.registration import Registration
from mlat_ros.estimation.assignment import assign, candidates
from mlat_ros.tracking.fusion.channels import SCAN_NS, Channel, Detection
from mlat_ros.tracking.fusion.target import Target

GATE = 4.0
"""Sigmas."""

_NEW_DENSITY = 1e-6  # Of detections that are clutter or new things, for each square metre.
_TENTATIVE_COST = 2.0  # Log-odds against a target that may not exist,
_SAME_ID, _OTHER_ID = -3.0, 2.0  # and of the sensor's own track number being as before, or not.
_SAME_ADDRESS = -30.0  # Enough to win wherever in the gate.
_LOST = 40.0  # Metres of uncertainty, beyond which a mere plot could be anything's.
ALOFT, _HEIGHT_GAP = 150.0, 30.0  # Metres above a plot without a height, and from one with it.


class Innovation(NamedTuple):
    error: complex
    """The detection, less its sensor's bias, against the prediction."""
    variance: float
    """Of that, along each axis,"""
    noise: float
    """and the detection's own part in it."""

    @property
    def square(self) -> float:
        return abs(self.error) ** 2 / self.variance


class Association(NamedTuple):
    assigned: list[tuple[Target, Detection, Innovation]]
    unexplained: list[Detection]
    """Those that no target took, and that are no second return of one."""


def plane(points: Sequence[complex]) -> Floats:
    return np.array(points, complex).view(float).reshape(-1, 2)


def _doubt(target: Target, channel: Channel, registration: Registration) -> float:
    """Return the variance of the sensor's bias, unless the target's estimate already has it."""
    if channel.index in target.sightings and len(target.sightings) == 1 + (not target.is_carried):
        return 0.0
    return registration.variance(channel.index, target.body.position, target.body.velocity)


def innovation(
    target: Target, detection: Detection, channel: Channel, registration: Registration
) -> Innovation:
    """Whatever says who it is has an antenna, and states the place of that."""
    body, of_middle = target.body, detection.address == NAMELESS
    expected, variance = body.expected(detection.time_ns, of_middle)
    bias = registration.error(channel.index, detection.point, body.velocity)
    noise = channel.noise(detection) + _doubt(target, channel, registration)
    return Innovation(detection.point - bias - expected, variance + noise, noise)


def _may_be(target: Target, detection: Detection, ground: float) -> bool:
    if detection.address != NAMELESS:
        return target.address in (NAMELESS, detection.address)
    if target.address != NAMELESS:
        variance = target.body.expected(detection.time_ns)[1]
        if not target.confirmed or variance > max(_LOST**2, detection.variance):
            return False
    if math.isnan(detection.z):
        return not target.z > ground + ALOFT
    return abs(detection.z - target.z) < _HEIGHT_GAP + GATE * target.z_variance**0.5


def _is_part(target: Target, detection: Detection, own: Innovation) -> bool:
    is_within = detection.address == NAMELESS and abs(own.error) < target.reach(own.noise)
    return is_within and target.is_supported(detection.time_ns)


def _cost(target: Target, detection: Detection, channel: Channel, own: Innovation) -> float:
    """Return the log-likelihood ratio of the detection being new, against its being this one's."""
    cost = own.square / 2 + math.log(2 * math.pi * own.variance * _NEW_DENSITY)
    cost += _TENTATIVE_COST * (not target.is_established)
    if detection.address != NAMELESS and detection.address == target.address:
        return min(cost, 0.0) + _SAME_ADDRESS
    last = target.sightings.get(channel.index)
    if last and min(last.id, detection.id) >= 0:
        cost += _SAME_ID if last.id == detection.id else _OTHER_ID
    return cost


def associate(
    targets: Sequence[Target],
    scan: Sequence[Detection],
    channel: Channel,
    registration: Registration,
    ground: float,
) -> Association:
    """`ground` is the z of the airport, or NaN if there is none."""
    time_ns, noise = scan[len(scan) // 2].time_ns, max(map(channel.noise, scan))
    centres, radii = [], []
    for target in targets:
        body = target.body
        centre, variance = body.expected(time_ns, of_middle=True)
        centres.append(centre + registration.error(channel.index, centre, body.velocity))
        sigma = (variance + noise + _doubt(target, channel, registration)) ** 0.5
        radius = max(GATE * sigma + abs(body.offset), target.reach(noise))
        radii.append(radius + abs(body.velocity) * SCAN_NS * 1e-9)
    points, found, pairs, parts = plane([own.point for own in scan]), {}, [], set()
    for number, index in candidates(points, plane(centres), np.array(radii)):
        target, detection = targets[index], scan[number]
        own = innovation(target, detection, channel, registration)
        if not _may_be(target, detection, ground):
            continue
        if _is_part(target, detection, own):
            parts.add(number)
        if own.square < GATE**2:
            found[number, index] = own
            pairs.append((_cost(target, detection, channel, own), number, index))
    chosen = assign(pairs)
    taken = {index: scan[number] for number, index in chosen.items()}
    # A rapid sensor may have two frames in one scan.
    parts |= {n for n, index in found if index in taken and taken[index].time_ns != scan[n].time_ns}
    return Association(
        [(targets[index], scan[n], found[n, index]) for n, index in sorted(chosen.items())],
        [own for n, own in enumerate(scan) if n not in chosen and n not in parts],
    )
