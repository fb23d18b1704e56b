"""All receivers together: bytes in, transmissions out. It reads no clock and opens nothing."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import NO_REPLIES, Rows, Transmissions
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.formats import mode_s
from mlat_ros.receivers import matching
from mlat_ros.receivers.aircraft import AircraftStates, details_of
from mlat_ros.receivers.matching import Groups
from mlat_ros.receivers.stream import Stream, is_position
from mlat_ros.receivers.timing import ROUGH_NS, Receiver, Timing
from mlat_ros.site.model import Site

PROBLEMS = {
    "unverified": "transmissions from an address that no parity has borne out in the last minute",
    "ambiguous": "runs of identical frames too close together to match",
}
MOST_PENDING = 60_000
"""Frames that one receiver may have waiting."""


_DELAY_NS = 5000  # Room for cables and echoes.
_CLOCK_STEP_NS, _LONGEST_STEP_NS = 2 * NANOSECONDS, 20 * NANOSECONDS  # With counters, and without.


class Observations(NamedTuple):
    transmissions: Transmissions
    replies: Rows
    """`REPLY` rows, for those transmissions and for frames that only one receiver heard."""


NO_OBSERVATIONS = Observations(Transmissions.join([]), NO_REPLIES)


class Correlator:
    def __init__(self, site: Site, day_ns: int = 0) -> None:
        mode_s.import_rs1090()
        self.site, self.problems = site, Counter[str]()
        clocks = (site.station_clocks.get(name, "") for name in site.station_ids)
        streams = (Stream(*own, site.reference_transponders) for own in enumerate(clocks))
        self.receivers = list(map(Receiver, streams))
        self.timing, self._aircraft = Timing(site, self.receivers, day_ns), AircraftStates(site)
        self._window_ns = round(site.crossing_time_ns) + _DELAY_NS
        self.time_ns = 0
        """Up to which frames have been released, on the common clock."""
        self._restarted: list[list[Rows]] = [[] for _ in self.receivers]

    def feed(self, index: int, chunk: bytes, last: bool = False) -> None:
        own, later = self.receivers[index], self._restarted[index]
        first, *restarted = own.stream.read(chunk, last)
        if later:
            later[-1] = np.concatenate([later[-1], first])
        else:
            own.pending = np.concatenate([own.pending, first])
        later += restarted
        while later and sum(map(len, later)) + len(own.pending) > MOST_PENDING:
            own.stream.problems["overflow"] += len(own.pending)
            self._restart(index)
        if len(own.pending) > MOST_PENDING:
            own.stream.problems["overflow"] += len(own.pending) - MOST_PENDING
            own.pending = own.pending[-MOST_PENDING:]
        self._settle(index)

    def _restart(self, index: int) -> None:
        """Go on with the frames from after a receiver's clock went back."""
        own = self.receivers[index]
        own.pending, own.rough_offset_ns = self._restarted[index].pop(0), None
        if self.timing.started:
            self.timing.lose(index)

    def _settle(self, index: int) -> None:
        own = self.receivers[index]
        while self._restarted[index] and not len(own.pending):
            self._restart(index)
        if len(own.pending):
            own.newest_ns = int(own.pending["time_ns"][-1])
            if own.rough_offset_ns is None and self.timing.started:
                self.timing.guess(index, self.time_ns)

    def start(self) -> bool:
        """Begin with the receivers that have frames. False if none has."""
        if not self.timing.started and any(len(own.pending) for own in self.receivers):
            self.time_ns = self.timing.start()
            for index in range(len(self.receivers)):
                self._settle(index)
        return self.timing.started

    def reached(self, index: int) -> int | None:
        """Return the common time up to which a receiver has been read, or None if it is unknown."""
        own = self.receivers[index]
        return None if own.rough_offset_ns is None else own.newest_ns - self.timing.offset_ns(index)

    def is_full(self, index: int) -> bool:
        return len(self.receivers[index].pending) > MOST_PENDING / 2

    def wants_more(self, index: int, until_ns: int) -> bool:
        """Tell whether a recording must be read on, before the frames up to a time are all here."""
        full = self._restarted[index] or self.is_full(index)
        return not full and (self.reached(index) or 0) < until_ns

    def next_time(self) -> int | None:
        """Return the time of the earliest frame that is waiting."""
        waiting = [(i, own.pending) for i, own in enumerate(self.receivers) if len(own.pending)]
        firsts = (int(rows["time_ns"].min()) - self.timing.offset_ns(i) for i, rows in waiting)
        return min(firsts, default=None)

    @property
    def step_ns(self) -> int:
        """The most time that one release may cover."""
        known = [own.rough_offset_ns is not None for own in self.receivers]
        return _LONGEST_STEP_NS if self.timing.clocks.exact[known].all() else _CLOCK_STEP_NS

    def release(self, until_ns: int) -> Observations:
        """Return the transmissions up to a time. Each receiver should have been read past it."""
        self.timing.advance(until_ns)
        own_rows = self._due(until_ns)
        rough = self.timing.common(own_rows)
        placed = np.array([own.placed for own in self.receivers])[rough["station"]]
        reach_ns = ROUGH_NS + self._window_ns
        positions, _ = matching.transmissions(rough[placed & is_position(rough)], reach_ns)
        self._place_clocks(own_rows, positions)
        # A position is decoded once, for the clocks and for comparing with the track.
        positions = positions.take(np.argsort(positions.first["time_ns"], kind="stable"))
        positions = positions.take(self._aircraft.verify(positions.first))
        claims, fit = self._aircraft.locate(positions.first, positions.sizes > 1)
        self.timing.synchronise(positions.take(fit), claims["claimed"][fit])
        observations = self._match(own_rows, claims, positions.first)
        self.time_ns = until_ns
        for index in range(len(self.receivers)):
            self._settle(index)
        return observations

    def _due(self, until_ns: int) -> Rows:
        """Take the frames up to a time, and those of the same transmissions just after it."""
        parts, reach_ns = [], ROUGH_NS + self._window_ns
        waiting = [
            (own, own.pending["time_ns"] - self.timing.offset_ns(i) - until_ns)
            for i, own in enumerate(self.receivers)
        ]
        cut = np.concatenate([own.pending[(t < 0) & (t > -reach_ns)] for own, t in waiting])
        keys = cut["head"] ^ cut["tail"]
        for own, ahead in waiting:
            due, near = ahead < 0, np.flatnonzero((ahead >= 0) & (ahead < self._window_ns))
            if len(near):
                due[near] = np.isin(own.pending["head"][near] ^ own.pending["tail"][near], keys)
            late = due & (ahead < self.time_ns - until_ns - reach_ns) & own.placed
            own.stream.problems["late"] += int(late.sum())
            parts.append(own.pending[due & ~late])
            own.pending = own.pending[~due]
        return np.concatenate(parts)

    def _place_clocks(self, own_rows: Rows, positions: Groups) -> None:
        """Seek a place on the common clock for receivers whose positions matched no other's."""
        self.timing.remember(positions)
        stations = positions.take(positions.sizes > 1).rows["station"]
        shared = np.bincount(stations, minlength=len(self.receivers))
        exact_gps = self.timing.clocks.exact & [own.stream.clock == "gps" for own in self.receivers]
        for index in np.flatnonzero((shared == 0) & ~exact_gps).tolist():
            if self.timing.in_use().sum() > self.receivers[index].locked:
                self.timing.place(index, own_rows[own_rows["station"] == index])

    def _match(self, own_rows: Rows, claims: Rows, claimants: Rows) -> Observations:
        in_use = self.timing.in_use()[own_rows["station"]]
        for index, count in enumerate(np.bincount(own_rows["station"][~in_use]).tolist()):
            self.receivers[index].stream.problems["unsynchronised"] += count
        rows = self.timing.common(own_rows[in_use])
        found, unclear = matching.transmissions(rows, self._window_ns)
        verified = self._aircraft.verify(found.first)
        self.problems["ambiguous"] += unclear
        self.problems["unverified"] += int((~verified & (found.sizes > 1)).sum())
        order = np.argsort(found.first["time_ns"], kind="stable")
        found = found.take(order[verified[order]])
        replies, altitudes, carried = self._aircraft.decode(first := found.first)
        located = ~np.isnan(claims["claimed"][:, 0])
        frames = claimants[located][["head", "tail"]].tolist()
        places = dict(zip(frames, claims["claimed"][located], strict=True))
        for index in np.flatnonzero(is_position(first)).tolist() if places else ():
            replies["claimed"][index] = places.pop(first[index][["head", "tail"]].item(), np.nan)
        shared = found.sizes > 1
        found, carried = found.take(shared), carried[shared]
        # At an airport the stations measure the gap to a few metres, which ADS-B does not.
        geometric, pressure = carried * np.nan, altitudes[shared]
        if not self.site.has_surface:
            geometric = self._aircraft.geometric(carried)
            pressure = np.where(np.isnan(geometric), carried, np.nan)
        first, sizes, rows = found.first, found.sizes, found.rows
        tdoa = (rows["time_ns"] - np.repeat(first["time_ns"], sizes)) * 1e-9
        keys, details = (first["time_ns"], first["address"]), details_of(first, altitudes[shared])
        batch = Transmissions.from_counts(
            *keys, geometric, sizes, rows["station"], tdoa, pressure, details
        )
        identified = (replies["callsign"] != b"") | (replies["squawk"] != b"")
        return Observations(batch, replies[identified | ~np.isnan(replies["claimed"][:, 0])])
