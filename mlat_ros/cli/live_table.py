"""The table of stations and tracks that `mlat live` shows."""

import math
import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Sequence

from mlat_ros.base.data import Rows, TrackState
from mlat_ros.base.values import format_address
from mlat_ros.calibration.status import StationStatus
from mlat_ros.receivers.status import ReceiverStatus
from mlat_ros.site.model import Site
from mlat_ros.tracking.fusion.status import SensorStatus

Line = tuple[str, str]
"""A row's aligned columns, and its state, which may be wrapped."""

_STATIONS = ("Station", "Clock", "In sync with", "Sync ns", "Frames/s", "State")
_SENSORS = "Sensor", "Detections", "Identified", "State"
_NAMES = "Address", "Callsign", "Squawk"
_TRACKS = *_NAMES, "East m", "North m", "Height m", "m/s", "Error m", "State"
_MOST_PEERS = 3
_NARROWEST_STATE, _INDENT = 30, 4  # Characters. With less room, a long state goes below its row.


def _width(text: str) -> int:
    """Return the terminal cells that text takes: two for a Chinese letter, none for an accent."""
    letters = (c for c in text if unicodedata.category(c) not in ("Mn", "Me"))
    return sum(1 + (unicodedata.east_asian_width(c) in "WF") for c in letters)


def _aligned(rows: Sequence[Sequence[str]], texts: int) -> list[Line]:
    """Make each column as wide as its widest cell. All but the first `texts` are numbers."""
    rows = [["".join(c if c.isprintable() else "?" for c in cell) for cell in row] for row in rows]
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]

    def padded(column: int, cell: str) -> str:
        room = " " * (widths[column] - _width(cell))
        return (cell + room if column < texts else room + cell) + "  "

    return [("".join(padded(*own) for own in enumerate(row[:-1])), row[-1]) for row in rows]


def _synchronisation(own: ReceiverStatus, receivers: int) -> tuple[str, str]:
    """Return a receiver's peers, the best first, and its least and greatest uncertainty to them."""
    if not own.peers:
        return "-", "-"
    names = sorted(own.peers, key=own.peers.__getitem__)
    listed, more = " ".join(names[:_MOST_PEERS]), len(names) - _MOST_PEERS
    listed = "all" if len(names) == receivers - 1 else listed + f" +{more}" * (more > 0)
    least, most = (f"{own.peers[names[end]]:.0f}" for end in (0, -1))
    return listed, least if least == most else f"{least}-{most}"


def _station_rows(
    receivers: Sequence[ReceiverStatus], stations: Sequence[StationStatus]
) -> list[Sequence[str]]:
    """Those with a cause come first, so that a short terminal still shows them."""
    faults, rows = {station.id: station for station in stations}, []
    for own in receivers:
        sync = _synchronisation(own, len(receivers))
        station = faults.pop(own.id)
        found = "" if own.explains(station.fault) else station.cause
        causes = "; ".join(filter(None, (own.cause, found)))
        rows.append((own.id, own.clock, *sync, f"{own.rate:.0f}", causes or "good"))
    rows += [(own.id, "", "-", "-", "-", own.cause) for own in faults.values() if own.cause]
    return [_STATIONS, *sorted(rows, key=lambda row: row[-1] == "good")]


def _track_rows(site: Site, tracks: Rows) -> list[Sequence[str]]:
    heights = site.geodetic(tracks["position"])[:, 2]
    rows = [
        (
            format_address(int(track["address"])) or f"#{track['track_id']}",
            *(track[name].decode() for name in ("callsign", "squawk")),
            *(str(round(value)) for value in track["position"][:2]),
            "ground" if track["on_ground"] else str(round(height)),
            f"{math.hypot(*track['velocity'][:2]):.0f}",
            f"{math.sqrt(track['position_covariance'][:2, :2].trace()):.1f}",
            TrackState(track["state"]).name.lower()
            + ", ADS-B disagrees" * bool(track["adsb_disagrees"])
            + f", by {track['sources'].decode()}" * bool(track["sources"]),
        )
        for track, height in zip(tracks, heights, strict=True)
    ]
    return [_TRACKS, *rows]


def table(
    site: Site,
    receivers: Sequence[ReceiverStatus],
    stations: Sequence[StationStatus],
    tracks: Rows,
    sensors: Sequence[SensorStatus] = (),
) -> list[Line]:
    above = _aligned(_station_rows(receivers, stations), 3)
    if sensors:
        rows = [(o.id, str(o.detections), str(o.identified), o.cause or "good") for o in sensors]
        above += [("", ""), *_aligned([_SENSORS, *rows], 1)]
    return [*above, ("", ""), *_aligned(_track_rows(site, tracks), len(_NAMES))]


def _wrapped(line: Line, width: int) -> list[str]:
    (columns, state), used = line, _width(line[0])
    if width - used >= min(len(state), _NARROWEST_STATE):
        parts = textwrap.wrap(state, max(width - used, 1)) or [""]
        return [columns + parts[0], *(" " * used + part for part in parts[1:])]
    below = textwrap.wrap(state, max(width - _INDENT, 1))
    return [columns.rstrip(), *(" " * _INDENT + part for part in below)]


def fitted(lines: Sequence[Line], width: int, height: int) -> list[str]:
    """Wrap rows to a terminal. Those that it has no room for are left out whole, and counted."""
    shown: list[str] = []
    room = height - 1  # The last line is the cursor's.
    for done, line in enumerate(lines):
        own = _wrapped(line, width)
        room -= sum(max(math.ceil(_width(part) / width), 1) for part in own)
        if room < (done < len(lines) - 1):
            return [*shown, f"and {len(lines) - done} more rows"]
        shown += own
    return shown


def show(lines: Sequence[Line]) -> None:
    if sys.stdout.isatty():
        sys.stdout.write("\x1b[H\x1b[J")
        print(*fitted(lines, *shutil.get_terminal_size()), sep="\n", flush=True)
    else:
        print(*map("".join, lines), sep="\n", flush=True)
