"""The table of targets, and the reports that sensors cause of them."""

from collections.abc import Iterator

from mlat_ros.base.data import NAMELESS, TrackState
from mlat_ros.tracking.fusion.reports import Snapshot, snapshot
from mlat_ros.tracking.fusion.target import Target

FIRST_TRACK_ID = 1_000_000_001
"""Of the tracks that sensors start, so that those of the multilateration keep their ids."""


class TargetTable:
    def __init__(self) -> None:
        self._targets: dict[Target, None] = {}  # A set that keeps its order.
        self.by_transponder: dict[int, Target] = {}
        self.by_address: dict[int, Target] = {}
        """The latest target with each address."""
        self.started, self.reported = 0, list[Snapshot]()

    def __iter__(self) -> Iterator[Target]:
        return iter(self._targets)

    def __len__(self) -> int:
        return len(self._targets)

    def __contains__(self, target: object) -> bool:
        return target in self._targets

    def enter(self, target: Target, address: int) -> None:
        """Add a target, or give one that is here its address."""
        self._targets[target], target.address = None, address
        if address != NAMELESS:
            self.by_address[address] = target

    def link(self, target: Target, transponder: int) -> None:
        """Tie a target to a track of the multilateration, or with 0 to none."""
        self.by_transponder.pop(target.transponder, None)
        target.transponder, target.track_id = transponder, target.track_id or transponder
        if transponder:
            self.by_transponder[transponder] = target

    def remove(self, target: Target) -> None:
        self.link(target, 0)
        del self._targets[target]
        if self.by_address.get(target.address) is target:
            del self.by_address[target.address]

    def report(self, target: Target, time_ns: int, state: TrackState) -> None:
        if not target.track_id:
            target.track_id, self.started = FIRST_TRACK_ID + self.started, self.started + 1
        if time_ns > target.reported_ns or state == TrackState.ENDED:
            self.reported.append(snapshot(target, time_ns, state))
            target.reported_ns = time_ns

    def end(self, target: Target, time_ns: int) -> None:
        if target.track_id:
            self.report(target, time_ns, TrackState.ENDED)
        self.remove(target)
