"""One thing in the world, with whatever sees it: stations, sensors, or both."""

import cmath
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from mlat_ros.base.data import NAMELESS, Report, TrackState
from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.calibration.registration import Registration, Sensitivity
from mlat_ros.estimation.body import Body, turn_of_axis
from mlat_ros.site.model import MLAT
from mlat_ros.tracking.common.track_table import OVERDUE_INTERVALS
from mlat_ros.tracking.fusion.channels import Channel

OFFSET_SIGMA = 12.0
"""Metres between an antenna and the middle of its body, before that has been learned."""

_LATELY, _SUPPORTING_HITS = 3.5, 2  # Scans, and the hits with no longer gap that carry a track.
_ESTABLISHING = 5  # Detections.
_BODY_LENGTHS, _BODY_SIGMAS = 0.6, 2.5  # From its middle, within which its returns may lie.
_LEAST_SILENCE_NS = 1_500_000_000  # Before sensors stand in for a transponder.
_UNKNOWN_HEADING = math.pi**2 / 3
_CLIMB_VARIANCE = 0.01  # (m/s)², since consumers invert it.
_SOURCES_BYTES = Report.dtype[Report.sources].itemsize


class Sighting(NamedTuple):
    """A sensor's latest detection of a target."""

    channel: Channel
    time_ns: int
    id: int
    variance: float


@dataclass(eq=False, slots=True)
class Target:
    body: Body
    z: float
    z_variance: float
    on_ground: bool
    track_id: int = 0
    """0 until it is reported."""
    address: int = NAMELESS
    confirmed: bool = False
    heading: float = 0.0
    heading_variance: float = _UNKNOWN_HEADING
    length: float = 0.0
    # What sensors have seen of it.
    sightings: dict[int, Sighting] = field(default_factory=dict)
    origin: complex = 0j
    mean: complex = 0j
    """Of all its detections,"""
    detections: int = 0
    """and their number."""
    born_ns: int = 0
    detected_ns: int = NEVER_NS
    hits: int = 0
    """Its latest detections, as far back as they have no long gap."""
    sensitivity: Sensitivity | None = None
    """That of the body's offset to the sensors' biases, once it has an offset."""
    companion: "Target | None" = None
    """A senior target that it moves with, and may be a part of,"""
    together: int = 0
    """and the seconds for which it has done so."""
    # What stations have heard of it.
    transponder: int = 0
    """The multilateration's own id of its track, while there is one."""
    heard_ns: int = NEVER_NS
    interval_ns: int = 0
    is_carried: bool = True
    """Whether the fusion reports it, and not the multilateration."""
    reported_ns: int = NEVER_NS

    @property
    def is_established(self) -> bool:
        """Tell whether it surely exists, if only as clutter."""
        return self.confirmed or self.detections >= _ESTABLISHING

    def is_heard(self, now_ns: int) -> bool:
        patience_ns = max(OVERDUE_INTERVALS * self.interval_ns, _LEAST_SILENCE_NS)
        return now_ns - self.heard_ns <= patience_ns

    def seen_by(self, now_ns: int) -> list[Channel]:
        latest = sorted(self.sightings.items())
        return [
            own.channel for _, own in latest if now_ns <= own.channel.after(own.time_ns, _LATELY)
        ]

    def is_supported(self, now_ns: int) -> bool:
        """Tell whether sensors have followed it steadily enough to speak for it."""
        return self.confirmed and self.hits >= _SUPPORTING_HITS and bool(self.seen_by(now_ns))

    def reach(self, variance: float) -> float:
        """A radar may see the nose and the tail of an aircraft as two plots."""
        return _BODY_LENGTHS * self.length + _BODY_SIGMAS * math.sqrt(variance)

    def give_offset(self, registration: Registration) -> None:
        """Begin to tell its antenna from its middle."""
        is_known = self.heading_variance < _UNKNOWN_HEADING
        self.sensitivity = registration.sensitivity(cmath.rect(is_known, self.heading))
        self.body.offset = complex(self.sensitivity @ registration.state)
        self.body.dd = OFFSET_SIGMA**2

    def turn_to(self, heading: float, variance: float) -> None:
        """The offset is fixed in the body, so it turns along."""
        if self.sensitivity is not None and self.heading_variance < _UNKNOWN_HEADING:
            rotation = turn_of_axis(self.heading, heading)
            self.body.offset *= rotation
            self.sensitivity *= rotation
        self.heading, self.heading_variance = heading, variance

    def sources(self, now_ns: int) -> bytes:
        """Name what has lately seen it, as far as whole names fit a report."""
        names = [MLAT] * self.is_heard(now_ns)
        names += [own.sensor.id for own in self.seen_by(now_ns)]
        while len(text := " ".join(names).encode()) > _SOURCES_BYTES:
            names.pop()
        return text

    def store_estimate(self, report: Report, time_ns: int) -> None:
        """Write its place and velocity in the plane, and leave the height as it is."""
        body, seconds = self.body, abs(time_ns - self.body.time_ns) / NANOSECONDS
        place, variance = body.expected(time_ns)
        report.position[:2] = place.real, place.imag
        report.velocity[:2] = body.velocity.real, body.velocity.imag
        for matrix, own in (
            (report.position_covariance, variance),
            (report.velocity_covariance, body.vv + body.acceleration_noise * seconds),
        ):
            matrix[:2], matrix[2, :2] = ((own, 0, 0), (0, own, 0)), 0
        report.heading, report.heading_variance = self.heading, self.heading_variance

    def store_report(self, report: Report, time_ns: int, state: TrackState) -> None:
        self.store_estimate(report, time_ns)
        report.time_ns, report.transmission, report.state = time_ns, -1, state
        report.address, report.track_id = self.address, self.track_id
        report.position[2], report.position_covariance[2, 2] = self.z, self.z_variance
        report.velocity_covariance[2, 2], report.on_ground = _CLIMB_VARIANCE, self.on_ground
        report.length, report.sources = self.length, self.sources(time_ns)
