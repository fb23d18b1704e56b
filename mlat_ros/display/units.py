"""The units in which the picture words speeds, heights and distances."""

import math
from typing import NamedTuple

from mlat_ros.base.units import FOOT, KNOT


class Unit(NamedTuple):
    name: str
    size: float
    """In metres, or in metres a second."""


class Units(NamedTuple):
    speed: Unit
    short: Unit
    """For heights, and for distances under one `long`."""
    long: Unit

    def motion(self, speed: float, height: float | None) -> str:
        words = f"{speed / self.speed.size:.0f} {self.speed.name}"
        if height is None:
            return words
        height /= self.short.size
        return f"{words} {height:.{int(abs(height) < 10)}f} {self.short.name} up"

    def round_distance(self, most: float) -> tuple[float, Unit]:
        """Return the metres of the longest distance that fits and is round, and its unit."""
        unit = self.long if most >= self.long.size else self.short
        return round_length(most / unit.size) * unit.size, unit


METRIC = Units(Unit("m/s", 1.0), Unit("m", 1.0), Unit("km", 1000.0))
UNITS = {
    "metric": METRIC,
    "aviation": Units(Unit("kt", KNOT), Unit("ft", FOOT), Unit("NM", KNOT * 3600)),
}


def round_length(most: float) -> float:
    """Return the longest of 1, 2 and 5 times a power of ten that fits."""
    power = 10.0 ** math.floor(math.log10(most))
    return max((factor * power for factor in (2, 5) if factor * power <= most), default=power)
