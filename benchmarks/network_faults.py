"""Gives each fault to each receiver in turn, in networks of four to six. See docs/network.md."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import tempfile
from pathlib import Path
from typing import NamedTuple

import numpy as np
from receivers import nearest

from mlat_ros import SimulatorSettings, Site, Tracker, TrackState, simulate
from mlat_ros.evaluation.errors import match
from mlat_ros.files.recordings import Recording
from mlat_ros.pipeline import Pipeline
from mlat_ros.receivers.captures import file_name
from mlat_ros.receivers.status import receiver_statuses
from mlat_ros.simulation.receivers import SimulatedReceivers, as_receivers, is_among
from mlat_ros.site.geodesy import Origin

FIRST_SEED, SECONDS, STARTING, WRONG = 5000, 120, 10, 300.0
FAULTS = {
    "None": ("12mhz", "", {}),
    "Silent from 20 s": ("12mhz", "silent 20", {}),
    "Counts at 20 MHz": ("12mhz", "rate 0", {}),
    "Swings by 1 ppm": ("12mhz", "thermal 0", {}),
    "Steps by 5 µs at 50 s": ("12mhz", "step=5000 50", {}),
    "GPS drifts by 0.1 ppm from 50 s": ("gps", "drift 50", {}),
    "Listed 100 m off": ("12mhz", "missurveyed=100 0", {}),
    "Listed 500 m off": ("12mhz", "missurveyed=500 0", {}),
    "Listed 5 km off": ("12mhz", "missurveyed=5000 0", {}),
    "GPS, listed 500 m off": ("gps", "missurveyed=500 0", {}),
    "GPS, listed 2 km off": ("gps", "missurveyed=2000 0", {}),
    "GNSS heights": ("12mhz", "", {"gnss_height_share": 1.0}),
    "Spoofed, GPS": ("gps", "", {"spoofed_share": 0.7}),
    "Spoofed, counters": ("12mhz", "", {"spoofed_share": 0.7}),
    "All spoofed, GPS": ("gps", "", {"spoofed_share": 1.0}),
    "Listed 1.5 km off, a tenth of paths blocked": (
        "12mhz",
        "missurveyed=1500 0",
        {"blocked_share": 0.1},
    ),
    "A fifth of paths blocked, GPS": ("gps", "", {"blocked_share": 0.2}),
    "A fifth of paths blocked, counters": ("12mhz", "", {"blocked_share": 0.2}),
}


class Outcome(NamedTuple):
    covered: float
    errors: np.ndarray
    wrong: int
    named: bool
    blamed: list
    flagged: int


def network(count, clocks, random):
    """Return receivers on an uneven ring of about 65 km, of which the sixth is inside."""
    ring = min(count, 5)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.2, 0.2, count)) / ring
    radii = random.uniform(50e3, 80e3, count) * np.where(np.arange(count) < ring, 1, 0.2)
    origin = Origin(random.uniform(-55, 55), random.uniform(-170, 170), 300.0)
    flat = np.column_stack([radii * np.cos(angles), radii * np.sin(angles), np.zeros(count)])
    latitudes, longitudes, _ = origin.to_geodetic(flat).T
    places = origin.to_local(latitudes, longitudes, random.uniform(200, 700, count))
    names = tuple(f"R{number + 1}" for number in range(count))
    site = Site(station_ids=names, station_positions=places, timing_sigma_ns=70.0, origin=origin)
    return as_receivers(site, clocks)


def outcome(name, count, faulty, seed, seconds=SECONDS):
    clocks, fault, others = FAULTS[name]
    site = network(count, clocks, np.random.default_rng(seed))
    culprit = site.station_ids[faulty] if fault else ""
    settings = SimulatorSettings(
        seed=seed,
        duration=seconds,
        aircraft=12,
        parked=0,
        nlos_share=0.0,
        missed_share=0.1,
        faults=(f"{culprit} {fault}",) * bool(fault),
        **{"blocked_share": 0.0} | others,
    )
    run, pipeline = simulate(site, settings), Pipeline(Tracker(site), lambda *_: None, len)
    with tempfile.TemporaryDirectory() as folder:
        streams = SimulatedReceivers(site, seed, settings).streams(run)
        for station, stream in zip(site.station_ids, streams, strict=True):
            Path(folder, file_name(station)).write_bytes(stream)
        recording, parts, causes = Recording(folder, site), [], {}
        for piece in recording.pieces():
            parts.append(pipeline.track(*piece))
            if pipeline.time_ns > run.truth["time_ns"][0] + STARTING * 1e9:
                for own in receiver_statuses(recording.correlator):
                    if own.cause or own.restarts:
                        causes[own.id] = own.cause or causes.get(own.id, "it has stepped")
    reports = np.concatenate(parts)
    confirmed = reports[(reports["state"] == TrackState.CONFIRMED) & (reports["transmission"] >= 0)]
    rows = match(confirmed, run.truth, site)
    causes |= {alarm.station: alarm.cause for alarm in pipeline.health.alarms}
    flagged = np.array(list(pipeline.labeller.flagged), np.int64)
    return Outcome(
        np.mean(nearest(run.truth, confirmed)[0] < 2.5),
        rows["horizontal"],
        int((rows["horizontal"] > np.maximum(WRONG, 4 * rows["sigma"])).sum()),
        culprit in causes,
        [own for own in causes.items() if own[0] != culprit],
        int((~is_among(flagged, settings.spoofed_share)).sum()),
    )


def row(name, count, outcomes):
    errors = np.concatenate([own.errors for own in outcomes])
    named = f"{sum(own.named for own in outcomes)} of {len(outcomes)}" * bool(FAULTS[name][1])
    cells = (
        name,
        count,
        f"{np.mean([own.covered for own in outcomes]):.0%}, {min(o.covered for o in outcomes):.0%}",
        f"{np.median(errors):.0f}, {max(np.median(own.errors) for own in outcomes):.0f}",
        f"{sum(own.wrong for own in outcomes)} of {len(errors):,}",
        named,
        sum(len(own.blamed) for own in outcomes),
        sum(own.flagged for own in outcomes),
    )
    return "| " + " | ".join(map(str, cells)) + " |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="For each faulty receiver.")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--seconds", type=int, default=SECONDS)
    parser.add_argument("--sizes", type=int, nargs="+", default=[6, 5, 4])
    parser.add_argument("--only", default="", help="A part of the names of the faults to run.")
    options = parser.parse_args()
    for count in options.sizes:
        for name in (own for own in FAULTS if options.only in own):
            runs = enumerate(range(options.first_seed, options.first_seed + count * options.seeds))
            outcomes = [outcome(name, count, n % count, seed, options.seconds) for n, seed in runs]
            print(row(name, count, outcomes), flush=True)
            for number, own in enumerate(outcomes):
                for station, cause in own.blamed:
                    print(f"  seed {options.first_seed + number}: {station}: {cause}")


if __name__ == "__main__":
    main()
