"""One track for each thing, from the multilateration's reports and the sensors' detections.

The cycle is that of the multilateration: predict, associate, update, manage, calibrate. It runs on
the data's time alone, and no report waits for a detection.
"""

import numpy as np

from mlat_ros.base.data import DETECTION, NAMELESS, REPORT, Report, Rows, TrackState
from mlat_ros.base.records import as_records, blank, blanks
from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.calibration.registration import Registration
from mlat_ros.site.model import ADSB, Sensor, Site
from mlat_ros.tracking.fusion import management, transponders
from mlat_ros.tracking.fusion.association import ALOFT, associate
from mlat_ros.tracking.fusion.channels import Channel, Detection, ScanQueue
from mlat_ros.tracking.fusion.target import Target
from mlat_ros.tracking.fusion.update import learn_biases, update_targets
from mlat_ros.tracking.settings import TrackerSettings

FIRST_TRACK_ID = 1_000_000_001
"""Of the tracks that sensors start, so that those of the multilateration keep their ids."""
_CLAIMS = Sensor(ADSB, sigma=15.0, starts_tracks=False)


class Fusion:
    def __init__(self, site: Site, settings: TrackerSettings) -> None:
        self.site, self.settings = site, settings
        sensors = site.sensors + (_CLAIMS,) * settings.fuse_adsb
        self.queue, self.registration = ScanQueue(sensors), Registration(sensors)
        self._ground = np.nan if site.antenna_height is None else site.antenna_height
        self.tracks_started, self._reports = 0, list[Report]()
        self.reset()

    def reset(self) -> None:
        """Forget all targets, and the detections that wait."""
        self.queue.clear()
        self._targets: dict[Target, None] = {}  # A set that keeps its order.
        self._by_transponder: dict[int, Target] = {}
        self._by_address: dict[int, Target] = {}
        self._time_ns = self._tick_ns = NEVER_NS

    @property
    def tracks_of_its_own(self) -> int:
        """Count those that the multilateration does not have."""
        return sum(own.track_id > 0 and not own.transponder for own in self._targets)

    def note_claims(self, replies: Rows) -> None:
        """Queue the ADS-B positions among `REPLY` rows, if the settings ask for that."""
        if self.settings.fuse_adsb:
            claims = replies[~np.isnan(replies["claimed"][:, 0])]
            rows = np.zeros(len(claims), DETECTION)
            rows[["time_ns", "address", "position"]] = claims[["time_ns", "address", "claimed"]]
            rows["sensor"], rows["id"] = len(self.site.sensors), -1
            self.queue.push(rows, None)

    def update(self, reports: Rows, until_ns: int) -> Rows:
        """Take the multilateration's next reports, and the detections that wait up to a time."""
        for report in as_records(Report, reports.copy()):
            if report.time_ns < self._time_ns - self.settings.track_timeout * NANOSECONDS:
                self._begin_again()
            self._catch_up(int(report.time_ns) - 1)
            self._take(report)
        self._catch_up(until_ns)
        fused, self._reports = np.array(self._reports, Report.dtype), []
        return fused.view(REPORT)

    def current(self, reports: Rows, time_ns: int) -> Rows:
        """Given the multilateration's tracks at a time, return all tracks then."""
        own = as_records(Report, reports.copy())
        known = [self._by_transponder.get(number) for number in reports["track_id"].tolist()]
        for report, target in zip(own, known, strict=True):
            if target:
                self._add_to(report, target, time_ns)
        carried = [target for target in self._targets if target.is_carried and target.track_id]
        more = blanks(Report, len(carried))
        for report, target in zip(more, carried, strict=True):
            state = management.state_when_unseen(target, time_ns, self.settings)
            target.store_report(
                report, time_ns, TrackState.COASTING if state else TrackState.CONFIRMED
            )
        kept = np.array([not (target and target.is_carried) for target in known], bool)
        return np.concatenate([own[kept].view(REPORT), more.view(REPORT)])

    def _begin_again(self) -> None:
        """The time has jumped back, so nothing that sensors have seen still holds."""
        for target in [own for own in self._targets if own.is_carried]:
            self._end(target, self._time_ns)
        self.reset()

    def _catch_up(self, time_ns: int) -> None:
        """Work through the scans and the whole seconds up to a time."""
        while True:
            if not self._targets:
                self._tick_ns = max(self._tick_ns, _next_second(min(self.queue.next_ns, time_ns)))
            if (due_ns := min(self.queue.next_ns, self._tick_ns)) > time_ns:
                break
            self._time_ns = max(self._time_ns, due_ns)
            if due_ns == self.queue.next_ns:
                self._scan(self._time_ns)
            else:
                self._manage(due_ns)
                self._tick_ns += NANOSECONDS
        self._time_ns = max(self._time_ns, time_ns)

    def _take(self, report: Report) -> None:
        target, time_ns = self._by_transponder.get(int(report.track_id)), int(report.time_ns)
        if report.transmission >= 0:
            target = target or self._target_for(report)
            transponders.take_measured(target, report)
            if target.sensitivity is None or not target.sightings:
                target.give_offset(self.registration)
            is_new = time_ns - target.born_ns < NANOSECONDS and not target.sightings
            if is_new and target.confirmed and (junior := self._only_body_at(report)):
                self._merge(junior, target, time_ns)
        if target and report.state == TrackState.ENDED:
            self._by_transponder.pop(target.transponder)
            target.transponder = 0
            if not target.is_carried:
                self._remove(target)
        if target and not target.is_carried:
            self._add_to(report, target, time_ns)
            target.reported_ns = time_ns
        if not (target and target.is_carried):
            self._reports.append(report)

    def _add_to(self, report: Report, target: Target, time_ns: int) -> None:
        report.track_id, report.length = target.track_id, target.length
        report.sources = target.sources(time_ns)

    def _target_for(self, report: Report) -> Target:
        """A new track of the multilateration goes on with one that sensors have carried."""
        address, number = int(report.address), int(report.track_id)
        target = self._by_address.get(address) or self._only_body_at(report)
        if not (target and target.is_carried and not target.transponder):
            target = Target(transponders.body_of(report), 0.0, 0.0, False)
            target.born_ns, self._targets[target] = int(report.time_ns), None
        target.address = address
        target.transponder, target.track_id = number, target.track_id or number
        self._by_transponder[number] = self._by_address[address] = target
        return target

    def _only_body_at(self, report: Report) -> Target | None:
        if report.position[2] > self._ground + ALOFT:
            return None
        return management.only_body_at(list(self._targets), transponders.body_of(report))

    def _merge(self, junior: Target, senior: Target, now_ns: int) -> None:
        management.absorb(senior, junior, now_ns)
        self._end(junior, now_ns)

    def _remove(self, target: Target) -> None:
        del self._targets[target]
        self._by_transponder.pop(target.transponder, None)
        if self._by_address.get(target.address) is target:
            del self._by_address[target.address]

    def _report(self, target: Target, time_ns: int, state: TrackState) -> None:
        if not target.track_id:
            target.track_id = FIRST_TRACK_ID + self.tracks_started
            self.tracks_started += 1
        if time_ns > target.reported_ns or state == TrackState.ENDED:
            target.store_report(report := blank(Report), time_ns, state)
            target.reported_ns = time_ns
            self._reports.append(report)

    def _scan(self, now_ns: int) -> None:
        updated: dict[Target, None] = {}
        for channel, scan in self.queue.pop():
            targets = list(self._targets)
            found = associate(targets, scan, channel, self.registration, self._ground)
            if residuals := update_targets(found, channel, self.registration, self.site, now_ns):
                learn_biases(self.registration, targets, channel, residuals, now_ns)
            for target, detection, _ in found.assigned:
                self._identify(target, detection)
                if not (target.confirmed or target.transponder):
                    target.confirmed = management.is_proven(target, detection, channel)
                updated[target] = None
            for detection in found.unexplained:
                self._start(detection, channel)
        for target in updated:
            if target.is_supported(now_ns) and not target.is_heard(now_ns):
                target.is_carried = True
                self._report(target, now_ns, TrackState.CONFIRMED)

    def _identify(self, target: Target, detection: Detection) -> None:
        """A nameless target takes the address that a detection of it states."""
        if target.address == NAMELESS and detection.address not in (NAMELESS, *self._by_address):
            target.address, self._by_address[detection.address] = detection.address, target

    def _start(self, detection: Detection, channel: Channel) -> None:
        if detection.address in self._by_address:
            channel.problems["disagreeing"] += 1
        elif len(self._targets) >= self.settings.max_tracks:
            channel.problems["track_limit"] += channel.sensor.starts_tracks
        elif channel.sensor.starts_tracks:
            point = detection.point - self.registration.error(channel.index, detection.point, 0j)
            self._targets[target := management.started(detection, point, channel, self.site)] = None
            if detection.address != NAMELESS:
                self._by_address[detection.address] = target

    def _manage(self, now_ns: int) -> None:
        management.note_companions(list(self._targets), now_ns)
        for junior, senior in management.merges(list(self._targets), now_ns):
            if senior in self._targets:
                self._merge(junior, senior, now_ns)
        for target in list(self._targets):
            if not target.is_carried:
                # Its end is the multilateration's to report, but smoothed tracks have no ends.
                if now_ns - target.heard_ns > (self.settings.track_timeout + 2) * NANOSECONDS:
                    self._remove(target)
            elif state := management.state_when_unseen(target, now_ns, self.settings):
                if state == TrackState.ENDED:
                    self._end(target, now_ns)
                else:
                    self._report(target, now_ns, state)

    def _end(self, target: Target, now_ns: int) -> None:
        if target.track_id:
            self._report(target, now_ns, TrackState.ENDED)
        self._remove(target)


def _next_second(time_ns: int) -> int:
    return time_ns - time_ns % NANOSECONDS + NANOSECONDS
