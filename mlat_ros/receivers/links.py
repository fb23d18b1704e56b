"""Compares two receivers' clocks roughly, by the ADS-B positions that both have heard.

A moving aircraft hardly ever repeats such a frame. A parked vehicle always does, but at uneven
times, so of all the ways to pair its frames only the right one gives the same difference often.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Integers, Rows, index_ranges, run_starts

ROUGH_NS = 10_000_000
"""Within this, a roughly placed clock's positions find those of the others."""
SIGHTING = np.dtype([("key", "i8"), ("time_ns", "i8")])
"""A position frame, as a hash of its bits."""

_MOST_TRIED, _MOST_PAIRINGS = 40, 20_000  # Frames of one receiver, and their matches in the other.
_AGREEING, _ON_A_LINE = 4, 6  # Frames that give an offset, and a rate too.
_SHORTEST_NS = 100_000_000  # Over which they must agree. Any two rates do for a moment.
_LEAD = 2.0  # Times the votes of any other offset.
_RATE_SPAN_NS = 4_000_000_000  # Over which the times of travel move a rate by under 200 ppm.


class Link(NamedTuple):
    ahead_ns: int
    """How far the first clock is ahead, around the frames that were tried first."""
    ratio: float
    """Its rate over that of the other."""


def sightings(positions: Rows) -> Rows:
    rows = np.zeros(len(positions), SIGHTING)
    rows["key"], rows["time_ns"] = positions["head"] * 31 ^ positions["tail"], positions["time_ns"]
    return rows


def heard_elsewhere(keys: Integers, labels: Integers) -> Booleans:
    """Mark the frames that also occur under another label."""
    if not len(keys):
        return np.zeros(0, bool)
    order = np.argsort(keys)
    starts = np.flatnonzero(run_starts(keys[order]))
    mixed = np.minimum.reduceat(labels[order], starts) < np.maximum.reduceat(labels[order], starts)
    marks = np.zeros(len(keys), bool)
    marks[order] = np.repeat(mixed, np.diff(np.append(starts, len(keys))))
    return marks


def compare(own: Rows, other: Rows) -> Link | None:
    """Take `SIGHTING` rows. Those of `own` that come first are tried, if the other has them."""
    other = other[np.argsort(other["key"], kind="stable")]
    firsts = np.searchsorted(other["key"], own["key"])
    counts = np.searchsorted(other["key"], own["key"], "right") - firsts
    tried = np.flatnonzero(counts)
    if len(tried) < _AGREEING:
        return None
    single = tried[counts[tried] == 1]
    tried = np.union1d(tried[:_MOST_TRIED], single[:_MOST_TRIED])
    tried = tried[np.argsort(counts[tried], kind="stable")]
    tried = tried[np.cumsum(counts[tried]) <= _MOST_PAIRINGS]
    times_ns = np.repeat(own["time_ns"][tried], counts[tried])
    aheads_ns = times_ns - other["time_ns"][index_ranges(firsts[tried], counts[tried])]
    if link := _by_vote(times_ns, aheads_ns, np.repeat(counts[tried], counts[tried])):
        return link
    single = single[:: max(len(single) // _MOST_TRIED, 1)]
    return _by_line(own["time_ns"][single], other["time_ns"][firsts[single]])


def _by_vote(times_ns: Integers, aheads_ns: Integers, rivals: Integers) -> Link | None:
    """Find the difference that most frames agree on. Each shares one vote among its matches."""
    if not len(aheads_ns):
        return None
    order = np.argsort(aheads_ns)
    aheads_ns, votes = aheads_ns[order], np.append(0, np.cumsum(1 / rivals[order]))
    ends = np.searchsorted(aheads_ns, aheads_ns + ROUGH_NS // 2)
    best = int((votes := votes[ends] - votes[:-1]).argmax())
    others = votes[np.abs(aheads_ns - aheads_ns[best]) > ROUGH_NS]
    agreeing = times_ns[order[best : ends[best]]]
    if len(agreeing) < _AGREEING or np.ptp(agreeing) < _SHORTEST_NS:
        return None
    if votes[best] < _LEAD * others.max(initial=0.0):
        return None
    return Link(int(aheads_ns[(best + ends[best]) // 2]), 1.0)


def _by_line(own_ns: Integers, other_ns: Integers) -> Link | None:
    """Fit the line of Theil and Sen, which a few false matches do not move."""
    if len(own_ns) < _ON_A_LINE:
        return None
    x, y = (other_ns - other_ns[0]) * 1.0, (own_ns - own_ns[0]) * 1.0
    runs, rises = x[:, None] - x, y[:, None] - y
    far = (runs > np.ptp(x) / 3) & (np.minimum(runs, rises) > _RATE_SPAN_NS / 3)
    if not far.any():
        return None
    ratio = float(np.median(rises[far] / runs[far]))
    misses = y - ratio * x
    near = np.abs(misses - np.median(misses)) < max(ratio, 1.0) * ROUGH_NS / 4
    if near.sum() < max(_ON_A_LINE, 0.75 * len(near)):
        return None
    return Link(int((own_ns - other_ns)[near][0]), ratio)
