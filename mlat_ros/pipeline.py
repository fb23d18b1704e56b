"""Transmissions through the tracker to their outputs. It reads no clock and opens nothing.

`mlat track`, `mlat live` and the tracker node each give it their input, and say where reports go.
If sensors are fused, the tracker's reports pass through the fusion on their way.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from mlat_ros.base.data import Floats, Rows, TrackState, Transmissions
from mlat_ros.base.progress import Progress, no_progress
from mlat_ros.base.values import format_address
from mlat_ros.calibration.status import HealthLog, StationStatus
from mlat_ros.receivers.correlator import NO_OBSERVATIONS, Observations
from mlat_ros.receivers.status import ReceiverStatus
from mlat_ros.storage.tape import Tape
from mlat_ros.tracking.fusion.status import SensorStatus, log_sensors, sensor_statuses
from mlat_ros.tracking.labels import Labeller
from mlat_ros.tracking.loop import LATEST_NS
from mlat_ros.tracking.passes import FirstPass
from mlat_ros.tracking.problems import PROBLEMS
from mlat_ros.tracking.smoother import Smoother
from mlat_ros.tracking.tracker import Tracker

if TYPE_CHECKING:
    from mlat_ros.tracking.fusion.fusion import Fusion

Send = Callable[[Rows, Transmissions | None, Floats | None], None]
"""Takes labelled reports, the batch that caused them if one did, and that batch's weights."""

_MOST_ALARMS = 1000  # A station may fail and recover for months.
_log = logging.getLogger(__name__)


