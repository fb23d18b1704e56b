"""`mlat demo` and `mlat simulate`."""

import math
from argparse import Namespace
from collections.abc import Iterator

import numpy as np

from mlat_ros.base.data import REPORT, TRUTH
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.cli.shared import configure, progress_bar
from mlat_ros.files.recordings import write_arrivals
from mlat_ros.files.sites import read_site, write_site
from mlat_ros.files.tracks import write_truth
from mlat_ros.receivers.captures import file_name
from mlat_ros.simulation.receivers import Receivers, as_receivers
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.simulation.simulator import START_NS, Simulation, timed_seconds
from mlat_ros.site.model import Site
from mlat_ros.storage.output import check_outputs, write_bytes
from mlat_ros.storage.resources import shipped
from mlat_ros.storage.spool import Spool
from mlat_ros.tracking.settings import TrackerSettings


def _scenario(options: Namespace) -> tuple[Site, str, Iterator[Simulation]]:
    """Return the site, its file, and the seconds of the run, which show their progress."""
    flags = {"site": options.site, "duration": options.duration, "seed": options.seed}
    given = configure(
        "station_simulator", "station_simulator", shipped("sim.yaml"), options.params, **flags
    )
    site, settings = read_site(given.values["site"]), given.get(SimulatorSettings)
    seconds = timed_seconds(site, settings)

    def with_progress() -> Iterator[Simulation]:
        with progress_bar("simulating") as progress:
            for done, second in enumerate(seconds):
                progress(done, math.ceil(settings.duration))
                yield second

    return site, given.values["site"], with_progress()


def _simulate_receivers(
    options: Namespace, site: Site, site_file: str, seconds: Iterator[Simulation]
) -> None:
    site, folder = as_receivers(site, options.beast), options.output
    paths = [folder / file_name(name) for name in site.station_ids]
    check_outputs([*paths, folder / "truth.csv", folder / "site.yaml"], [site_file, options.params])
    receivers, parts = Receivers(site, 0), list(seconds)
    for path, pieces in zip(paths, zip(*map(receivers.streams, parts), strict=True), strict=True):
        write_bytes(path, b"".join(pieces))
    write_truth(folder / "truth.csv", np.concatenate([part.truth for part in parts]))
    write_site(folder / "site.yaml", site)
    print(f"{len(paths)} streams, truth.csv and site.yaml in {folder}")


def simulate(options: Namespace) -> None:
    site, site_file, seconds = _scenario(options)
    if options.beast:
        _simulate_receivers(options, site, site_file, seconds)
        return
    paths = [options.output / name for name in ("arrivals.csv", "truth.csv", "site.yaml")]
    site_is_there = site_file and paths[2].exists() and paths[2].samefile(site_file)
    check_outputs(paths[:2] if site_is_there else paths, [site_file, options.params])
    parts = list(seconds)
    write_arrivals(paths[0], (part.transmissions for part in parts), site)
    write_truth(paths[1], np.concatenate([part.truth for part in parts]))
    if not site_is_there:
        write_site(paths[2], site)
    count = sum(part.transmissions.size for part in parts)
    print(f"{count} transmissions: {', '.join(map(str, paths))}")


def demo(options: Namespace) -> None:
    from mlat_ros.calibration.status import HealthLog
    from mlat_ros.evaluation import results
    from mlat_ros.tracking.tracker import Tracker, prepare

    site, site_file, seconds = _scenario(options)
    main, baseline = (
        configure("tracker", node, shipped(file), options.params).get(TrackerSettings)
        for node, file in (("tracker", "tracker.yaml"), ("tracker_ekf", "sim.yaml"))
    )
    names = [main.filter, baseline.filter + "_2" * (baseline.filter == main.filter)]
    outputs = results.track_files(options.output, names) + results.score_files(options.output)
    check_outputs(outputs, [site_file, options.params])
    prepare(site, [main.filter, baseline.filter])
    trackers, health = [Tracker(site, main), Tracker(site, baseline)], HealthLog()
    truth, tables = Spool(TRUTH), {name: Spool(REPORT) for name in names}
    for done, second in enumerate(seconds, 1):
        truth.add(second.truth)
        for tracker, spool in zip(trackers, tables.values(), strict=True):
            reports = tracker.update(second.transmissions).reports
            spool.add(reports[reports["transmission"] >= 0])
        health.note(START_NS + done * NANOSECONDS, trackers[0].stations())
    results.write_all_tracks(options.output, tables, site)
    scores = results.write_scores(options.output, tables, truth, site, health)
    print(*results.summary(scores), f"Report: {outputs[-1]}", sep="\n")
