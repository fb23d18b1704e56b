"""Tables of tracks and of truth."""

import contextlib
import logging
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import chain
from pathlib import Path

import numpy as np

from mlat_ros.base.data import REPORT, TRUTH, AirGround, Rows, TrackState, is_measured
from mlat_ros.base.errors import InputError, quoted
from mlat_ros.base.progress import Progress, no_progress
from mlat_ros.base.values import format_address
from mlat_ros.files.heights import HEIGHTLESS, truth_rows, with_heights
from mlat_ros.formats.polylines import geojson_text, kml_text
from mlat_ros.site.geodesy import Origin
from mlat_ros.site.model import Site
from mlat_ros.storage.output import write_file
from mlat_ros.storage.spool import Spool
from mlat_ros.tables import columns, digits
from mlat_ros.tables.header import ColumnNames
from mlat_ros.tables.reader import Paths, Table, TableReader, each_file, expanded
from mlat_ros.tables.separators import plain_number
from mlat_ros.tables.writer import MAPS, TABLES, output_format, write_table

_STATE_NAMES = [state.name.lower() for state in TrackState]
_KEYS: dict[str, columns.Converter] = {"time_ns": columns.Times(), "address": columns.ADDRESSES}
_FLAGS = ("track_id", "duplicate_address", "on_ground", "adsb_disagrees")
_OTHER_ORIGIN = 10.0  # Metres: more than rounding to four decimals of a degree explains.
_MOST_AT_ONCE = 20_000  # Rows that are turned into text.
_YES, _NO = ("true", "t", "yes", "y"), ("false", "f", "no", "n")

_log = logging.getLogger(__name__)


def address_cell(address: int) -> str:
    return columns.to_text_cell(format_address(address))


def _text_cell(word: bytes) -> str:
    return columns.to_text_cell(word.decode("ascii", "replace"))


def _sources_cell(words: bytes) -> str:
    return columns.to_text_cell(words.decode(errors="ignore"))


def _track_lines(reports: Rows, site: Site | None, with_sources: bool) -> bytes:
    covariance, origin = reports["position_covariance"], site.origin if site else None
    places = list(origin.to_geodetic(np.ascontiguousarray(reports["position"])).T) if origin else []
    return digits.lines(
        digits.integers(reports["time_ns"]),
        digits.texts(reports["address"], address_cell),
        *(digits.fixed(values, 4) for values in (*reports["position"].T, *reports["velocity"].T)),
        *(digits.significant(covariance[:, i, j]) for i, j in ((0, 0), (0, 1), (1, 1))),
        *(digits.fixed(values, 9) for values in places[:2]),
        digits.texts(reports["state"], _STATE_NAMES.__getitem__),
        *(digits.integers(reports[name]) for name in _FLAGS[:3]),
        *(digits.fixed(values, 3) for values in places[2:]),
        *(digits.texts(reports[name], _text_cell) for name in ("callsign", "squawk")),
        digits.integers(reports["adsb_disagrees"]),
        digits.texts(reports["sources"], _sources_cell) if with_sources else [],
    )


def track_text(
    batches: Iterable[Rows], site: Site | None, with_sources: bool = False
) -> Iterator[bytes]:
    """Yield a header, and then for each batch the rows of reports that measurements caused."""
    geodetic = bool(site and site.origin)
    header = "time_ns,address,x,y,z,vx,vy,vz,var_x,cov_xy,var_y" + ",latitude,longitude" * geodetic
    header += ",state,track_id,duplicate_address,on_ground" + ",altitude" * geodetic
    yield f"{header},callsign,squawk,adsb_disagrees{',sources' * with_sources}\n".encode()
    for batch in batches:
        caused = np.flatnonzero(is_measured(batch))
        starts = range(0, len(caused), _MOST_AT_ONCE)
        parts = (batch.take(caused[first : first + _MOST_AT_ONCE]) for first in starts)
        yield b"".join(_track_lines(part, site, with_sources) for part in parts)


def tracks_format(path: Path, site: Site | None) -> str:
    """Return the suffix of the format that a name asks for, or refuse the name."""
    suffix = output_format(path, TABLES + MAPS)
    if suffix in MAPS and not (site and site.origin):
        cause = "a map needs latitudes and longitudes, so the site needs an 'origin'"
        raise InputError(f"{path}: {cause}")
    return suffix


