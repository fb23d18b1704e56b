"""Traffic over a network of receivers, and ways to spoil and to score it."""

import dataclasses

import numpy as np

from helpers import SECOND, hear, straight
from mlat_ros import SimulatorSettings, Tracker, TrackState
from mlat_ros.evaluation.errors import match
from mlat_ros.simulation.receivers import SimulatedReceivers
from mlat_ros.simulation.simulator import Simulation
from receiver_helpers import region

GPS, COUNTERS = region(), region("12mhz")
START_NS = 1000 * SECOND


def sky(site, seconds=40, count=12, centre=(0, 0), first=0x400001, spread=9e4):
    """Return aircraft all around the receivers. Those whose address three divides have no ADS-B."""
    random, flights = np.random.default_rng(first), []
    for number in range(count):
        times = np.arange(0, seconds, 0.4) + number * 0.031
        start = (*(random.uniform(-spread, spread, 2) + centre), random.uniform(6e3, 11e3))
        flights.append(straight(times, start, (*random.normal(0, 130, 2), 0), first + number))
    truth = np.sort(np.concatenate(flights), order="time_ns")
    batch = hear(dataclasses.replace(site, timing_sigma_ns=40.0), truth)
    truth["time_ns"] += START_NS - truth["time_ns"][0]
    heights = site.origin.to_geodetic(truth["position"])[:, 2]
    return Simulation(batch._replace(time_ns=truth["time_ns"], altitude=heights), truth, None)


RUN, LONG_RUN = sky(GPS), sky(GPS, 150)


def streams(site, run=RUN, **settings):
    return SimulatedReceivers(site, 0, SimulatorSettings(**settings)).streams(run)


def late_by(run, station, seconds_at):
    """Return a run in which one station's times are off by a function of the seconds passed."""
    batch = run.transmissions
    passed = (batch.time_ns[batch.owners] - START_NS) * 1e-9
    tdoa = batch.tdoa + (batch.station == station) * seconds_at(passed)
    return run._replace(transmissions=batch._replace(tdoa=tdoa))


def scored(site, batch, truth=RUN.truth):
    """Return the share of transmissions that are confirmed, their median error, and those wrong."""
    reports = Tracker(site).update(batch).reports
    rows = match(reports[reports["state"] == TrackState.CONFIRMED], truth, site)
    wrong = rows["horizontal"] > np.maximum(300, 4 * rows["sigma"])
    return len(rows) / len(truth), np.median(rows["horizontal"]), wrong.sum()


def named(statuses):
    return [number for number, own in enumerate(statuses) if own.cause]


def listed_off(site, moves):
    return dataclasses.replace(site, station_positions=site.station_positions - moves)
