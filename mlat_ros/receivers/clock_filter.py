"""Free-running counters, set by aircraft that say where they are.

One Kalman filter holds every receiver's offset and drift, so each pair that hears an aircraft
informs the whole network. Lengths are metres.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Integers

_FIRST_OFFSET, _FIRST_DRIFT = 1.5e6, 6e4  # 5 ms, and 200 ppm.
_DRIFT_WANDER, _OFFSET_WANDER = 0.6, 2.0  # In a second: 2 parts in a billion, and 7 ns.
_PLACE_SIGMA = 30.0  # Of an ADS-B position at the moment that it is sent,
_HEIGHT_SIGMA = 200.0  # and of its height, whose error all aircraft share.
_FIXED_WANDER = 1.0  # In a second, of a delay that is said to be fixed: it lets early errors fade.
_WIDTHS = (1e5, 3e3, 300.0, 30.0, 6.0, 3.5, 3.5)  # Sigmas, narrowing, at which a miss counts half.
_MISS = 5.0  # Sigmas.
_MEAN_RATE = 0.15  # The newest transmission's share in an aircraft's mean squared miss.
_HALF_WEIGHT = 4.0  # The mean squared miss, in sigmas, at which an aircraft counts half.
_STEP_RATE, _STEPPED = 0.1, 0.75  # For a receiver's share of misses, and what means a step.
_MOST_AIRCRAFT = 5000


class Residuals(NamedTuple):
    """A row for each transmission, and a column for each receiver."""

    seconds: Floats
    """Since the filter's time."""
    addresses: Integers
    residuals: Floats
    """Arrival minus the distance from the claimed place, NaN where it was not heard."""
    directions: Floats


