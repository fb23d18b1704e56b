"""Joins receivers into groups by the ADS-B positions that they share, with none as the leader."""

import numpy as np

from mlat_ros.base.data import Integers, Rows
from mlat_ros.base.values import NEVER_NS
from mlat_ros.calibration.network.clock_filter import GPS_CLUSTER
from mlat_ros.receivers import links
from mlat_ros.receivers.links import ROUGH_NS, Link
from mlat_ros.receivers.stream import GPS
from mlat_ros.receivers.timing import GPS_GROUP, Receiver, Timing

_REMEMBERED, _MOST_PIECES = 5000, 32  # Positions of each receiver, back in time and ahead.
_LONELY_NS = 1_500_000_000  # If so long none of its positions was another's, it may have stepped.
_RETRY_NS = 900_000_000  # Between searches for links.
_RATE_ERROR = 1e-3  # Beyond this, two counters are not of the same kind.
_RATIO_SIGMA = 1.3e-4  # Of the rate of one counter over that of another.
_SCALE_ERROR, _SCALE_SIGMA = (
    0.2,
    3e-3,
)  # For the rate of a whole group, and how well it must be seen.


def _rounded(megahertz: float, sigma: float) -> float:
    """Prefer the roundest rate that a measurement with this relative sigma allows."""
    near = (round(megahertz, digits) for digits in range(7))
    return next(own for own in near if abs(own / megahertz - 1) <= 3 * sigma)


def _is_lonely(own: Receiver) -> bool:
    return bool(own.sightings) and own.sightings[-1]["time_ns"][-1] > own.shared_ns + _LONELY_NS


