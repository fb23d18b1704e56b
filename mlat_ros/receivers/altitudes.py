"""An address's altitudes: whether they are of one aircraft, and which to give frames with none."""

import math
from dataclasses import dataclass

from mlat_ros.base.values import NANOSECONDS, NEVER_NS

_ALTITUDE_NS = 15 * NANOSECONDS  # How long one is carried on, or compared with later ones.
_CLIMB_NS, _STEEPEST = 8 * NANOSECONDS, 40.0  # The least time to measure a climb over, and m/s.
_JUMP, _JUMP_RATE = 70.0, 60.0  # Two steps of Gillham code in metres, and m/s beyond any airliner.
_MOST_LEVELS = 8


@dataclass(slots=True)
class _Level:
    """A run of altitudes that one aircraft could have flown."""

    time_ns: int
    altitude: float
    resumed_ns: int = NEVER_NS
    """When the address last jumped back to it."""

    def reaches(self, time_ns: int, altitude: float) -> bool:
        age_ns = abs(time_ns - self.time_ns)
        reach = _JUMP + _JUMP_RATE * age_ns * 1e-9
        return age_ns < _ALTITUDE_NS and abs(altitude - self.altitude) < reach


class AltitudeJumps:
    """An address is shared while its altitudes keep jumping back to two or more levels.

    Garbled altitudes differ from each other, so they leave only the true level to come back to.
    """

    def __init__(self) -> None:
        self._levels: list[_Level] = []  # The latest comes last.
        self._shared_ns = NEVER_NS

    def is_shared(self, time_ns: int) -> bool:
        return abs(time_ns - self._shared_ns) < _ALTITUDE_NS

    def note(self, time_ns: int, altitude: float) -> bool:
        """Take an altitude, and tell whether it is a jump from the one before."""
        if self._levels and (last := self._levels[-1]).reaches(time_ns, altitude):
            last.time_ns, last.altitude = time_ns, altitude
            return False
        recent = [own for own in self._levels if abs(time_ns - own.time_ns) < _ALTITUDE_NS]
        others = [own for own in recent if not own.reaches(time_ns, altitude)]
        resumes = len(others) < len(recent)
        if resumes and any(abs(time_ns - own.resumed_ns) < _ALTITUDE_NS for own in others):
            self._shared_ns = time_ns
        level = _Level(time_ns, altitude, time_ns if resumes else NEVER_NS)
        self._levels = [*others, level][-_MOST_LEVELS:]
        return bool(recent)


class CarriedAltitude:
    """The last altitude, moved on at the rate of climb. After a jump there is none."""

    def __init__(self) -> None:
        self._jumps = AltitudeJumps()
        self._last = self._climb_from = (0, math.nan)
        self._climb, self._airborne = 0.0, False

    def is_shared(self, time_ns: int) -> bool:
        return self._jumps.is_shared(time_ns)

    def note(self, time_ns: int, altitude: float, airborne: bool) -> None:
        jumped = self._jumps.note(time_ns, altitude)
        if shared := self.is_shared(time_ns):
            self._climb_from, self._climb = (0, math.nan), 0.0
        if jumped or shared:
            self._last = 0, math.nan
            return
        self._last, self._airborne = (time_ns, altitude), airborne
        then_ns, then = self._climb_from
        if not 0 <= time_ns - then_ns < _CLIMB_NS or math.isnan(then):
            climb = (altitude - then) / max((time_ns - then_ns) * 1e-9, 1.0)
            self._climb = climb if abs(climb) < _STEEPEST else 0.0
            self._climb_from = self._last

    def at(self, time_ns: int, on_ground: bool) -> float:
        """Return metres or NaN. An altitude from the air is not for a frame from the ground."""
        since_ns = time_ns - self._last[0]
        if not 0 <= since_ns < _ALTITUDE_NS or (on_ground and self._airborne):
            return math.nan
        return self._last[1] + self._climb * since_ns * 1e-9
