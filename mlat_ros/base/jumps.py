"""Notices that the time of a feed has gone back, as when a recording loops."""

from collections import deque
from enum import Enum

JUMP_NS = 3_000_000_000
"""A stamp this far from a feed's time is not merely out of order."""
SEVERAL = 3
"""Stamps that must agree, since one or two may be strays."""


class Verdict(Enum):
    ORDINARY = 0
    SUSPECT = 1
    """It lies in the past, and what follows will tell whether time has."""
    JUMPED_BACK = 2


class JumpDetector:
    """It takes `agreeing` batches on each side of a jump, more than `limit_ns` apart."""

    def __init__(self, agreeing: int, limit_ns: int = JUMP_NS) -> None:
        self._agreeing, self._limit_ns = agreeing, limit_ns
        self._latest_ns: deque[int] = deque(maxlen=agreeing)
        self._suspects, self._has_new_source = 0, False

    def note_new_source(self) -> None:
        """Its first stamp is then enough to tell whether time has gone back, by however little."""
        self._has_new_source = True

    def judge(self, first_ns: int, last_ns: int) -> Verdict:
        """Take the stamps of a batch."""
        latest_ns, is_new, self._has_new_source = self._latest_ns, self._has_new_source, False
        is_behind = len(latest_ns) == self._agreeing and last_ns < min(latest_ns) - self._limit_ns
        self._suspects = (self._suspects + 1) * is_behind
        starts_earlier = is_new and any(first_ns < time_ns for time_ns in latest_ns)
        jumped = self._suspects == self._agreeing or starts_earlier
        if jumped:
            self._suspects = 0
            latest_ns.clear()
        elif is_behind:
            return Verdict.SUSPECT
        latest_ns.append(last_ns)
        return Verdict.JUMPED_BACK if jumped else Verdict.ORDINARY
