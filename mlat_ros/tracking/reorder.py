"""Puts a live feed into time order, and keeps one bad stamp from moving the tracker's time.

A stamp that is far from the feed's time is held as a suspect, and dropped if the feed goes on
without it. Two limits say what is far, and what else makes a suspect the feed's new time:

- Ahead by `LEAP_NS` more than the window: `SEVERAL` such stamps, or a wait of `_LONGEST_WAIT_NS`.
- Ahead or behind by `JUMP_NS`: `SEVERAL` such stamps, and nothing else for `QUIET_NS`.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from mlat_ros.base.data import Booleans, Integers, Transmissions
from mlat_ros.base.jumps import JUMP_NS, SEVERAL

LEAP_NS, QUIET_NS = 150_000_000, 500_000_000
MOST_SUSPECTS = 50_000
_LONGEST_WAIT_NS = 700_000_000  # Aircraft that move transmit twice a second.
_NONE = Transmissions.join([])


def _linked(stamps: Integers, start_ns: int) -> Integers:
    """Return `start_ns` and the later stamps that follow from it with no jump, in order."""
    chain = np.sort(np.append(stamps[stamps > start_ns], start_ns))
    return np.split(chain, np.flatnonzero(np.diff(chain) > JUMP_NS)[:1] + 1)[0]


class ReorderBuffer:
    """`now_ns` is the receiver's clock. Only its rate matters, and 0 means that it is not set.

    When `pop` follows a jump back, it calls `on_jump_back` before it returns anything from then on.
    """

    def __init__(self, window_ns: int, on_jump_back: Callable[[], object] = lambda: None) -> None:
        self.window_ns, self._on_jump_back = window_ns, on_jump_back
        self.problems: Counter[str] = Counter()
        self._pending: list[Transmissions] = []
        self._suspects = _NONE
        self._newest_ns: int | None = None
        self._newest_at_ns = self._accepted_at_ns = 0
        self._leapt_at_ns = 0
        """When the latest leap that is still held came, or 0."""

    def feed_time(self, now_ns: int) -> int | None:
        """Return the newest stamp plus the time since it came, or None before any."""
        if self._newest_ns is None:
            return None
        return self._newest_ns + (max(now_ns - self._newest_at_ns, 0) if self._newest_at_ns else 0)

    def push(self, batch: Transmissions, now_ns: int) -> None:
        if not batch.size:
            return
        if self._newest_ns is None:  # Begin at the earliest stamp that is linked to the median.
            median_ns = int(np.sort(batch.time_ns)[batch.size // 2])
            self._newest_ns = -int(_linked(-batch.time_ns, -median_ns)[-1])
        fresh = np.arange(self._suspects.size + batch.size) >= self._suspects.size
        was_near = np.zeros(len(fresh), bool)
        if self._suspects.size:
            was_near[~fresh] = self._judge(self._suspects.time_ns, now_ns)[0]
            batch = Transmissions.join([self._suspects, batch])
        near, believed = self._judge(batch.time_ns, now_ns)
        # Earlier suspects go if the feed goes on. Those that were near wait until it moves.
        goes_on = (fresh & near).any()
        believed &= goes_on  # A far stamp says nothing of a leap that is held.
        moves = (batch.time_ns[fresh & believed] > self._newest_ns).any()
        stray = ~(believed | fresh) & np.where(was_near, moves, goes_on)
        ahead = int((batch.time_ns[stray] > self._newest_ns).sum())
        self.problems.update(future=ahead, late=int(stray.sum()) - ahead)
        held = ~(believed | stray)
        if (held & near & fresh).any():
            self._leapt_at_ns = now_ns
        elif not (held & near).any():
            self._leapt_at_ns = 0
        self._sort(batch, believed, held, now_ns)

    def pop(self, now_ns: int, everything: bool = False) -> Transmissions:
        """Return what has waited out the window."""
        if self.idle:
            return _NONE
        self._newest_at_ns = self._newest_at_ns or now_ns
        # A leap waits in full, though the clock gains on it. Taken sooner, it would cut the window.
        if self._suspects.size and (everything or now_ns - self._leapt_at_ns > _LONGEST_WAIT_NS):
            near = self._judge(self._suspects.time_ns, now_ns)[0]
            self._sort(self._suspects, near, ~near, self._leapt_at_ns or now_ns)
            self._leapt_at_ns = 0
        if self._suspects.size and not self._pending:
            self._follow_suspects(now_ns)
        batch = Transmissions.join(self._pending).in_time_order()
        time_ns, ready = self.feed_time(now_ns), batch.size
        if time_ns is not None and not everything:
            ready = int(np.searchsorted(batch.time_ns, time_ns - self.window_ns, "right"))
        self._pending = [batch.between(ready, batch.size)] if ready < batch.size else []
        return batch.between(0, ready)

    @property
    def idle(self) -> bool:
        return not (self._pending or self._suspects.size)

    def restart(self, now_ns: int) -> None:
        """Forget the feed's time. Suspects may be the start of what follows, so they stay."""
        near = self._judge(self._suspects.time_ns, now_ns)[0]
        suspects, self._suspects, self._pending = self._suspects.take(~near), _NONE, []
        self._newest_ns, self._newest_at_ns = None, 0
        self.push(suspects, now_ns)

    def skip_to(self, time_ns: int, now_ns: int) -> None:
        """Take the feed's time from a source whose transmissions need no reordering."""
        self._newest_ns, self._newest_at_ns = time_ns, now_ns

    def _judge(self, stamps: Integers, now_ns: int) -> tuple[Booleans, Booleans]:
        """Mark the stamps that are within the wider limit, and those within both."""
        chain = _linked(stamps, self.feed_time(now_ns) or 0)[-SEVERAL:]
        leaps = np.flatnonzero(np.diff(chain) > self.window_ns + LEAP_NS)
        near = (stamps >= (self._newest_ns or 0) - JUMP_NS) & (stamps <= chain[-1])
        return near, near & (stamps <= chain[leaps[0] if len(leaps) else -1])

    def _sort(self, batch: Transmissions, believed: Booleans, held: Booleans, now_ns: int) -> None:
        self._suspects = batch.take(held) if held.any() else _NONE
        if believed.any():
            self._pending.append(batch if believed.all() else batch.take(believed))
            self._accepted_at_ns, newest_ns = now_ns, int(batch.time_ns[believed].max())
            if self._newest_ns is None or newest_ns >= self._newest_ns:
                self._newest_ns, self._newest_at_ns = newest_ns, now_ns

    def _follow_suspects(self, now_ns: int) -> None:
        stamps, before_ns = self._suspects.time_ns, self._newest_ns or 0
        quiet = abs(now_ns - self._accepted_at_ns) >= QUIET_NS
        far = stamps[~self._judge(stamps, now_ns)[0]]
        if len(far) >= (SEVERAL if quiet else MOST_SUSPECTS):
            last_ns, self._newest_ns = int(np.sort(far[-SEVERAL:])[1]), None
            kept = (stamps <= last_ns + JUMP_NS) & ((stamps > before_ns) == (last_ns > before_ns))
            self._sort(self._suspects, kept, ~kept, now_ns)
            if last_ns < before_ns:
                self._on_jump_back()
