"""The tables that flow through the package: transmissions in, reports out, truth beside them."""

from collections.abc import Iterable, Mapping, Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlat_ros.base.records import Field, Record, integer, real, reals

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Booleans = NDArray[np.bool_]
Rows = NDArray[Any]
"""A structured array, such as one of `REPORT` or `TRUTH`."""


class TrackState(IntEnum):
    TENTATIVE = 0
    CONFIRMED = 1
    COASTING = 2
    ENDED = 3


class AirGround(IntEnum):
    """Where a transponder says that it is."""

    UNKNOWN = 0
    AIRBORNE = 1
    ON_GROUND = 2


class Report(Record):
    time_ns = address = track_id = integer()
    transmission = integer()  # Index into the batch; -1 when time alone caused the report.
    position = velocity = reals(3)
    position_covariance = velocity_covariance = reals(3, 3)
    heading = heading_variance = real()  # Radians anticlockwise from east.
    state = duplicate_address = on_ground = integer()
    # What the aircraft says. The tracker leaves these blank, and a `Labeller` fills them in.
    callsign = Field[bytes]("S8")
    squawk = Field[bytes]("S4")
    adsb_disagrees = Field[int]("i4")
    # What sensors add. Both stay blank unless detections are fused.
    length = Field[float]("f4")  # Of the body in metres, or 0.
    sources = Field[bytes]("S44")  # What has lately seen it, such as b"mlat smr", in UTF-8.


REPORT = np.dtype(Report.dtype.descr)
"""`Report` as the plain structured type that users get."""

REPLY = np.dtype(
    [
        ("time_ns", "i8"),
        ("address", "i8"),
        ("callsign", "S8"),
        ("squawk", "S4"),
        ("claimed", "f8", 3),  # Its ADS-B position in the site's frame.
    ]
)
"""What one transmission said of its aircraft. What it did not is empty or NaN."""

NO_REPLIES = np.zeros(0, REPLY)
REPLY_DETAILS = np.dtype(
    [
        ("pressure_altitude", "f8"),  # Metres, or NaN. Never taken from an earlier frame.
        ("air_ground", "u1"),  # An `AirGround`.
        ("type_code", "u1"),  # Of ADS-B, or 0 for any other frame.
        ("emitter_category", "u1"),  # Of ADS-B, such as 0xA3, or 0.
    ]
)
"""What a transmission's own frame stated. The message `ReplyDetails` has the same fields."""

CORRECTION = np.dtype([("move", "f8", 3), ("variance", "f8")])
"""How far a station stands from its place in the site, and the m² to add to its noise."""

NAMELESS = -1
"""The address of a track with no identity, and of a detection that states none."""

DETECTION = np.dtype(
    [
        ("time_ns", "i8"),
        ("sensor", "i8"),  # Its index in the site's sensors, or -1 for an unknown one.
        ("position", "f8", 3),  # In the site's frame. z is NaN if it was not measured.
        ("sigma", "f8"),  # Metres along each axis, or NaN for the sensor's usual noise.
        ("length", "f8"),  # Of the body in metres, or NaN.
        ("address", "i8"),  # Who it says that it is, or `NAMELESS`.
        ("id", "i8"),  # The sensor's own track number, or -1.
    ]
)
"""One position that a radar, a lidar or a vehicle itself has measured."""

NO_DETECTIONS = np.zeros(0, DETECTION)

TRUTH = np.dtype([("time_ns", "i8"), ("address", "i8"), ("position", "f8", 3)])


def is_measured(reports: Rows) -> Booleans:
    """Mark the reports that a transmission or a detection caused, and not time alone."""
    is_current = np.isin(reports["state"], (TrackState.TENTATIVE, TrackState.CONFIRMED))
    return (reports["transmission"] >= 0) | (is_current & (reports["sources"] != b""))


def run_starts(*keys: Integers) -> Booleans:
    """Mark each row that differs from the one before in any key."""
    changed = np.arange(len(keys[0])) == 0
    for key in keys:
        changed[1:] |= key[1:] != key[:-1]
    return changed