def write_tracks(
    path: Path | str,
    batches: Rows | Iterable[Rows],
    site: Site | None = None,
    *,
    with_sources: bool = False,
) -> None:
    """Write a row for each report that a measurement caused, or a map's line for each track."""
    path, pieces = Path(path), [batches] if isinstance(batches, np.ndarray) else batches
    suffix = tracks_format(path, site)
    if suffix in MAPS and site and site.origin:
        text = kml_text if suffix == ".kml" else geojson_text
        write_file(path, text(pieces, site.origin, with_sources))
    else:
        write_table(path, track_text(pieces, site, with_sources))


def _parse_flag(cell: str) -> bool:
    if cell.lower() in _YES + _NO:
        return cell.lower() in _YES
    with contextlib.suppress(ValueError):
        return plain_number(cell) != 0
    raise ValueError(f"{quoted(cell)} is not 1 or 0, true or false, or yes or no")


def parse_air_ground(cell: str) -> AirGround:
    """Read a transponder's `on_ground`. BaseStation's -1 is true, but -9999 stands for none."""
    on_ground = _parse_flag(cell)
    if cell.lower() not in _YES + _NO and plain_number(cell) not in (-1, 0, 1):
        raise ValueError(f"{quoted(cell)} is not 1 or 0")
    return AirGround.ON_GROUND if on_ground else AirGround.AIRBORNE


def _parse_callsign(cell: str) -> bytes:
    if len(text := columns.from_text_cell(cell)) > 8:
        raise ValueError(f"{quoted(cell)} is longer than a callsign's 8 characters")
    return text.encode("ascii", "replace")


def _parse_squawk(cell: str) -> bytes:
    """A column of numbers has lost its leading zeros, and may have gained decimals."""
    match = re.fullmatch(r"'?([0-9A-Za-z]{1,4})(?:[.,]0+)?", cell)
    if not match or cell.lower() in columns.NO_VALUE:
        raise ValueError(f"{quoted(cell)} is not a squawk of four digits")
    return match[1].zfill(4).encode()


def _parse_sources(cell: str) -> bytes:
    """Keep as many whole names as a report holds."""
    words = " ".join(columns.from_text_cell(cell).split()).encode(errors="replace")
    if cell.lower() in columns.NO_VALUE:
        return b""
    most = REPORT["sources"].itemsize
    return words if len(words) <= most else words[: most + 1].rpartition(b" ")[0]


def _parse_state(cell: str) -> int:
    with contextlib.suppress(KeyError):
        return TrackState[cell.strip().upper()]
    raise ValueError(f"{quoted(cell)} is not one of {', '.join(_STATE_NAMES)}")


class _Distinct(Spool):
    """Gives rows in an order that does not depend on the file's, and repeated ones once."""

    def ordered(self, rows: Rows) -> Rows:
        rows = super().ordered(rows)
        if not (np.diff(rows["time_ns"]) == 0).any():
            return rows
        rows = rows.take(np.lexsort((*rows["position"].T, rows["address"], rows["time_ns"])))
        return np.delete(rows, np.flatnonzero(rows[1:] == rows[:-1]))


def _reports(table: Table) -> Rows:
    reports = np.zeros(len(table.lines), REPORT)
    reports["state"], reports["on_ground"] = TrackState.CONFIRMED, 1
    reports["position"] = table.stacked("x", "y", "z")
    for name in (*_KEYS, *_FLAGS, "state", "callsign", "squawk", "sources"):
        reports[name] = table.columns.get(name, reports[name])
    for axis, name in enumerate(("vx", "vy", "vz")):
        reports["velocity"][:, axis] = table.columns.get(name, 0.0)
    for name, i, j in (("var_x", 0, 0), ("cov_xy", 0, 1), ("cov_xy", 1, 0), ("var_y", 1, 1)):
        reports["position_covariance"][:, i, j] = table.columns.get(name, 0.0)
    return reports


def _is_of_another_site(table: Table, origin: Origin) -> bool:
    """Warn if the table's own latitudes and longitudes put its x and y elsewhere."""
    if not (len(table.lines) and {"latitude", "longitude"} <= table.columns.keys()):
        return False
    height = origin.to_geodetic(point := table.stacked(*"xyz")[0])[2]
    stated = origin.to_local(table["latitude"][0], table["longitude"][0], height)
    gap = np.linalg.norm(stated - point)
    if is_other := _OTHER_ORIGIN < gap < np.inf:
        cause = f"the site's origin puts x and y {gap:.0f} m from here; is this the tracks' site?"
        _log.warning("%s", table.error(0, "latitude", cause))
    return bool(is_other)


