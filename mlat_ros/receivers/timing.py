"""Each receiver's frames, brought onto one clock: first roughly, then to nanoseconds.

Receivers whose clocks have been compared roughly form a group. Those with GPS are one from the
start, and `linker.py` joins the others. `calibration/network/` does the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from mlat_ros.base.data import Booleans, Floats, Integers, Rows
from mlat_ros.base.times import DAY_NS, whole_days
from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.calibration.network.model import NetworkModel
from mlat_ros.calibration.network.references import STATED, SURVEYED, References
from mlat_ros.receivers.links import ROUGH_NS
from mlat_ros.receivers.matching import Groups
from mlat_ros.receivers.stream import GPS, RECEIVED, Stream, is_position
from mlat_ros.site.model import Site

GPS_GROUP = 0

_HEADWAY_NS = 20_000_000  # That a group gets when it has fallen behind: 5 m of an airliner's way.
_YIELDING_NS = 4_000_000  # At a time. More would make the frames that are waiting late.
_LONGEST_DELAY_NS = 10_000  # Of cables and circuits. More is a fault of the clock.


@dataclass
class Receiver:
    stream: Stream
    pending: Rows = field(default_factory=lambda: np.zeros(0, RECEIVED))
    """On its own clock."""
    restarted: list[Rows] = field(default_factory=list)
    """What follows, after each time that its clock went back."""
    newest_ns: int = 0
    rough_offset_ns: int | None = None
    """Roughly its own time minus the common time. While it is alone in its group, a mere guess."""
    sightings: list[Rows] = field(default_factory=list)
    """The positions that it has lately heard, on its own clock."""
    shared_ns: int = NEVER_NS
    """Its own time of the last position that another of its group heard too."""


class Timing:
    def __init__(self, site: Site, receivers: list[Receiver], day_ns: int) -> None:
        self._site, self._receivers, self._day_ns = site, receivers, day_ns
        self._metres, self._labels = site.signal_speed * 1e-9, count(GPS_GROUP + 1)
        self.model, self.started, self.by_gps = NetworkModel(site), False, False
        self.group: Integers = np.array([next(self._labels) for _ in receivers])

    def start(self, link: Callable[[], None]) -> int:
        """Choose the time base, and `link` what the frames so far allow. Return the first time."""
        present = [index for index, own in enumerate(self._receivers) if len(own.pending)]
        # Stamps that are read as the wrong kind give no time base, if there are others.
        sound = [index for index in present if not self._receivers[index].stream.seems_other_kind]
        bases = [self._receivers[index] for index in sound or present]
        firsts = [int(own.pending["time_ns"][0]) for own in bases if own.stream.clock == GPS]
        self.by_gps, self.started, clocks = bool(firsts), True, self.model.clocks
        if firsts:  # Some may have begun before midnight, and some after.
            earliest = min(t + whole_days(firsts[0] - t) for t in firsts)
            clocks.time_ns = earliest % DAY_NS + self._day_ns
        for index in present:
            self.guess(index)
        link()
        # Groups that share nothing are taken to have begun together.
        for label in set(self.group[present].tolist()) - {GPS_GROUP}:
            members = [index for index in present if self.group[index] == label]
            self._shift(members, min(map(self._first_ns, members)) - clocks.time_ns)
        if not self.by_gps:
            ahead_ns = self.offset_ns((sound or present)[0])
            self._shift(present, -ahead_ns)
            clocks.time_ns = max(ahead_ns, 0)
        return clocks.time_ns

    def _first_ns(self, index: int) -> int:
        return int(self._receivers[index].pending["time_ns"][0]) - self.offset_ns(index)

    def _shift(self, members: list[int], ahead_ns: int) -> None:
        for own in (self._receivers[index] for index in members):
            own.rough_offset_ns = (own.rough_offset_ns or 0) + ahead_ns

    def keep_abreast(self) -> None:
        """Shift a group that falls behind another live, as one with slower crystals does."""
        labels, locked = set(self.group[self.is_linked()].tolist()), self.model.locked
        for label in labels if len(labels) > 1 else ():
            indices = np.flatnonzero(members := self.group == label).tolist()
            firsts = [self._first_ns(own) for own in indices if len(self._receivers[own].pending)]
            late_ns = self.model.clocks.time_ns - max(firsts, default=0)
            if len(firsts) > max(locked[members].sum() / 2, 1) and late_ns > ROUGH_NS / 2:
                shift_ns = late_ns + _HEADWAY_NS
                if label == GPS_GROUP:  # Its time is right, so the others yield.
                    members, shift_ns = ~members & self.is_linked(), -_YIELDING_NS
                self._shift(np.flatnonzero(members).tolist(), -shift_ns)
                self.model.postpone(members, shift_ns)

    def guess(self, index: int) -> None:
        """Give a receiver with a new clock a first place on the common one."""
        own, by_gps = self._receivers[index], self.has_gps(index)
        ahead_ns = int(own.pending["time_ns"][0]) - self.model.clocks.time_ns
        own.rough_offset_ns = whole_days(ahead_ns) if by_gps else ahead_ns
        self.group[index] = GPS_GROUP if by_gps else next(self._labels)
        self.model.restart(index, by_gps)

    def has_gps(self, index: int) -> bool:
        return self.by_gps and self._receivers[index].stream.clock == GPS

    def lose(self, index: int) -> None:
        """A clock has gone back, so nothing is known of it."""
        own = self._receivers[index]
        own.rough_offset_ns, own.sightings, own.shared_ns = None, [], NEVER_NS
        self.isolate(index)

    def is_linked(self) -> Booleans:
        return ((self.group[:, None] == self.group).sum(axis=1) > 1) | (self.group == GPS_GROUP)

    def _rough_offsets_ns(self) -> Integers:
        return np.array([own.rough_offset_ns or 0 for own in self._receivers], np.int64)

    def _errors_ns(self, stations: Integers, rough_ns: Integers) -> Integers:
        clocks = self.model.clocks
        errors = clocks.errors(stations, (rough_ns - clocks.time_ns).astype(np.float64) * 1e-9)
        return np.rint(errors * 1e9).astype(np.int64)

    def common(self, rows: Rows) -> Rows:
        """Return frames with their times on the common clock."""
        rows = rows.copy()
        rows["time_ns"] -= self._rough_offsets_ns()[rows["station"]]
        if self.model.clocks.state.any():
            rows["time_ns"] -= self._errors_ns(rows["station"], rows["time_ns"])
        return rows

    def offset_ns(self, index: int) -> int:
        """Return a receiver's own time minus the common time, as of now."""
        fine_ns = round(self.model.clocks.offsets[index] / self._metres)
        return (self._receivers[index].rough_offset_ns or 0) + fine_ns

    def members(self, index: int) -> list[int]:
        return [int(own) for own in np.flatnonzero(self.group == self.group[index])]

    def isolate(self, index: int) -> None:
        self.group[index] = next(self._labels)
        self.model.restart(index)

    def join(self, index: int, other: int, ahead_ns: int) -> None:
        """Move a receiver's group onto the time base of another's, of which it is so far ahead."""
        for member in (members := self.members(index)):
            self._receivers[member].rough_offset_ns = self.offset_ns(member) + ahead_ns
            self.model.restart(member)
            self.model.lapsed[member] = self.has_gps(member)
        self.group[members] = self.group[other]

    def set_rate(self, index: int, megahertz: float) -> None:
        """A counter runs at another rate than was thought. Its common time of now stays."""
        own, now_ns = self._receivers[index], self.model.clocks.time_ns
        factor = own.stream.megahertz / megahertz
        own.rough_offset_ns = round((now_ns + self.offset_ns(index)) * factor) - now_ns
        for rows in (own.pending, *own.restarted, *own.sightings):
            rows["time_ns"] = np.rint(rows["time_ns"] * factor)
        own.newest_ns, own.shared_ns = round(own.newest_ns * factor), NEVER_NS
        own.stream.set_rate(megahertz)
        self.isolate(index)
        self.model.clocks.rates[index] = 0.0

    def _is_reference(self, frames: Rows) -> Booleans:
        return (frames["address"][:, None] == list(self._site.reference_transponders)).any(axis=1)

    def has_place(self, frames: Rows) -> Booleans:
        """Mark the frames that can set clocks: positions, and all of a reference transponder's."""
        stating = is_position(frames)
        return (
            stating | self._is_reference(frames) if self._site.reference_transponders else stating
        )

    def synchronise(self, found: Groups, places: Floats, fit: Booleans) -> None:
        """Update the model from transmissions on the common clock, and stated places that fit."""
        surveyed, places = self._is_reference(found.first), places.copy()
        for address, place in self._site.reference_transponders.items():
            places[found.first["address"] == address] = place
        used = fit | (surveyed & (found.sizes > 1))
        found, places = found.take(used), places[used]
        # Over a wide area, one mistyped reference would outvote all ADS-B and move sound stations.
        variances = np.where(surveyed[used, None] & (not self._site.wide_area), SURVEYED, STATED)
        first, stations, clocks = found.first, found.rows["station"], self.model.clocks
        owner = np.repeat(np.arange(len(places)), found.sizes)
        times_ns, lags = found.rows["time_ns"], np.full((len(places), len(self.group)), np.nan)
        offsets = (
            clocks.offsets[stations] + clocks.rates[stations] * (times_ns - clocks.time_ns) * 1e-9
        )
        lags_ns = times_ns - first["time_ns"][owner] - self._site.delays_ns()[stations]
        lags[owner, stations] = lags_ns * 1e-9 + offsets / self._site.signal_speed
        self.model.update(References(first["time_ns"], first["address"], places, variances, lags))

    def gps_delays_ns(self) -> Floats:
        """Return the fixed delays that have been taken out of the times, or NaN for a counter."""
        delays_ns = np.array([self.gps_error(own) for own in range(len(self.group))]) * NANOSECONDS
        fixed = self.model.clocks.is_gps & (np.abs(delays_ns) < _LONGEST_DELAY_NS)
        return np.where(fixed, delays_ns, np.nan)

    def gps_error(self, index: int) -> float:
        """Return the seconds by which a GPS receiver's stamps are ahead of most."""
        offsets = self.model.clocks.offsets[self.model.clocks.is_gps]
        usual_ns = np.median(offsets) / self._metres if len(offsets) > 2 else 0.0
        ahead_ns = self.offset_ns(index) - round(usual_ns)
        return (ahead_ns - whole_days(ahead_ns)) / NANOSECONDS
