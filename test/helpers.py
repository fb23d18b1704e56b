"""Small sites and exactly known transmissions."""

import dataclasses
from pathlib import Path

import numpy as np

from mlat_ros import (
    SimulatorSettings,
    Site,
    Tracker,
    TrackerSettings,
    TrackState,
    Transmissions,
    read_site,
    simulate,
)
from mlat_ros.base.data import REPORT, TRUTH, is_measured
from mlat_ros.calibration.status import HealthLog
from mlat_ros.evaluation.errors import match
from mlat_ros.evaluation.results import write_scores
from mlat_ros.storage.spool import Spool

ROOT = Path(__file__).parent.parent
SECOND = 10**9
EPOCH = 1_790_000_000 * SECOND
AIRPORT = read_site()


def site_of(positions, **more):
    names = tuple(f"S{number}" for number in range(len(positions)))
    return Site(station_ids=names, station_positions=np.array(positions, float), **more)


def ring(count=8, **more):
    angles = np.arange(count) * 2 * np.pi / count + 0.2
    places = np.column_stack([1800 * np.cos(angles), 1200 * np.sin(angles), 20 + np.arange(count)])
    return site_of(places, **{"antenna_height": 4.0, **more})


def room():
    corners = [(x, y, z) for x in (-4, 4) for y in (-3.5, 3.5) for z in (0.2, 3)]
    return site_of(
        corners + np.random.default_rng(0).uniform(-0.2, 0.2, (8, 3)), timing_sigma_ns=0.3
    )


def dense_airport(**more):
    """The shipped airport with 16 stations."""
    extra = [(x, y, 25) for x in (-900, 900) for y in (-790, 790)]
    extra += [(-1750, 0, 20), (1750, 0, 20), (-400, 330, 30), (400, -330, 30)]
    names = tuple(f"RX{number}" for number in range(1, 17))
    positions = np.vstack([AIRPORT.station_positions, extra])
    return dataclasses.replace(AIRPORT, station_ids=names, station_positions=positions, **more)


def straight(seconds, start=(100, 50, 4), velocity=(8, 3, 0), address=0xABC123):
    """Return truth for a target at constant velocity, at these seconds after `EPOCH`."""
    seconds = np.asarray(seconds, float)
    truth = np.zeros(len(seconds), TRUTH)
    truth["time_ns"], truth["address"] = EPOCH + np.rint(seconds * 1e9).astype(int), address
    truth["position"] = start + np.outer(seconds, velocity)
    return truth


def hear(site, truth, delays=0.0, noise=1.0, seed=0):
    """Return what the stations hear. `delays` are metres, and NaN is a missed reception."""
    ranges = np.linalg.norm(truth["position"][:, None] - site.station_positions, axis=2)
    ranges += delays + noise * site.range_sigma * np.random.default_rng(seed).normal(
        size=ranges.shape
    )
    heard = ~np.isnan(ranges)
    first = ranges[np.arange(len(ranges)), heard.argmax(axis=1), None]
    return Transmissions.from_counts(
        truth["time_ns"],
        truth["address"],
        np.full(len(truth), np.nan),
        heard.sum(axis=1),
        np.nonzero(heard)[1],
        (ranges - first)[heard] / site.signal_speed,
    )


def merged(*batches):
    return Transmissions.join(batches).in_time_order()


def track(site, batch, **settings):
    """Return the reports that the transmissions caused."""
    reports = Tracker(site, TrackerSettings(**settings)).update(batch).reports
    return reports[reports["transmission"] >= 0]


def errors(site, batch, truth, **settings):
    return match(track(site, batch, **settings), truth, site)


def rmse(rows, after=5.0):
    return np.sqrt(np.mean(rows["horizontal"][rows["age"] >= after] ** 2))


def simulated(site=AIRPORT, **settings):
    """Return a run that stays on the ground, unless `flight` is given."""
    return simulate(site, SimulatorSettings(**{"flight": False} | settings))


def flight_in_a_room(offsets, count=12_000):
    """Return a site, truth, and the delays that leave one pair of stations for each sample."""
    site, seconds = room(), np.arange(count) / 300
    truth = straight(seconds)
    truth["position"] = 1.3 * np.column_stack(
        [np.cos(seconds / 2), np.sin(seconds / 2), 1 + np.sin(seconds / 3) / 2]
    )
    in_pair = (np.arange(8) - np.arange(len(truth))[:, None]) % 8 < 2
    return site, truth, np.where(in_pair, offsets, np.nan)


def confirmed(rows):
    return rows[rows["state"] == TrackState.CONFIRMED]


def health(site, batch):
    tracker, log = Tracker(site), HealthLog()
    for first in range(0, batch.size, 20):
        part = batch.between(first, first + 20)
        tracker.update(part)
        log.note(int(part.time_ns[-1]), tracker.stations())
    return log


def write_report(folder, reports, truth, site):
    """Score each tracker's reports, write the report, and return the metrics."""
    spools = {n: Spool(REPORT, [own[is_measured(own)]]) for n, own in reports.items()}
    return write_scores(folder, spools, Spool(TRUTH, [truth]), site)