class Linker:
    def __init__(self, timing: Timing, receivers: list[Receiver], speed: float) -> None:
        self._timing, self._receivers, self._speed = timing, receivers, speed
        self._searched_ns, self._scaled = NEVER_NS, {GPS_GROUP}

    def note(self, positions: Rows, shared: Integers) -> None:
        """Remember positions, by station and on their own clocks. `shared` have matched some."""
        rows, has_matched = links.sightings(positions), set(shared.tolist())
        bounds = np.searchsorted(positions["station"], np.arange(len(self._receivers) + 1)).tolist()
        for index, own in enumerate(self._receivers):
            if len(heard := rows[bounds[index] : bounds[index + 1]]):
                own.sightings.append(heard)
                if len(own.sightings) > _MOST_PIECES:
                    own.sightings = [np.concatenate(own.sightings)[-_REMEMBERED:]]
                if index in has_matched:
                    own.shared_ns = int(heard["time_ns"][-1])

    def link(self) -> None:
        """Now and then, join the groups that have heard the same, and mend clocks that jumped."""
        now_ns = self._timing.model.clocks.time_ns
        if now_ns - self._searched_ns >= _RETRY_NS:
            self._searched_ns = now_ns
            self._check_scale()
            for _ in self._receivers:
                if not self._match_rates(self._join_groups()):
                    break

    def _in_common(self, labels: Integers) -> dict[int, Rows]:
        """Return each receiver's positions that one with another label has too."""
        known = [i for i, own in enumerate(self._receivers) if own.rough_offset_ns is not None]
        labels = labels[known]
        if len(set(labels.tolist())) < 2:
            return {}
        heard = []
        for own in (self._receivers[index] for index in known):
            ahead = links.sightings(own.pending[self._timing.has_place(own.pending)][:_REMEMBERED])
            heard.append(np.concatenate([*own.sightings, ahead]))
        sizes = list(map(len, heard))
        marks = links.heard_elsewhere(np.concatenate(heard)["key"], np.repeat(labels, sizes))
        parts = zip(known, heard, np.split(marks, np.cumsum(sizes)[:-1]), strict=True)
        return {index: own[marked] for index, own, marked in parts if marked.any()}

    def _join_groups(self) -> list[tuple[int, int, float]]:
        """Return the pairs that cannot be joined, and the rate of the first over the second's."""
        timing, lonely = self._timing, list(map(_is_lonely, self._receivers))
        cluster, is_gps = timing.model.clocks.cluster.copy(), timing.model.clocks.is_gps.copy()
        sizes = (cluster[:, None] == cluster).sum(axis=1)
        ranks = list(zip(cluster == GPS_CLUSTER, sizes, -cluster, strict=True))
        # Two clusters of one group may have drifted apart, though none of them is lonely.
        parts = timing.group * (len(cluster) + 2) + np.where(sizes > 1, cluster + 2, 0)
        shared, unlike = self._in_common(np.where(lonely, -1 - np.arange(len(parts)), parts)), []
        for index in reversed(shared):
            own, is_in_doubt = self._since_borne_out(index, shared[index]), True
            for other in shared:
                # It takes two that agree to overrule a GPS clock.
                has_jumped = lonely[index] and not (lonely[other] and is_gps[index])
                has_drifted = sizes[index] > 1 and ranks[index] < ranks[other] and not lonely[other]
                is_doubted = is_in_doubt and (has_jumped or has_drifted) and index != other
                if timing.group[index] == timing.group[other] and not is_doubted:
                    continue
                if link := links.compare(own, shared[other]):
                    if abs(link.ratio - 1) > _RATE_ERROR:
                        unlike.append((index, other, link.ratio))
                    else:
                        self._join(index, other, link)
                        lonely[index] = is_in_doubt = False
        return unlike

    def _since_borne_out(self, index: int, rows: Rows) -> Rows:
        """Return a receiver's positions since any step of its clock, those nearest to now first."""
        own, timing = self._receivers[index], self._timing
        if _is_lonely(own):
            rows = rows[rows["time_ns"] > own.shared_ns]
        now_ns = timing.model.clocks.time_ns + timing.offset_ns(index)
        return rows[np.argsort(np.abs(rows["time_ns"] - now_ns), kind="stable")]

    def _seniority(self, index: int) -> tuple[bool, int, int]:
        """The group that keeps its time base has GPS, is in use, or is listed first."""
        timing, members = self._timing, self._timing.members(index)
        return timing.group[index] == GPS_GROUP, timing.model.locked[members].sum(), -members[0]

    def _join(self, index: int, other: int, link: Link) -> None:
        timing, own = self._timing, self._receivers[index]
        ahead_ns = link.ahead_ns - timing.offset_ns(index) + timing.offset_ns(other)
        if timing.group[index] != timing.group[other]:
            if self._seniority(index) > self._seniority(other):
                index, other, ahead_ns = other, index, -ahead_ns
            timing.join(index, other, ahead_ns)
        elif abs(ahead_ns) > ROUGH_NS / 2:
            ahead_ns += timing.offset_ns(index)
            timing.isolate(index)
            timing.join(index, other, ahead_ns - timing.offset_ns(index))
            timing.model.steps[index] += 1
            own.sightings = []

    def _match_rates(self, unlike: list[tuple[int, int, float]]) -> bool:
        """Give one group the rate of a larger one. Of two alike, the slower is taken for right."""
        timing = self._timing

        def weight(index: int) -> tuple[bool, bool, int]:
            members = timing.members(index)
            has_gps = any(self._receivers[own].stream.clock == GPS for own in members)
            return has_gps, timing.group[index] in self._scaled, len(members)

        faults = [
            (weight(other), index, ratio)
            for index, other, ratio in unlike
            if (weight(other), ratio) > (weight(index), 1.0) and not weight(index)[0]
        ]
        if faults:
            self._rescale(*max(faults)[1:], _RATIO_SIGMA)
        return bool(faults)

    def _check_scale(self) -> None:
        """Counters that agree with each other may all run at another rate than was thought."""
        timing = self._timing
        unchecked = timing.is_linked() & [own not in self._scaled for own in timing.group.tolist()]
        if unchecked.any() and (found := timing.model.time_scale(unchecked, self._speed)):
            sigma, ratio, (index, _) = found
            if abs(ratio - 1) + 3 * sigma < _SCALE_ERROR:
                self._scaled.add(timing.group[index])
            elif sigma < _SCALE_SIGMA and abs(ratio - 1) > _SCALE_ERROR:
                self._rescale(index, ratio, sigma)

    def _rescale(self, index: int, ratio: float, sigma: float) -> None:
        for member in self._timing.members(index):
            megahertz = self._receivers[member].stream.megahertz * ratio
            self._timing.set_rate(member, _rounded(megahertz, sigma))
