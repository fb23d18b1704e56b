"""`mlat demo` and `mlat simulate`."""

import math
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from mlat_ros.base.data import DETECTION, REPORT, TRUTH, is_measured
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.cli.common import configure, progress_bar
from mlat_ros.config.parameters import Configuration
from mlat_ros.files.detections import write_detections
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.files.sites import write_site
from mlat_ros.files.tracks import write_truth
from mlat_ros.receivers.captures import file_name
from mlat_ros.simulation.receivers import SimulatedReceivers, as_receivers
from mlat_ros.simulation.sensor_list import with_sensors
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.simulation.simulator import START_NS, Simulation, timed_seconds
from mlat_ros.storage.output import check_outputs, write_file
from mlat_ros.storage.resources import shipped
from mlat_ros.storage.spool import Spool
from mlat_ros.tracking.settings import TrackerSettings


def _scenario(options: Namespace) -> tuple[Configuration, Iterator[Simulation]]:
    """Return the simulator's settings, and the seconds of the run, which show their progress."""
    flags = {"site": options.site, "duration": options.duration, "seed": options.seed}
    flags["sensors"] = options.sensors or None
    config = configure("station_simulator", shipped("sim.yaml"), options.params, **flags)
    settings = config.get(SimulatorSettings)
    seconds = timed_seconds(config.site, settings)

    def with_progress() -> Iterator[Simulation]:
        with progress_bar("simulating") as progress:
            for done, second in enumerate(seconds):
                progress(done, math.ceil(settings.duration))
                yield second

    return config, with_progress()


def simulate(options: Namespace) -> None:
    (config, seconds), folder = _scenario(options), options.output
    site = as_receivers(config.site, options.beast) if options.beast else config.site
    has_sensors = config.get(SimulatorSettings).sensors
    site = with_sensors(site) if has_sensors else site
    names = map(file_name, site.station_ids) if options.beast else ["arrivals.csv"]
    *recording, truth, copy = paths = [folder / name for name in (*names, "truth.csv", "site.yaml")]
    source = config.values["site"]
    is_there = not options.beast and source and copy.exists() and copy.samefile(source)
    is_there = is_there and site.sensors == config.site.sensors
    sensed = [folder / "detections.csv"] * has_sensors
    check_outputs(sensed + (paths[:-1] if is_there else paths), config.inputs)
    parts = list(seconds)
    if options.beast:
        receivers = SimulatedReceivers(site, 0, config.get(SimulatorSettings))
        streams = zip(*map(receivers.streams, parts), strict=True)
        for path, pieces in zip(recording, streams, strict=True):
            write_file(path, b"".join(pieces))
        words = f"{len(recording)} streams, truth.csv and site.yaml in {folder}"
    else:
        write_arrivals(recording[0], (part.transmissions for part in parts), site)
        count = sum(part.transmissions.size for part in parts)
        words = f"{count} transmissions: {', '.join(map(str, paths))}"
    for path in sensed:
        write_detections(path, (part.detections for part in parts), site)
        words += f"; {sum(len(part.detections) for part in parts)} detections: {path}"
    write_truth(truth, np.concatenate([part.truth for part in parts]))
    if not is_there:
        write_site(copy, site)
    print(words)


def demo(options: Namespace) -> None:
    from mlat_ros.calibration.status import HealthLog
    from mlat_ros.evaluation import results
    from mlat_ros.evaluation.summary import summary
    from mlat_ros.pipeline import Pipeline
    from mlat_ros.tracking.tracker import Tracker, prepare

    config, seconds = _scenario(options)
    main = configure("tracker", shipped("tracker.yaml"), options.params).get(TrackerSettings)
    baseline = configure("tracker_ekf", shipped("sim.yaml"), options.params).get(TrackerSettings)
    names = [main.filter, baseline.filter + "_2" * (baseline.filter == main.filter)]
    outputs = results.track_files(options.output, names) + results.score_files(options.output)
    check_outputs(outputs, config.inputs)
    fused = config.get(SimulatorSettings).sensors
    prepare(
        site := with_sensors(config.site) if fused else config.site, [main.filter, baseline.filter]
    )
    pipeline = Pipeline(Tracker(site, main), lambda *_: None, fused=fused)
    other, health, detections = Tracker(site, baseline), HealthLog(), Spool(DETECTION)
    truth, tables = Spool(TRUTH), {name: Spool(REPORT) for name in names}
    for done, second in enumerate(seconds, 1):
        truth.add(second.truth)
        if fused:
            detections.add(second.detections)
            pipeline.detect(second.detections)
        both = pipeline.track(second.transmissions), other.update(second.transmissions).reports
        for reports, spool in zip(both, tables.values(), strict=True):
            spool.add(reports[is_measured(reports)])
        health.note(START_NS + done * NANOSECONDS, pipeline.tracker.stations())
    results.write_all_tracks(options.output, tables, site)
    scores = results.write_scores(
        options.output, tables, truth, site, health, detections=detections if fused else None
    )
    print(*summary(scores), f"Report: {outputs[-1]}", sep="\n")
