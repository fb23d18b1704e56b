"""One thing in the world, with whatever sees it: stations, sensors, or both."""

import cmath
import math
from dataclasses import dataclass, field
from typing import NamedTuple

from mlat_ros.base.data import NAMELESS
from mlat_ros.base.values import NEVER_NS
from mlat_ros.calibration.registration import Registration, Sensitivity
from mlat_ros.estimation.body import Body
from mlat_ros.tracking.common.track_table import OVERDUE_INTERVALS
from mlat_ros.tracking.fusion.channels import Channel

OFFSET_SIGMA, VEHICLE_OFFSET_SIGMA = 12.0, 3.0
"""Metres from a body's middle to a transponder, and to the place that a vehicle states."""
PROOF = 7.0
"""The score beyond which detections are no run of false alarms."""

_LATELY, _SUPPORTING_HITS = 3.5, 2  # Scans, and the hits with no longer gap that carry a track.
_BODY_LENGTHS, _BODY_SIGMAS = 0.6, 2.5  # From its middle, within which its returns may lie.
_LEAST_SILENCE_NS = 1_500_000_000  # Before sensors stand in for a transponder.
_UNKNOWN_HEADING = math.pi**2 / 3  # Its variance.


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
    second: complex = 0j
    """These are its first two detections."""
    mean: complex = 0j
    """Of all its detections,"""
    detections: int = 0
    """and their number."""
    born_ns: int = 0
    detected_ns: int = NEVER_NS
    hits: int = 0
    """Its latest detections, as far back as they have no long gap."""
    score: float = 0.0
    """The log-likelihood ratio of those, against false alarms. It forgets beyond a limit."""
    stated_ns: int = NEVER_NS
    """When it last said where it is."""
    sensitivity: Sensitivity | None = None
    """That of the body's offset to the sensors' biases, once it has an offset."""
    moved: int = 0
    """Its latest detections in a row that show it to have moved."""
    companion: "Target | None" = None
    """A senior target that it moves with, and may be a part of,"""
    together: int = 0
    """and the seconds for which it has done so."""
    accompanied_ns: int = NEVER_NS
    # What stations have heard of it.
    transponder: int = 0
    """The multilateration's own id of its track, while there is one."""
    found_among: tuple[int, ...] = ()
    """The ids of the nameless tracks that were near when it was first heard."""
    heard_ns: int = NEVER_NS
    interval_ns: int = 0
    is_carried: bool = True
    """Whether the fusion reports it, and not the multilateration."""
    reported_ns: int = NEVER_NS

    @property
    def is_established(self) -> bool:
        """Tell whether it surely exists, if only as clutter."""
        return self.confirmed or self.score > PROOF

    @property
    def has_heading(self) -> bool:
        return self.heading_variance < _UNKNOWN_HEADING

    def is_heard(self, now_ns: int) -> bool:
        patience_ns = max(OVERDUE_INTERVALS * self.interval_ns, _LEAST_SILENCE_NS)
        return now_ns - self.heard_ns <= patience_ns

    def seen_by(self, now_ns: int, scans: float = _LATELY) -> list[Channel]:
        """Return the sensors that have seen it in their last so many scans."""
        return [
            channel
            for channel, time_ns, _, _ in self.sightings.values()
            if (now_ns - time_ns) * 1e-9 <= scans * channel.period + channel.lag
        ]

    def is_supported(self, now_ns: int) -> bool:
        """Tell whether sensors have followed it steadily enough to speak for it."""
        is_steady = self.hits >= _SUPPORTING_HITS and self.score > PROOF
        return self.confirmed and is_steady and bool(self.seen_by(now_ns))

    def reach(self, variance: float) -> float:
        """A radar may see the nose and the tail of an aircraft as two plots."""
        return _BODY_LENGTHS * self.length + _BODY_SIGMAS * math.sqrt(variance)

    def give_offset(self, registration: Registration) -> None:
        """Begin to tell its antenna from its middle."""
        self.sensitivity = registration.sensitivity(cmath.rect(self.has_heading, self.heading))
        self.body.offset = complex(self.sensitivity @ registration.state)
        self.body.dd, self.body.pd, self.body.vd = OFFSET_SIGMA**2, 0.0, 0.0

    def give_vehicle_offset(self, registration: Registration, knows_middle: bool) -> None:
        """The same for a vehicle that states its place. The other of the two is then in doubt."""
        self.sensitivity, body = registration.sensitivity(0j), self.body
        body.dd = VEHICLE_OFFSET_SIGMA**2
        if knows_middle:
            body.pp, body.pd = body.pp + body.dd, -body.dd

    def turn_to(self, heading: float, variance: float) -> None:
        """Take a heading of the antenna. The offset is fixed in the body, so it turns."""
        if self.has_heading:
            self._turn_offset(heading - self.heading)
        self.heading, self.heading_variance = heading, variance

    def turn_to_velocity(self) -> None:
        """Take the heading from what sensors see, which is the middle, so that stays in its place.

        The body may have turned unseen while it was slow. But antennas are on the centre line.
        """
        body, middle = self.body, self.body.position + self.body.offset
        speed, self.heading = cmath.polar(body.velocity)
        self.heading_variance = body.vv / speed**2
        self._turn_offset(self.heading - cmath.phase(body.offset))
        body.position = middle - body.offset

    def _turn_offset(self, radians: float) -> None:
        """To reverse is not to turn."""
        if self.sensitivity is not None:
            rotation = cmath.rect(1, math.remainder(radians, math.pi))
            self.body.offset *= rotation
            self.sensitivity *= rotation
