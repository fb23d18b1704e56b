"""The sites and traffic that the benchmarks share. A case turns a seed into a `Scene`."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from mlat_ros import SimulatorSettings, Site, Transmissions, read_site, simulate
from mlat_ros.simulation.simulator import START_NS
from mlat_ros.site.geodesy import Origin
from mlat_ros.site.placement import place_stations

OPEN = SimulatorSettings(aircraft=4, parked=0, duration=90, building_shadows=False, flight=False)
TROUBLE_STARTS = 30.0


class Scene(NamedTuple):
    site: Site
    batch: Transmissions
    truth: np.ndarray
    senders: np.ndarray | None = None
    """For each transmission, its address in the truth if that differs. 0 is a ghost."""


@functools.cache
def airport(stations=16):
    """The shipped airport, with its own 8 stations or with others placed on it."""
    return read_site() if stations == 8 else place_stations(read_site(), stations, 25.0)


def traffic(targets, seconds):
    """The default scenario's noise and blocked paths, with every target at 2 Hz."""
    return simulate(
        airport(), SimulatorSettings(aircraft=targets, parked=0, duration=seconds, flight=False)
    )


def seconds(rows_or_batch):
    is_batch = isinstance(rows_or_batch, Transmissions)
    return ((rows_or_batch.time_ns if is_batch else rows_or_batch["time_ns"]) - START_NS) * 1e-9


def simulated(site, settings, seed, **changes):
    run = simulate(site, settings.changed({"seed": seed, **changes}))
    return Scene(site, run.transmissions, run.truth)


def blocked(stations, share, seed):
    settings = SimulatorSettings(
        blocked_share=share, building_shadows=False, parked=0, flight=False
    )
    return simulated(airport(stations), settings, seed)


def interrupted(seed):
    """In heavy shadow, nothing is heard for 6 s in every 20."""
    scene = blocked(8, 0.25, seed)
    return scene._replace(batch=scene.batch.take(seconds(scene.batch) % 20 < 14))


def with_parked(seed):
    return simulated(
        airport(), SimulatorSettings(aircraft=4, parked=12, flight=False, blocked_share=0.2), seed
    )


def two_direct_paths(seed):
    """Six of eight paths turn late, and stay so. Only the time after that has truth."""
    site, batch, truth, _ = simulated(airport(8), OPEN, seed, blocked_share=0)
    # Each aircraft has delays of its own. If all shared them, they would be learned as cables.
    random = np.random.default_rng(seed)
    delays = np.array([random.permutation([0, 0, *random.uniform(15, 200, 6)]) for _ in range(64)])
    owner = np.repeat(np.arange(batch.size), np.diff(batch.bounds))
    late = (
        delays[batch.address[owner] % 64, batch.station] * (seconds(batch) > TROUBLE_STARTS)[owner]
    )
    batch = batch._replace(tdoa=batch.tdoa + late / site.signal_speed)
    return Scene(site, batch, truth[seconds(truth) > TROUBLE_STARTS + 3])


def _moved_stations(scale, shift, seed):
    places = airport(8).station_positions * scale + shift
    return simulated(dataclasses.replace(airport(8), station_positions=places), OPEN, seed)


outside = functools.partial(_moved_stations, (0.3, 0.5, 1), (0, 2000, 0))
in_a_line = functools.partial(_moved_stations, (1, 0, 1), (0, 0, 0))


def three_stations(seed):
    """Stations at one end, so that much of the airport has a mirror image."""
    places = np.array([(-500, -300, 25), (-100, 0, 25), (-500, 400, 25.0)])
    site = dataclasses.replace(airport(8), station_ids=tuple("ABC"), station_positions=places)
    return simulated(site, OPEN, seed, blocked_share=0, garbled_share=0)


def wrong_sigma(factor, seed):
    told = dataclasses.replace(airport(), timing_sigma_ns=airport().timing_sigma_ns * factor)
    return simulated(airport(), OPEN, seed)._replace(site=told)


