"""Each receiver's frames, brought onto one clock: first roughly, then to nanoseconds.

GPS stamps are on it already. A counter is placed roughly by ADS-B positions that others heard too,
since those frames hardly ever recur, and `clock_filter.py` does the rest.
"""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from mlat_ros.base.bounded import BoundedDict
from mlat_ros.base.data import Booleans, Floats, Rows
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.receivers.clock_filter import ClockFilter, Residuals
from mlat_ros.receivers.matching import Groups
from mlat_ros.receivers.stream import DAY_NS, GPS, RECEIVED, Stream, is_position, whole_days
from mlat_ros.site.model import Site

ROUGH_NS = 10_000_000
"""Within this, a roughly placed clock's positions find those of the others."""

_LOCKED, _UNLOCKED = 3.0, 8.0  # Timing sigmas of a clock's uncertainty, to come into use and out.
_REMEMBERED, _UNMATCHED = 30_000, 3000  # Positions: some minutes of a busy sky, and a receiver's.
_MATCHES, _AGREEING = 12, 4  # The last matches that are kept, and how many must agree.
_RATE_ERROR = 1e-3  # Beyond this a counter does not run at 12 MHz.
# Metres. Over a wide area GPS receivers have fixed delays too, and few stations hear each aircraft,
# so the tracker could not learn them. At an airport it does so far better than ADS-B could.
_FIXED_SIGMA = 100.0
_RATE_SECONDS = 0.1  # Over which that can be told.


@dataclass
class Receiver:
    stream: Stream
    pending: Rows = field(default_factory=lambda: np.zeros(0, RECEIVED))
    """On its own clock."""
    rough_offset_ns: int | None = None
    """Roughly its own time minus the common time. Until it is `placed`, a mere guess."""
    placed: bool = False
    locked: bool = False
    newest_ns: int = 0
    matches: deque[tuple[int, int]] = field(default_factory=lambda: deque(maxlen=_MATCHES))
    """Its own time and the common time of positions that others heard far from where expected."""
    unmatched: dict[tuple[int, int], int] = field(default_factory=lambda: BoundedDict(_UNMATCHED))
    megahertz: float = 12.0


