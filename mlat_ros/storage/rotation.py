"""Names the parts of an output that begins anew each hour or day, and at each start."""

import calendar
import time
from collections.abc import Callable
from pathlib import Path

from mlat_ros.storage.compression import compression_named

NEVER = "never"
PERIODS = {"hour": 3600, "day": 86_400}
ROTATIONS = (NEVER, *PERIODS)

_STAMP = "%Y-%m-%dT%H-%M-%SZ"  # Without colons, which some file systems refuse.


class Rotation:
    def __init__(self, period: str) -> None:
        self._seconds = PERIODS[period]
        self._began = self._kept_at = -1.0

    def note_kept(self) -> None:
        self._kept_at = time.time()

    def end_after_gap(self, longest_gap: float) -> None:
        """End the part in use if nothing has been kept for more than so many seconds."""
        if time.time() - self._kept_at > longest_gap:
            self._began = -1.0

    def stamp(self) -> str:
        """Return the time in UTC at which the part in use was first asked for."""
        if (now := time.time()) // self._seconds != self._began // self._seconds:
            self._began = now
        return time.strftime(_STAMP, time.gmtime(self._began))


def rotating(path: Path, period: str) -> Callable[[], Path] | None:
    """Return what gives the part in use: for a.csv.gz, as in a-2026-06-01T09-00-00Z.csv.gz."""
    if period == NEVER:
        return None
    rotation = Rotation(period)
    stem = Path(path.stem).stem if compression_named(path) else path.stem
    return lambda: path.with_name(f"{stem}-{rotation.stamp()}{path.name.removeprefix(stem)}")


def stamp_ns(name: str) -> int | None:
    """Return the time that a name stands for, or None if it is not a stamp."""
    try:
        return calendar.timegm(time.strptime(name, _STAMP)) * 10**9
    except ValueError:
        return None
