"""Each sensor's bias against the multilateration: in place, in time, and in azimuth.

A detection lies J b from the middle of its body, where b stacks all sensors' biases. Each body's
offset from its antenna is unknown too, and one aircraft cannot tell the two apart. So this is
Friedland's two-stage Kalman filter: a body keeps the sensitivity G of its offset to b, and b is
updated through J + G. Vectors in the plane are complex.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlat_ros.base.data import Floats
from mlat_ros.site.model import Sensor

Sensitivity = NDArray[np.complex128]

# Priors. A bias is as large as the sensor's noise, within limits, or else one aircraft's offset
# would spoil a fine sensor. The speed makes that a time.
_LEAST_SHIFT, _SPEED, _LEADS, _AZIMUTH = 1.0, 15.0, (0.05, 0.3), 0.003  # m, m/s, s and radians.
_USUAL_OFFSET = 10.0  # Metres: the sigma of what all bodies' offsets along their headings share.
_FADING = 1e-9 / 36_000  # The share of the prior's variance that returns, a nanosecond: 10 hours.
_PROVEN = 2.0  # Sigmas.
_LASTING = 5.0  # Seconds for which errors repeat, so that a rapid sensor learns no faster.


class Bias(NamedTuple):
    east: float
    north: float
    lead: float
    """Seconds by which its stamps are early."""
    azimuth: float
    """Radians anticlockwise about the sensor, if its place is known."""


_SIZE = len(Bias._fields)


def _prior(sensor: Sensor) -> Bias:
    shift = max(sensor.sigma, _LEAST_SHIFT)
    return Bias(shift, shift, float(np.clip(sensor.sigma / _SPEED, *_LEADS)), _AZIMUTH)


class Residual(NamedTuple):
    sensitivity: Sensitivity
    """J + G."""
    error: complex
    variance: float


class Registration:
    def __init__(self, sensors: Sequence[Sensor]) -> None:
        self._places = [
            None if own.position is None else complex(*own.position[:2]) for own in sensors
        ]
        self._prior = np.append(list(map(_prior, sensors)), _USUAL_OFFSET) ** 2
        self.state, self._covariance = np.zeros(len(self._prior)), np.diag(self._prior)
        self._time_ns: int | None = None
        self._remember()

    def _remember(self) -> None:
        """Keep plain numbers, since they are read for every pair of a detection and a track."""
        self.biases = list(map(Bias._make, self.state[:-1].reshape(-1, _SIZE).tolist()))
        is_proven = self.state**2 > _PROVEN**2 * self._covariance.diagonal()
        self.proven = list(
            map(Bias._make, (self.state * is_proven)[:-1].reshape(-1, _SIZE).tolist())
        )
        """The same, but with 0 for what may well be 0."""
        self._variances = self._covariance.diagonal()[:-1].reshape(-1, _SIZE).tolist()

    def _arm(self, sensor: int, point: complex) -> complex:
        place = self._places[sensor]
        return 0j if place is None else 1j * (point - place)

    def error(self, sensor: int, point: complex, velocity: complex, only_proven: bool) -> complex:
        """Return J b. A body with an offset needs all of b, since their errors cancel."""
        east, north, lead, azimuth = (self.proven if only_proven else self.biases)[sensor]
        return complex(east, north) + lead * velocity + azimuth * self._arm(sensor, point)

    def variance(self, sensor: int, point: complex, velocity: complex) -> float:
        """Return that of `error`, roughly."""
        east, north, lead, azimuth = self._variances[sensor]
        turned = azimuth * abs(self._arm(sensor, point)) ** 2
        return float(max(east, north) + lead * abs(velocity) ** 2 + turned)

    def sensitivity(self, heading: complex) -> Sensitivity:
        """Return G for a body's first offset, which is the usual one. `heading` is 0 if unknown."""
        return np.append(np.zeros(len(self.state) - 1, complex), heading)

    def jacobian(self, sensor: int, point: complex, velocity: complex) -> Sensitivity:
        row, first = np.zeros(len(self.state), complex), sensor * _SIZE
        row[first : first + _SIZE] = 1, 1j, velocity, self._arm(sensor, point)
        return row

    def update(self, time_ns: int, period: float, residuals: Sequence[Residual]) -> Floats:
        """Take a scan of a sensor with this period. Return the change of the state."""
        elapsed_ns, self._time_ns = abs(time_ns - (self._time_ns or time_ns)), time_ns
        prior = self._covariance + np.diag(self._prior * min(elapsed_ns * _FADING, 1.0))
        rows, errors, variances = map(np.array, zip(*residuals, strict=True))
        weighted = rows.conj().T / (variances * max(_LASTING / period, 1.0))
        posterior = np.linalg.solve(np.eye(len(prior)) + prior @ (weighted @ rows).real, prior)
        self._covariance = (posterior + posterior.T) / 2
        self.state += (change := self._covariance @ (weighted @ errors).real)
        self._remember()
        return change
