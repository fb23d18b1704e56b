"""Files of detections: tables, and recordings of CAT010."""

import hashlib
import logging
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from mlat_ros.base.data import DETECTION, NAMELESS, Floats, Integers, Rows
from mlat_ros.base.errors import InputError, quoted, suggestion
from mlat_ros.base.progress import Progress, no_progress
from mlat_ros.files.radar_recordings import SUFFIX, RadarRecording, is_cat010
from mlat_ros.files.tracks import address_cell
from mlat_ros.formats import cat010_detections
from mlat_ros.receivers.captures import parse_date
from mlat_ros.site.model import Site, check_sensor_id
from mlat_ros.storage.compression import content_suffix
from mlat_ros.storage.input import InputFile
from mlat_ros.storage.output import write_file
from mlat_ros.storage.spool import Spool
from mlat_ros.tables import columns, digits
from mlat_ros.tables.header import ColumnNames
from mlat_ros.tables.reader import Paths, Table, TableReader, each_file, expanded
from mlat_ros.tables.writer import write_table

PROBLEMS = cat010_detections.PROBLEMS | {
    "cut_short": "recordings of CAT010 whose end could not be read",
    "bad_row": "rows of detections with a bad time, sensor or position",
}

_FIRST_HASHED = 1 << 62  # Of the numbers that stand for ids that are text.
_KEYS: dict[str, columns.Converter] = {
    "time_ns": columns.Times(),
    "sensor": columns.Categories(columns.from_text_cell, object),
}
_KINDS = {
    "local": _KEYS | dict.fromkeys("xy", columns.Numbers(1e8)),
    "geodetic": _KEYS
    | {"latitude": columns.Numbers(90, axis="latitude")}
    | {"longitude": columns.Numbers(360, axis="longitude")},
}

_log = logging.getLogger(__name__)


def track_number(name: str) -> int:
    """Return the `id` of a detection for a sensor's own name of a track, or -1 for none."""
    if re.fullmatch(r"-1(?:[.,]0+)?", name) or name.lower() in columns.NO_VALUE:
        return -1
    match = re.fullmatch(r"'?([0-9]{1,19})(?:[.,]0{1,2}|[.,]0{4,})?", name)  # 3.000 may be 3000.
    if match and int(match[1]) < 2 * _FIRST_HASHED:
        return int(match[1])
    digest = hashlib.sha256(name.encode(errors="replace")).digest()
    return _FIRST_HASHED | int.from_bytes(digest[:8], "big") >> 2


_OPTIONAL: dict[str, columns.Converter] = {
    "z": columns.Numbers(1e8, np.nan),
    "altitude": columns.Numbers(1e6, np.nan),
    "sigma": columns.Numbers(1e6, np.nan, least=0),
    "length": columns.Numbers(1e4, np.nan, least=0),
    "address": columns.ADDRESSES_OR_NONE,
    "id": columns.Categories(track_number, default=-1),
}


class _Distinct(Spool):
    """Gives rows in an order that does not depend on the files', and repeated ones once."""

    def ordered(self, rows: Rows) -> Rows:
        keys = "length", "sigma", "address", "id", "sensor", "time_ns"
        rows = rows.take(np.lexsort((*rows["position"].T, *(rows[key] for key in keys))))
        data = rows.view(f"V{DETECTION.itemsize}")  # As numbers, NaN would differ from itself.
        return np.delete(rows, np.flatnonzero(data[1:] == data[:-1]))


def _missing(name: str, site: Site) -> str:
    try:
        check_sensor_id(name)
    except InputError as error:
        return str(error)
    hint = suggestion(name, [own.id for own in site.sensors])
    return (
        f"sensor {quoted(name)} is not in the site; add it to the site's 'sensors' with its noise "
        f"in metres, as in {{id: {name}, sigma: 5}}{hint}"
    )


def _sensor_indices(table: Table, site: Site) -> Integers:
    find, names = columns.id_matcher([own.id for own in site.sensors]), table["sensor"].tolist()
    indices = {name: find(name) for name in dict.fromkeys(names)}
    for name, index in indices.items():
        if index is None:
            raise table.error(names.index(name), "sensor", _missing(name, site))
    return np.array([indices[name] for name in names], np.int64)


