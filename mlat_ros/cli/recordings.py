"""`mlat track` and `mlat evaluate`."""

import logging
from argparse import Namespace
from collections.abc import Iterator

from mlat_ros.base.data import Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.cli.shared import configure, progress_bar
from mlat_ros.files.output import check_outputs
from mlat_ros.files.recordings import read_recording
from mlat_ros.files.sites import read_site
from mlat_ros.files.tracks import read_tracks, read_truth, write_tracks
from mlat_ros.tracking.settings import TrackerSettings

_BATCH = 2000

_log = logging.getLogger(__name__)


def track(options: Namespace) -> None:
    from mlat_ros.calibration.status import HealthLog
    from mlat_ros.tracking.hindsight import smoothed
    from mlat_ros.tracking.problems import PROBLEMS
    from mlat_ros.tracking.tracker import Tracker

    given = configure(
        "tracker", "tracker", options.params, site=options.site, filter=options.filter
    )
    site = read_site(given.values["site"])
    check_outputs([options.output], [options.recording, given.values["site"], options.params])
    with progress_bar("reading") as progress:
        heard = read_recording(options.recording, site, topic=options.topic, progress=progress)
    settings, health, rows, done = given.get(TrackerSettings), HealthLog(), 0, 0
    problems: dict[str, int] = {}

    def watch(tracker: Tracker, batch: Transmissions) -> None:
        nonlocal done
        health.note(int(batch.time_ns[-1]), tracker.stations())
        problems.update(tracker.problems())
        progress(done := done + batch.size, heard.size * (1 + options.smooth))

    def live() -> Iterator[Rows]:
        tracker = Tracker(site, settings)
        for first in range(0, heard.size, _BATCH):
            yield tracker.update(batch := heard.between(first, first + _BATCH)).reports
            watch(tracker, batch)

    def counted() -> Iterator[Rows]:
        nonlocal rows
        for reports in [smoothed(heard, site, settings, watch)] if options.smooth else live():
            rows += int((reports["transmission"] >= 0).sum())
            yield reports

    with progress_bar("tracking") as progress:
        write_tracks(options.output, counted(), site)
    for name, count in problems.items():
        _log.info("skipped %d %s", count, PROBLEMS[name])
    for alarm in health.alarms:
        _log.warning(
            "station %s%s: %s", alarm.station, " for a time" * bool(alarm.end_ns), alarm.cause
        )
    if not rows:
        _log.warning("no track started; is this the recording's site?")
    _log.info("%d reports from %d transmissions: %s", rows, heard.size, options.output)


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
