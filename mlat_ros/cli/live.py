"""`mlat live`."""

import contextlib
import logging
import math
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from pathlib import Path

from mlat_ros.base.data import Floats, Rows, TrackState, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.base.signals import noting_stops
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.cli.common import configure
from mlat_ros.cli.live_log import guarding
from mlat_ros.cli.live_table import show, table
from mlat_ros.config.parameters import Configuration
from mlat_ros.export.exporter import Exporter
from mlat_ros.export.settings import ExportSettings
from mlat_ros.export.target_reports import Transponders
from mlat_ros.files.sites import read_site
from mlat_ros.files.tracks import track_text
from mlat_ros.pipeline import Pipeline
from mlat_ros.receivers.live import PERIOD, LiveReceivers, check_live
from mlat_ros.receivers.radar import RadarFeed
from mlat_ros.receivers.settings import ReceiverSettings
from mlat_ros.receivers.status import log_skipped
from mlat_ros.storage.growing import Losses, appending, output_name
from mlat_ros.storage.output import check_outputs
from mlat_ros.storage.rotation import rotating
from mlat_ros.tracking.settings import TrackerSettings
from mlat_ros.tracking.tracker import Tracker

_COASTING = 2.0  # Seconds without a transmission, after which the clock moves time.
_COASTING_WITH_RADAR = 0.6
_LOG_SECONDS = 10.0  # Between tables, where the output is no terminal.

_log = logging.getLogger(__name__)


def _follow(
    source: LiveReceivers,
    pipeline: Pipeline,
    exporter: Exporter,
    transponders: Transponders,
    radar: RadarFeed | None,
    end: float,
) -> Iterator[Rows]:
    """Yield the reports of each poll, and show the table now and then."""
    heard_ns, heard_at, shown_at, last = 0, math.inf, -math.inf, False
    patience = _COASTING
    if radar:  # Its tracks must go on though no transponder is heard, or has ever been.
        heard_ns, heard_at, patience = time.time_ns(), time.monotonic(), _COASTING_WITH_RADAR
    with noting_stops() as stopped:  # So that the last batch is tracked and written whole.
        while not last:
            now = time.monotonic()
            last = bool(stopped) or now >= end
            batch, replies = source.poll(everything=last)
            if radar:
                now_ns = pipeline.time_ns or heard_ns
                pipeline.detect(radar.poll(now_ns), now_ns)
            if not batch.size and (idle := now - heard_at - patience) > 0:
                pipeline.note(replies)  # From aircraft that only one receiver hears.
                yield pipeline.advance(heard_ns + round(idle * NANOSECONDS))
            else:
                yield pipeline.track(batch, replies)
            if batch.size:
                heard_ns, heard_at = pipeline.time_ns, now
            exporter.tick(time.monotonic_ns())
            if last or now - shown_at >= (1.0 if sys.stdout.isatty() else _LOG_SECONDS):
                tracks = pipeline.current(pipeline.time_ns)
                shown_at, (_, tracks["on_ground"]) = now, transponders.update(tracks)
                site, health = pipeline.tracker.site, pipeline.health.latest
                said = source.losses.sentences() + (radar.sentences() if radar else [])
                sensors = pipeline.sensors(pipeline.time_ns)
                lines = table(site, source.statuses(), health, tracks, sensors)
                show([*(("", sentence) for sentence in said), *lines])
            time.sleep(max(now + PERIOD - time.monotonic(), 0.0))


def live(options: Namespace) -> None:
    def configured(node: str, *names: str) -> Configuration:
        flags = {name: getattr(options, name) for name in ("site", *names)}
        return configure(node, options.params, **flags)

    site = read_site(options.site)
    receiving = configured("receivers", "record", "rotate").get(ReceiverSettings)
    sending = configured("exporter", *ExportSettings.specs()).get(ExportSettings)
    if not 0 <= options.duration < math.inf:
        raise InputError(f"--duration: {options.duration:g} is not a number of seconds")
    outputs = [Path(path) for path in (options.output, sending.asterix) if path]
    check_outputs(outputs, [options.site, options.params], may_be_full=True)
    part = options.output and rotating(options.output, receiving.rotate)
    if options.output and options.output.is_file() and not part:
        raise InputError(f"{options.output}: it exists already; give a new file")
    check_live(site, receiving)
    tracker = Tracker(site, configured("tracker").get(TrackerSettings))
    transponders, reported_states = Transponders(), set[int]()

    def send(reports: Rows, batch: Transmissions | None, weights: Floats | None) -> None:
        reported_states.update(reports["state"].tolist())
        transponders.update(reports, batch)
        exporter.take(reports, batch, weights)

    losses = Losses()
    with guarding("stderr", losses):
        with contextlib.ExitStack() as stack:
            stack.enter_context(guarding("stdout", losses))
            exporter = stack.enter_context(Exporter(site, sending, losses=losses))
            source = stack.enter_context(LiveReceivers(site, receiving, losses))
            radar = None
            if options.detections_udp:
                radar = stack.enter_context(RadarFeed(site, options.detections_udp))
            pipeline = Pipeline(tracker, send, exporter.note_stations, fused=bool(radar))
            end = time.monotonic() + (options.duration or math.inf)
            polls = _follow(source, pipeline, exporter, transponders, radar, end)
            texts = track_text(polls, site, bool(pipeline.fusion))
            write: Callable[[bytes], object] = len
            if options.output:
                tracks = appending(options.output, "lines", losses, next(texts), part)
                write = stack.enter_context(tracks)
            feeds_more = exporter.has_sockets or receiving.record
            names = {output_name(1), *map(output_name, outputs)}
            for text in texts:
                write(text)
                if names <= losses.closed and not feeds_more:
                    raise BrokenPipeError  # As under `head`: nobody is left to work for.
            statuses = source.statuses()  # While they are still connected.
        log_skipped(source.correlator, statuses)
        pipeline.log_problems(statuses)
        for sentence in radar.sentences() if radar else ():
            _log.warning(sentence)
        for name, count in exporter.problems.items():
            _log.warning("could not send %d %s", count, name)
    failures = losses.sentences()
    if TrackState.CONFIRMED not in reported_states:
        failures.append("no track was confirmed; the stations' states above say why")
    if radar and not any(own.detections for own in pipeline.sensors()):
        failures.append(f"no usable CAT010 report came to {options.detections_udp}")
    if failures:
        raise InputError("; ".join(failures))
