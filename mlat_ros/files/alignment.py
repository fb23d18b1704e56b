"""Brings drifting clocks roughly together, so that a table's arrivals can be grouped.

A crystal that is 100 ppm off leaves the window of one transmission within a second. The reference
transponders show how far each clock has run. The tracker later does the fine part.
"""

import numpy as np

from mlat_ros.base.data import Floats, Integers
from mlat_ros.site.model import Site

_NEAREST_NS = 80e6  # A reference transmits at most a few times a second: its next is further off.
_BLOCK = 64  # Transmissions that are matched before the drift is measured again.
_NEGLIGIBLE_NS = 20_000.0  # Clocks that stay within this of their median need no help.


def _followed(leader_ns: Floats, own_ns: Floats) -> tuple[Floats, Floats]:
    """Pair one station's receptions of a reference with the leader's. Return times and leads."""
    times, leads, line = [], [], np.zeros(2)
    for first in range(0, len(leader_ns), _BLOCK):
        block = leader_ns[first : first + _BLOCK]
        expected = block + np.polyval(line, block)
        after = np.minimum(np.searchsorted(own_ns, expected), len(own_ns) - 1)
        candidates = own_ns[[np.maximum(after - 1, 0), after]]
        nearest = candidates[np.abs(candidates - expected).argmin(axis=0), np.arange(len(block))]
        matched = np.abs(nearest - expected) < _NEAREST_NS
        times.append(block[matched])
        leads.append((nearest - block)[matched])
        if matched.sum() > 2:
            rate = np.median(np.diff(leads[-1]) / np.maximum(np.diff(times[-1]), 1.0))
            line = np.array([rate, np.median(leads[-1] - rate * times[-1])])
    return np.concatenate(times), np.concatenate(leads)


def _along(at: Floats, times: Floats, values: Floats) -> Floats:
    """Interpolate, and beyond the ends go on at the mean rate."""
    rate = (values[-1] - values[0]) / max(times[-1] - times[0], 1.0)
    return np.interp(at, times, values - rate * times) + rate * at


def clock_leads(toa_ns: Integers, station: Integers, address: Integers, site: Site) -> Integers:
    """Return, for each arrival, how far its station's clock is ahead of the median clock."""
    leads, seconds = np.zeros(len(toa_ns)), (toa_ns - toa_ns.min()).astype(np.float64)
    referred = np.isin(address, list(site.reference_transponders))
    if not referred.any():
        return leads.astype(np.int64)
    leader, curves = np.bincount(station[referred]).argmax(), {}
    rows = seconds[referred], station[referred], address[referred]
    for index in np.unique(rows[1]).tolist():
        parts = []
        for reference, place in site.reference_transponders.items():
            flights = (
                np.linalg.norm(site.station_positions - place, axis=1) / site.signal_speed * 1e9
            )
            pair = [
                np.unique(rows[0][(rows[1] == s) & (rows[2] == reference)]) - flights[s]
                for s in (leader, index)
            ]
            if min(map(len, pair)):
                parts.append(_followed(*pair))
        times, values = np.concatenate([np.empty((2, 0)), *parts], axis=1)
        if len(times) > 1:
            curves[index] = times[np.argsort(times)], values[np.argsort(times)]
    if len(curves) < 2:
        return leads.astype(np.int64)
    knots = curves[leader][0]
    table = np.array([_along(knots, *curve) for curve in curves.values()])
    middle = np.median(table, axis=0)
    if np.percentile(np.abs(table - middle).max(axis=0), 99) > _NEGLIGIBLE_NS:
        for index, row in zip(curves, table, strict=True):
            own = station == index
            leads[own] = _along(seconds[own], np.maximum.accumulate(knots + row), row - middle)
    return np.rint(leads).astype(np.int64)
