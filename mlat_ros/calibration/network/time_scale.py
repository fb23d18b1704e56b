"""Measures the second of counters that agree with each other, against the speed of light."""

from itertools import combinations
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.calibration.network.references import References, geometry

_STATIONS, _FEWEST_PAIRS = 4, 3  # That are compared, and that must agree.
_FEWEST_AIRCRAFT, _LARGEST_MISS = 5, 150.0  # For a pair, and the metres that most must fit to.
_RANGE_SIGMA = 100.0  # Metres, for each aircraft. Its height is at first only a pressure altitude.
_AGREEING = 0.01  # Of the scale.


class Scale(NamedTuple):
    sigma: float
    ratio: float
    """Of the counted time to the true time."""
    stations: tuple[int, int]


def _of_pair(references: References, places: Floats, one: int, other: int) -> Scale | None:
    gaps = references.lags[:, other] - references.lags[:, one]
    own, gaps = references.take(~np.isnan(gaps)), gaps[~np.isnan(gaps)]
    if (aircraft := len(np.unique(own.address))) < _FEWEST_AIRCRAFT:
        return None
    ranges = geometry(own.position, places[[one, other]])[0]
    seconds = (own.time_ns - own.time_ns[0]) * 1e-9
    design = np.column_stack([np.ones(len(gaps)), seconds, ranges[:, 1] - ranges[:, 0]])
    inverse = np.linalg.pinv(design.T @ design)
    solution = inverse @ design.T @ gaps
    if not np.median(np.abs(gaps - design @ solution)) < _LARGEST_MISS * solution[2]:
        return None
    sigma = _RANGE_SIGMA * np.sqrt(inverse[2, 2] * len(gaps) / aircraft)
    return Scale(sigma, solution[2], (one, other))


def time_scale(references: References, places: Floats) -> Scale | None:
    """Return None while the traffic does not show it. `references` has its lags in metres.

    A wrong place stretches all baselines to that station, so pairs without it must agree too.
    """
    heard = ~np.isnan(references.lags) * 1.0
    merits = heard.T @ heard * np.linalg.norm(places[:, None] - places, axis=2)
    chosen = list(divmod(int(merits.argmax()), len(places)))
    while len(chosen) < _STATIONS and (least := merits[chosen].min(axis=0)).any():
        chosen.append(int(least.argmax()))
    found = list(
        filter(None, (_of_pair(references, places, *own) for own in combinations(chosen, 2)))
    )
    for best in sorted(found):
        pairs = [set(own.stations) for own in found if abs(own.ratio / best.ratio - 1) < _AGREEING]
        if len(pairs) >= _FEWEST_PAIRS and not set.intersection(*pairs):
            return best
    return None
