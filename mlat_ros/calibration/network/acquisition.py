"""The first comparison of two clocks: the line in time on which most aircraft agree.

Aircraft that state false positions need not be few. They are in different places, so they disagree
with each other, and two honest ones outvote them.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Integers, run_starts
from mlat_ros.calibration.network.clock_filter import ClockFilter
from mlat_ros.calibration.network.references import PLACE_SIGMA, References

_MOST_AIRCRAFT, _MOST_EACH = 16, 5  # In a comparison, and the latest transmissions of each.
_MOST_PEERS = 5  # With which one station is compared.
_SHORTEST = 0.8  # Seconds over which one aircraft gives a rate.
_FEWEST_ALONE = 3  # Transmissions, if there is only one aircraft.
_AGREEING = 4.0  # Sigmas.
_INFLATION = 4.0  # Of the line's covariance, since the filter is then given its last points again.


class Line(NamedTuple):
    support: float
    """The number of aircraft on it, plus a fraction that grows as they fit better."""
    coefficients: Floats
    covariance: Floats


def _sample(addresses: Integers) -> Integers:
    """Choose the latest rows of the aircraft that have most, and sort them by aircraft."""
    _, which, counts = np.unique(addresses, return_inverse=True, return_counts=True)
    order = np.argsort(which, kind="stable")
    later = np.cumsum(counts)[which[order]] - np.arange(len(order))
    busiest = np.argsort(np.argsort(-counts, kind="stable")) < _MOST_AIRCRAFT
    return order[(later <= _MOST_EACH) & busiest[which[order]]]


def consensus(seconds: Floats, gaps: Floats, addresses: Integers, sigma: float) -> Line | None:
    """Try the line of each aircraft, and fit one to all that agree with the best."""
    rows = _sample(addresses)
    seconds, gaps = seconds[rows], gaps[rows]
    starts = np.flatnonzero(run_starts(addresses[rows]))
    counts = np.diff(np.append(starts, len(rows)))
    long = seconds[starts + counts - 1] - seconds[starts] > _SHORTEST
    first, last = starts[long, None], (starts + counts - 1)[long, None]
    if not len(first):
        return None
    slopes = (gaps[last] - gaps[first]) / (seconds[last] - seconds[first])
    misses = (gaps - gaps[first] - slopes * (seconds - seconds[first])) / (_AGREEING * sigma)
    near = np.abs(misses) < 1
    agreeing = np.add.reduceat(near, starts, axis=1, dtype=np.int64) > counts / 2
    supports = agreeing.sum(axis=1) + (near * (1 - misses**2)).sum(axis=1) / (len(rows) + 1)
    best = supports.argmax()
    used = near[best] & np.repeat(agreeing[best], counts)
    if supports[best] < min(len(starts), 2) or used.sum() < _FEWEST_ALONE:
        return None
    design = np.column_stack([np.ones(used.sum()), seconds[used]])
    if np.ptp(design[:, 1]) < _SHORTEST:
        return None
    inverse = np.linalg.inv(design.T @ design)
    return Line(supports[best], inverse @ design.T @ gaps[used], _INFLATION * sigma**2 * inverse)


def _pairs(heard: Booleans, cluster: Integers) -> list[tuple[int, int]]:
    """Return stations of different clusters that have heard most together."""
    shared = (heard.T * 1.0 @ heard) * (cluster[:, None] != cluster)
    chosen = np.zeros(shared.shape, bool)
    np.put_along_axis(chosen, np.argsort(-shared, axis=1)[:, :_MOST_PEERS], True, axis=1)
    chosen = np.triu(chosen | chosen.T) & (shared >= _FEWEST_ALONE)
    return [(one, other) for one, other in np.argwhere(chosen).tolist()]


def acquire(clocks: ClockFilter, references: References, places: Floats, sigmas: Floats) -> None:
    """Merge the clusters that these transmissions link, by the best supported links first."""
    if not (pairs := _pairs(~np.isnan(references.lags), clocks.cluster)):
        return

    def line_of(one: int, other: int) -> Line | None:
        rows = residuals.heard[:, one] & residuals.heard[:, other]
        gaps = residuals.errors[rows, other] - residuals.errors[rows, one]
        sigma = np.sqrt(sigmas[one] ** 2 + sigmas[other] ** 2 + PLACE_SIGMA**2)
        return consensus(residuals.seconds[rows, other], gaps, references.address[rows], sigma)

    residuals = clocks.residuals(references, places)
    supports = {pair: line.support for pair in pairs if (line := line_of(*pair))}
    for pair in sorted(supports, key=lambda pair: -supports[pair]):
        one, other = sorted(pair, key=lambda station: clocks.cluster[station])
        if clocks.cluster[one] != clocks.cluster[other] and (line := line_of(one, other)):
            clocks.merge(one, other, line.coefficients, line.covariance)
            residuals = clocks.residuals(references, places)
