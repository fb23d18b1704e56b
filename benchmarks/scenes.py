"""The sites and traffic that the benchmarks share. A case turns a seed into a `Scene`."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from mlat_ros import SimulatorSettings, Site, Transmissions, read_site, simulate
from mlat_ros.simulation.simulator import START_NS
from mlat_ros.site.placement import place_stations

OPEN = SimulatorSettings(aircraft=4, parked=0, duration=90, building_shadows=False)
TROUBLE_STARTS = 30.0


class Scene(NamedTuple):
    site: Site
    heard: Transmissions
    truth: np.ndarray


@functools.cache
def airport(stations=16):
    """The shipped airport, with its own 8 stations or with others placed on it."""
    return read_site() if stations == 8 else place_stations(read_site(), stations, 25.0)


def traffic(targets, seconds):
    """The default scenario's noise and blocked paths, with every target at 2 Hz."""
    return simulate(airport(), SimulatorSettings(aircraft=targets, parked=0, duration=seconds))


def seconds(rows_or_batch):
    is_batch = isinstance(rows_or_batch, Transmissions)
    return ((rows_or_batch.time_ns if is_batch else rows_or_batch["time_ns"]) - START_NS) * 1e-9


def simulated(site, settings, seed, **changes):
    run = simulate(site, settings.changed({"seed": seed, **changes}))
    return Scene(site, run.transmissions, run.truth)


def blocked(stations, share, seed):
    settings = SimulatorSettings(blocked_share=share, building_shadows=False, parked=0)
    return simulated(airport(stations), settings, seed)


def with_parked(seed):
    return simulated(airport(), SimulatorSettings(aircraft=4, parked=12, blocked_share=0.2), seed)


def two_direct_paths(seed):
    """Six of eight paths turn late, and stay so. Only the time after that has truth."""
    site, heard, truth = simulated(airport(8), OPEN, seed, blocked_share=0)
    random = np.random.default_rng(seed)
    delays = random.permutation([0, 0, *random.uniform(15, 200, 6)])
    during = np.repeat(seconds(heard) > TROUBLE_STARTS, np.diff(heard.bounds))
    heard = heard._replace(tdoa=heard.tdoa + during * delays[heard.station] / site.signal_speed)
    return Scene(site, heard, truth[seconds(truth) > TROUBLE_STARTS + 3])


def _moved_stations(scale, shift, seed):
    places = airport(8).station_positions * scale + shift
    return simulated(dataclasses.replace(airport(8), station_positions=places), OPEN, seed)


outside = functools.partial(_moved_stations, (0.3, 0.5, 1), (0, 2000, 0))
in_a_line = functools.partial(_moved_stations, (1, 0, 1), (0, 0, 0))


def wrong_sigma(factor, seed):
    told = dataclasses.replace(airport(), timing_sigma_ns=airport().timing_sigma_ns * factor)
    return simulated(airport(), OPEN, seed)._replace(site=told)


def after_a_gap(seed, gap=30.0):
    site, heard, truth = simulated(airport(), OPEN, seed)
    since = seconds(heard) - TROUBLE_STARTS
    heard = heard.take((since < 0) | (since > gap))
    return Scene(site, heard, truth[seconds(truth) > TROUBLE_STARTS + gap])


def wrong_lock(seed):
    """Each track is given another aircraft's signals."""
    site, heard, truth = simulated(airport(), OPEN, seed)
    heard = heard._replace(address=heard.address ^ (seconds(heard) > TROUBLE_STARTS) * 3)
    truth = truth[seconds(truth) > TROUBLE_STARTS]
    truth["address"] ^= 3
    return Scene(site, heard, truth)
