"""The density of a sensor's false alarms, from its latest detections that proved to be nothing."""

import math
from collections.abc import Sequence

_LEAST_DENSITY = 1e-6  # For each square metre and scan. New things come about as often.
_MEMORY = 5.0  # Scans.
_NARROWEST = 30.0  # Sigmas of the noise: the least side of the area that they are spread over.


class ClutterDensity:
    """They are taken to be uniform over a rectangle with their own mean and variances."""

    def __init__(self) -> None:
        self.value, self._time_ns = _LEAST_DENSITY, 0
        self._sums = [0.0] * 5  # Of 1, x, y, x² and y², fading.

    def update(self, points: Sequence[complex], time_ns: int, period: float, noise: float) -> None:
        fading = math.exp(-abs(time_ns - self._time_ns) * 1e-9 / (_MEMORY * period))
        count, x, y, xx, yy = (own * fading for own in self._sums)
        for point in points:
            count, x, y = count + 1, x + point.real, y + point.imag
            xx, yy = xx + point.real**2, yy + point.imag**2
        self._sums, self._time_ns, self.value = [count, x, y, xx, yy], time_ns, _LEAST_DENSITY
        if count > _MEMORY:  # Fewer say too little of the area.
            least = _NARROWEST**2 * noise
            wide, deep = (
                12 * (b / count - (a / count) ** 2) + least for a, b in ((x, xx), (y, yy))
            )
            self.value = max(count / _MEMORY / math.sqrt(wide * deep), _LEAST_DENSITY)