def after_a_gap(seed, gap=30.0):
    site, batch, truth, _ = simulated(airport(), OPEN, seed)
    since = seconds(batch) - TROUBLE_STARTS
    batch = batch.take((since < 0) | (since > gap))
    return Scene(site, batch, truth[seconds(truth) > TROUBLE_STARTS + gap])


def wrong_lock(seed):
    """Each track is given another aircraft's signals."""
    site, batch, truth, _ = simulated(airport(), OPEN, seed)
    first, during = truth["address"].min(), seconds(batch) > TROUBLE_STARTS
    batch = batch._replace(address=first + ((batch.address - first) ^ during))
    truth = truth[seconds(truth) > TROUBLE_STARTS]
    truth["address"] = first + ((truth["address"] - first) ^ 1)
    return Scene(site, batch, truth)


def shared_addresses(seed):
    """Aircraft transmit two by two under one address."""
    site, batch, truth, _ = simulated(airport(), OPEN, seed)
    return Scene(site, batch._replace(address=batch.address // 2), truth, batch.address)


def garbled_addresses(seed):
    """Three stations also decode each transmission with one bit of its address wrong."""
    site, batch, truth, _ = simulated(airport(), OPEN, seed)
    rank = np.arange(len(batch.station)) - np.repeat(batch.bounds[:-1], np.diff(batch.bounds))
    ghosts = batch.keep_receptions(rank < 3)._replace(address=batch.address ^ 0x100)
    both = Transmissions.join([batch, ghosts]).in_time_order()
    return Scene(site, both, truth, np.where(both.address & 0x100, 0, both.address))


def wide_area(seed, altitudes=True):
    """Six receivers with fixed delays over 150 km. One altitude in thirty is garbled."""
    random, origin = np.random.default_rng(seed), Origin(47.0, 8.0)
    places = origin.to_local(
        random.uniform(46.4, 47.6, 6), random.uniform(7.1, 8.9, 6), random.uniform(300, 900, 6)
    )
    site = Site(
        station_ids=tuple("ABCDEF"), station_positions=places, origin=origin, timing_sigma_ns=50.0
    )
    quiet = {
        "blocked_share": 0.02,
        "missed_share": 0.15,
        "clock_offset_ns": 100 if altitudes else 300,
        "nlos_share": 0,
    }
    _, batch, truth, _ = simulated(site, OPEN, seed, interval=1, duration=200, **quiet)
    garbled = (random.random(batch.size) < 1 / 30) * random.uniform(-8000, 8000, batch.size)
    return Scene(
        site, batch._replace(altitude=batch.altitude + (garbled if altitudes else np.nan)), truth
    )


def flying(seed, altitudes=True):
    """Aircraft land, take off, go around, hover and pass overhead."""
    shares = {"go_around_share": 0.25, "helicopter_share": 0.15, "overflight_share": 0.15}
    scene = SimulatorSettings(aircraft=10, duration=150, pressure_share=0.5 * altitudes, **shares)
    return simulated(airport(), scene, seed)


def cabled(delay_ns, seed, stations=16):
    """Each station has a fixed delay, of this standard deviation, that the site does not know."""
    site = airport(stations)
    delays = np.random.default_rng(seed).normal(0, delay_ns, stations).tolist()
    true = dataclasses.replace(
        site, station_delays_ns=dict(zip(site.station_ids, delays, strict=True))
    )
    return simulated(true, SimulatorSettings(flight=False, duration=180), seed)._replace(site=site)


def echoing(seed):
    """Half the stations are twice as noisy as stated, and each path has an error that lasts."""
    site, random = airport(), np.random.default_rng(seed)
    true = dataclasses.replace(site, station_sigmas_ns=dict.fromkeys(site.station_ids[::2], 14.0))
    _, batch, truth, _ = simulated(true, OPEN, seed, aircraft=8)
    owner = np.repeat(np.arange(batch.size), np.diff(batch.bounds))
    phases = random.uniform(0, 2 * np.pi, (64, 16))[batch.address[owner] % 64, batch.station]
    echoes_ns = 7 * np.sin(seconds(batch)[owner] / 4 * (1 + phases / 6) + phases)
    return Scene(site, batch._replace(tdoa=batch.tdoa + echoes_ns * 1e-9), truth)