def split_runs(rows: Rows, key: Integers) -> list[Rows]:
    """Cut rows wherever their key changes."""
    return np.split(rows, np.flatnonzero(run_starts(key)))[1:]


def index_ranges(starts: Integers, counts: Integers) -> Integers:
    """Return `counts[i]` indices from each `starts[i]` on, joined."""
    return np.repeat(starts + counts - np.cumsum(counts), counts) + np.arange(counts.sum())


class _Arrays(NamedTuple):
    time_ns: Integers
    address: Integers
    altitude: Floats
    """Reported altitude in metres, or NaN."""
    bounds: Integers
    station: Integers
    """For each reception, the station's index in the site, or -1 for an unknown station."""
    tdoa: Floats
    """For each reception, its arrival time minus the reference's, in seconds."""


class Transmissions(_Arrays):
    """A batch of transmissions as flat arrays.

    Transmission `i` owns receptions `bounds[i]` to `bounds[i + 1]`; the first is its reference.
    It unpacks as a tuple of six. `pressure_altitude`, `details` and `corrections` go by name.
    """

    _pressure_altitude: Floats | None = None
    _details: Rows | None = None
    corrections: Rows | None = None
    """For each reception, the `CORRECTION` that held for its station then."""

    def __new__(
        cls,
        *arrays: Any,
        pressure_altitude: Any = None,
        details: Rows | None = None,
        corrections: Rows | None = None,
        **named: Any,
    ) -> "Transmissions":
        batch = super().__new__(cls, *arrays, **named)
        batch._pressure_altitude, batch._details = pressure_altitude, details
        batch.corrections = corrections
        return batch

    def _replace(self, **changes: Any) -> "Transmissions":
        kept = self._asdict()
        if len(changes.get("time_ns", self.time_ns)) == self.size:
            kept |= {"pressure_altitude": self._pressure_altitude, "details": self._details}
        if len(changes.get("station", self.station)) == len(self.station):
            kept["corrections"] = self.corrections
        return Transmissions(**kept | changes)

    def corrected_by(self, stations: Rows) -> "Transmissions":
        """Return the batch with a `CORRECTION` for each station of the site."""
        if not (stations["move"].any() or stations["variance"].any()):
            return self
        return self._replace(corrections=stations[self.station])

    @property
    def pressure_altitude(self) -> Floats:
        """Reported pressure altitude in metres, or NaN."""
        given = self._pressure_altitude
        return np.full(self.size, np.nan) if given is None else np.asarray(given)

    @property
    def has_details(self) -> bool:
        return self._details is not None

    @property
    def details(self) -> Rows:
        """A `REPLY_DETAILS` row for each transmission. By default, just its pressure altitude."""
        if self._details is not None:
            return self._details
        rows = np.zeros(self.size, REPLY_DETAILS)
        rows["pressure_altitude"] = self.pressure_altitude
        return rows

    @property
    def size(self) -> int:
        return len(self.time_ns)

    @property
    def owners(self) -> Integers:
        """For each reception, the index of its transmission."""
        return np.repeat(np.arange(self.size), np.diff(self.bounds))

    def row_keys(self) -> list[tuple[int, int]]:
        """Return each transmission's time and address, by which its replies are matched to it."""
        return list(zip(self.time_ns.tolist(), self.address.tolist(), strict=True))

    @classmethod
    def from_counts(
        cls,
        time_ns: Any,
        address: Any,
        altitude: Any,
        counts: Any,
        station: Any,
        tdoa: Any,
        pressure_altitude: Any = None,
        details: Rows | None = None,
    ) -> "Transmissions":
        """Build a batch from sequences; `counts` holds each transmission's receptions."""
        bounds = np.zeros(len(counts) + 1, np.int64)
        np.cumsum(counts, out=bounds[1:])
        arrays = (time_ns, address, altitude, bounds, station, tdoa)
        return cls(*arrays, pressure_altitude=pressure_altitude, details=details).checked()

    @classmethod
    def from_arrivals(
        cls, heard: Iterable[tuple[int, Mapping[str, int]]], station_ids: Sequence[str]
    ) -> "Transmissions":
        """Build a batch from `(address, {station id: arrival time in ns})` pairs."""
        index = {name: number for number, name in enumerate(station_ids)}
        rows = [(address, times) for address, times in heard if times]
        ordered = [sorted(times.items(), key=lambda item: item[1]) for _, times in rows]
        return cls.from_counts(
            [times[0][1] for times in ordered],
            [address for address, _ in rows],
            np.full(len(rows), np.nan),
            [len(times) for times in ordered],
            [index.get(name, -1) for times in ordered for name, _ in times],
            [(time - times[0][1]) * 1e-9 for times in ordered for _, time in times],
        )

    @classmethod
    def join(cls, batches: Sequence["Transmissions"]) -> "Transmissions":
        if len(batches) == 1:
            return batches[0]
        if not batches:
            return cls.from_counts([], [], [], [], [], [])
        parts = ((*b._replace(bounds=np.diff(b.bounds)), b.pressure_altitude) for b in batches)
        joined = cls.from_counts(*(np.concatenate(column) for column in zip(*parts, strict=True)))
        if any(batch.has_details for batch in batches):
            joined = joined._replace(details=np.concatenate([batch.details for batch in batches]))
        if any(batch.corrections is not None for batch in batches):
            rows = (
                np.zeros(len(own.station), CORRECTION)
                if own.corrections is None
                else own.corrections
                for own in batches
            )
            joined = joined._replace(corrections=np.concatenate(list(rows)))
        return joined

    def checked(self) -> "Transmissions":
        """Return the batch in the exact layout that kernels, which check no index, rely on."""
        types = (np.int64, np.int64, np.float64, np.int64, np.int64, np.float64, np.float64)
        given = (*self, self.pressure_altitude)
        columns = (np.ascontiguousarray(*pair) for pair in zip(given, types, strict=True))
        *arrays, pressure = (c if c.flags.writeable else c.copy() for c in columns)
        batch = Transmissions(
            *arrays, pressure_altitude=pressure, details=self._details, corrections=self.corrections
        )
        bounds, per_row = batch.bounds, (batch.address, batch.altitude, pressure, self._details)
        if not (
            all(column is None or len(column) == batch.size for column in per_row)
            and len(bounds) == batch.size + 1
            and bounds[0] == 0
            and bounds[-1] == len(batch.station) == len(batch.tdoa)
            and (self.corrections is None or len(self.corrections) == len(batch.station))
            and (bounds[1:] >= bounds[:-1]).all()
        ):
            raise ValueError("the arrays of a Transmissions batch do not fit each other")
        return batch

    def between(self, first: int, last: int) -> "Transmissions":
        """Return transmissions `first` to `last - 1`, without copying them."""
        bounds = self.bounds[first : last + 1]
        return self._select(slice(first, last), bounds - bounds[0], slice(bounds[0], bounds[-1]))

    def take(self, chosen: Integers | Booleans) -> "Transmissions":
        """Return the transmissions chosen by index or by mask."""
        counts = np.diff(self.bounds)[chosen]
        receptions = index_ranges(self.bounds[:-1][chosen], counts)
        return self._select(chosen, np.append(0, np.cumsum(counts)), receptions).checked()

    def _select(self, rows: Any, bounds: Integers, receptions: Any) -> "Transmissions":
        heads = self.time_ns[rows], self.address[rows], self.altitude[rows]
        arrays = *heads, bounds, self.station[receptions], self.tdoa[receptions]
        details = None if self._details is None else self._details[rows]
        pressure = self.pressure_altitude[rows]
        corrections = None if self.corrections is None else self.corrections[receptions]
        return Transmissions(
            *arrays, pressure_altitude=pressure, details=details, corrections=corrections
        )

    def keep_receptions(self, kept: Booleans) -> "Transmissions":
        """Return the batch with only the receptions that the mask keeps."""
        return self._select(slice(None), np.append(0, np.cumsum(kept))[self.bounds], kept)

    def in_time_order(self) -> "Transmissions":
        if (self.time_ns[1:] >= self.time_ns[:-1]).all():
            return self
        return self.take(np.argsort(self.time_ns, kind="stable"))