def _positions(table: Table, site: Site) -> Floats:
    blank = np.full(len(table.lines), np.nan)
    z = table.columns.get("z", blank)
    if table.header.kind == "local":
        return np.column_stack([table["x"], table["y"], z])
    if site.origin is None:
        raise InputError(f"{table.path}: latitude and longitude need a site with an 'origin'")
    altitude, place = table.columns.get("altitude", blank), (table["latitude"], table["longitude"])
    height = site.origin.height + np.nan_to_num(z, nan=site.antenna_height or 0.0)
    # The Earth falls away from the frame, so far out a z stands for a greater height.
    height += np.nan_to_num(z - site.origin.to_local(*place, height)[:, 2])
    positions = site.origin.to_local(*place, np.where(np.isnan(altitude), height, altitude))
    positions[:, 2] = np.where(np.isnan(altitude), z, positions[:, 2])
    return positions


def _from_table(table: Table, site: Site) -> Rows:
    rows, given = np.zeros(len(table.lines), DETECTION), table.columns
    rows["time_ns"], rows["sensor"] = table["time_ns"], _sensor_indices(table, site)
    rows["position"] = _positions(table, site)
    rows["address"], rows["id"] = given.get("address", NAMELESS), given.get("id", -1)
    for name in ("sigma", "length"):  # Programs write 0 for what they do not know.
        rows[name] = np.where(given.get(name, 0) > 0, given.get(name, 0), np.nan)
    return rows


def spool_detections(
    paths: Paths,
    site: Site,
    date: str = "",
    names: ColumnNames = "",
    progress: Progress = no_progress,
) -> tuple[Spool, Counter[str]]:
    """Read any number of `DETECTION` rows, and count what was skipped by the keys of `PROBLEMS`.

    Each cause has also had a warning. `date` is the UTC day on which CAT010 recordings begin.
    """
    spool, problems = _Distinct(DETECTION), Counter[str]()
    radar = RadarRecording(site, parse_date(date) if date.strip() else None, problems)
    for path, own in each_file(expanded(paths), progress):
        source, before = InputFile(path), len(spool)
        if is_cat010(source):
            for rows in radar.detections(source, own):
                spool.add(rows)
        else:
            reader = TableReader(source, _KINDS, _OPTIONAL, names)
            for table in reader.blocks(own):
                if len(table.lines):
                    spool.add(_from_table(table, site))
            problems += Counter(bad_row=reader.dropped)
        if len(spool) == before:
            _log.warning("%s: the file holds no detections", path)
    return spool, problems


def read_detections(
    paths: Paths, site: Site, date: str = "", *, columns: ColumnNames = ""
) -> tuple[Rows, Counter[str]]:
    """As `spool_detections`, but return the rows whole, in time order."""
    spool, problems = spool_detections(paths, site, date, columns)
    return spool.whole(), problems


def _lines(rows: Rows, site: Site) -> bytes:
    numbers = (*rows["position"].T, rows["sigma"], rows["length"])
    return digits.lines(
        digits.integers(rows["time_ns"]),
        digits.texts(rows["sensor"], lambda index: columns.to_text_cell(site.sensors[index].id)),
        *(digits.blanked(digits.fixed(np.nan_to_num(own), 4), np.isnan(own)) for own in numbers),
        digits.texts(rows["address"], address_cell),
        digits.blanked(digits.integers(rows["id"]), rows["id"] < 0),
    )


def write_detections(path: Path | str, batches: Rows | Iterable[Rows], site: Site) -> None:
    """Write a table, or CAT010 if the name ends in .ast. Unknown sensors' rows are left out."""
    path, pieces = Path(path), [batches] if isinstance(batches, np.ndarray) else batches
    known: Iterator[Rows] = filter(len, (rows[rows["sensor"] >= 0] for rows in pieces))
    if content_suffix(path) == SUFFIX:
        write_file(path, (b"".join(cat010_detections.cat010_blocks(own, site)) for own in known))
    else:
        header = b"time_ns,sensor,x,y,z,sigma,length,address,id\n"
        write_table(path, chain([header], (_lines(rows, site) for rows in known)))
