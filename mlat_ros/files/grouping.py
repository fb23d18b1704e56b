"""Groups the rows of tables of arrivals, or of time differences, into transmissions."""

import logging
from collections.abc import Iterator

import numpy as np

from mlat_ros.base.data import AirGround, Floats, Integers, Rows, Transmissions, run_starts
from mlat_ros.base.times import UNITS
from mlat_ros.base.values import FORMAT_AS_TEXT
from mlat_ros.files.clock_alignment import ClockAlignment
from mlat_ros.site.model import Site
from mlat_ros.storage.spool import LATEST, Spool, joined, sorted_by
from mlat_ros.tables.reader import Table

CLOCK_MARGIN_NS = 50_000
"""Room for delays and clock offsets, and less than the 64 µs that a Mode S reply lasts."""
ALTITUDES = ("altitude", "pressure_altitude")

ARRIVAL = np.dtype(
    [
        ("time_ns", "i8"),  # On a clock that all stations roughly share.
        ("lead_ns", "f8"),  # What its own station read beyond that.
        ("address", "i4"),
        ("station", "i2"),
        ("air_ground", "i2"),
        *((name, "f8") for name in ALTITUDES),
    ]
)

_log = logging.getLogger(__name__)
_SIGMAS = 8.0  # Of timing noise, which the margin must hold too.
_TOO_COARSE = 2.0  # Times the site's noise, that rounding may add.
_SAMPLE = 20_000  # Rows.


_KEYS = ("time_ns", "address", "reference", "station")
_DIFFERENCE = np.dtype(
    [("time_ns", "i8"), *((name, "i4") for name in (*_KEYS[1:], "air_ground"))]
    + [(name, "f8") for name in ("tdoa", *ALTITUDES)],
    align=True,
)


def _transmissions(
    rows: Rows, starts: Integers, counts: Integers, station: Integers, tdoa: Floats
) -> Transmissions:
    """The rows from each start on are one transmission."""
    altitude, pressure = (np.fmax.reduceat(rows[name], starts) for name in ALTITUDES)
    keys = rows["time_ns"][starts], rows["address"][starts]
    batch = Transmissions.from_counts(*keys, altitude, counts, station, tdoa, pressure)
    if not rows["air_ground"].any():
        return batch
    details, stated = batch.details, np.bitwise_or.reduceat(rows["air_ground"], starts)
    is_contradicted = stated == AirGround.AIRBORNE | AirGround.ON_GROUND
    details["air_ground"] = np.where(is_contradicted, AirGround.UNKNOWN, stated)
    return batch._replace(details=details)


def _by_address(rows: Rows) -> Rows:
    """Sort rows that are in time order by address, and settle ties whatever the file's order."""
    keys = np.sort(rows["address"].astype(np.int64) << 32 | np.arange(len(rows)))
    order = keys & 0xFFFFFFFF
    tied = ~run_starts(keys >> 32, rows["time_ns"][order])
    tied[:-1] |= tied[1:]
    own = rows.take(order[tied])
    keys_of_ties = [own[name] for name in ("station", "lead_ns", "time_ns", "address")]
    order[tied] = order[tied][np.lexsort(keys_of_ties)]
    return rows.take(order)


def _grouped(rows: Rows, site: Site, until_ns: int) -> tuple[Transmissions, Rows]:
    """Join an address's receptions that lie within the signal's time across the site.

    More rows may follow from `until_ns` on. Also return those that must wait for them.
    """
    window_ns = site.crossing_time_ns + max(CLOCK_MARGIN_NS, _SIGMAS * site.timing_sigma_ns)
    rows = _by_address(rows)
    time_ns, station = np.ascontiguousarray(rows["time_ns"]), rows["station"].astype(np.int64)
    first = run_starts(rows["address"])
    first[1:] |= np.diff(time_ns) > window_ns
    starts, group = np.flatnonzero(first), np.cumsum(first) - 1
    open_ns = time_ns[starts[group[time_ns >= until_ns - int(window_ns) - 1]]].min(initial=LATEST)
    waits = time_ns[starts] >= open_ns
    # A station's second reception is a repeated row or an echo: the earliest is the direct one.
    pairs, kept = group * len(site.station_ids) + station, np.ones(len(rows), bool)
    if not np.diff(np.sort(pairs)).all():
        kept[:] = False
        kept[np.unique(pairs, return_index=True)[1]] = True
    lead_ns = rows["lead_ns"]
    tdoa_ns = (time_ns - time_ns[starts][group]) + (lead_ns - lead_ns[starts][group])
    counts = np.add.reduceat(kept, starts, dtype=np.int64)
    batch = _transmissions(rows, starts, counts, station[kept], tdoa_ns[kept] * 1e-9)
    order = np.argsort(batch.time_ns, kind="stable")
    waiting = sorted_by(rows.take(np.flatnonzero(waits[group])), "time_ns")
    return batch.take(order[~waits[order]]), waiting


