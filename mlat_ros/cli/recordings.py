"""`mlat track` and `mlat evaluate`."""

import contextlib
import logging
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from mlat_ros.base.data import Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.cli.shared import configure, log_disagreements, progress_bar
from mlat_ros.export.settings import ExportSettings
from mlat_ros.files.captures import capture_files
from mlat_ros.files.output import check_outputs, replacing
from mlat_ros.files.pieces import Recording
from mlat_ros.files.sites import read_site
from mlat_ros.files.tracks import read_tracks, read_truth, write_tracks
from mlat_ros.receivers.status import log_account, receiver_statuses
from mlat_ros.tracking.labels import Labeller
from mlat_ros.tracking.settings import TrackerSettings

_log = logging.getLogger(__name__)


def track(options: Namespace) -> None:
    from mlat_ros.calibration.status import HealthLog
    from mlat_ros.export.exporter import Exporter
    from mlat_ros.tracking.hindsight import smoothed
    from mlat_ros.tracking.problems import PROBLEMS
    from mlat_ros.tracking.tracker import Tracker

    given = configure(
        "tracker", "tracker", options.params, site=options.site, filter=options.filter
    )
    site = read_site(given.values["site"])
    outputs = [path for path in (options.output, options.asterix) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError(f"{options.output}: the tracks and the ASTERIX need a file each")
    recording = Recording(options.recording, site, options.topic, options.date)
    sources = (
        capture_files(options.recording, site).values() if recording.hub else [options.recording]
    )
    check_outputs(outputs, [*sources, given.values["site"], options.params])
    flags = {name: getattr(options, name) for name in ("sac", "sic", "export_period")}
    sending = configure("exporter", "exporter", options.params, **flags).get(ExportSettings)
    settings, health, labeller = given.get(TrackerSettings), HealthLog(), Labeller()
    problems: dict[str, int] = {}
    rows = done = 0

    def watch(tracker: Tracker, batch: Transmissions) -> None:
        nonlocal done
        health.note(int(batch.time_ns[-1]), stations := tracker.stations())
        exporter.note_stations(stations)
        problems.update(tracker.problems())
        done += batch.size

    def live() -> Iterator[Rows]:
        tracker = Tracker(site, settings)
        for batch, said in recording.pieces(progress):
            labeller.note(said)
            reports = labeller.label(tracker.update(batch).reports)
            watch(tracker, batch)
            yield reports

    def afterwards() -> Iterator[Rows]:
        pieces = list(recording.pieces(progress))
        reports = smoothed(Transmissions.join([own for own, _ in pieces]), site, settings, watch)
        ends = np.cumsum([own.size for own, _ in pieces[:-1]])
        parts = np.split(reports, np.searchsorted(reports["transmission"], ends))
        for (_, said), part in zip(pieces, parts, strict=False):
            labeller.note(said)
            yield labeller.label(part)

    def counted() -> Iterator[Rows]:
        nonlocal rows
        for reports in afterwards() if options.smooth else live():
            rows += int((reports["transmission"] >= 0).sum())
            exporter.take(reports)
            yield reports

    with (
        replacing(options.asterix) if options.asterix else contextlib.nullcontext() as file,
        Exporter(site, sending.only_to_a_file(), file) as exporter,
        progress_bar("tracking") as progress,
    ):
        write_tracks(options.output, counted(), site)
    if recording.hub:
        log_account(recording.hub, receiver_statuses(recording.hub))
    log_disagreements(labeller)
    for name, count in problems.items():
        _log.info("skipped %d %s", count, PROBLEMS[name])
    for alarm in health.alarms:
        _log.warning(
            "station %s%s: %s", alarm.station, " for a time" * bool(alarm.end_ns), alarm.cause
        )
    if not rows:
        _log.warning("no track started; is this the recording's site?")
    _log.info("%d reports from %d transmissions: %s", rows, done, options.output)


def evaluate(options: Namespace) -> None:
    from mlat_ros.evaluation import results

    site = read_site(options.site) if options.site else None
    outputs = results.score_files(options.output)
    copy = options.output / "tracks.csv"
    # Beside its inputs, a tracks.csv is one of them or belongs with them.
    folders = {path.resolve().parent for path in options.tracks}
    is_there = copy.exists() and options.output.resolve() in folders
    check_outputs(outputs + [copy] * (not is_there), [*options.tracks, options.truth, options.site])
    names = [path.name.split(".")[0] for path in options.tracks]
    names = names if len(set(names)) == len(names) else list(map(str, options.tracks))
    if len(set(names)) < len(names):
        raise InputError("the same table of tracks is given twice")
    with progress_bar("reading") as progress:
        tables = {
            name: read_tracks(path, progress)
            for name, path in zip(names, options.tracks, strict=True)
        }
    truth = read_truth(options.truth, site)
    if not is_there:
        write_tracks(copy, tables[names[0]], site)
    scores = results.write_scores(options.output, tables, truth, site)
    print(*results.summary(scores), f"Report: {outputs[-1]}", sep="\n")