class Pipeline:
    """`send_stations` gets the stations' health before each `send`, and `on_reset` a cause.

    Only a pipeline that is `fused` takes detections, which are of the site's sensors.
    """

    def __init__(
        self,
        tracker: Tracker,
        send: Send,
        send_stations: Callable[[Sequence[StationStatus]], None] | None = None,
        on_reset: Callable[[str], None] = _log.info,
        fused: bool = False,
    ) -> None:
        self.tracker, self.labeller, self.health = tracker, Labeller(), HealthLog()
        self.time_ns = 0
        """How far the data's time has come."""
        self._send, self._send_stations, self._on_reset = send, send_stations, on_reset
        self._skipped_before: Counter[str] = Counter()
        self.fusion: Fusion | None = None
        if fused or tracker.settings.fuse_adsb:
            from mlat_ros.tracking.fusion import fusion  # SciPy's solvers are slow to import.

            self.fusion = fusion.Fusion(tracker.site, tracker.settings)

    def detect(self, detections: Rows, now_ns: int | None = None) -> None:
        """Queue `DETECTION` rows until the data's time reaches them. Live, give the present."""
        assert self.fusion
        self.fusion.queue.push(detections, now_ns)

    def detect_recorded(self, pieces: Iterable[Rows]) -> None:
        """As `detect`, for pieces in time order, which are read as the time goes."""
        assert self.fusion
        self.fusion.queue.recorded = iter(pieces)

    def note(self, replies: Rows) -> None:
        """Take `REPLY` rows, before the transmissions that they belong to."""
        self.labeller.note(replies)
        if self.fusion:
            self.fusion.note_claims(replies)

    def track(self, batch: Transmissions, replies: Rows = NO_OBSERVATIONS.replies) -> Rows:
        """Track a batch that is in time order. After a jump back in time, `reset` first."""
        self.note(replies)
        if batch.size:
            self.time_ns = int(batch.time_ns[-1])
        reports, weights = self.tracker.update(batch)
        return self._sent(self._fused(reports, self.time_ns - 1), batch, weights)

    def smooth(self, pieces: Iterable[Observations], progress: Progress | None) -> Iterator[Rows]:
        """As `track` for each piece, with the estimates of the whole recording."""
        assert isinstance(self.tracker, FirstPass)
        batches, live = (
            Tape[Transmissions](),
            Tape[tuple[Rows, Rows, Floats, Sequence[StationStatus]]](),
        )
        for batch, replies in pieces:
            reports, weights = self.tracker.update(batch)
            self.time_ns = int(batch.time_ns[-1])
            self.review_stations()
            batches.append(batch)
            live.append(
                (replies, reports[reports["transmission"] >= 0], weights, self.health.latest)
            )
        smoother = Smoother(self.tracker, batches, progress or no_progress)
        for batch, (replies, reports, weights, stations) in zip(batches, live, strict=True):
            self.note(replies)
            reports = self._fused(smoother.improve(reports, batch.size), int(batch.time_ns[-1]) - 1)
            yield self._sent(reports, batch, weights, stations)

    def advance(self, time_ns: int, grace_ns: int = 0) -> Rows:
        """Let time pass unheard. Transmissions may still come for the last `grace_ns` of it."""
        self.time_ns = max(time_ns, self.time_ns)
        return self._sent(self._fused(self.tracker.advance(time_ns - grace_ns), time_ns - grace_ns))

    def finish(self) -> Iterator[Rows]:
        """Fuse the detections that follow a recording's last transmission."""
        while self.fusion and (time_ns := self.fusion.queue.next_ns) <= LATEST_NS:
            yield self.advance(time_ns)

    def current(self, time_ns: int) -> Rows:
        """Return a labelled report of each live track, predicted to a time."""
        reports = self.tracker.current(time_ns)
        return self.labeller.peek(self.fusion.current(reports, time_ns) if self.fusion else reports)

    @property
    def live_tracks(self) -> int:
        return self.tracker.live_tracks + (self.fusion.tracks_of_its_own if self.fusion else 0)

    def reset(self, cause: str) -> int:
        """End all tracks and forget the stations. Return how many tracks there were."""
        ended = self.current(self.time_ns)
        ended["state"] = TrackState.ENDED
        self._sent(ended)
        self._skipped_before = self.skipped()
        self.tracker.reset()
        if self.fusion:
            self.fusion.reset()
        self.health = HealthLog()
        self._on_reset(cause)
        return len(ended)

    def review_stations(self) -> list[StationStatus]:
        """Bring `health` up to date. Return the stations that have failed or recovered."""
        del self.health.alarms[:-_MOST_ALARMS]
        return self.health.note(self.time_ns, self.tracker.stations())

    def sensors(self, now_ns: int | None = None) -> list[SensorStatus]:
        """Give the present to have a sensor named that has stalled."""
        return sensor_statuses(self.fusion, now_ns) if self.fusion else []

    def skipped(self) -> Counter[str]:
        """Return the input that the tracker has skipped, by cause, over all resets."""
        return self._skipped_before + Counter(self.tracker.problems())

    def log_problems(self, receivers: Sequence[ReceiverStatus]) -> None:
        """Say at the end of a run what was skipped, and which aircraft and stations were wrong."""
        for address, gap in self.labeller.flagged.items():
            name = format_address(address)
            _log.warning("aircraft %s: its ADS-B position is %.0f m from its track", name, gap)
        for name, count in self.skipped().items():
            _log.info("skipped %d %s", count, PROBLEMS[name])
        log_sensors(self.sensors())
        for alarm in self.health.alarms:
            if any(own.id == alarm.station and own.explains(alarm.fault) for own in receivers):
                continue
            passing = " for a time" * bool(alarm.end_ns)
            _log.warning("station %s%s: %s", alarm.station, passing, alarm.cause)

    def _fused(self, reports: Rows, until_ns: int) -> Rows:
        return self.fusion.update(reports, until_ns) if self.fusion else reports

    def _sent(
        self,
        reports: Rows,
        batch: Transmissions | None = None,
        weights: Floats | None = None,
        stations: Sequence[StationStatus] = (),
    ) -> Rows:
        if self._send_stations:
            if not stations:
                self.review_stations()
            self._send_stations(stations or self.health.latest)
        self._send(self.labeller.label(reports), batch, weights)
        return reports
