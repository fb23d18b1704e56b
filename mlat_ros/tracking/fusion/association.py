"""Scores a scan's detections against the targets, and assigns them. That changes no target."""

import itertools
import math
from collections.abc import Container, Sequence
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import NAMELESS, Floats
from mlat_ros.base.values import NEVER_NS
from mlat_ros.calibration.registration import Registration
from mlat_ros.estimation.assignment import assign, candidates
from mlat_ros.tracking.fusion.channels import SCAN_NS, Channel, Detection
from mlat_ros.tracking.fusion.table import TargetTable
from mlat_ros.tracking.fusion.target import VEHICLE_OFFSET_SIGMA, Target

GATE = 4.0
"""Sigmas."""

_TENTATIVE_COST = 2.0  # Log-odds against a target that may not exist,
_SAME_ID, _OTHER_ID = -3.0, 2.0  # and of the sensor's own track number being as before, or not.
_SAME_ADDRESS = -30.0  # Enough to win wherever in the gate.
_LEAST_GAIN = 1e-3  # Too little to win against any other target, and most for the nearest.
_LOST = 50.0  # Metres of uncertainty, beyond which a mere plot could be anything's.
_AGAIN_SIGMAS, _AGAIN_METRES = 2.5, 3.0  # Between two frames of one thing in one scan.
_NEIGHBOURS = tuple(itertools.product((-1, 0, 1), repeat=2))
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

    def log_likelihood_ratio(self, channel: Channel) -> float:
        """Return that of its being the target's, against its being a false alarm."""
        return -self.square / 2 - math.log(2 * math.pi * self.variance * channel.clutter.value)


class Association(NamedTuple):
    assigned: list[tuple[Target, Detection, Innovation]]
    unexplained: list[Detection]
    """Those that no target took, and that are no second return of one."""


def plane(points: Sequence[complex]) -> Floats:
    return np.array(points, complex).view(float).reshape(-1, 2)


def _bias(target: Target, point: complex, channel: Channel, registration: Registration) -> complex:
    return registration.error(
        channel.index, point, target.body.velocity, target.heard_ns == NEVER_NS
    )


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
    if not of_middle and target.sensitivity is None:
        variance += VEHICLE_OFFSET_SIGMA**2
    bias = _bias(target, detection.point, channel, registration)
    noise = channel.noise(detection) + _doubt(target, channel, registration)
    return Innovation(detection.point - bias - expected, variance + noise, noise)


def _may_be(target: Target, detection: Detection, known: Container[int], ground: float) -> bool:
    if detection.address != NAMELESS:
        if detection.address in known or target.address != NAMELESS:
            return target.address == detection.address
    elif target.address != NAMELESS:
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
    cost = _TENTATIVE_COST * (not target.is_established) - own.log_likelihood_ratio(channel)
    if detection.address != NAMELESS and detection.address == target.address:
        return min(cost, 0.0) + _SAME_ADDRESS
    if target.detections == 1 and not target.is_established:
        # With no velocity yet, no second detection is likely. The score must judge what follows.
        cost = min(cost, _LEAST_GAIN * (own.square - GATE**2))
    last = target.sightings.get(channel.index)
    if last and min(last.id, detection.id) >= 0:
        cost += _SAME_ID if last.id == detection.id else _OTHER_ID
    return cost


def _not_seen_again(
    taken: list[Detection], others: list[Detection], noise: float
) -> list[Detection]:
    """A rapid sensor has several frames in a scan. Return the others that repeat no detection."""
    radius, firsts, new = _AGAIN_SIGMAS * noise**0.5 + _AGAIN_METRES, {}, []
    for own in taken if others else ():
        firsts[own.point.real // radius, own.point.imag // radius] = own
    for own in others:
        x, y = own.point.real // radius, own.point.imag // radius
        near = filter(None, (firsts.get((x + i, y + j)) for i, j in _NEIGHBOURS))
        if own.address != NAMELESS or not any(
            first.time_ns != own.time_ns and abs(first.point - own.point) < radius for first in near
        ):
            firsts.setdefault((x, y), own)
            new.append(own)
    return new


def associate(
    table: TargetTable,
    scan: Sequence[Detection],
    channel: Channel,
    registration: Registration,
    ground: float,
) -> Association:
    """`ground` is the z of the airport, or NaN if there is none."""
    time_ns, noise = scan[len(scan) // 2].time_ns, max(map(channel.noise, scan))
    antenna = GATE * VEHICLE_OFFSET_SIGMA * any(own.address != NAMELESS for own in scan)
    targets, centres, radii = list(table), [], []
    for target in targets:
        body = target.body
        centre, variance = body.expected(time_ns, of_middle=True)
        centres.append(centre + _bias(target, centre, channel, registration))
        sigma = (variance + noise + _doubt(target, channel, registration)) ** 0.5
        radius = max(GATE * sigma + abs(body.offset) + antenna, target.reach(noise))
        radii.append(radius + abs(body.velocity) * SCAN_NS * 1e-9)
    points, found, pairs, parts = plane([own.point for own in scan]), {}, [], set()
    for number, index in candidates(points, plane(centres), np.array(radii)):
        target, detection = targets[index], scan[number]
        own = innovation(target, detection, channel, registration)
        if not _may_be(target, detection, table.by_address, ground):
            continue
        if _is_part(target, detection, own):
            parts.add(number)
        if own.square < GATE**2:
            found[number, index] = own
            pairs.append((_cost(target, detection, channel, own), number, index))
    chosen = assign(pairs)
    assigned = [(targets[index], scan[n], found[n, index]) for n, index in sorted(chosen.items())]
    others = [own for n, own in enumerate(scan) if n not in chosen and n not in parts]
    if scan[0].time_ns != scan[-1].time_ns:
        others = _not_seen_again([scan[n] for n in chosen], others, min(map(channel.noise, scan)))
    return Association(assigned, others)
