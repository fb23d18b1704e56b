"""Brings drifting clocks roughly together, so that a table's arrivals can be grouped.

A crystal that is 100 ppm off leaves the window of one transmission within a second. The reference
transponders show how far each clock has run. The tracker later does the fine part.
"""

from collections import defaultdict

import numpy as np

from mlat_ros.base.data import Floats, Integers, Rows
from mlat_ros.site.model import Site
from mlat_ros.storage.spool import Spool, within

_NEAREST_NS = 80e6  # A reference transmits at most a few times a second: its next is further off.
_BLOCK = 64  # Transmissions that are matched before the drift is measured again.
_NEGLIGIBLE_NS = 20_000.0  # Clocks that stay within this of their median need no help.
_SPAN_NS = 600 * 10**9  # Of references that are in memory at once.
_STRAIGHT_NS = 500.0  # Within this, a long recording's leads are kept as straight lines.
_MOST_KNOTS = 40_000
_RECEPTION = np.dtype([("time_ns", "i8"), ("address", "i4"), ("station", "i4")])


def _followed(leader_ns: Floats, own_ns: Floats, line: Floats) -> tuple[Floats, Floats]:
    """Pair one station's receptions of a reference with the leader's. Return times and leads.

    `line` is the lead as a function of time, and is brought up to date.
    """
    times, leads = [], []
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
            line[:] = rate, np.median(leads[-1] - rate * times[-1])
    return np.concatenate(times), np.concatenate(leads)


def _along(at: Floats, times: Floats, values: Floats) -> Floats:
    """Interpolate, and beyond the ends go on at the mean rate."""
    rate = (values[-1] - values[0]) / max(times[-1] - times[0], 1.0)
    return np.interp(at, times, values - rate * times) + rate * at


def _simplified(curve: Floats) -> Floats:
    import shapely

    if curve.shape[1] < 3:
        return curve
    line = shapely.simplify(shapely.LineString(curve.T), _STRAIGHT_NS, preserve_topology=False)
    return shapely.get_coordinates(line).T


class ClockAlignment:
    """Is shown all rows, then solves, and then knows each clock's lead on the median clock."""

    def __init__(self, site: Site) -> None:
        self._site, self._spool = site, Spool(_RECEPTION)
        self._counts = np.zeros(len(site.station_ids), np.int64)
        self._spans: set[int] = set()
        self._curves: dict[int, tuple[Floats, Floats]] = {}

    def note(self, arrivals: Rows) -> None:
        if references := list(self._site.reference_transponders):
            own = arrivals[np.isin(arrivals["address"], references)][list(_RECEPTION.names or ())]
            self._spool.add(own.astype(_RECEPTION))
            self._spans.update(np.unique(own["time_ns"] // _SPAN_NS).tolist())

    def _pairs(self, start_ns: int, lines: dict[tuple[int, int], Floats]) -> dict[int, Floats]:
        """Return, for each station, the times and leads of one span, against the busiest one."""
        site, leader, first_ns = self._site, int(self._counts.argmax()), self._spool.first
        leads_ns = [abs(float(np.polyval(line, start_ns - first_ns))) for line in lines.values()]
        margin_ns = int(max(leads_ns, default=0.0)) + 10**9
        rows = self._spool.between(start_ns - margin_ns, start_ns + _SPAN_NS + margin_ns)
        inside = within(rows["time_ns"], (start_ns, start_ns + _SPAN_NS))
        times, parts = (rows["time_ns"] - first_ns).astype(np.float64), defaultdict(list)
        for reference, place in site.reference_transponders.items():
            distances = np.linalg.norm(site.station_positions - place, axis=1)
            flights, heard = distances / site.signal_speed * 1e9, rows["address"] == reference
            leading = times[heard & inside & (rows["station"] == leader)]
            leading = np.unique(leading) - flights[leader]
            for index in np.unique(rows["station"][heard]).tolist() if len(leading) else ():
                own = np.unique(times[heard & (rows["station"] == index)]) - flights[index]
                line = lines.setdefault((index, reference), np.zeros(2))
                parts[index].append(_followed(leading, own, line))
        curves = {index: np.concatenate(own, axis=1) for index, own in parts.items()}
        return {index: curve[:, np.argsort(curve[0])] for index, curve in curves.items()}

    def solve(self) -> bool:
        """Tell whether the clocks need help."""
        parts, lines = defaultdict(list), dict[tuple[int, int], Floats]()
        for rows in self._spool.pieces():
            self._counts += np.bincount(np.unique(rows)["station"], minlength=len(self._counts))
        for span in sorted(self._spans):
            for index, curve in self._pairs(span * _SPAN_NS, lines).items():
                parts[index].append(_simplified(curve) if len(self._spans) > 2 else curve)
        whole = {index: np.concatenate(own, axis=1) for index, own in parts.items()}
        curves = {index: curve for index, curve in whole.items() if curve.shape[1] > 1}
        if len(curves) < 2:
            return False
        knots = np.unique(np.concatenate([curve[0] for curve in curves.values()]))
        knots = knots[:: 1 + len(knots) // _MOST_KNOTS]
        table = np.array([_along(knots, *curve) for curve in curves.values()])
        middle = np.median(table, axis=0)
        for index, row in zip(curves, table, strict=True):
            self._curves[index] = np.maximum.accumulate(knots + row), row - middle
        return bool(np.percentile(np.abs(table - middle).max(axis=0), 99) > _NEGLIGIBLE_NS)

    def leads(self, toa_ns: Integers, station: Integers) -> Integers:
        leads, times = np.zeros(len(toa_ns)), (toa_ns - self._spool.first).astype(np.float64)
        for index, curve in self._curves.items():
            leads[station == index] = _along(times[station == index], *curve)
        return np.rint(leads).astype(np.int64)
