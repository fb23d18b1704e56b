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


class Freshness:
    """Knows when the tracker last reported a transmission, and how late it was by then."""

    def __init__(self, real: float) -> None:
        self._heard_at, self._late, self._least_offset = real, 0.0, np.inf
        self._stamp_ns: int | None = None
        self._starting, self._starting_at = "", -np.inf

    def note_starting(self, words: str, real: float) -> None:
        """Take word from a node that is busy with its start, so that no data is due yet."""
        self._starting, self._starting_at = words, real

    def notice(self, real: float) -> str:
        """Return the harmless reason why there is no data, if there is one."""
        if self.is_silent(real) and real - self._starting_at < _START:
            return f"Starting: {self._starting}"
        return "Starting" * (self._stamp_ns is None and real - self._heard_at < _START)

    def note(self, stamp_ns: int, clock_ns: int, real: float, speed: float = 1.0) -> None:
        """`clock_ns` is the time that stamps should have, which runs `speed` times too fast.

        `real` is a steady time in seconds.
        """
        offset = (clock_ns - stamp_ns) * 1e-9
        # On a clock of their own, stamps can only be seen to fall behind.
        jumped = self._stamp_ns is not None and stamp_ns < self._stamp_ns - TOO_OLD * 1e9
        self._least_offset = offset if jumped else min(self._least_offset, offset)
        self._late = (offset - self._least_offset if abs(offset) > _OTHER_CLOCK else offset) / speed
        self._heard_at, self._stamp_ns = real, stamp_ns

    def alarm(self, real: float) -> str:
        silent = real - self._heard_at
        if self.notice(real):
            return ""
        if self._stamp_ns is None:
            return f"NO DATA YET, after {silent:.0f} s"
        if silent > TOO_OLD:
            return f"NO DATA for {silent:.0f} s"
        if abs(self._late) > TOO_OLD:
            return (
                f"DATA {abs(self._late):.0f} s {'LATE' if self._late > 0 else 'AHEAD OF THE CLOCK'}"
            )
        return ""

    def is_silent(self, real: float) -> bool:
        return self._stamp_ns is None or real - self._heard_at > TOO_OLD

    def words(self, real: float) -> str:
        if self._stamp_ns is None:
            return "no data"
        age = max(self._late, 0.0) + real - self._heard_at
        return f"data of {format_time(self._stamp_ns)[11:19]} UTC, {age:.1f} s old"


def draw_status(canvas: Canvas, words: str, alarm: str, notice: str, whole: View) -> None:
    """An alarm or a notice is repeated all over the site, since a close view may be anywhere."""
    canvas.text("status", 0, words, canvas.at(0, -0.95), colour(FAULTY if alarm else BRIGHT), 13)
    reach = min(round(whole.span / canvas.view.span) // 2 + 1, _MOST_COPIES) * (
        whole != canvas.view
    )
    steps = range(-reach, reach + 1) if alarm or notice else ()
    text, tint, size = (alarm, FAULTY, 56) if alarm else (ascii_text(notice), BRIGHT, 28)
    for number, (right, up) in enumerate(product(steps, steps)):
        canvas.text("alarm", number, text, canvas.at(2 * right, 2 * up + 0.1), colour(tint), size)


def draw_legend(canvas: Canvas, entries: Sequence[tuple[str, str]]) -> None:
    """Write (words, colour) entries one below the other, above the status line."""
    for index, (words, tint) in enumerate(entries):
        place = canvas.at(0, -0.9 + 0.045 * (len(entries) - 1 - index))
        canvas.text("legend", index, ascii_text(words), place, colour(tint), 12)
