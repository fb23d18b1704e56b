"""Finds the receptions that are of one transmission, though identical frames recur.

On records, `take` and `compress` are several times quicker than indexing.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Integers, Rows, index_ranges, run_starts

_SAME_RECEPTION_NS = 20_000  # Under a third of a frame: one receiver's repeat, or an echo.
_SAME_SPACING_NS = 2000  # Within which all receivers find two frames equally far apart.


class Groups(NamedTuple):
    """Group `i` is `rows[bounds[i] : bounds[i + 1]]`, earliest first."""

    rows: Rows
    bounds: Integers

    @property
    def first(self) -> Rows:
        return self.rows.take(self.bounds[:-1])

    @property
    def sizes(self) -> Integers:
        return np.diff(self.bounds)

    def take(self, chosen: Booleans | Integers) -> "Groups":
        sizes = self.sizes[chosen]
        rows = self.rows.take(index_ranges(self.bounds[:-1][chosen], sizes))
        return Groups(rows, np.append(0, np.cumsum(sizes)))


def transmissions(rows: Rows, window_ns: int, time_bases: Integers) -> tuple[Groups, int]:
    """Group identical frames that follow each other within a window, at stations of one time base.

    Such a cluster may hold several transmissions. If every receiver heard as many, at the same
    spacing, then its first goes with the others'. Also count the clusters that cannot be split.
    """
    bases = time_bases[rows["station"]]
    keys = [rows["tail"], rows["head"], *[bases] * bool(len(bases) and np.ptp(bases))]
    order = np.lexsort((rows["time_ns"], *keys))
    rows, is_new = rows.take(order), run_starts(*(key[order] for key in keys))
    is_new[1:] |= np.diff(rows["time_ns"]) > window_ns
    cluster = np.cumsum(is_new, dtype=np.int64)
    order = np.lexsort((rows["station"], cluster))
    rows, cluster = rows.take(order), cluster[order]
    kept = run_starts(cluster, rows["station"])
    kept[1:] |= np.diff(rows["time_ns"]) > _SAME_RECEPTION_NS
    rows, cluster = rows.compress(kept), cluster[kept]
    own = run_starts(cluster, rows["station"])
    first = np.flatnonzero(own)[np.cumsum(own) - 1]
    rank, since_ns = np.arange(len(rows)) - first, rows["time_ns"] - rows["time_ns"][first]
    order = np.lexsort((rows["time_ns"], rank, cluster))
    rows, cluster, rank, since_ns = rows.take(order), cluster[order], rank[order], since_ns[order]
    starts = np.flatnonzero(run_starts(cluster, rank))
    groups = Groups(rows, np.append(starts, len(rows)))
    if not rank.any():
        return groups, 0
    spread_ns = np.maximum.reduceat(since_ns, starts) - np.minimum.reduceat(since_ns, starts)
    leading = np.maximum.accumulate(np.where(rank[starts] == 0, np.arange(len(starts)), 0))
    uneven = (spread_ns > _SAME_SPACING_NS) | (groups.sizes != groups.sizes[leading])
    unclear = np.unique(cluster[starts][uneven])
    return groups.take(~np.isin(cluster[starts], unclear)), len(unclear)
