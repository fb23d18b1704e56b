"""One track for each thing, from the multilateration's reports and the sensors' detections.

The cycle is that of the multilateration: predict, associate, update, manage, calibrate. It runs on
the data's time alone, and no report waits for a detection.
"""

import numpy as np

from mlat_ros.base.data import DETECTION, NAMELESS, REPORT, Report, Rows, TrackState
from mlat_ros.base.records import as_records
from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.calibration.registration import Registration
from mlat_ros.site.model import ADSB, Sensor, Site
from mlat_ros.tracking.fusion import management, merging, transponders
from mlat_ros.tracking.fusion.association import associate
from mlat_ros.tracking.fusion.channels import Channel, Detection, ScanQueue
from mlat_ros.tracking.fusion.reports import as_reports, snapshot, sources
from mlat_ros.tracking.fusion.table import TargetTable
from mlat_ros.tracking.fusion.target import Target
from mlat_ros.tracking.fusion.update import learn_biases, update_targets
from mlat_ros.tracking.settings import TrackerSettings

_CLAIMS = Sensor(ADSB, sigma=15.0, starts_tracks=False)
_GRACE = 2.0  # Seconds past the timeout, by which the multilateration has ended a track.


class Fusion:
    def __init__(self, site: Site, settings: TrackerSettings) -> None:
        self.site, self.settings = site, settings
        sensors = site.sensors + (_CLAIMS,) * settings.fuse_adsb
        self.queue, self.registration = ScanQueue(sensors), Registration(sensors)
        self._ground = np.nan if site.antenna_height is None else site.antenna_height
        self._table, self._time_ns, self._tick_ns = TargetTable(), NEVER_NS, NEVER_NS

    @property
    def tracks_started(self) -> int:
        return self._table.started

    @property
    def tracks_of_its_own(self) -> int:
        """Count those that the multilateration does not have."""
        return sum(own.track_id > 0 and not own.transponder for own in self._table)

    def reset(self) -> None:
        """Forget all targets, and the detections that wait. No track id is used again."""
        self.queue.clear()
        for target in list(self._table):
            self._table.remove(target)
        self._time_ns = self._tick_ns = NEVER_NS

    def note_claims(self, replies: Rows) -> None:
        """Queue the ADS-B positions among `REPLY` rows, if the settings ask for that."""
        if self.settings.fuse_adsb and len(replies):
            claims = replies[~np.isnan(replies["claimed"][:, 0])]
            rows = np.zeros(len(claims), DETECTION)
            rows[["time_ns", "address", "position"]] = claims[["time_ns", "address", "claimed"]]
            rows["sensor"], rows["id"] = len(self.site.sensors), -1
            self.queue.push(rows, None)

    def update(self, reports: Rows, until_ns: int) -> Rows:
        """Take the multilateration's next reports, and the detections that wait up to a time."""
        heard, table, kept, preceding = as_records(Report, reports.copy()), self._table, [], []
        for report in heard:
            if report.time_ns < self._time_ns - self.settings.track_timeout * NANOSECONDS:
                self._follow_jump_back()
            self._catch_up(int(report.time_ns) - 1)
            self._drop_stale_link(report)
            kept.append(transponders.take(table, report, self.registration, self._ground))
            preceding.append(len(table.reported))
        self._catch_up(until_ns)
        sensed, table.reported = as_reports(table.reported), []
        if not any(kept):
            return sensed
        return np.insert(sensed, np.compress(kept, preceding), heard.view(REPORT)[kept])

    def current(self, reports: Rows, time_ns: int) -> Rows:
        """Given the multilateration's tracks at a time, return all tracks then."""
        heard, kept, carried = as_records(Report, reports.copy()), [], []
        known_ns = min(time_ns, self._time_ns)  # Later detections still wait in the queue.
        for report in heard:
            if target := self._table.by_transponder.get(int(report.track_id)):
                transponders.add_to(report, target)
                report.sources = sources(target, known_ns)
            kept.append(not (target and target.is_carried))
        for own in (own for own in self._table if own.is_carried and own.track_id):
            is_unseen = management.state_when_unseen(own, known_ns, self.settings)
            state = TrackState.COASTING if is_unseen else TrackState.CONFIRMED
            carried.append(snapshot(own, time_ns, state)._replace(sources=sources(own, known_ns)))
        return np.concatenate([heard.view(REPORT)[np.array(kept, bool)], as_reports(carried)])

    def _drop_stale_link(self, report: Report) -> None:
        """Smoothed tracks have no ends, so a new one of the address must stand for that."""
        target = self._table.by_address.get(int(report.address))
        if target and target.is_carried and target.transponder not in (0, report.track_id):
            silence = (report.time_ns - target.heard_ns) / NANOSECONDS
            if silence > self.settings.track_timeout and report.transmission >= 0:
                self._table.link(target, 0)

    def _follow_jump_back(self) -> None:
        for target in [own for own in self._table if own.is_carried]:
            self._table.end(target, self._time_ns)
        self.reset()

    def _catch_up(self, time_ns: int) -> None:
        """Work through the scans and the whole seconds up to a time."""
        while True:
            scan_ns = self.queue.next_ns
            if not self._table:
                idle_ns = max(min(scan_ns, time_ns), self._time_ns)
                self._tick_ns = idle_ns - idle_ns % NANOSECONDS + NANOSECONDS
            if (due_ns := min(scan_ns, self._tick_ns)) > time_ns:
                break
            self._time_ns = max(self._time_ns, due_ns)
            if due_ns == scan_ns:
                self._scan(self._time_ns, self._time_ns - scan_ns)
            else:
                self._manage(due_ns)
                self._tick_ns += NANOSECONDS
        self._time_ns = max(self._time_ns, time_ns)

    def _scan(self, now_ns: int, lag_ns: int) -> None:
        table, updated = self._table, dict[Target, None]()
        for channel, scan in self.queue.pop():
            channel.note_lag(lag_ns)
            if channel.sensor is _CLAIMS:  # Only a track can show that a claim is true.
                scan = [own for own in scan if own.address in table.by_address]
            if not scan:
                continue
            found = associate(table, scan, channel, self.registration, self._ground)
            if residuals := update_targets(found, channel, self.registration, self.site, now_ns):
                learn_biases(self.registration, table, channel, residuals, now_ns)
            for target, detection, _ in found.assigned:
                is_named = target.address != detection.address != NAMELESS
                if is_named and detection.address not in table.by_address:
                    table.enter(target, detection.address)
                if not (target.confirmed or target.transponder):
                    management.try_to_confirm(target, detection, channel)
                updated[target] = None
            for detection in found.unexplained:
                self._start(detection, channel)
        for target in updated:
            if target.is_supported(now_ns) and not target.is_heard(now_ns):
                target.is_carried = True
                table.report(target, now_ns, TrackState.CONFIRMED)

    def _start(self, detection: Detection, channel: Channel) -> None:
        if known := self._table.by_address.get(detection.address):
            if not management.start_again(known, detection, channel, self.site):
                channel.problems["disagreeing"] += 1
        elif channel.sensor.starts_tracks and len(self._table) >= self.settings.max_tracks:
            channel.problems["track_limit"] += 1
        elif channel.sensor.starts_tracks:
            bias = self.registration.error(channel.index, detection.point, 0j, only_proven=True)
            target = management.started(detection, detection.point - bias, channel, self.site)
            self._table.enter(target, detection.address)
            if detection.address != NAMELESS:
                target.give_vehicle_offset(self.registration, knows_middle=False)

    def _manage(self, now_ns: int) -> None:
        table, settings = self._table, self.settings
        merging.merge_companions(table, now_ns)
        for target in list(table):
            if not target.is_carried:
                # Its end is the multilateration's to report, but smoothed tracks have no ends.
                if now_ns - target.heard_ns > (settings.track_timeout + _GRACE) * NANOSECONDS:
                    table.remove(target)
            elif (state := management.state_when_unseen(target, now_ns, settings)) is not None:
                if state == TrackState.ENDED and target.transponder:
                    target.is_carried = False
                elif state == TrackState.ENDED:
                    table.end(target, now_ns)
                else:
                    table.report(target, now_ns, state)
