"""Finds the receptions that are of one transmission, though identical frames recur."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Integers, Rows

_SAME_RECEPTION_NS = 20_000  # Under a third of a frame: one receiver's repeat, or an echo.
_SAME_SPACING_NS = 2000  # Within which all receivers find two frames equally far apart.


class Groups(NamedTuple):
    """Group `i` is `rows[bounds[i] : bounds[i + 1]]`, earliest first."""

    rows: Rows
    bounds: Integers

    @property
    def first(self) -> Rows:
        return self.rows[self.bounds[:-1]]

    @property
    def sizes(self) -> Integers:
        return np.diff(self.bounds)

    def take(self, chosen: Booleans | Integers) -> "Groups":
        starts, sizes = self.bounds[:-1][chosen], self.sizes[chosen]
        bounds = np.append(0, np.cumsum(sizes))
        return Groups(
            self.rows[np.repeat(starts - bounds[:-1], sizes) + np.arange(bounds[-1])], bounds
        )


def _starts(*keys: Integers) -> Booleans:
    changed = np.ones(len(keys[0]), bool)
    changed[1:] = np.any([key[1:] != key[:-1] for key in keys], axis=0)
    return changed


def clusters(rows: Rows, window_ns: int) -> Groups:
    """Group identical frames that follow each other within a window."""
    rows = rows[np.lexsort((rows["time_ns"], rows["tail"], rows["head"]))]
    starts = _starts(rows["head"], rows["tail"])
    starts[1:] |= np.diff(rows["time_ns"]) > window_ns
    return Groups(rows, np.append(np.flatnonzero(starts), len(rows)))


def transmissions(found: Groups) -> tuple[Groups, int]:
    """Split clusters that hold several transmissions. Also count those that cannot be split.

    If every receiver heard as many, at the same spacing, then its first goes with the others'.
    """
    cluster = np.repeat(np.arange(len(found.sizes)), found.sizes)
    order = np.lexsort((found.rows["station"], cluster))
    rows, cluster = found.rows[order], cluster[order]
    kept = _starts(cluster, rows["station"])
    kept[1:] |= np.diff(rows["time_ns"]) > _SAME_RECEPTION_NS
    rows, cluster = rows[kept], cluster[kept]
    own = _starts(cluster, rows["station"])
    first = np.flatnonzero(own)[np.cumsum(own) - 1]
    rank, since_ns = np.arange(len(rows)) - first, rows["time_ns"] - rows["time_ns"][first]
    order = np.lexsort((rows["time_ns"], rank, cluster))
    rows, cluster, rank, since_ns = rows[order], cluster[order], rank[order], since_ns[order]
    starts = np.flatnonzero(_starts(cluster, rank))
    groups = Groups(rows, np.append(starts, len(rows)))
    if not rank.any():
        return groups, 0
    spread_ns = np.maximum.reduceat(since_ns, starts) - np.minimum.reduceat(since_ns, starts)
    leading = np.maximum.accumulate(np.where(rank[starts] == 0, np.arange(len(starts)), 0))
    unclear = np.unique(
        cluster[starts][(spread_ns > _SAME_SPACING_NS) | (groups.sizes != groups.sizes[leading])]
    )
    return groups.take(~np.isin(cluster[starts], unclear)), len(unclear)
