"""What the report's player shows: few enough points of each track to fit in a page."""

from typing import Any

import numpy as np

from mlat_ros.base.data import NAMELESS, Booleans, Floats, Rows
from mlat_ros.base.values import format_address
from mlat_ros.evaluation.statistics import DecimatedRows
from mlat_ros.site.model import Area, Site
from mlat_ros.storage.spool import Spool

MOST_POINTS = 40_000
"""For each tracker, and for the truth."""
STEPS = (0.1, 0.5, 1.0, 2.0, 5.0)
"""Seconds between a track's points. If even the longest gives too many, playback ends early."""

_COLUMNS = ("t", "x", "y", "z", "flying", "speed", "state", "error", "sigma")


class PlaybackSamples:
    def __init__(self, start_ns: int) -> None:
        self._start_ns, self._steps = start_ns, list(STEPS)
        self._rows = np.zeros((0, 3 + len(_COLUMNS)))
        """The address, the track's id, the columns, and the number of its sources."""
        self._sources = {b"": 0}
        self._callsigns: dict[int, str] = {}
        self.cut_at: float | None = None
        """The second at which it ends, if the run goes on."""

    def add_truth(self, truth: Rows, flying: Booleans) -> None:
        blank = np.zeros(len(truth))
        self._add(truth, blank, flying, blank, blank + 1, blank + np.nan, blank, blank)

    def add(self, reports: Rows, flying: Booleans, errors: Rows) -> None:
        if self.cut_at is not None:
            return
        named = reports[(reports["callsign"] != b"") & (reports["address"] != NAMELESS)]
        words = (word.decode("ascii", "replace") for word in named["callsign"].tolist())
        self._callsigns.update(zip(named["address"].tolist(), words, strict=True))
        distinct, which = np.unique(reports["sources"], return_inverse=True)
        numbers = [self._sources.setdefault(own, len(self._sources)) for own in distinct.tolist()]
        quality = errors["horizontal"], errors["sigma"], np.array(numbers, float)[which]
        motion = flying, np.hypot(*reports["velocity"][:, :2].T), reports["state"]
        self._add(reports, reports["track_id"], *motion, *quality)

    def _add(self, rows: Rows, track_id: Floats, *more: Floats | Booleans) -> None:
        if self.cut_at is not None:
            return
        seconds = (rows["time_ns"] - self._start_ns) * 1e-9
        fresh = np.column_stack([rows["address"], track_id, seconds, rows["position"], *more])
        self._rows = self._thinned(np.concatenate([self._rows, fresh]))
        while len(self._rows) > MOST_POINTS and len(self._steps) > 1:
            del self._steps[0]
            self._rows = self._thinned(self._rows)
        if len(self._rows) > MOST_POINTS:
            self.cut_at = float(np.sort(self._rows[:, 2])[MOST_POINTS])
            self._rows = self._rows[self._rows[:, 2] < self.cut_at]

    def _thinned(self, rows: Floats) -> Floats:
        """Keep each track's first point in each step. The result is sorted by track and time."""
        rows = rows[np.lexsort(rows[:, 2::-1].T)]
        keys = np.column_stack([rows[:, :2], rows[:, 2] // self._steps[0]])
        return rows[np.diff(keys, axis=0, prepend=np.nan).any(axis=1)]

    def tracks(self, decimals: int) -> list[dict[str, Any]]:
        starts = np.flatnonzero(np.diff(self._rows[:, :2], axis=0, prepend=np.nan).any(axis=1))
        tracks = []
        for rows in np.split(self._rows, starts)[1:]:
            callsign = self._callsigns.get(address := int(rows[0, 0]), "")
            digits = (2, decimals, decimals, decimals, 0, 1, 0, decimals + 1, decimals + 1)
            columns = np.nan_to_num(rows[:, 2:-1].T, nan=-1.0, posinf=1e30, neginf=-1e30)
            track = {
                "address": format_address(address),
                "callsign": callsign,
                "id": int(rows[0, 1]),
            }
            for name, column, places in zip(_COLUMNS, columns, digits, strict=True):
                track[name] = column.round(places).tolist()
            if rows[:, -1].any():
                track["sources"] = rows[:, -1].astype(int).tolist()
            tracks.append(track)
        return tracks

    def sources(self) -> list[str]:
        """Return the words that the numbers in a track's `sources` stand for."""
        return [words.decode(errors="ignore") for words in self._sources]


def detection_samples(
    detections: Spool, start_ns: int, end: float, decimals: int
) -> dict[str, Any]:
    """Return every so many of the detections in the seconds that the player shows."""
    kept = DecimatedRows(4)
    for rows in detections.pieces():
        seconds = (rows["time_ns"] - start_ns) * 1e-9
        points = np.column_stack([seconds, rows["position"][:, :2], rows["sensor"]])
        kept.add(points[(seconds >= 0) & (seconds <= end)])
    columns = zip(("t", "x", "y", "sensor"), kept.rows.T, (2, decimals, decimals, 0), strict=True)
    return {"stride": kept.stride} | {name: own.round(n).tolist() for name, own, n in columns}


def basemap(site: Site | None) -> dict[str, Any]:
    if site is None:
        return {"areas": [], "ways": [], "buildings": [], "stations": [], "sensors": []}

    def rings(areas: tuple[Area, ...]) -> list[Any]:
        return [[ring.round(2).tolist() for ring in (a.points, *a.holes)] for a in areas]

    layout, places = site.layout, site.station_positions[:, :2].round(2).tolist()
    ways = layout.taxiways + layout.runways
    return {
        "areas": rings(layout.aprons + layout.pavements),
        "ways": [[way.width, way.points.round(2).tolist()] for way in ways],
        "buildings": rings(layout.buildings),
        "stations": list(zip(site.station_ids, places, strict=True)),
        "sensors": [
            [own.id, None if own.position is None else own.position[:2].round(2).tolist()]
            for own in site.sensors
        ],
    }
