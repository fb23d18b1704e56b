"""A Kalman filter on a body in the plane, of which sensors see the middle and stations the antenna.

The state is the antenna's position p, its velocity v, and the offset d from it to the middle.
A detection measures p + d. Vectors are complex, east + i north, and all noise is the same along
both axes, so one 3 x 3 covariance serves both.
"""

import cmath
import math
from dataclasses import dataclass

_ACCELERATION = 1.0  # m²/s³ of white acceleration, for a body that taxis,
_BRISK = 25.0  # and the m/s at which that has doubled, since runways are for speeding and braking.
_OFFSET_WANDER = 0.2  # m²/s: a sensor sees other parts of a body as it passes.
_CLEAR_SPEED, _LEAST_SPEED = 1.5, 1.0  # Sigmas and m/s, for a velocity to give a heading.


@dataclass(slots=True)
class Body:
    time_ns: int
    position: complex
    velocity: complex
    pp: float
    """This and the following are the covariances of p, v and d along one axis."""
    vv: float
    pv: float = 0.0
    pd: float = 0.0
    vd: float = 0.0
    dd: float = 0.0
    offset: complex = 0j

    @property
    def is_moving(self) -> bool:
        return abs(self.velocity) ** 2 > max(_CLEAR_SPEED**2 * self.vv, _LEAST_SPEED**2)

    @property
    def acceleration_noise(self) -> float:
        return _ACCELERATION * (1 + (abs(self.velocity) / _BRISK) ** 2)

    def expected(self, time_ns: int, of_middle: bool = False) -> tuple[complex, float]:
        """Return H x and H P Hᵀ for a time that may be earlier, with H = [1, t, of_middle]."""
        t = (time_ns - self.time_ns) * 1e-9
        variance = self.pp + t * (2 * self.pv + t * self.vv)
        variance += self.acceleration_noise * abs(t) ** 3 / 3
        if not (of_middle and self.dd):
            return self.position + self.velocity * t, variance
        variance += 2 * (self.pd + t * self.vd) + self.dd + _OFFSET_WANDER * abs(t)
        return self.position + self.velocity * t + self.offset, variance

    def predict(self, time_ns: int) -> None:
        """x = F x and P = F P Fᵀ + Q. An earlier time changes nothing."""
        t, q = max(time_ns - self.time_ns, 0) * 1e-9, self.acceleration_noise
        self.time_ns = max(time_ns, self.time_ns)
        self.position += self.velocity * t
        self.pp += t * (2 * self.pv + t * self.vv) + q * t**3 / 3
        self.pv += t * self.vv + q * t * t / 2
        self.vv += q * t
        self.pd += t * self.vd
        self.dd += _OFFSET_WANDER * t * (self.dd > 0)

    def update(self, time_ns: int, point: complex, variance: float, of_middle: bool) -> float:
        """Take a position, which may be out of sequence. Return the gain of the offset."""
        self.predict(time_ns)
        expected, spread = self.expected(time_ns, of_middle)
        t, innovation, total = (time_ns - self.time_ns) * 1e-9, point - expected, spread + variance
        p = self.pp + t * self.pv + of_middle * self.pd  # P Hᵀ
        v = self.pv + t * self.vv + of_middle * self.vd
        d = self.pd + t * self.vd + of_middle * self.dd
        self.position += p / total * innovation
        self.velocity += v / total * innovation
        self.offset += d / total * innovation
        self.pp -= p * p / total
        self.pv -= p * v / total
        self.vv -= v * v / total
        self.pd -= p * d / total
        self.vd -= v * d / total
        self.dd -= d * d / total
        return d / total

    def follow(self, other: "Body") -> None:
        """Take the position and velocity of another estimate, and keep the offset."""
        self.predict(other.time_ns)
        self.time_ns, self.position, self.velocity = other.time_ns, other.position, other.velocity
        self.pp, self.pv, self.vv, self.pd, self.vd = other.pp, other.pv, other.vv, 0.0, 0.0


def turn_of_axis(before: float, after: float) -> complex:
    """Return the rotation of a body between two headings. To reverse is not to turn."""
    return cmath.exp(1j * math.remainder(after - before, math.pi))
