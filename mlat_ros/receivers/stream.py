"""One receiver's usable Mode S frames, each with a time on that receiver's own clock."""

from collections import Counter
from collections.abc import Iterable
from itertools import pairwise

import numpy as np

from mlat_ros.base.data import AirGround, Booleans, Integers, Rows
from mlat_ros.base.names import NON_ICAO
from mlat_ros.base.times import whole_days
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.formats.beast import FRAME, LONG, MODE_AC, STATUS, Unframer

GPS, COUNTER = "gps", "12mhz"
USUAL_MEGAHERTZ = 12.0

PROBLEMS = {
    "garbage": "bytes that are neither Beast nor AVR",
    "untimed": "frames with no time, or with results of multilateration in its place",
    "corrupt": "frames with a wrong parity or an unknown format",
    "rebroadcast": "frames that a ground station rebroadcast",
    "untrusted": "frames while its status said that its GPS time is not to be trusted",
    "stray_time": "frames whose time does not follow the others",
    "unsynchronised": "frames while its clock was not synchronised",
    "late": "frames that came after the other receivers' had been used",
    "overflow": "frames beyond what one receiver may queue",
    "flood": "bytes that came faster than they could be read",
}

RECEIVED = np.dtype(
    [(name, "i8") for name in ("time_ns", "station", "kind", "head", "tail", "address", "sure")]
)
"""`sure` means that the parity bears the address out. Otherwise any corruption has changed it."""

_SYNTHETIC = 0xFF004D4C41  # The upper five bytes of a stamp that marks a made-up frame.
LONGER_NS = 56_000  # GPS stamps a frame's end, and counters the same point of every frame.
_JUMP_NS = 2 * NANOSECONDS  # Receivers put frames out of order by far less than this.
_SILENCE_NS = 60 * NANOSECONDS  # A step forward of more must be borne out by the next frames.
_CONFIRMING = 8  # Frames that show whether a jump lasts.
_MOST_UNDECIDED, _GAPS = 3000, 6  # Frames to tell the kind of clock by, and gaps that do.
_GPS_GAP = 1e8  # Positions come twice a second: 6e6 apart on a counter, and 5e8 on GPS.
_ANONYMOUS = 18 << 3 | 1  # The first byte of a DF18 whose address is not ICAO's.
_WITH_PARITY_ADDRESS = np.isin(np.arange(32), (0, 4, 5, 16, 20, 21))

# By a frame's first byte: its format, and then three bits of CA, of FS, or with VS in front.
_AIR_GROUND = np.zeros((32, 8), np.uint8)
_AIR_GROUND[[11, 17], 4], _AIR_GROUND[[11, 17], 5] = AirGround.ON_GROUND, AirGround.AIRBORNE
_AIR_GROUND[[4, 5, 20, 21], :4] = [AirGround.AIRBORNE, AirGround.ON_GROUND] * 2
_AIR_GROUND[[0, 16]] = [AirGround.AIRBORNE] * 4 + [AirGround.ON_GROUND] * 4


def downlink_format(frames: Rows) -> Integers:
    return frames["head"] >> 51


def type_code(frames: Rows) -> Integers:
    """Return the ADS-B type code, or 0 for other frames."""
    form = downlink_format(frames)
    return (frames["head"] >> 19 & 31) * ((form == 17) | (form == 18))


def is_position(frames: Rows) -> Booleans:
    code = type_code(frames)
    return (code >= 5) & (code <= 22) & (code != 19)


def air_ground(frames: Rows) -> Integers:
    """Return each frame's `AirGround`. The type code of a position outranks its CA field."""
    by_position = np.where(type_code(frames) <= 8, AirGround.ON_GROUND, AirGround.AIRBORNE)
    return np.where(is_position(frames), by_position, _AIR_GROUND.flat[frames["head"] >> 48])


def _is_untrusted(flags: Integers) -> Booleans:
    """Read a Radarcape's GPS status byte.

    Old firmware leaves 0x40 clear, and sets 0x20 while its time is not from GPS. Current firmware
    sets both, and clears 0x10 while it is out of sync. Without 0x80 the other bits mean nothing.
    """
    return (flags & 0x80 > 0) & np.where(flags & 0x40, flags & 0x10 == 0, flags & 0x20 > 0)


