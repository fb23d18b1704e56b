"""Tables of tracks and of truth."""

import contextlib
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from mlat_ros.base.data import REPORT, TRUTH, Rows, TrackState
from mlat_ros.base.errors import InputError, quoted
from mlat_ros.files import columns
from mlat_ros.files.output import write_text
from mlat_ros.files.table import Progress, read_table
from mlat_ros.site.model import Site

_STATE_NAMES = np.array([state.name.lower() for state in TrackState], object)
_KEYS: dict[str, columns.Converter] = {"time_ns": columns.Times(), "address": columns.ADDRESSES}


def _text_cells(column: Rows) -> Rows:
    words, which = np.unique(column, return_inverse=True)
    return np.array(
        [columns.to_text_cell(word.decode("ascii", "replace")) for word in words], object
    )[which]


def _parse_text(cell: str) -> bytes:
    return columns.from_text_cell(cell).encode("ascii", "replace") if cell.strip() else b""


def track_text(batches: Iterable[Rows], site: Site | None) -> Iterator[str]:
    """Yield a header, and then for each batch the rows of reports that transmissions caused."""
    origin = site.origin if site else None
    header = "time_ns,address,x,y,z,vx,vy,vz,var_x,cov_xy,var_y" + ",latitude,longitude" * bool(
        origin
    )
    header += ",state,track_id,duplicate_address,on_ground" + ",altitude" * bool(origin)
    yield header + ",callsign,squawk,adsb_disagrees\n"
    row = "%d,%06X" + ",%.4f" * 6 + ",%.7g" * 3 + ",%.9f,%.9f" * bool(origin)
    row += ",%s,%d,%d,%d" + ",%.3f" * bool(origin) + ",%s,%s,%d\n"
    for batch in batches:
        reports = batch[batch["transmission"] >= 0]
        covariance = reports["position_covariance"]
        places = list(origin.to_geodetic(reports["position"]).T) if origin else []
        values = [reports["time_ns"], reports["address"]]
        values += [*reports["position"].T, *reports["velocity"].T]
        values += [covariance[:, 0, 0], covariance[:, 0, 1], covariance[:, 1, 1], *places[:2]]
        values += [_STATE_NAMES[reports["state"]], reports["track_id"]]
        values += [reports["duplicate_address"], reports["on_ground"], *places[2:]]
        values += [_text_cells(reports["callsign"]), _text_cells(reports["squawk"])]
        values += [reports["adsb_disagrees"]]
        yield "".join(map(row.__mod__, zip(*(v.tolist() for v in values), strict=True)))


def write_tracks(
    path: Path | str, batches: Rows | Iterable[Rows], site: Site | None = None
) -> None:
    """Write a row for each report that a transmission caused."""
    pieces = [batches] if isinstance(batches, np.ndarray) else batches
    write_text(Path(path), track_text(pieces, site))


def _parse_state(cell: str) -> int:
    with contextlib.suppress(KeyError):
        return TrackState[cell.strip().upper()]
    raise ValueError(f"{quoted(cell)} is not one of {', '.join(_STATE_NAMES)}")


def read_tracks(path: Path | str, progress: Progress | None = None) -> Rows:
    """Read tracks, ours or another tracker's, into time order. Only the position is required."""
    number = columns.Numbers(1e30)
    optional: dict[str, columns.Converter] = {"state": columns.Words(_parse_state)}
    optional |= dict.fromkeys(("vx", "vy", "vz", "var_x", "cov_xy", "var_y"), number)
    optional |= dict.fromkeys(
        ("track_id", "duplicate_address", "on_ground", "adsb_disagrees"), columns.Numbers()
    )
    optional["callsign"] = columns.Words(_parse_text, object)
    optional["squawk"] = columns.Words(
        lambda cell: _parse_text(cell.strip() and cell.strip().zfill(4)), object
    )
    table = read_table(
        Path(path), {"tracks": _KEYS | dict.fromkeys("xyz", number)}, optional, progress
    )
    reports = np.zeros(len(table.lines), REPORT)
    reports["state"], reports["on_ground"] = TrackState.CONFIRMED, 1
    reports["position"] = table.stacked("x", "y", "z")
    for name in (
        "time_ns",
        "address",
        "state",
        "track_id",
        "duplicate_address",
        "on_ground",
        "callsign",
        "squawk",
        "adsb_disagrees",
    ):
        reports[name] = table.columns.get(name, reports[name])
    for axis, name in enumerate(("vx", "vy", "vz")):
        reports["velocity"][:, axis] = table.columns.get(name, 0.0)
    for name, i, j in (("var_x", 0, 0), ("cov_xy", 0, 1), ("cov_xy", 1, 0), ("var_y", 1, 1)):
        reports["position_covariance"][:, i, j] = table.columns.get(name, 0.0)
    return _ordered_once(reports)


def read_truth(path: Path | str, site: Site | None = None) -> Rows:
    """Read truth into time order and into the site's frame."""
    number = columns.Numbers(1e8)
    geodetic = {"latitude": columns.Numbers(90), "longitude": columns.Numbers(360)}
    kinds = {
        "local": _KEYS | dict.fromkeys("xyz", number),
        "geodetic": _KEYS | geodetic | {"altitude": number},
    }
    table = read_table(Path(path), kinds)
    if not len(table.lines):
        raise InputError(f"{path}: there are no rows below the header")
    truth = np.zeros(len(table.lines), TRUTH)
    truth["time_ns"], truth["address"] = table["time_ns"], table["address"]
    if table.kind == "local":
        truth["position"] = table.stacked("x", "y", "z")
    elif site and site.origin:
        truth["position"] = site.origin.to_local(*table.stacked(*geodetic, "altitude").T)
    else:
        raise InputError(f"{path}: truth in latitude and longitude needs a site with an origin")
    return _ordered_once(truth)


def _ordered_once(rows: Rows) -> Rows:
    """Sort by time and drop repeated rows."""
    rows = rows[np.lexsort((*rows["position"].T, rows["address"], rows["time_ns"]))]
    return np.delete(rows, np.flatnonzero(rows[1:] == rows[:-1]))


def write_truth(path: Path, truth: Rows) -> None:
    values = [truth["time_ns"], truth["address"], *truth["position"].T]
    rows = zip(*(column.tolist() for column in values), strict=True)
    lines = "".join(map("%d,%06X,%.4f,%.4f,%.4f\n".__mod__, rows))
    write_text(path, ["time_ns,address,x,y,z\n", lines])
