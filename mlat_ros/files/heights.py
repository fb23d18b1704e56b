"""Gives a height to the rows of truth that have none."""

import logging
from collections.abc import Iterator
from typing import Any

import numpy as np

from mlat_ros.base.data import TRUTH, Floats, Integers, Rows, split_runs
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.site.geodesy import Origin
from mlat_ros.storage.spool import Spool

_log = logging.getLogger(__name__)

REACH_NS = 60 * NANOSECONDS
"""How far in time a target's known height is used."""

HEIGHTLESS = np.dtype([("time_ns", "i8"), ("address", "i8"), ("place", "f8", 2)])
"""`place` is x and y, or with an origin, latitude and longitude."""


def _interpolated(times_ns: Integers, known_ns: Integers, heights: Floats) -> Floats:
    after = np.searchsorted(known_ns, times_ns)
    sides = np.clip([after - 1, after], 0, len(known_ns) - 1)
    gaps_ns = np.abs(known_ns[sides] - times_ns)
    weights = (gaps_ns <= REACH_NS) / np.maximum(gaps_ns, 1)
    total, filled = weights.sum(axis=0), np.full(len(times_ns), np.nan)
    return np.divide((weights * heights[sides]).sum(axis=0), total, out=filled, where=total > 0)


def truth_rows(keys: Any, coordinates: Any, origin: Origin | None) -> Rows:
    """The three coordinates are geodetic if there is an origin."""
    truth = np.zeros(len(keys["time_ns"]), TRUTH)
    truth["time_ns"], truth["address"] = keys["time_ns"], keys["address"]
    truth["position"] = origin.to_local(*coordinates) if origin else np.column_stack(coordinates)
    return truth


def with_heights(
    lacking: Spool, known: Spool, origin: Origin | None, ground_z: float
) -> Iterator[Rows]:
    """Yield the `HEIGHTLESS` rows of `lacking` as truth in the site's frame.

    A height is interpolated between the target's known ones. With none in reach it is the ground's.
    """
    ground = ground_z + (origin.height if origin else 0.0)
    guessed = 0
    for piece in lacking.pieces():
        # Minute by minute, since a few rows may span a whole day of known ones.
        for part in split_runs(piece, piece["time_ns"] // REACH_NS):
            times_ns, heights = part["time_ns"], np.full(len(part), np.nan)
            near = known.between(int(times_ns[0]) - REACH_NS, int(times_ns[-1]) + REACH_NS + 1)
            for address in np.intersect1d(part["address"], near["address"]):
                own, path = part["address"] == address, near[near["address"] == address]
                places = origin.to_geodetic(path["position"]) if origin else path["position"]
                heights[own] = _interpolated(times_ns[own], path["time_ns"], places[:, 2])
            guessed += int(np.isnan(heights).sum())
            yield truth_rows(part, (*part["place"].T, np.nan_to_num(heights, nan=ground)), origin)
    if guessed:
        _log.warning(
            "%d rows of truth have no height, nor has their target within %d s, so they were put "
            "on the ground; if they were flying, the errors are wrong and count for the surface",
            *(guessed, REACH_NS // NANOSECONDS),
        )
