"""One Kalman filter on every clock's offset and rate, in metres and metres a second.

A clock reads t + (offset + rate (t - T)) / c at the common time t, where T is the filter's time.
Only differences between clocks can be seen. So they form clusters, each of clocks that have been
compared with each other. A cluster has GPS for its time base, or else its first clock. That
choice moves all of its clocks alike, and changes no difference and no uncertainty.
"""

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Integers
from mlat_ros.calibration.network.references import Precision, References, Residuals, geometry

GPS_CLUSTER = -1
LEAST_WANDER = 0.6
"""Of a crystal's rate in a second: two parts in a billion."""

_MOST_WANDER = 60.0
_OFFSET_WANDER = 2.0  # In a second: 7 ns.
_FIXED_WANDER = 1.0  # In a second, of a delay that is said to be fixed: it lets early errors fade.
# If successive corrections of a rate have the same sign, the filter lags. These are the seconds
# over which each is summed, the gain on the logarithm of the wander, and the product to aim for.
_LEARNING_SECONDS, _LEARNING_GAIN, _USUAL_PRODUCT = 1.9, 0.15, 0.5
_PRODUCTS = (-3.0, 6.0)  # The limits on one such product, in sigmas squared.


class ClockFilter:
    """A GPS clock has no rate, and an offset with a prior of `delay_sigma`: its fixed delay."""

    def __init__(self, count: int, speed: float, delay_sigma: float) -> None:
        self._count, self._speed, self._delay_sigma = count, speed, delay_sigma
        self.state, self.covariance = np.zeros(2 * count), np.zeros((2 * count, 2 * count))
        self.time_ns, self.is_gps = 0, np.zeros(count, bool)
        self.cluster: Integers = np.arange(count)
        """For each clock, the first of its cluster, or `GPS_CLUSTER`."""
        self.wander = np.full(count, LEAST_WANDER)
        self._corrected, self._expected, self._last_correction = np.zeros((3, count))
        self._learned_ns = 0

    @property
    def offsets(self) -> Floats:
        return self.state[: self._count]

    @property
    def rates(self) -> Floats:
        return self.state[self._count :]

    def errors(self, stations: Integers | slice, readings: Floats) -> Floats:
        """Return the seconds by which clocks are ahead, given what they read after T."""
        offsets, rates = self.offsets[stations], self.rates[stations]
        return (offsets + rates * readings) / (self._speed + rates)

    def _medians(self, values: Floats) -> Floats:
        """Return the median over each clock's cluster, which for that of GPS is 0."""
        medians = np.zeros(self._count)
        for label in set(self.cluster.tolist()) - {GPS_CLUSTER}:
            own = np.sort(values[members := self.cluster == label])
            medians[members] = (own[len(own) // 2] + own[(len(own) - 1) // 2]) / 2
        return medians

    def true_seconds(self) -> Floats:
        """Return the length of a second of each clock's time base. Most crystals run true."""
        return 1 + self._medians(self.rates) / self._speed

    def residuals(self, references: References, places: Floats) -> Residuals:
        heard = ~np.isnan(references.lags)
        lags = np.where(heard, references.lags, self.offsets / self._speed)
        since = (references.time_ns - self.time_ns)[:, None].astype(np.float64) * 1e-9
        lags -= self.errors(slice(None), since + lags)
        ranges, directions = geometry(references.position, places)
        errors = (lags * self._speed - ranges / self.true_seconds()) * heard
        errors -= errors.sum(axis=1, keepdims=True) / np.maximum(heard.sum(axis=1), 1)[:, None]
        return Residuals(heard, errors * heard, since + lags, directions, references.variances)

    def pair_variances(self) -> Floats:
        """Return that of each difference of two clocks, a second from now, or else infinity."""
        count = self._count
        joint = self.covariance[:count, :count] + self.covariance[count:, count:]
        own = joint.diagonal()
        apart = np.maximum(own[:, None] + own - 2 * joint, 0.0)
        apart[self.cluster[:, None] != self.cluster] = np.inf
        np.fill_diagonal(apart, np.inf)
        return apart

    def variances_among(self, heard: Booleans) -> Floats:
        """Return that of each clock against the mean of the clocks that each row marks."""
        joint = self.covariance[: self._count, : self._count]
        shares = heard / np.maximum(heard.sum(axis=1), 1)[:, None]
        cross = shares @ joint
        return np.maximum(joint.diagonal() - 2 * cross + (cross * shares).sum(axis=1)[:, None], 0.0)

    def _subtract(self, clocks: Integers, plus: Integers | None, minus: Integers) -> None:
        """Transform the covariance as for x[clocks] += x[plus] - x[minus]."""
        for matrix in (self.covariance, self.covariance.T):
            for first in (0, self._count):
                gained = 0.0 if plus is None else matrix[first + plus]
                matrix[first + clocks] += gained - matrix[first + minus]

    def _to_time_bases(self) -> None:
        free = np.flatnonzero(self.cluster != GPS_CLUSTER)
        self._subtract(free, None, self.cluster[free])

    def regroup(self, labels: Integers) -> None:
        """Split clusters, so that only clocks with the same label stay together."""
        together = (labels[:, None] == labels) & (self.cluster[:, None] == self.cluster)
        together |= np.outer(self.is_gps, self.is_gps)
        by_gps = together[:, self.is_gps].any(axis=1)
        self.cluster = np.where(by_gps, GPS_CLUSTER, together.argmax(axis=1))
        self._to_time_bases()
        self.covariance *= np.tile(self.cluster[:, None] == self.cluster, (2, 2))

    def detach(self, clock: int) -> None:
        """Forget how a clock compares with the others. It runs on as last estimated."""
        self.is_gps[clock] = False
        self.regroup(np.where(np.arange(self._count) == clock, 1, 0))

    def hold_to_gps(self, clock: int, offset: float = 0.0) -> None:
        self.detach(clock)
        self.is_gps[clock], self.cluster[clock] = True, GPS_CLUSTER
        self.offsets[clock], self.rates[clock] = offset, 0.0
        self.covariance[clock, clock] = self._delay_sigma**2

    def merge(self, clock: int, other: int, line: Floats, covariance: Floats) -> None:
        """Move the other's cluster onto this clock's, of which it is ahead by a line in time."""
        moved = np.flatnonzero(self.cluster == self.cluster[other])
        speeds = (self._speed + self.rates[moved]) / (1 - line[1] / self._speed)
        self.offsets[moved] += line[0] * speeds / self._speed
        self.rates[moved] = speeds - self._speed
        self._subtract(moved, np.array([clock]), np.array([other]))
        both = np.concatenate([moved, self._count + moved])
        self.covariance[np.ix_(both, both)] += np.kron(covariance, np.ones((len(moved),) * 2))
        self.cluster[moved] = self.cluster[clock]

    def advance(self, time_ns: int) -> None:
        seconds, self.time_ns = (time_ns - self.time_ns) * 1e-9, time_ns
        count, t, matrix = self._count, abs(seconds), self.covariance
        self.offsets[:] += self.rates * seconds
        matrix[:count] += seconds * matrix[count:]
        matrix[:, :count] += seconds * matrix[:, count:]
        offset, rate = np.arange(count), np.arange(count, 2 * count)
        noise = self.wander**2 * t * ~self.is_gps
        room = np.maximum(self._delay_sigma**2 - matrix[offset, offset], 0.0)
        own = np.where(self.is_gps, np.minimum(_FIXED_WANDER**2 * t, room), _OFFSET_WANDER**2 * t)
        matrix[offset, offset] += noise * t * t / 3 + own
        matrix[offset, rate] += noise * t / 2
        matrix[rate, offset] += noise * t / 2
        matrix[rate, rate] += noise
        self._to_time_bases()

    def update(self, residuals: Residuals, precision: Precision, held: Booleans) -> None:
        """`held` clocks are considered but not updated, as in the Schmidt-Kalman filter."""
        slopes = np.ones_like(residuals.seconds), residuals.seconds
        information, info_vector = precision.normal_equations(slopes, residuals.errors)
        prior = self.covariance
        posterior = np.linalg.solve(np.eye(len(prior)) + prior @ information, prior)
        self.covariance = (posterior + posterior.T) / 2
        shift = self.covariance @ info_vector
        if len(own := np.flatnonzero(np.tile(held, 2))):
            shift[own], self.covariance[np.ix_(own, own)] = 0.0, prior[np.ix_(own, own)]
        self.state += shift
        self._learn_wander(shift[self._count :], (prior - posterior)[self._count :, self._count :])

    def _learn_wander(self, corrections: Floats, covariance: Floats) -> None:
        """Adapt each clock's process noise until the corrections of its rate are white."""
        members = (self.cluster[:, None] == self.cluster) & (self.cluster != GPS_CLUSTER)
        centring = np.eye(self._count) - members / np.maximum(members.sum(axis=1), 1)[:, None]
        self._corrected += corrections - self._medians(corrections)
        self._expected += ((centring @ covariance) * centring).sum(axis=1)
        if abs(self.time_ns - self._learned_ns) * 1e-9 >= _LEARNING_SECONDS:
            seen = self._expected > 1e-6
            sigmas = self._corrected / np.sqrt(np.maximum(self._expected, 1e-6)) * seen
            products = np.clip(sigmas * self._last_correction, *_PRODUCTS)
            wander = self.wander * np.exp(_LEARNING_GAIN * (products - _USUAL_PRODUCT) * seen)
            self.wander = np.clip(wander, LEAST_WANDER, _MOST_WANDER)
            self._last_correction, self._learned_ns = sigmas, self.time_ns
            self._corrected[:] = self._expected[:] = 0.0
