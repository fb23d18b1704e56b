"""All receivers together: bytes in, transmissions out. It reads no clock and opens nothing."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import NO_REPLIES, Booleans, Rows, Transmissions, run_starts
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.formats import mode_s
from mlat_ros.receivers import matching
from mlat_ros.receivers.aircraft import AircraftStates, details_of, gnss_heights
from mlat_ros.receivers.linker import Linker
from mlat_ros.receivers.links import ROUGH_NS
from mlat_ros.receivers.matching import Groups
from mlat_ros.receivers.stream import Stream, is_position
from mlat_ros.receivers.timing import Receiver, Timing
from mlat_ros.site.model import Site

PROBLEMS = {
    "unverified": "transmissions from an address that no parity has borne out in the last minute",
    "ambiguous": "runs of identical frames too close together to match",
    "other_group": "transmissions of aircraft that a separate group of receivers heard better",
}
MOST_PENDING = 60_000
"""Frames that one receiver may have waiting."""


_AHEAD = 5000  # Frames.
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
        self._linker = Linker(self.timing, self.receivers, site.signal_speed)
        self._window_ns = round(site.crossing_time_ns) + _DELAY_NS
        self.time_ns = 0
        """Up to which frames have been released, on the common clock."""

    def feed(self, index: int, chunk: bytes, last: bool = False) -> None:
        own, later = self.receivers[index], self.receivers[index].restarted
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
        own.pending = own.restarted.pop(0)
        self.timing.lose(index)

    def _settle(self, index: int) -> None:
        own = self.receivers[index]
        while own.restarted and not len(own.pending):
            self._restart(index)
        if len(own.pending):
            own.newest_ns = int(own.pending["time_ns"][-1])
            if own.rough_offset_ns is None and self.timing.started:
                self.timing.guess(index)

    def start(self) -> bool:
        """Begin with the receivers that have frames. False if none has."""
        if not self.timing.started and any(len(own.pending) for own in self.receivers):
            self.time_ns = self.timing.start(self._linker.link)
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
        full = self.receivers[index].restarted or self.is_full(index)
        return not full and (self.reached(index) or 0) < until_ns

    def wants_more_to_start(self, index: int) -> bool:
        """Clocks are linked before the first release if a recording has been read far enough."""
        own, wanted = self.receivers[index], 1 if self.timing.started else _AHEAD
        return len(own.pending) < wanted and not (own.restarted or self.is_full(index))

    def next_time(self) -> int | None:
        """Return the time of the earliest frame that is waiting."""
        waiting = [(i, own.pending) for i, own in enumerate(self.receivers) if len(own.pending)]
        firsts = (int(rows["time_ns"].min()) - self.timing.offset_ns(i) for i, rows in waiting)
        return min(firsts, default=None)

    @property
    def step_ns(self) -> int:
        """The most time that one release may cover."""
        known = [own.rough_offset_ns is not None for own in self.receivers]
        model = self.timing.model
        steady = model.clocks.is_gps[known].all() and not model.is_watching
        return _LONGEST_STEP_NS if steady else _CLOCK_STEP_NS

    def release(self, until_ns: int) -> Observations:
        """Return the transmissions up to a time. Each receiver should have been read past it."""
        timing = self.timing
        self._linker.link()
        timing.keep_abreast()
        timing.model.clocks.advance(until_ns)
        own_rows, in_time = self._due(until_ns)
        stating = timing.has_place(own_rows)
        linked = timing.common(
            own_rows.compress(stating & in_time & timing.is_linked()[own_rows["station"]])
        )
        positions, _ = matching.transmissions(linked, ROUGH_NS + self._window_ns, timing.group)
        # Late frames count too, since their clock may have stepped back.
        sharing = positions.rows["station"][np.repeat(positions.sizes > 1, positions.sizes)]
        self._linker.note(own_rows.compress(stating), sharing)
        # A position is decoded once, for the clocks and for comparing with the track.
        positions, _ = self._verified(positions)
        wanted = is_position(positions.first) & (positions.sizes > 1)
        claims, fit = self._aircraft.locate(positions.first, wanted)
        timing.synchronise(positions, claims["claimed"], fit)
        observations = self._match(own_rows.compress(in_time), claims, positions.first)
        self.time_ns = until_ns
        for index in range(len(self.receivers)):
            self._settle(index)
        return observations

    def _due(self, until_ns: int) -> tuple[Rows, Booleans]:
        """Take the frames up to a time, and those of the same transmissions just after it.

        Also mark those that have come in time.
        """
        parts, in_time, reach_ns = [], [], ROUGH_NS + self._window_ns
        waiting = [
            (own, own.pending["time_ns"] - self.timing.offset_ns(i) - until_ns)
            for i, own in enumerate(self.receivers)
        ]
        cut = (own.pending.compress((t < 0) & (t > -reach_ns)) for own, t in waiting)
        keys = np.concatenate([rows["head"] ^ rows["tail"] for rows in cut])
        for (own, ahead), is_linked in zip(waiting, self.timing.is_linked(), strict=True):
            due, near = ahead < 0, np.flatnonzero((ahead >= 0) & (ahead < self._window_ns))
            if len(near):
                due[near] = np.isin(own.pending["head"][near] ^ own.pending["tail"][near], keys)
            late = due & (ahead < self.time_ns - until_ns - reach_ns) & is_linked
            own.stream.problems["late"] += int(late.sum())
            parts.append(own.pending.compress(due))
            in_time.append(~late[due])
            own.pending = own.pending.compress(~due)
        return np.concatenate(parts), np.concatenate(in_time)

    def _of_best_cluster(self, found: Groups) -> Groups:
        """Leave each aircraft to one time base: that of the cluster with most of its arrivals."""
        first, sizes = found.first, found.sizes
        clusters = self.timing.model.clocks.cluster[first["station"]]
        if not len(clusters) or not np.ptp(clusters):
            return found
        keys = np.column_stack([first["address"], clusters])
        pairs, which = np.unique(keys, axis=0, return_inverse=True)
        order = np.lexsort((-np.bincount(which.ravel(), sizes - 1), pairs[:, 0]))
        kept = np.isin(which.ravel(), order[run_starts(pairs[order, 0])])
        self.problems["other_group"] += int((~kept & (sizes > 1)).sum())
        return found.take(kept)

    def _verified(self, found: Groups) -> tuple[Groups, int]:
        """Return those with a verified address, in time order, and count the other shared ones."""
        verified = self._aircraft.verify(first := found.first)
        order = np.argsort(first["time_ns"], kind="stable")
        return found.take(order[verified[order]]), int((~verified & (found.sizes > 1)).sum())

    def _match(self, own_rows: Rows, claims: Rows, claimants: Rows) -> Observations:
        model = self.timing.model
        in_use = model.locked[own_rows["station"]]
        for index, count in enumerate(np.bincount(own_rows["station"][~in_use]).tolist()):
            self.receivers[index].stream.problems["unsynchronised"] += count
        rows = self.timing.common(own_rows.compress(in_use))
        found, unclear = matching.transmissions(rows, self._window_ns, model.clocks.cluster)
        found = self._of_best_cluster(found)
        found, unverified = self._verified(found)
        self.problems["ambiguous"] += unclear
        self.problems["unverified"] += unverified
        replies, altitudes, carried = self._aircraft.decode(first := found.first)
        located = ~np.isnan(claims["claimed"][:, 0])
        frames = claimants[located][["head", "tail"]].tolist()
        places = dict(zip(frames, claims["claimed"][located], strict=True))
        stating = np.flatnonzero(is_position(first))
        frames = first[["head", "tail"]][stating].tolist()
        for index, frame in zip(stating.tolist(), frames, strict=True):
            if frame in places:
                replies["claimed"][index] = places.pop(frame)
        shared = found.sizes > 1
        found, carried = found.take(shared), carried[shared]
        # At an airport the stations measure the gap to a few metres, which ADS-B does not.
        geometric, pressure = carried * np.nan, altitudes[shared]
        if not self.site.has_surface:
            geometric = self._aircraft.geometric(carried)
            stated = gnss_heights(found.first)
            geometric = np.where(np.isnan(stated), geometric, stated)
            pressure = np.where(np.isnan(geometric), carried, np.nan)
        first, sizes, rows = found.first, found.sizes, found.rows
        tdoa = (rows["time_ns"] - np.repeat(first["time_ns"], sizes)) * 1e-9
        tdoa *= model.clocks.true_seconds()[rows["station"]]
        keys, details = (first["time_ns"], first["address"]), details_of(first, altitudes[shared])
        batch = Transmissions.from_counts(
            *keys, geometric, sizes, rows["station"], tdoa, pressure, details
        )
        identified = (replies["callsign"] != b"") | (replies["squawk"] != b"")
        return Observations(
            model.corrected(batch), replies[identified | ~np.isnan(replies["claimed"][:, 0])]
        )