class ClockFilter:
    def __init__(self, sigmas: Floats) -> None:
        self._count = count = len(sigmas)
        self._sigmas, self.exact = sigmas, np.zeros(count, bool)
        self.state, self.covariance = np.zeros(2 * count), np.zeros((2 * count, 2 * count))
        self.miss_share, self.steps = np.zeros(count), np.zeros(count, np.int64)
        self._mean_squares: dict[int, float] = {}

    def offsets(self, receivers: Integers, seconds: Floats) -> Floats:
        return self.state[receivers] + self.state[self._count + receivers] * seconds

    def uncertainties(self) -> Floats:
        """Return each clock's standard deviation against the best exact one, a second from now."""
        own, count = np.diag(self.covariance), self._count
        apart = own[:count, None] + own[:count] - 2 * self.covariance[:count, :count]
        least = apart[:, self.exact].min(axis=1) if self.exact.any() else own[:count]
        return np.sqrt(np.maximum(least, 0) + np.maximum(own[count:], 0))

    def reset(self, receiver: int, keep_drift: bool = False) -> None:
        """Know a clock only roughly again."""
        self.exact[receiver], self.miss_share[receiver] = False, 0.0
        for index, sigma in ((receiver, _FIRST_OFFSET), (self._count + receiver, _FIRST_DRIFT))[
            : 2 - keep_drift
        ]:
            self.covariance[index], self.covariance[:, index] = 0.0, 0.0
            self.covariance[index, index] = sigma**2
            self.state[index] *= keep_drift

    def anchor(self, receiver: int) -> None:
        """Take one clock, as it now stands, for the common one."""
        shift = np.eye(self._count)
        shift[:, receiver] -= 1
        both = np.kron(np.eye(2), shift)
        self.covariance, self.exact[receiver] = both @ self.covariance @ both.T, True

    def advance(self, seconds: float, anchor_wanders: bool) -> None:
        moves, t = np.kron([[1, seconds], [0, 1]], np.eye(self._count)), abs(seconds)
        own = _DRIFT_WANDER**2 * np.array([[t**3 / 3, t * t / 2], [t * t / 2, t]])
        own[0, 0] += _OFFSET_WANDER**2 * t
        free = (~self.exact).astype(float)
        shares = np.diag(free) + np.outer(free, free) * anchor_wanders
        self.state = moves @ self.state
        self.covariance = moves @ self.covariance @ moves.T + np.kron(own, shares)
        delayed = np.flatnonzero(self.exact & (np.diag(self.covariance)[: self._count] > 0))
        self.covariance[delayed, delayed] += _FIXED_WANDER**2 * t

    def update(self, observed: Residuals) -> None:
        heard, used = ~np.isnan(observed.residuals), np.flatnonzero(np.diag(self.covariance) > 0)
        residuals = np.nan_to_num(
            observed.residuals
            - self.state[: self._count]
            - np.outer(observed.seconds, self.state[self._count :])
        )
        residuals -= (residuals.sum(axis=1) / heard.sum(axis=1))[:, None]
        mean_squares = np.array(
            [self._mean_squares.get(address, 1.0) for address in observed.addresses.tolist()]
        )
        prior = self.covariance[np.ix_(used, used)]
        scale = np.sqrt(np.diag(prior))
        prior_information = np.linalg.inv(
            prior / np.outer(scale, scale) + 1e-12 * np.eye(len(used))
        ) / np.outer(scale, scale)
        weights = heard * 1.0
        aircraft_weights = 1 / (1 + (mean_squares / _HALF_WEIGHT) ** 2)
        shift = np.zeros(2 * self._count)
        settled = self.uncertainties()[heard.any(axis=0)].max() < 10 * self._sigmas.max()
        for width in _WIDTHS[-4:] if settled else _WIDTHS:
            information, info_vector = self._equations(
                observed, residuals, weights, aircraft_weights
            )
            posterior = np.linalg.inv(
                (prior_information + information[np.ix_(used, used)]) * np.outer(scale, scale)
            ) * np.outer(scale, scale)
            shift[used] = posterior @ info_vector[used]
            misses = self._misses(observed, residuals, shift, heard)
            weights = heard / (1 + (misses / width) ** 4)
            squares = np.minimum(misses**2, _MISS**2).sum(axis=1) / np.maximum(
                heard.sum(axis=1) - 1, 1
            )
            aircraft_weights = 1 / (
                1
                + (np.maximum(mean_squares, squares * (_WIDTHS[-1] / width) ** 2) / _HALF_WEIGHT)
                ** 2
            )
        self.state += shift
        self.covariance[np.ix_(used, used)] = (posterior + posterior.T) / 2
        self._judge(observed.addresses, heard, misses, squares)

    def _equations(
        self, observed: Residuals, residuals: Floats, weights: Floats, aircraft_weights: Floats
    ) -> tuple[Floats, Floats]:
        """Return the normal equations of the clocks, with each emission and place eliminated."""
        precisions = weights / self._sigmas**2 + 1e-30
        rows = np.concatenate([observed.directions, np.ones_like(residuals)[:, :, None]], axis=2)
        weighted = rows * precisions[:, :, None]
        own = weighted.transpose(0, 2, 1) @ rows + np.diag(
            [_PLACE_SIGMA**-2] * 2 + [_HEIGHT_SIGMA**-2, 0.0]
        )
        each = -weighted @ np.linalg.solve(own, weighted.transpose(0, 2, 1))
        each[:, np.arange(self._count), np.arange(self._count)] += precisions
        levers = aircraft_weights * observed.seconds ** np.arange(3)[:, None]
        blocks = np.tensordot(levers, each, 1)
        info_vectors = levers[:2] @ np.einsum("kij,kj->ki", each, residuals)
        return np.block([[blocks[0], blocks[1]], [blocks[1], blocks[2]]]), info_vectors.ravel()

    def _misses(
        self, observed: Residuals, residuals: Floats, shift: Floats, heard: Booleans
    ) -> Floats:
        """Return each arrival's distance from its transmission's median, in sigmas."""
        errors = residuals - shift[: self._count] - np.outer(observed.seconds, shift[self._count :])
        ordered = np.sort(np.where(heard, errors, np.inf), axis=1)
        count = heard.sum(axis=1)
        rows = np.arange(len(errors))
        middle = (ordered[rows, count // 2] + ordered[rows, (count - 1) // 2]) / 2
        return (errors - middle[:, None]) * heard / np.sqrt(self._sigmas**2 + _PLACE_SIGMA**2 / 2)

    def _judge(self, addresses: Integers, heard: Booleans, misses: Floats, squares: Floats) -> None:
        """Blame a receiver that misses most aircraft, and an aircraft that most receivers miss."""
        missed, counts = np.abs(misses) > _MISS, heard.sum(axis=0)
        rate = 1 - (1 - _STEP_RATE) ** counts
        self.miss_share += rate * (missed.sum(axis=0) / np.maximum(counts, 1) - self.miss_share)
        blamed = self.miss_share > _STEPPED / 2
        for address, square, fair in zip(
            addresses.tolist(), squares.tolist(), ~np.any(missed & blamed, axis=1), strict=True
        ):
            mean_square = self._mean_squares.pop(address, 1.0)
            self._mean_squares[address] = mean_square + _MEAN_RATE * fair * (square - mean_square)
        while len(self._mean_squares) > _MOST_AIRCRAFT:
            del self._mean_squares[next(iter(self._mean_squares))]

    def stepped(self) -> list[int]:
        return np.flatnonzero(self.miss_share > _STEPPED).tolist()