def spool_tracks(
    paths: Paths,
    names: ColumnNames = "",
    progress: Progress = no_progress,
    site: Site | None = None,
) -> Spool:
    """Read tracks, ours or another tracker's. Only the position is required."""
    number, flag = columns.Numbers(1e30), columns.Categories(_parse_flag, default=0)
    optional: dict[str, columns.Converter] = {
        "state": columns.Categories(_parse_state, default=TrackState.CONFIRMED),
        "track_id": columns.Numbers(default=0),
        "duplicate_address": flag,
        "on_ground": columns.Categories(_parse_flag, default=1),
        "adsb_disagrees": flag,
        "callsign": columns.Categories(_parse_callsign, object, default=b""),
        "squawk": columns.Categories(_parse_squawk, object, default=b""),
        "sources": columns.Categories(_parse_sources, object, default=b""),
    }
    motion = "vx", "vy", "vz", "var_x", "cov_xy", "var_y"
    optional |= dict.fromkeys(motion, columns.Numbers(1e30, default=0))
    if origin := site and site.origin:
        optional |= {n: columns.Numbers(360, np.nan, n) for n in ("latitude", "longitude")}
    keys = _KEYS | {"address": columns.ADDRESSES_OR_NONE}
    spool, kinds = _Distinct(REPORT), {"tracks": keys | dict.fromkeys("xyz", number)}
    for path, own in each_file(expanded(paths), progress):
        for table in TableReader(path, kinds, optional, names).blocks(own):
            if origin and _is_of_another_site(table, origin):
                origin = None  # Once is enough.
            spool.add(_reports(table))
    return spool


def read_tracks(path: Paths, progress: Progress | None = None, *, columns: str = "") -> Rows:
    """Read tracks into time order."""
    return spool_tracks(path, columns, progress or no_progress).whole()


def spool_truth(
    paths: Paths, site: Site | None, names: ColumnNames = "", progress: Progress = no_progress
) -> Spool:
    """Read truth into the site's frame."""
    number, spool, files = columns.Numbers(1e8), _Distinct(TRUTH), expanded(paths)
    geodetic = {"latitude": columns.Numbers(90, axis="latitude")}
    geodetic["longitude"] = columns.Numbers(360, axis="longitude")
    height = columns.Numbers(1e8, default=np.nan)
    kinds = {
        "local": _KEYS | dict.fromkeys("xy", number) | {"z": height},
        "geodetic": _KEYS | geodetic | {"altitude": height},
    }
    lacking: dict[Origin | None, Spool] = defaultdict(lambda: Spool(HEIGHTLESS))
    for path, own in each_file(files, progress):
        reader = TableReader(path, kinds, columns=names)
        origin = site.origin if site and reader.header.kind == "geodetic" else None
        if reader.header.kind == "geodetic" and not origin:
            raise InputError(f"{path}: truth in latitude and longitude needs a site with an origin")
        axes = (*geodetic, "altitude") if origin else "xyz"
        for table in reader.blocks(own):
            if (is_empty := np.isnan(table[axes[2]])).any():
                rest, table = table.kept(is_empty), table.kept(~is_empty)
                fields = [rest["time_ns"], rest["address"], rest.stacked(*axes[:2])]
                lacking[origin].add(np.asarray(np.rec.fromarrays(fields, HEIGHTLESS)))
            spool.add(truth_rows(table, [table[axis] for axis in axes], origin))
    ground_z = (site and site.antenna_height) or 0.0
    parts = (with_heights(rows, spool, origin, ground_z) for origin, rows in lacking.items())
    for truth in Spool(TRUTH, chain.from_iterable(parts)).pieces():
        spool.add(truth)
    if not len(spool):
        raise InputError(f"{files[0]}: there are no rows below the header")
    return spool


def read_truth(path: Paths, site: Site | None = None, *, columns: str = "") -> Rows:
    """Read truth into time order and into the site's frame."""
    return spool_truth(path, site, columns).whole()


def write_truth(path: Path, batches: Rows | Iterable[Rows]) -> None:
    def lines(truth: Rows) -> bytes:
        keys = digits.integers(truth["time_ns"]), digits.texts(truth["address"], address_cell)
        return digits.lines(*keys, *(digits.fixed(values, 4) for values in truth["position"].T))

    pieces = [batches] if isinstance(batches, np.ndarray) else batches
    write_table(path, chain([b"time_ns,address,x,y,z\n"], map(lines, pieces)))