class Timing:
    def __init__(self, site: Site, receivers: list[Receiver], day_ns: int) -> None:
        self._site, self._receivers, self._day_ns = site, receivers, day_ns
        self._metres = site.signal_speed * 1e-9
        self._sigmas = site.sigmas_ns() * self._metres
        self.clocks, self._time_ns, self.by_gps = ClockFilter(self._sigmas), 0, False
        self._recent = BoundedDict[tuple[int, int], int](_REMEMBERED)
        self.started = False

    def start(self) -> int:
        """Choose the common clock among the receivers that have frames. Return its first time."""
        present = [(index, own) for index, own in enumerate(self._receivers) if len(own.pending)]
        firsts = [int(own.pending["time_ns"][0]) for _, own in present if own.stream.clock == GPS]
        self.by_gps, self.started = bool(firsts), True
        for index in range(len(self._receivers)):
            self.clocks.reset(index)
        if firsts:  # Some may have begun before midnight, and some after.
            self._time_ns = (
                min(t + whole_days(firsts[0] - t) for t in firsts) % DAY_NS + self._day_ns
            )
        else:
            index, leader = present[0]
            self._time_ns = int(leader.pending["time_ns"][0])
            leader.rough_offset_ns = 0
            leader.placed = True
            self._fix(index)
        return self._time_ns

    def _fix(self, index: int) -> None:
        """Take a clock for exact, without moving any other."""
        clocks, own = self.clocks, [index, len(self._receivers) + index]
        clocks.covariance[own], clocks.covariance[:, own] = 0.0, 0.0
        clocks.exact[index] = self._receivers[index].locked = True
        if self.by_gps and self._site.wide_area:
            clocks.covariance[index, index] = _FIXED_SIGMA**2

    def guess(self, index: int, now_ns: int) -> None:
        """Give a receiver with a new clock a first place on the common one."""
        own = self._receivers[index]
        rough_offset_ns = int(own.pending["time_ns"][0]) - now_ns
        if own.stream.clock == GPS and self.by_gps:
            own.rough_offset_ns = whole_days(rough_offset_ns)
            own.placed = True
            self._fix(index)
        else:
            own.rough_offset_ns = rough_offset_ns

    def lose(self, index: int, placed: bool = False) -> None:
        """A clock has restarted, or if it is still `placed`, stepped a little."""
        own, clocks = self._receivers[index], self.clocks
        own.placed, own.locked = placed, False
        own.matches.clear()
        own.unmatched.clear()
        known = clocks.uncertainties()[index] < 100 * self._sigmas[index]
        was_exact = clocks.exact[index]
        clocks.exact[index] = False
        locked = [other for other, receiver in enumerate(self._receivers) if receiver.locked]
        if was_exact and not clocks.exact.any():
            if not locked:  # It is the only clock, so time goes on from its guess.
                own.placed = True
                return self._fix(index)
            clocks.anchor(locked[0])
        if not placed:
            clocks.state[index] = 0.0
        clocks.reset(index, keep_drift=known and not was_exact)
        return None

    def common(self, rows: Rows) -> Rows:
        """Return frames of receivers that have a place, with their times on the common clock."""
        rough_offset_ns = np.array([own.rough_offset_ns or 0 for own in self._receivers], np.int64)
        rows = rows.copy()
        rows["time_ns"] -= rough_offset_ns[rows["station"]]
        if self.clocks.state.any():
            stations, seconds = rows["station"], (rows["time_ns"] - self._time_ns) * 1e-9
            rough = self.clocks.offsets(stations, seconds) / self._metres
            rows["time_ns"] -= np.rint(
                self.clocks.offsets(stations, seconds - rough * 1e-9) / self._metres
            ).astype(np.int64)
        return rows

    def offset_ns(self, index: int) -> int:
        """Return a receiver's own time minus the common time, as of now."""
        return (self._receivers[index].rough_offset_ns or 0) + round(
            self.clocks.state[index] / self._metres
        )

    def advance(self, time_ns: int) -> None:
        if self.clocks.covariance.any():
            self.clocks.advance((time_ns - self._time_ns) * 1e-9, not self.by_gps)
        self._time_ns = time_ns

    def remember(self, found: Groups) -> None:
        """Keep the times of positions that receivers in use heard, for placing the others."""
        if all(
            own.locked and own.stream.clock == GPS
            for own in self._receivers
            if own.rough_offset_ns is not None
        ):
            return
        rows = found.rows[self.in_use()[found.rows["station"]]]
        rows = rows[np.unique(rows["tail"] ^ rows["head"], return_index=True)[1]]
        waiting = [own for own in self._receivers if own.unmatched]
        for time_ns, head, tail in rows[["time_ns", "head", "tail"]].tolist():
            self._recent[head, tail] = time_ns
            for own in waiting:
                if (head, tail) in own.unmatched:
                    own.matches.append((own.unmatched.pop((head, tail)), time_ns))

    def place(self, index: int, rows: Rows) -> None:
        """Look for a receiver's positions, which matched nothing, among those of other times."""
        own = self._receivers[index]
        for time_ns, head, tail in rows[is_position(rows)][["time_ns", "head", "tail"]].tolist():
            if (head, tail) in self._recent:
                own.matches.append((time_ns, self._recent[head, tail]))
            else:
                own.unmatched[head, tail] = time_ns
        if len(own.matches) < _AGREEING:
            return
        local, common = np.array(own.matches).T
        ahead = np.sort(local - common)[len(local) // 2]
        agreeing = np.abs(local - common - ahead) < ROUGH_NS / 2
        if np.ptp(common) > _RATE_SECONDS * NANOSECONDS and agreeing.mean() <= 0.5:
            line = np.polyfit((common - common[0]) * 1e-9, (local - local[0]) * 1e-9, 1, full=True)
            if (
                abs(line[0][0] - 1) > _RATE_ERROR
                and line[1].sum() < len(local) * (ROUGH_NS * 1e-9) ** 2
            ):
                own.megahertz = 12.0 * line[0][0]
        elif (
            agreeing.sum() >= max(_AGREEING, len(local) * 0.6)
            and np.ptp(common[agreeing]) > ROUGH_NS * 10
        ):
            own.matches.clear()
            if not own.placed or abs(ahead - self.offset_ns(index)) > ROUGH_NS / 2:
                self.clocks.steps[index] += own.placed
                self.lose(index)
                if not own.placed:
                    own.rough_offset_ns, own.placed, own.megahertz = int(ahead), True, 12.0

    def synchronise(self, found: Groups, places: Floats) -> None:
        """Update the clocks from transmissions on the common clock, and their claimed places."""
        clocks, count = self.clocks, len(self._receivers)
        if len(places) and np.diag(clocks.covariance)[found.rows["station"]].any():
            first, owner = found.first, np.repeat(np.arange(len(places)), found.sizes)
            rays = places[:, None] - self._site.station_positions
            ranges, stations = np.linalg.norm(rays, axis=2) + 1e-9, found.rows["station"]
            seconds = (first["time_ns"] - self._time_ns) * 1e-9
            residuals = np.full((len(places), count), np.nan)
            arrivals = (found.rows["time_ns"] - first["time_ns"][owner]) * self._metres
            residuals[owner, stations] = (
                arrivals + clocks.offsets(stations, seconds[owner]) - ranges[owner, stations]
            )
            clocks.update(
                Residuals(
                    seconds,
                    first["address"],
                    residuals - self._site.delays_ns() * self._metres,
                    rays / ranges[:, :, None],
                )
            )
            for index in clocks.stepped():
                clocks.miss_share[index] = 0.0
                if not (
                    self.by_gps
                    and clocks.exact[index]
                    and self._receivers[index].stream.clock == GPS
                ):
                    clocks.steps[index] += 1
                    self.lose(index, placed=True)
        doubts = clocks.uncertainties() / self._sigmas
        for own, sigmas in zip(self._receivers, doubts.tolist(), strict=True):
            own.locked = own.placed and sigmas < (_UNLOCKED if own.locked else _LOCKED)

    def in_use(self) -> Booleans:
        return np.array([own.locked for own in self._receivers])

    def uncertainties_ns(self) -> Floats:
        return self.clocks.uncertainties() / self._metres
