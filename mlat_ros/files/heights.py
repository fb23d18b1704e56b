"""Gives a height to the rows of truth that have none."""

import logging
from collections.abc import Iterator

import numpy as np

from mlat_ros.base.data import Floats, Integers, Rows
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.site.geodesy import Origin
from mlat_ros.storage.spool import Spool

REACH_NS = 60 * NANOSECONDS
"""How far in time a target's known height is used."""

_log = logging.getLogger(__name__)


def _interpolated(times_ns: Integers, known_ns: Integers, heights: Floats) -> Floats:
    after = np.searchsorted(known_ns, times_ns)
    sides = np.clip([after - 1, after], 0, len(known_ns) - 1)
    gaps_ns = np.abs(known_ns[sides] - times_ns)
    weights = (gaps_ns <= REACH_NS) / np.maximum(gaps_ns, 1)
    total, filled = weights.sum(axis=0), np.full(len(times_ns), np.nan)
    return np.divide((weights * heights[sides]).sum(axis=0), total, out=filled, where=total > 0)


def with_heights(
    lacking: Spool, known: Spool, origin: Origin | None, ground_z: float
) -> Iterator[Rows]:
    """Yield the rows of `lacking` in the site's frame. With an origin, they are in degrees.

    A height is interpolated between the target's known ones. With none in reach it is the ground's.
    """
    ground = ground_z + (origin.height if origin else 0.0)
    guessed = 0
    for piece in lacking.pieces():
        rows, times_ns = piece.copy(), piece["time_ns"]
        # Minute by minute, since a few rows may span a whole day of known ones.
        starts = np.flatnonzero(np.diff(times_ns // REACH_NS)) + 1
        for part in np.split(rows, starts):
            first_ns, last_ns = part["time_ns"][[0, -1]].tolist()
            near = known.between(first_ns - REACH_NS, last_ns + REACH_NS + 1)
            for address in np.intersect1d(part["address"], near["address"]):
                own, path = part["address"] == address, near[near["address"] == address]
                places = origin.to_geodetic(path["position"]) if origin else path["position"]
                part["position"][own, 2] = _interpolated(
                    part["time_ns"][own], path["time_ns"], places[:, 2]
                )
        unknown = np.isnan(rows["position"][:, 2])
        rows["position"][unknown, 2], guessed = ground, guessed + int(unknown.sum())
        if origin:
            rows["position"] = origin.to_local(*rows["position"].T)
        yield rows
    if guessed:
        _log.warning(
            "%d rows of truth have no height, nor has their target within %d s, so they were put "
            "on the ground; if they were flying, the errors are wrong and count for the surface",
            *(guessed, REACH_NS // NANOSECONDS),
        )
