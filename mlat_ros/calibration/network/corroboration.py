"""Whether ADS-B can be believed at all, where most of its positions do not fit.

Among many false positions, some fit two clocks for a moment by chance, and one aircraft alone can
always be fitted. Two that keep fitting most clocks are no chance.
"""

from collections import deque

import numpy as np

from mlat_ros.base.data import Booleans
from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.calibration.network.innovations import Innovations
from mlat_ros.calibration.network.references import References

_RECENT_NS, _PROOF_NS = 8 * NANOSECONDS, 60 * NANOSECONDS  # To judge by, and for a proof to hold.
_FEWEST_AIRCRAFT = 2
_PROOF = 4  # Arrivals of an aircraft that must fit, not counting two of each transmission.
_LEAST_SHARE = 0.7  # Of the stations that heard a transmission, which must fit it.


class Corroboration:
    def __init__(self, count: int) -> None:
        self._recent: deque[tuple[References, Innovations]] = deque()
        self._proven_ns = np.full(count, NEVER_NS)
        self.is_lacking: Booleans = np.zeros(count, bool)
        """For each station, whether most of its aircraft do not fit, and too few clearly do."""

    def forget(self) -> None:
        self._recent.clear()
        self._proven_ns[:] = NEVER_NS

    def note(self, new: References, tested: Innovations, locked: Booleans) -> None:
        """A proof lapses for a clock that is no longer `locked`."""
        self._proven_ns[~locked] = NEVER_NS
        self._recent.append((new, tested))
        while self._recent[0][0].time_ns[-1] < new.time_ns[-1] - _RECENT_NS:
            self._recent.popleft()
        failed = (own.address[~found.consistent].tolist() for own, found in self._recent)
        if self.is_lacking.any() or len(set().union(*failed)) >= _FEWEST_AIRCRAFT:
            self._judge(int(new.time_ns[-1]))

    def _judge(self, now_ns: int) -> None:
        parts = (
            (own.address, ~np.isnan(own.lags), found.kept, found.consistent)
            for own, found in self._recent
        )
        addresses, heard, kept, consistent = map(np.concatenate, zip(*parts, strict=True))
        by_aircraft, sizes = (np.unique(addresses)[:, None] == addresses) * 1.0, kept.sum(axis=1)
        fits, misses = (
            by_aircraft @ (heard & rows[:, None])
            for rows in (consistent & (sizes > 1), ~consistent)
        )
        false, true = (misses > fits).sum(axis=0), (fits > misses).sum(axis=0)
        is_clear = consistent & (sizes >= _LEAST_SHARE * heard.sum(axis=1))
        proofs = by_aircraft @ (kept * (is_clear * np.maximum(sizes - 2, 0))[:, None])
        is_proven = proofs.max(axis=1) >= _PROOF * (1 + misses.max(axis=1))
        proven = (proofs[is_proven] > 0).sum(axis=0)
        is_doubted = self.is_lacking & ((misses > 0).sum(axis=0) >= _FEWEST_AIRCRAFT)
        is_doubted |= (false >= _FEWEST_AIRCRAFT) & (false > true)
        self._proven_ns[proven >= _FEWEST_AIRCRAFT] = now_ns
        self.is_lacking = is_doubted & (self._proven_ns < now_ns - _PROOF_NS)
