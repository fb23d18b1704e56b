"""Puts a live feed into time order, and keeps one bad stamp from moving the tracker's time."""

from collections import Counter

import numpy as np

from mlat_ros.base.data import Transmissions

JUMP_NS = 3_000_000_000
"""A stamp this far from the feed's time is held as a suspect."""
QUIET_NS = 500_000_000
"""Suspects become the feed once there are several, and nothing else has come for this long."""
LEAP_NS = 150_000_000
"""One or two stamps that lead all others by this, beyond the window, wait for what comes next."""
MOST_SUSPECTS = 50_000

_SEVERAL = 3
_LONGEST_WAIT_NS = 700_000_000  # For those: aircraft that move transmit twice a second.


class Sequencer:
    """`now_ns` is the receiver's clock. Only its rate matters, and 0 means that it is not set."""

    def __init__(self, window_ns: int) -> None:
        self.window_ns = window_ns
        self.problems: Counter[str] = Counter()
        self._pending: list[Transmissions] = []
        self._suspects: list[Transmissions] = []
        self._leaders, self._leaders_at_ns = Transmissions.join([]), 0
        self._newest_ns: int | None = None
        self._newest_at_ns = self._plausible_at_ns = 0

    def feed_time(self, now_ns: int) -> int | None:
        """Return the newest stamp plus the time since it came, or None before any."""
        if self._newest_ns is None:
            return None
        return self._newest_ns + (max(now_ns - self._newest_at_ns, 0) if self._newest_at_ns else 0)

    def push(self, batch: Transmissions, now_ns: int) -> None:
        if not batch.size:
            return
        if self._newest_ns is None:
            self._newest_ns = int(np.sort(batch.time_ns)[batch.size // 2])
            self._newest_ns = self._earliest_linked(batch, self._newest_ns)
        plausible = self._plausible(batch, now_ns)
        if plausible.any():
            self._review_suspects(now_ns)
            self._drop_suspects()
            self._admit(batch if plausible.all() else batch.take(plausible), now_ns)
        if not plausible.all():
            self._suspects.append(batch.take(~plausible))

    def pop(self, now_ns: int, everything: bool = False) -> tuple[Transmissions, bool]:
        """Return what has waited out the window, and whether time jumped back before it."""
        self._newest_at_ns = self._newest_at_ns or now_ns
        if self._leaders.size and (everything or now_ns - self._leaders_at_ns > _LONGEST_WAIT_NS):
            self._accept(self._leaders, self._leaders_at_ns or now_ns)
            self._leaders = self._leaders.between(0, 0)
        self._review_suspects(now_ns)
        jumped_back = not self._pending and self._follow_suspects(now_ns)
        batch = Transmissions.join(self._pending).in_time_order()
        time_ns, ready = self.feed_time(now_ns), batch.size
        if time_ns is not None and not everything:
            ready = int(np.searchsorted(batch.time_ns, time_ns - self.window_ns, "right"))
        self._pending = [batch.between(ready, batch.size)] if ready < batch.size else []
        return batch.between(0, ready), jumped_back

    @property
    def idle(self) -> bool:
        return not (self._pending or self._suspects or self._leaders.size)

    def restart(self, now_ns: int) -> None:
        """Forget the feed's time. Suspects may be the start of what follows, so they stay."""
        suspects, self._suspects, self._pending = self._suspects, [], []
        self._newest_ns, self._newest_at_ns, self._leaders = None, 0, self._leaders.between(0, 0)
        self.push(Transmissions.join(suspects), now_ns)

    def skip_to(self, time_ns: int, now_ns: int) -> None:
        """Take the feed's time from a source whose transmissions need no reordering."""
        self._newest_ns, self._newest_at_ns = time_ns, now_ns

    @staticmethod
    def _earliest_linked(batch: Transmissions, time_ns: int) -> int:
        """Go back from a stamp for as long as no gap is a jump."""
        times = np.sort(batch.time_ns[batch.time_ns <= time_ns])
        gaps = np.flatnonzero(np.diff(times) > JUMP_NS)
        return int(times[gaps[-1] + 1 if len(gaps) else 0])

    def _plausible(self, batch: Transmissions, now_ns: int) -> np.ndarray:
        """Mark stamps near the feed's time, and those that small steps lead on to."""
        earliest, latest = self._newest_ns or 0, self.feed_time(now_ns) or 0
        latest = int(self._leaders.time_ns.max(initial=latest))
        if batch.time_ns.max() > latest + JUMP_NS:
            for time_ns in np.sort(batch.time_ns[batch.time_ns > latest]).tolist():
                latest = time_ns if time_ns <= latest + JUMP_NS else latest
        return (batch.time_ns >= earliest - JUMP_NS) & (batch.time_ns <= latest + JUMP_NS)

    def _admit(self, batch: Transmissions, now_ns: int) -> None:
        """Accept all but the leaders. Earlier ones go if the feed has moved on without them."""
        earlier, before_ns = self._leaders.size, self._newest_ns or 0
        batch = Transmissions.join([self._leaders, batch]) if earlier else batch
        times = np.maximum(np.sort(batch.time_ns)[-_SEVERAL:], self.feed_time(now_ns) or 0)
        times = np.append([self.feed_time(now_ns) or 0] * (len(times) < _SEVERAL), times).astype(
            np.int64
        )
        leaps = np.flatnonzero(np.diff(times) > self.window_ns + LEAP_NS)
        leads = batch.time_ns > times[leaps[0] if len(leaps) else -1]
        if not leads.any():
            self._leaders = batch.between(0, 0)
            self._accept(batch, now_ns)
            return
        kept, fresh = ~leads, np.arange(batch.size) >= earlier
        if (batch.time_ns[kept & fresh] > before_ns).any():
            self.problems["future"] += int((leads & ~fresh).sum())
            leads &= fresh
        if (leads & fresh).any():
            self._leaders_at_ns = now_ns
        self._leaders = batch.take(leads)
        if kept.any():
            self._accept(batch.take(kept), now_ns)

    def _accept(self, batch: Transmissions, now_ns: int) -> None:
        self._pending.append(batch)
        self._plausible_at_ns, newest_ns = now_ns, int(batch.time_ns.max())
        if self._newest_ns is None or newest_ns >= self._newest_ns:
            self._newest_ns, self._newest_at_ns = newest_ns, now_ns

    def _review_suspects(self, now_ns: int) -> None:
        """Accept those that merely arrived ahead of the clock."""
        if self._suspects:
            held = Transmissions.join(self._suspects)
            plausible = self._plausible(held, now_ns)
            self._suspects = [] if plausible.all() else [held.take(~plausible)]
            if plausible.any():
                self._accept(held.take(plausible), now_ns)

    def _drop_suspects(self) -> None:
        for batch in self._suspects:
            ahead = int((batch.time_ns > (self._newest_ns or 0)).sum())
            self.problems.update(future=ahead, late=batch.size - ahead)
        self._suspects = []

    def _follow_suspects(self, now_ns: int) -> bool:
        count = sum(batch.size for batch in self._suspects)
        quiet = abs(now_ns - self._plausible_at_ns) >= QUIET_NS
        if count < (_SEVERAL if quiet else MOST_SUSPECTS):
            return False
        held, before_ns = Transmissions.join(self._suspects), self._newest_ns or 0
        last_ns = int(np.sort(held.time_ns[-_SEVERAL:])[1])
        kept = (held.time_ns <= last_ns + JUMP_NS) & (
            (held.time_ns > before_ns) == (last_ns > before_ns)
        )
        self._newest_ns, self._suspects = None, [] if kept.all() else [held.take(~kept)]
        self._accept(held.take(kept), now_ns)
        return last_ns < before_ns