class Stream:
    """`references` are addresses that the site lists. They match whether ICAO's or not."""

    def __init__(self, station: int, clock: str, references: Iterable[int] = ()) -> None:
        self.clock, self.frames, self.restarts, self.megahertz = clock, 0, 0, USUAL_MEGAHERTZ
        self.apparent_clock = ""
        """The kind that its first stamps suggest, whatever the site says."""
        self.problems: Counter[str] = Counter()
        self._station, self.unframer = station, Unframer(self.problems)
        self._first: Rows | None = np.zeros(0, FRAME)  # Until they show the kind of clock.
        self._held = np.zeros(0, RECEIVED)
        self._now_ns: int | None = None
        self._references, self._ahead, self.untrusted = list(references), False, False

    @property
    def seems_other_kind(self) -> bool:
        """Tell whether its stamps contradict the site's `clock`."""
        return self.apparent_clock not in ("", self.clock)

    def read(self, chunk: bytes, last: bool = False) -> list[Rows]:
        """Return `RECEIVED` rows. Each array after the first follows a restart of the clock."""
        was_known, frames = bool(self.clock), self._usable(self.unframer.frames(chunk))
        if self._first is not None:
            first = np.concatenate([self._first, frames])
            self.apparent_clock, kind = _evident_clock(first, last), kind_of_clock(first, last)
            self.clock, self._first = self.clock or kind, None if kind else first
            if not was_known:
                frames = first if self.clock else first[:0]
        return self._in_sequence(np.concatenate([self._held, self._received(frames)]), last)

    def set_rate(self, megahertz: float) -> None:
        factor, self.megahertz = self.megahertz / megahertz, megahertz
        self._held["time_ns"] = np.rint(self._held["time_ns"] * factor)
        self._now_ns = self._now_ns and round(self._now_ns * factor)

    def _keep(self, frames: Rows, kept: Booleans, cause: str) -> Rows:
        self.problems[cause] += int(len(kept) - kept.sum())
        return frames[kept]

    def _usable(self, frames: Rows) -> Rows:
        frames = frames[frames["kind"] != MODE_AC]
        self.frames += int((frames["kind"] != STATUS).sum())
        frames = self._follow_status(frames)
        stamps = frames["stamp"]
        timed = (stamps != 0) & (stamps != 2**48 - 1) & (stamps >> 8 != _SYNTHETIC)
        frames = self._keep(frames, timed, "untimed")
        form, remainder = downlink_format(frames), frames["remainder"]
        sound = np.where(form == 11, remainder < 128, _WITH_PARITY_ADDRESS[form])
        sound |= ((form == 17) | (form == 18)) & (remainder == 0)
        sound &= frames["head"] != 0  # Silence would pass for a reply of the address 000000.
        frames = self._keep(frames, sound & ((form >= 16) == (frames["kind"] == LONG)), "corrupt")
        relayed = (downlink_format(frames) == 18) & (frames["head"] >> 48 & 7 > 1)  # By its CF.
        return self._keep(frames, ~relayed, "rebroadcast")

    def _follow_status(self, frames: Rows) -> Rows:
        """Apply a Radarcape's status frames to those that follow each, and take them out."""
        is_status = frames["kind"] == STATUS
        if not (is_status.any() or self._ahead or self.untrusted):
            return frames
        heads, which = frames["head"][is_status], np.cumsum(is_status)
        by_gps, flags = heads >> 48 & 0x10 > 0, heads >> 32 & 0xFF
        ahead = np.append(self._ahead, by_gps & (flags & 0x80 == 0))
        untrusted = np.append(self.untrusted, by_gps & _is_untrusted(flags))
        self._ahead, self.untrusted = bool(ahead[-1]), bool(untrusted[-1])
        if len(heads):
            self.clock = self.clock or (GPS if by_gps[-1] else COUNTER)
        early = ahead[which] & (frames["stamp"] != 0) & (frames["stamp"] >> 30 <= 86_400)
        frames["stamp"][early] = (frames["stamp"][early] - (1 << 30)) % (86_400 << 30)
        return self._keep(frames[~is_status], ~untrusted[which][~is_status], "untrusted")

    def _received(self, frames: Rows) -> Rows:
        if self.clock == GPS:
            frames = self._keep(frames, _may_be_gps(frames["stamp"]), "stray_time")
        rows = np.zeros(len(frames), RECEIVED)
        stamps = frames["stamp"]
        for name in ("kind", "head", "tail"):
            rows[name] = frames[name]
        hidden = _WITH_PARITY_ADDRESS[downlink_format(frames)]
        rows["address"] = np.where(hidden, frames["remainder"], frames["head"] >> 24 & 0xFFFFFF)
        if (anonymous := frames["head"] >> 48 == _ANONYMOUS).any():
            rows["address"][anonymous & ~np.isin(rows["address"], self._references)] += NON_ICAO
        rows["station"], rows["sure"] = self._station, ~hidden & (frames["remainder"] == 0)
        if self.clock != GPS:
            # A double would not hold the nanoseconds of a counter that has run for months.
            periods, ticks = np.divmod(stamps, round(self.megahertz * 1e6))
            rows["time_ns"] = periods * NANOSECONDS + np.rint(ticks * 1e3 / self.megahertz).astype(
                np.int64
            )
        elif len(frames):
            times = (stamps >> 30) * NANOSECONDS + (stamps & 2**30 - 1)
            times -= LONGER_NS * (frames["kind"] == LONG)
            near_ns = int(times[0]) if self._now_ns is None else self._now_ns
            rows["time_ns"] = times + whole_days(near_ns - times)
        return rows

    def _in_sequence(self, rows: Rows, last: bool) -> list[Rows]:
        """Drop frames whose time leaves the sequence for a moment, and split where it restarts."""
        parts, times, self._held = [[rows[:0]]], rows["time_ns"], rows[:0]
        starts = np.flatnonzero(np.abs(np.diff(times)) > _JUMP_NS) + 1
        for first, end in pairwise([0, *starts, len(rows)] if len(rows) else []):
            jump = 0 if self._now_ns is None else int(times[first]) - self._now_ns
            if abs(jump) > _JUMP_NS:
                following = times[first : first + _CONFIRMING] - self._now_ns
                if ((following > -_JUMP_NS) & (np.abs(following) < abs(jump) - _JUMP_NS / 2)).any():
                    self.problems["stray_time"] += int(end - first)
                    continue
                if not 0 < jump < _SILENCE_NS and len(following) < _CONFIRMING:
                    self._held = rows[:0] if last else rows[first:]
                    self.problems["stray_time"] += int(len(rows) - first) * last
                    break
                if jump < 0:
                    self.restarts += 1
                    parts.append([])
            parts[-1].append(rows[first:end])
            self._now_ns = int(times[end - 1])
        return [np.concatenate(part) for part in parts]


def _may_be_gps(stamps: Integers) -> Booleans:
    return (stamps >> 30 <= 86_400) & (stamps & 2**30 - 1 < NANOSECONDS)


def _evident_clock(frames: Rows, last: bool) -> str:
    """Tell a counter from GPS by its values, or by how far apart positions seem. Else return ""."""
    if (~_may_be_gps(frames["stamp"])).sum() > max(2, len(frames) / 50):
        return COUNTER
    positions = frames[is_position(frames)]
    positions = positions[np.lexsort((positions["stamp"], positions["head"] >> 24))]
    gaps = np.diff(positions["stamp"])[np.diff(positions["head"] >> 24) == 0]
    gaps = gaps[gaps > _GPS_GAP / 1000]  # Some receivers send every frame twice.
    if len(gaps) >= (1 if last else _GAPS):
        return GPS if np.percentile(gaps, 25) > _GPS_GAP else COUNTER
    return ""


def kind_of_clock(frames: Rows, last: bool) -> str:
    """With no ADS-B at all a counter could not be synchronised, so only GPS is of any use."""
    return _evident_clock(frames, last) or GPS * (len(frames) > (0 if last else _MOST_UNDECIDED))
