"""The status line, which says how old the picture is."""

from collections.abc import Sequence
from itertools import product

import numpy as np

from mlat_ros.base.times import format_time
from mlat_ros.display.canvas import BRIGHT, FAULTY, Canvas, colour
from mlat_ros.display.labels import ascii_text
from mlat_ros.display.view import View

TOO_OLD = 6.0
"""Seconds. A parked aircraft transmits every 5."""

_START = 10.0  # Seconds that nodes may take to find each other and report a first track.
_OTHER_CLOCK = 3600.0  # Seconds between stamps and the clock, beyond which they are unrelated.
_MOST_COPIES = 6  # Of the alarm, each way from the middle of the site.


class DataAge:
    """Knows when the tracker last reported a transmission, and how late it was by then."""

    def __init__(self, steady: float) -> None:
        self._heard_at, self._late, self._least_offset = steady, 0.0, np.inf
        self._stamp_ns: int | None = None
        self._starting, self._starting_at = "", -np.inf

    def note_starting(self, words: str, steady: float) -> None:
        """Take word from a node that is busy with its start, so that no data is due yet."""
        self._starting, self._starting_at = words, steady

    def notice(self, steady: float) -> str:
        """Return the harmless reason why there is no data, if there is one."""
        if self.is_silent(steady) and steady - self._starting_at < _START:
            return f"Starting: {self._starting}"
        return "Starting" * (self._stamp_ns is None and steady - self._heard_at < _START)

    def note(self, stamp_ns: int, clock_ns: int, steady: float, speed: float = 1.0) -> None:
        """`clock_ns` is the time that stamps should have, which runs `speed` times too fast.

        `steady` is a steady time in seconds.
        """
        offset = (clock_ns - stamp_ns) * 1e-9
        # On a clock of their own, stamps can only be seen to fall behind.
        jumped = self._stamp_ns is not None and stamp_ns < self._stamp_ns - TOO_OLD * 1e9
        self._least_offset = offset if jumped else min(self._least_offset, offset)
        self._late = (offset - self._least_offset if abs(offset) > _OTHER_CLOCK else offset) / speed
        self._heard_at, self._stamp_ns = steady, stamp_ns

    def alarm(self, steady: float) -> str:
        silent = steady - self._heard_at
        if self.notice(steady):
            return ""
        if self._stamp_ns is None:
            return f"NO DATA YET, after {silent:.0f} s"
        if silent > TOO_OLD:
            return f"NO DATA for {silent:.0f} s"
        if abs(self._late) > TOO_OLD:
            way = "LATE" if self._late > 0 else "AHEAD OF THE CLOCK"
            return f"DATA {abs(self._late):.0f} s {way}"
        return ""

    def is_silent(self, steady: float) -> bool:
        return self._stamp_ns is None or steady - self._heard_at > TOO_OLD

    def words(self, steady: float) -> str:
        if self._stamp_ns is None:
            return "no data"
        age = max(self._late, 0.0) + steady - self._heard_at
        return f"data of {format_time(self._stamp_ns)[11:19]} UTC, {age:.1f} s old"


def draw_status(canvas: Canvas, words: str, alarm: str, notice: str, whole: View) -> None:
    """An alarm or a notice is repeated all over the site, since a close view may be anywhere."""
    canvas.text("status", 0, words, canvas.at(0, -0.95), colour(FAULTY if alarm else BRIGHT), 13)
    copies = min(round(whole.span / canvas.view.span) // 2 + 1, _MOST_COPIES)
    reach = 0 if whole == canvas.view else copies
    steps = range(-reach, reach + 1) if alarm or notice else ()
    text, tint, size = (alarm, FAULTY, 56) if alarm else (ascii_text(notice), BRIGHT, 28)
    for number, (right, up) in enumerate(product(steps, steps)):
        canvas.text("alarm", number, text, canvas.at(2 * right, 2 * up + 0.1), colour(tint), size)


def draw_legend(canvas: Canvas, entries: Sequence[tuple[str, str]]) -> None:
    """Write (words, colour) entries one below the other, above the status line."""
    for index, (words, tint) in enumerate(entries):
        place = canvas.at(0, -0.9 + 0.045 * (len(entries) - 1 - index))
        canvas.text("legend", index, ascii_text(words), place, colour(tint), 12)
