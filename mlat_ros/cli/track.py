"""`mlat track`."""

import contextlib
import logging
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from mlat_ros.base.ahead import ahead
from mlat_ros.base.data import Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.calibration.status import HealthLog, StationStatus
from mlat_ros.cli.shared import EXAMPLE, configure, log_disagreements, progress_bar
from mlat_ros.export.exporter import Exporter
from mlat_ros.export.settings import ExportSettings
from mlat_ros.files.arrivals import Arrivals
from mlat_ros.files.output import check_outputs, replacing
from mlat_ros.files.recordings import READING, Recording
from mlat_ros.files.sites import read_site
from mlat_ros.files.table import Progress, stage
from mlat_ros.files.tracks import tracks_format, write_tracks
from mlat_ros.receivers.status import log_account, receiver_statuses
from mlat_ros.site.model import Site
from mlat_ros.tracking.account import Account
from mlat_ros.tracking.hindsight import smoothed
from mlat_ros.tracking.labels import Labeller
from mlat_ros.tracking.mistakes import likely_cause
from mlat_ros.tracking.problems import PROBLEMS
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker

_log = logging.getLogger(__name__)


class _Run:
    def __init__(self, recording: Recording, site: Site, settings: TrackerSettings) -> None:
        self._recording, self._site, self._settings = recording, site, settings
        self.account, self._health, self._labeller = Account(site), HealthLog(), Labeller()
        self._problems: dict[str, int] = {}

    def _watch(self, tracker: Tracker, batch: Transmissions) -> list[StationStatus]:
        self._health.note(int(batch.time_ns[-1]), stations := tracker.stations())
        self._problems.update(tracker.problems())
        return stations

    def live(self, exporter: Exporter, progress: Progress) -> Iterator[Rows]:
        """Reading, tracking and whatever is done with the reports each get a thread."""
        return ahead(self._tracked(Tracker(self._site, self._settings), exporter, progress))

    def _tracked(self, tracker: Tracker, exporter: Exporter, progress: Progress) -> Iterator[Rows]:
        for batch, said in ahead(self._recording.pieces(progress)):
            self._labeller.note(said)
            reports, weights = tracker.update(batch)
            self.account.note(batch, self._labeller.label(reports))
            exporter.note_stations(self._watch(tracker, batch))
            exporter.take(reports, batch, weights)
            yield reports

    def afterwards(self, exporter: Exporter, progress: Progress) -> Iterator[Rows]:
        pieces = list(self._recording.pieces(stage(progress, 0, 0.1)))
        heard, done = Transmissions.join([own for own, _ in pieces]), 0
        healths: list[tuple[int, list[StationStatus]]] = []

        def count(_tracker: Tracker, batch: Transmissions) -> None:
            nonlocal done
            done += batch.size
            progress(round(1000 + 3000 * done / heard.size), 10_000)

        def watch(tracker: Tracker, batch: Transmissions) -> None:
            count(tracker, batch)
            healths.append((done, self._watch(tracker, batch)))

        reports, end = smoothed(heard, self._site, self._settings, watch, count), 0
        forward = Tracker(self._site, self._settings) if exporter.is_on else None
        for batch, said in pieces:
            end += batch.size
            first, last = np.searchsorted(reports["transmission"], [end - batch.size, end])
            self._labeller.note(said)
            self.account.note(batch, part := self._labeller.label(reports[first:last]))
            exporter.note_stations(next(own for reached, own in healths if reached >= end))
            if forward:  # The smoother keeps no weights, so these are a live run's.
                in_batch = part.copy()
                in_batch["transmission"] -= end - batch.size
                exporter.take(in_batch, batch, forward.update(batch).weights)
            yield part

    def tell(self, has_site: bool) -> None:
        """Say what happened."""
        account, hub = self.account, self._recording.hub
        if hub:
            log_account(hub, receiver_statuses(hub))
        log_disagreements(self._labeller)
        for name, count in self._problems.items():
            _log.info("skipped %d %s", count, PROBLEMS[name])
        for alarm in self._health.alarms:
            _log.warning(
                "station %s%s: %s", alarm.station, " for a time" * bool(alarm.end_ns), alarm.cause
            )
        named = {alarm.station for alarm in self._health.alarms}
        unheard = [own.id for own in self._health.latest if not (own.receptions or own.id in named)]
        if unheard and not self._site.wide_area:
            _log.warning("never heard: station %s", ", ".join(unheard[:20]))
        _log.info(
            "targets: %d; reports confirmed: %.0f%%; stations heard: %d of %d, faulty: %d",
            len(account.targets),
            100 * account.confirmed / max(account.reports, 1),
            sum(own.receptions > 0 for own in self._health.latest),
            len(self._site.station_ids),
            len(named),
        )
        if account.went_wrong:
            what = "little was confirmed" if account.confirmed else "nothing was confirmed"
            what += " on the ground" * (account.confirmed > account.credible)
            what += ", and no track started" * (not account.reports)
            _log.warning("warning: %s: %s", what, self._cause(has_site))

    def _cause(self, has_site: bool) -> str:
        sample, rows = self.account.sample, self._recording.rows
        if sample is None:
            return "the recording holds no transmission"
        if not has_site:
            return "give the recording's own site with --site"
        return likely_cause(sample, self._site, rows.reread if isinstance(rows, Arrivals) else None)


def track(options: Namespace) -> None:
    given = configure(
        "tracker", "tracker", options.params, site=options.site, filter=options.filter
    )
    site = read_site(given.values["site"])
    tracks_format(options.output, site)
    outputs = [path for path in (options.output, options.asterix) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError(f"{options.output}: the tracks and the ASTERIX need a file each")
    recording = Recording(
        options.recording, site, options.topic, options.date, ",".join(options.columns)
    )
    check_outputs(outputs, [*recording.files(), given.values["site"], options.params])
    flags = {name: getattr(options, name) for name in ("sac", "sic", "export_period")}
    sending = configure("exporter", "exporter", options.params, **flags).get(ExportSettings)
    run = _Run(recording, site, given.get(TrackerSettings))
    with (
        replacing(options.asterix) if options.asterix else contextlib.nullcontext() as file,
        Exporter(site, sending.only_to_a_file(), file) as exporter,
        progress_bar("tracking") as progress,
    ):
        try:
            recording.load(stage(progress, 0, READING))
        except InputError as error:
            is_why = "is not in the site" in str(error) and not given.values["site"]
            raise InputError(f"{error}; {EXAMPLE}" if is_why else str(error)) from None
        rest = stage(progress, READING * (not recording.hub), 1) or progress
        write_tracks(
            options.output,
            (run.afterwards if options.smooth else run.live)(exporter, rest),
            site,
        )
    if not given.values["site"]:
        _log.warning(EXAMPLE)
    run.tell(bool(given.values["site"]))
    _log.info(
        "%d reports from %d transmissions: %s",
        run.account.reports,
        run.account.transmissions,
        options.output,
    )
