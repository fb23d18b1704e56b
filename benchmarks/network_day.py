"""Memory and accuracy over a simulated day of six counters, from bytes to ASTERIX. See docs/network.md."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse

import numpy as np
import psutil
from network_faults import network

from mlat_ros import SimulatorSettings, Tracker, TrackState
from mlat_ros.evaluation.errors import match
from mlat_ros.export.exporter import Exporter
from mlat_ros.export.settings import ExportSettings
from mlat_ros.pipeline import Pipeline
from mlat_ros.receivers.correlator import Correlator
from mlat_ros.receivers.status import receiver_statuses
from mlat_ros.simulation.receivers import SimulatedReceivers
from mlat_ros.simulation.simulator import Simulator

SCORED = 60  # The last seconds of each hour.


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=int, default=24)
    site = network(6, "12mhz", np.random.default_rng(1))
    settings = SimulatorSettings(
        duration=3600 * parser.parse_args().hours,
        aircraft=12,
        parked=0,
        blocked_share=0.0,
        nlos_share=0.0,
        faults=("R1 silent 20000 30000", "R2 thermal 0", "R3 missurveyed=500 0"),
    )
    receivers, correlator, reports, truth = SimulatedReceivers(site, 1), Correlator(site), [], []
    with (
        open(os.devnull, "wb") as file,
        Exporter(site, ExportSettings(export_period=5.0), file) as out,
    ):
        pipeline = Pipeline(Tracker(site), out.take, out.note_stations)
        for done, second in enumerate(Simulator(site, settings).seconds(), 1):
            for index, stream in enumerate(receivers.streams(second)):
                correlator.feed(index, stream)
            truth = [*truth[-SCORED:], second.truth]
            if done % 2 and done > 2 and correlator.start():
                found = pipeline.track(*correlator.release(correlator.time_ns + 2 * 10**9))
                reports = [*reports[-SCORED // 2 :], found[found["state"] == TrackState.CONFIRMED]]
            if done % 3600 == 0:
                errors = match(np.concatenate(reports), np.concatenate(truth), site)["horizontal"]
                named = " ".join(own.id for own in receiver_statuses(correlator) if own.cause)
                memory = psutil.Process().memory_info().rss / 1e6
                words = f"{len(errors)} confirmed, median {np.median(errors):.0f} m; named: {named}"
                print(f"{done // 3600} h: {memory:.1f} MB; {words}", flush=True)


if __name__ == "__main__":
    main()
