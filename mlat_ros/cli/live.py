"""`mlat live` and `mlat serve`."""

import contextlib
import logging
import math
import signal
import sys
import time
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from mlat_ros.base.data import Rows, TrackState
from mlat_ros.base.errors import InputError
from mlat_ros.base.signals import stop_signals
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.cli.live_table import show, table
from mlat_ros.cli.shared import configure, log_disagreements
from mlat_ros.export.exporter import Exporter
from mlat_ros.export.settings import ExportSettings
from mlat_ros.export.transponders import Transponders
from mlat_ros.files.captures import is_capture
from mlat_ros.files.output import appending, check_outputs
from mlat_ros.files.parameters import Configuration
from mlat_ros.files.sites import read_site
from mlat_ros.files.tracks import track_text
from mlat_ros.receivers.live import PERIOD, Live, check_live
from mlat_ros.receivers.settings import ReceiverSettings
from mlat_ros.receivers.status import log_account
from mlat_ros.simulation import playback
from mlat_ros.tracking.labels import Labeller
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker

_COASTING = 2.0  # Seconds without a transmission, after which the clock moves time.
_LOG_SECONDS = 10.0  # Between tables, where the output is no terminal.

_log = logging.getLogger(__name__)


@contextlib.contextmanager
def _noting_stops() -> Iterator[list[int]]:
    """Note Ctrl-C instead of raising it, so that the last batch is tracked and written whole."""
    caught: list[int] = []
    numbers = stop_signals()
    before = [signal.signal(n, lambda number, _: caught.append(number)) for n in numbers]
    try:
        yield caught
    finally:
        for number, handler in zip(numbers, before, strict=True):
            signal.signal(number, handler)


def _follow(
    source: Live, tracker: Tracker, labeller: Labeller, exporter: Exporter, end: float
) -> Iterator[Rows]:
    """Export and yield the reports of each poll, and show the table now and then."""
    transponders = Transponders()
    time_ns, heard_at, shown_at, last = 0, math.inf, -math.inf, False
    with _noting_stops() as stopped:
        while not last:
            now = time.monotonic()
            last = bool(stopped) or now >= end
            batch, replies = source.poll(everything=last)
            labeller.note(replies)
            if batch.size:
                time_ns, heard_at = int(batch.time_ns[-1]), now
            idle_ns = round(max(now - heard_at - _COASTING, 0.0) * NANOSECONDS)
            reports, weights = (
                (tracker.advance(time_ns + idle_ns), None) if idle_ns else tracker.update(batch)
            )
            transponders.update(labeller.label(reports), batch)
            exporter.note_stations(stations := tracker.stations())
            exporter.take(reports, batch, weights)
            exporter.tick(time.monotonic_ns())
            yield reports
            if last or now - shown_at >= (1.0 if sys.stdout.isatty() else _LOG_SECONDS):
                shown_at, tracks = now, labeller.peek(tracker.current(time_ns + idle_ns))
                _, tracks["on_ground"] = transponders.update(tracks)
                show(table(tracker.site, source.statuses(), stations, tracks))
            time.sleep(max(now + PERIOD - time.monotonic(), 0.0))


def live(options: Namespace) -> None:
    def configured(node: str, *names: str) -> Configuration:
        flags = {name: getattr(options, name) for name in ("site", *names)}
        return configure(node, node, options.params, **flags)

    site = read_site(options.site)
    receiving = configured("receivers", "record").get(ReceiverSettings)
    sending = configured("exporter", *ExportSettings.specs()).get(ExportSettings)
    if not 0 <= options.duration < math.inf:
        raise InputError(f"--duration: {options.duration:g} is not a number of seconds")
    outputs = [Path(path) for path in (options.output, sending.asterix) if path]
    check_outputs(outputs, [options.site, options.params])
    if options.output and options.output.is_file():
        raise InputError(f"{options.output}: it exists already; give a new file")
    check_live(site, receiving)
    tracker, labeller, confirmed = (
        Tracker(site, configured("tracker").get(TrackerSettings)),
        Labeller(),
        0,
    )
    with Exporter(site, sending) as exporter, Live(site, receiving) as source:

        def batches() -> Iterator[Rows]:
            nonlocal confirmed
            end = time.monotonic() + (options.duration or math.inf)
            for reports in _follow(source, tracker, labeller, exporter, end):
                confirmed += int((reports["state"] == TrackState.CONFIRMED).sum())
                yield reports

        with appending(options.output) if options.output else contextlib.nullcontext(len) as write:
            for text in track_text(batches(), site):
                write(text)
        log_account(source.hub, source.statuses())
    log_disagreements(labeller)
    for name, count in exporter.problems.items():
        _log.warning("could not send %d %s", count, name)
    if not confirmed:
        raise InputError("no track was confirmed; the stations' states above say why")


def serve(options: Namespace) -> None:
    if not is_capture(options.recording):
        raise InputError(f"{options.recording}: not a folder of .beast files")
    if not 0.01 <= options.speed <= 1000:
        raise InputError(f"--speed: {options.speed:g} is outside 0.01 to 1000")
    path = options.site or options.recording / "site.yaml"
    words = f"Serving {options.recording}. Now run: mlat live --site {path}"
    playback.serve(
        options.recording, read_site(path), options.speed, lambda: print(words, flush=True)
    )
