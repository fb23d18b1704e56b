"""`mlat track`."""

import contextlib
import logging
from argparse import Namespace
from itertools import chain, starmap

from mlat_ros.base.data import Floats, Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.base.prefetch import prefetch
from mlat_ros.base.progress import stage
from mlat_ros.calibration.status import HealthLog
from mlat_ros.cli.common import EXAMPLE, configure, progress_bar
from mlat_ros.diagnostics.diagnosis import likely_cause
from mlat_ros.diagnostics.totals import RunTotals
from mlat_ros.export.exporter import Exporter
from mlat_ros.export.settings import ExportSettings
from mlat_ros.files.detections import spool_detections
from mlat_ros.files.grouping import ArrivalRows
from mlat_ros.files.recordings import READING, Recording
from mlat_ros.files.tracks import tracks_format, write_tracks
from mlat_ros.pipeline import Pipeline
from mlat_ros.receivers.status import ReceiverStatus, log_skipped, receiver_statuses
from mlat_ros.storage.output import check_outputs, replacing
from mlat_ros.tables.reader import expanded
from mlat_ros.tracking.passes import FirstPass
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker

_log = logging.getLogger(__name__)


def _log_totals(totals: RunTotals, health: HealthLog, receivers: list[ReceiverStatus]) -> None:
    faulty = {alarm.station for alarm in health.alarms} | {own.id for own in receivers if own.cause}
    unheard = [own.id for own in health.latest if not (own.receptions or own.id in faulty)]
    if unheard and not totals.site.wide_area:
        _log.warning("never heard: station %s", ", ".join(unheard[:20]))
    _log.info(
        "targets: %d; reports confirmed: %.0f%%; stations heard: %d of %d, faulty: %d",
        len(totals.targets),
        100 * totals.confirmed / max(totals.reports, 1),
        sum(own.receptions > 0 for own in health.latest),
        len(totals.site.station_ids),
        len(faulty),
    )


def _log_diagnosis(totals: RunTotals, recording: Recording, has_site: bool) -> None:
    what = "little was confirmed" if totals.confirmed else "nothing was confirmed"
    what += " on the ground" * (totals.confirmed > totals.credible)
    what += ", and no track started" * (not totals.reports)
    if totals.sample is None and recording.correlator:
        cause = "no two synchronised receivers heard the same frame"
    elif totals.sample is None:
        cause = "the recording holds no transmission"
    elif not has_site:
        cause = "give the recording's own site with --site"
    else:
        reread = recording.rows.reread if isinstance(recording.rows, ArrivalRows) else None
        cause = likely_cause(totals.sample, totals.site, reread)
    _log.warning("warning: %s: %s", what, cause)


def track(options: Namespace) -> None:
    config = configure("tracker", options.params, site=options.site, filter=options.filter)
    site = config.site
    tracks_format(options.output, site)
    outputs = [path for path in (options.output, options.asterix) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError(f"{options.output}: the tracks and the ASTERIX need a file each")
    recording = Recording(options.recording, site, options.topic, options.date, options.columns)
    sensor_files = expanded(options.detections) if options.detections else []
    check_outputs(outputs, [*recording.files(), *sensor_files, *config.inputs])
    detections = spool_detections(sensor_files, site, options.date)[0] if sensor_files else None
    flags = {name: getattr(options, name) for name in ("sac", "sic", "export_period")}
    sending = configure("exporter", options.params, **flags).get(ExportSettings)
    totals, has_site = RunTotals(site), bool(config.values["site"])

    def send(reports: Rows, batch: Transmissions | None, weights: Floats | None) -> None:
        if batch is not None:
            totals.note(batch, reports)
        exporter.take(reports, batch, weights)

    with (
        replacing(options.asterix) if options.asterix else contextlib.nullcontext() as file,
        Exporter(site, sending.only_to_a_file(), file) as exporter,
        progress_bar("tracking") as progress,
    ):
        try:
            recording.load(stage(progress, 0, READING))
        except InputError as error:
            is_why = "is not in the site" in str(error) and not has_site
            raise InputError(f"{error}; {EXAMPLE}" if is_why else str(error)) from None
        rest = stage(progress, READING * (not recording.correlator), 1)
        tracker = (FirstPass if options.smooth else Tracker)(site, config.get(TrackerSettings))
        pipeline = Pipeline(tracker, send, exporter.note_stations, fused=bool(sensor_files))
        if detections is not None:
            pipeline.detect_recorded(detections.pieces())
        if options.smooth:
            reports = pipeline.smooth(recording.pieces(stage(rest, 0, 0.25)), stage(rest, 0.25, 1))
        else:  # Reading, tracking and writing each get a thread.
            reports = prefetch(starmap(pipeline.track, prefetch(recording.pieces(rest))))
        reports = chain(reports, pipeline.finish())
        write_tracks(options.output, reports, site, with_sources=bool(pipeline.fusion))
    if not has_site:
        _log.warning(EXAMPLE)
    receivers = receiver_statuses(recording.correlator) if recording.correlator else []
    if recording.correlator:
        log_skipped(recording.correlator, receivers)
    pipeline.log_problems(receivers)
    if pipeline.fusion:
        _log.info("tracks that sensors started: %d", pipeline.fusion.tracks_started)
    _log_totals(totals, pipeline.health, receivers)
    if totals.went_wrong:
        _log_diagnosis(totals, recording, has_site)
    counts = totals.reports, totals.transmissions
    _log.info("%d reports from %d transmissions: %s", *counts, options.output)
