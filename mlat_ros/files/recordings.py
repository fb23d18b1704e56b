"""Recordings: tables of arrivals or of differences, grouped into transmissions."""

from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Integers, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.files import columns
from mlat_ros.files.alignment import clock_leads
from mlat_ros.files.bags import is_bag, read_bag
from mlat_ros.files.captures import is_capture, read_capture
from mlat_ros.files.output import write_text
from mlat_ros.files.table import Progress, Table, read_table
from mlat_ros.receivers.hub import Hub
from mlat_ros.site.model import Site

RADIO_HORIZON = 600_000.0
"""Metres. No two stations that hear one transmission differ by more in range."""
CLOCK_MARGIN_NS = 50_000
"""Room for delays and clock offsets, and less than the 64 µs that a Mode S reply lasts."""

_ALTITUDES = ("altitude", "pressure_altitude")


def read_recording(
    path: Path | str, site: Site, *, topic: str = "", progress: Progress | None = None
) -> Transmissions:
    """Read a table of arrivals or differences, a rosbag2 or a folder of streams, in order."""
    path = Path(path)
    if is_capture(path):
        pieces = read_capture(path, Hub(site), progress)
        return Transmissions.join([piece.transmissions for piece in pieces]).in_time_order()
    if is_bag(path):
        return read_bag(path, site, topic)
    stations = columns.stations(site.station_ids)
    common: dict[str, columns.Converter] = {"station": stations, "address": columns.ADDRESSES}
    kinds: dict[str, dict[str, columns.Converter]] = {
        "arrivals": {"toa_ns": columns.Times(), **common},
        "differences": {
            "time_ns": columns.Times(),
            **common,
            "reference": stations,
            "tdoa_ns": columns.Numbers(),
        },
    }
    table = read_table(
        path, kinds, dict.fromkeys(_ALTITUDES, columns.Numbers(1e6, blank=True)), progress
    )
    if not len(table.lines):
        raise InputError(f"{path}: there are no rows below the header")
    if table.kind == "arrivals":
        return _group_arrivals(table, site).in_time_order()
    return _group_differences(table)


def _changes(*keys: Integers) -> Booleans:
    """Mark each row that differs from the one before in any key."""
    changed = np.zeros(len(keys[0]), bool)
    changed[0] = True
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed


def _altitudes(table: Table, name: str, order: Integers, starts: Integers) -> Floats:
    if name not in table.columns:
        return np.full(len(starts), np.nan)
    return np.fmax.reduceat(table[name][order], starts)


def _group_arrivals(table: Table, site: Site) -> Transmissions:
    """Join an address's receptions that lie within the signal's time across the site."""
    toa_ns = table["toa_ns"]
    _refuse_rounded(table, toa_ns)
    aligned_ns = toa_ns - clock_leads(toa_ns, table["station"], table["address"], site)
    order = np.lexsort((table["station"], aligned_ns, table["address"]))
    aligned_ns = aligned_ns[order]
    toa_ns, address, station = toa_ns[order], table["address"][order], table["station"][order]
    window_ns = min(site.extent, RADIO_HORIZON) / site.signal_speed * 1e9 + CLOCK_MARGIN_NS
    first = _changes(address)
    first[1:] |= np.diff(aligned_ns) > window_ns
    group = np.cumsum(first) - 1
    # A station's second reception is a repeated row or an echo: the earliest is the direct one.
    kept = np.sort(np.unique(group * len(site.station_ids) + station, return_index=True)[1])
    starts = np.flatnonzero(first)
    return Transmissions.from_counts(
        aligned_ns[starts],
        address[starts],
        _altitudes(table, "altitude", order, starts),
        np.bincount(group[kept]),
        station[kept],
        (toa_ns[kept] - toa_ns[starts][group[kept]]) * 1e-9,
        _altitudes(table, "pressure_altitude", order, starts),
    )


def _refuse_rounded(table: Table, toa_ns: Integers) -> None:
    """Refuse times that kept a spreadsheet's 15 digits and were padded with zeros."""
    long = toa_ns[toa_ns >= 10**17]
    if len(long) >= 4 and not (long % 1000).any():
        raise table.error(
            0,
            "toa_ns",
            "every time ends in 000: a spreadsheet rounded them to 15 digits, and their "
            "nanoseconds are lost; export them again with the column formatted as text",
        )


def _group_differences(table: Table) -> Transmissions:
    """Join the rows that share a time, an address and a reference."""
    table.refuse(table["station"] == table["reference"], "reference", "same as the station")
    keys = [table[name] for name in ("time_ns", "address", "reference", "station")]
    order = np.lexsort((table["tdoa_ns"], *keys[::-1]))
    order = order[_changes(*(key[order] for key in keys))]
    time_ns, address, reference, station = (key[order] for key in keys)
    starts = np.flatnonzero(_changes(time_ns, address, reference))
    return Transmissions.from_counts(
        time_ns[starts],
        address[starts],
        _altitudes(table, "altitude", order, starts),
        np.diff(starts, append=len(order)) + 1,
        np.insert(station, starts, reference[starts]),
        np.insert(table["tdoa_ns"][order] * 1e-9, starts, 0.0),
        _altitudes(table, "pressure_altitude", order, starts),
    )


def write_arrivals(path: Path, batches: Iterable[Transmissions], site: Site) -> None:
    """Write transmissions that are stamped with their earliest arrival."""
    names = [columns.to_text_cell(name) for name in site.station_ids]

    def pieces() -> Iterator[str]:
        yield f"toa_ns,station,address,{'altitude' if site.wide_area else 'pressure_altitude'}\n"
        for batch in filter(lambda batch: batch.size, batches):
            owner = np.repeat(np.arange(batch.size), np.diff(batch.bounds))
            earliest = np.minimum.reduceat(batch.tdoa, batch.bounds[:-1])[owner]
            toa_ns = batch.time_ns[owner] + np.rint((batch.tdoa - earliest) * 1e9).astype(np.int64)
            heights = (batch.altitude if site.wide_area else batch.pressure_altitude).tolist()
            cells = np.array([f"{h:.1f}" if h == h else "" for h in heights], object)
            rows = zip(
                toa_ns.tolist(),
                batch.station.tolist(),
                batch.address[owner].tolist(),
                cells[owner].tolist(),
                strict=True,
            )
            yield "".join(f"{t},{names[s]},{a:06X},{h}\n" for t, s, a, h in rows)

    write_text(path, pieces())