class ArrivalRows:
    """Takes the blocks of one or more tables, in any order."""

    def __init__(self, site: Site) -> None:
        self._site, self.spool, self._alignment = site, Spool(ARRIVAL), ClockAlignment(site)
        self._tick_ns = 10**9
        self._first: Table | None = None

    def add(self, table: Table) -> None:
        rows, times = np.empty(len(table.lines), ARRIVAL), table["toa_ns"]
        rows["time_ns"], rows["lead_ns"] = times["ns"], times["rest"]
        for name in ("address", "station", *ALTITUDES):
            rows[name] = table.columns.get(name, np.nan)
        rows["air_ground"] = table.columns.get("on_ground", AirGround.UNKNOWN)
        while self._tick_ns > 1 and ((times["ns"] % self._tick_ns).any() or times["rest"].any()):
            self._tick_ns //= 10
        if self._first is None and len(rows):
            self._first = table.kept(np.arange(len(rows)) == 0)
        self.spool.add(rows)
        self._alignment.note(rows)

    def finish(self) -> None:
        self._check_ticks()
        if self._alignment.solve():
            self.spool = Spool(ARRIVAL, map(self._aligned, self.spool.pieces()))

    def _aligned(self, rows: Rows) -> Rows:
        rows, leads_ns = rows.copy(), self._alignment.leads(rows["time_ns"], rows["station"])
        rows["time_ns"] -= leads_ns
        rows["lead_ns"] += leads_ns
        return rows

    def _check_ticks(self) -> None:
        """Rounding to a tick adds noise of the tick over the root of 12."""
        tick_ns, sigma_ns, first = self._tick_ns, self._site.timing_sigma_ns, self._first
        is_coarse = tick_ns >= max(100, _TOO_COARSE * sigma_ns * 12**0.5)
        if first is None or len(self.spool) < 4 or not is_coarse:
            return
        cause = f"every time is a multiple of {tick_ns} ns, "
        cause += f"too coarse for timing_sigma_ns {sigma_ns:g}"
        long = self.spool.last >= 10**17
        if long and tick_ns <= 100_000:
            cause += f"; if a spreadsheet rounded them to 15 digits, {FORMAT_AS_TEXT}"
        error = first.error(0, "toa_ns", cause)
        # Short times in nanoseconds are taken, however coarse.
        if tick_ns >= 1000 and (long or first.header.units["toa_ns"] != "ns"):
            raise error
        _log.warning("%s", error)

    def pieces(self) -> Iterator[tuple[Transmissions, int]]:
        """Yield transmissions in time order, and how many rows they came from."""
        waiting = np.zeros(0, ARRIVAL)
        for rows in self.spool.pieces():
            last_ns = int(rows["time_ns"][-1])
            until_ns = LATEST if last_ns == self.spool.last else last_ns
            batch, waiting = _grouped(joined([waiting, rows], ARRIVAL), self._site, until_ns)
            yield batch, len(rows)

    def reread(self, factor: float) -> Transmissions:
        """Return the first transmissions that there would be if the times were multiplied."""
        rows = next(self.spool.pieces())
        rows = rows.take(np.lexsort((rows["lead_ns"], rows["time_ns"]))[:_SAMPLE])
        times, leads = rows["time_ns"], rows["lead_ns"]
        elapsed = (times - times[0] + (leads - leads[0])) * factor
        rows, elapsed = rows[elapsed < 1e15], elapsed[elapsed < 1e15]
        rows["time_ns"], rows["lead_ns"] = np.divmod(elapsed, 1.0)
        return _grouped(rows, self._site, LATEST)[0]


def _grouped_differences(rows: Rows) -> Transmissions:
    """Join the rows that share a time, an address and a reference."""
    rows = rows.take(np.lexsort([rows[name] for name in ("air_ground", "tdoa", *_KEYS[::-1])]))
    rows = rows.take(np.flatnonzero(run_starts(*(rows[name] for name in _KEYS))))
    starts = np.flatnonzero(run_starts(*(rows[name] for name in _KEYS[:3])))
    counts = np.diff(starts, append=len(rows)) + 1
    station = np.insert(rows["station"], starts, rows["reference"][starts])
    return _transmissions(rows, starts, counts, station, np.insert(rows["tdoa"], starts, 0.0))


class DifferenceRows:
    """Takes the blocks of one or more tables, in any order."""

    def __init__(self, site: Site) -> None:
        self._speed, self.spool = site.signal_speed, Spool(_DIFFERENCE)

    def add(self, table: Table) -> None:
        rows, unit = np.zeros(len(table.lines), _DIFFERENCE), table.header.units["tdoa_ns"]
        for name in (*_KEYS, *ALTITUDES):
            rows[name] = table.columns.get(name, np.nan)
        rows["air_ground"] = table.columns.get("on_ground", AirGround.UNKNOWN)
        scale = 1 / self._speed if unit == "m" else float(f"1e{UNITS[unit] - 9}")
        rows["tdoa"] = table["tdoa_ns"] * scale
        self.spool.add(rows)

    def pieces(self) -> Iterator[tuple[Transmissions, int]]:
        """Yield transmissions in time order, and how many rows they came from."""
        return ((_grouped_differences(rows), len(rows)) for rows in self.spool.pieces())
