"""Groups the rows of a table of differences into transmissions."""

from collections.abc import Iterator

import numpy as np

from mlat_ros.base.data import Rows, Transmissions
from mlat_ros.base.times import UNITS
from mlat_ros.files.arrivals import ALTITUDES, changes, highest
from mlat_ros.site.model import Site
from mlat_ros.storage.spool import Spool
from mlat_ros.tables.reader import Table

_KEYS = ("time_ns", "address", "reference", "station")
_DIFFERENCE = np.dtype(
    [
        ("time_ns", "i8"),
        *((name, "i4") for name in _KEYS[1:]),
        *((n, "f8") for n in ("tdoa", *ALTITUDES)),
    ],
    align=True,
)


def _grouped(rows: Rows) -> Transmissions:
    """Join the rows that share a time, an address and a reference."""
    rows = rows.take(np.lexsort([rows[name] for name in ("tdoa", *_KEYS[::-1])]))
    rows = rows.take(np.flatnonzero(changes(*(rows[name] for name in _KEYS))))
    starts = np.flatnonzero(changes(*(rows[name] for name in _KEYS[:3])))
    altitude, pressure = (highest(rows, name, starts) for name in ALTITUDES)
    return Transmissions.from_counts(
        rows["time_ns"][starts],
        rows["address"][starts],
        altitude,
        np.diff(starts, append=len(rows)) + 1,
        np.insert(rows["station"], starts, rows["reference"][starts]),
        np.insert(rows["tdoa"], starts, 0.0),
        pressure,
    )


class DifferenceRows:
    """Takes the blocks of one or more tables, in any order."""

    def __init__(self, site: Site) -> None:
        self._speed, self._spool = site.signal_speed, Spool(_DIFFERENCE)

    def __len__(self) -> int:
        return len(self._spool)

    def add(self, table: Table) -> None:
        rows, unit = np.zeros(len(table.lines), _DIFFERENCE), table.header.units["tdoa_ns"]
        for name in (*_KEYS, *ALTITUDES):
            rows[name] = table.columns.get(name, np.nan)
        rows["tdoa"] = table["tdoa_ns"] * (
            1 / self._speed if unit == "m" else float(f"1e{UNITS[unit] - 9}")
        )
        self._spool.add(rows)

    def pieces(self) -> Iterator[tuple[Transmissions, int]]:
        """Yield transmissions in time order, and how many rows they came from."""
        return ((_grouped(rows), len(rows)) for rows in self._spool.pieces())
