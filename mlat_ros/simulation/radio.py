"""What the stations hear: noise, blocked paths, clocks and faults."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mlat_ros.base.data import Booleans, Floats
from mlat_ros.base.errors import InputError, quoted, suggestion
from mlat_ros.simulation.settings import SimulatorSettings, parse_fault, parse_outage
from mlat_ros.simulation.traffic import Emissions
from mlat_ros.site.model import Site
from mlat_ros.site.shadows import Shadows

GARBLE_SIGMAS = 280.0

_THERMAL_SECONDS = 600.0  # In which a crystal's temperature swings once.


class Receptions(NamedTuple):
    """A row for each transmission and a column for each station."""

    delay_ns: Floats
    heard: Booleans
    direct: Booleans


class Radio:
    def __init__(self, site: Site, settings: SimulatorSettings, random: Generator) -> None:
        self._site, self._settings, self._random = site, settings, random
        self._shadows = Shadows(site.layout) if settings.building_shadows else None
        count = len(site.station_ids)
        self._offsets_ns = random.uniform(-1, 1, count) * settings.clock_offset_ns
        self._drifts_ns = random.uniform(-1, 1, count) * settings.clock_drift_ns
        bearings = random.uniform(0, 2 * np.pi, count)
        self.directions = np.column_stack([np.cos(bearings), np.sin(bearings), np.zeros(count)])
        """The way in which each station is moved, if it is mis-surveyed."""
        # The last row, which is never blocked, serves the reference transponders.
        shape = (settings.aircraft + settings.parked + 1, count)
        self._blocked = random.random(shape) < settings.blocked_share
        self._delays = random.uniform(settings.least_delay, settings.greatest_delay, shape)
        self._wander = np.random.default_rng([settings.seed, 2])
        self._spare = np.random.default_rng([settings.seed, 7])
        self._outages = [parse_outage(text) for text in settings.outages]
        self._faults = [parse_fault(text) for text in settings.faults]
        for fault in self._faults:
            if fault.station not in site.station_ids:
                hint = suggestion(fault.station, site.station_ids)
                raise InputError(f"parameter 'faults': no station {quoted(fault.station)}{hint}")

    def _let_a_second_pass(self) -> None:
        settings, shape = self._settings, self._blocked.shape
        clearing = 1 / settings.blocked_duration
        blocking = clearing * settings.blocked_share / (1 - settings.blocked_share)
        changes = self._random.random(shape) < np.where(self._blocked, clearing, blocking)
        fresh = self._random.uniform(settings.least_delay, settings.greatest_delay, shape)
        if settings.delay_wander:
            self._delays *= np.exp(settings.delay_wander * self._wander.standard_normal(shape))
        self._delays = np.where(changes, fresh, self._delays)
        self._blocked ^= changes
        self._blocked[-1] = False

    def _draw(self, random: Generator, transmissions: int) -> Floats:
        shape = transmissions, len(self._site.station_ids)
        return np.vstack([random.standard_normal((2, *shape)), random.random((6, *shape))])

    def hear(self, emissions: Emissions) -> Receptions:
        """Return the arrivals of one second's transmissions."""
        self._let_a_second_pass()
        site, settings = self._site, self._settings
        distances = np.linalg.norm(emissions.position[:, None] - site.station_positions, axis=2)
        # Every draw is made whether or not it is used, so that settings change nothing else.
        draws = emissions.draws(self._draw, self._random, self._spare)
        noise, jitter, missed, lost, garbled, garble, delayed, excess = draws
        traffic = emissions.slot[:, None] >= 0
        shadowed = np.zeros(distances.shape, bool)
        if self._shadows:
            shadowed = self._shadows.blocked(emissions.position, site.station_positions) & traffic
        blocked = self._blocked[emissions.slot] | shadowed
        sigmas = noise * settings.noise_scale * (site.sigmas_ns() / site.timing_sigma_ns)
        sigmas += blocked * self._delays[emissions.slot] * np.abs(1 + 0.03 * jitter)
        is_garbled = garbled < settings.garbled_share
        sigmas += is_garbled * (2 * garble - 1) * GARBLE_SIGMAS
        nlos_ns = (delayed < settings.nlos_share) * traffic * settings.nlos_ns * (1 + excess) / 2
        nlos_ns[:, 0] = 0.0  # The paper delays the differences to station 1.
        delay_ns = distances / site.signal_speed * 1e9 + sigmas * site.timing_sigma_ns + nlos_ns
        drifted_ns = np.outer(emissions.seconds, self._drifts_ns)
        delay_ns += site.delays_ns() + self._offsets_ns + drifted_ns
        heard = (missed >= settings.missed_share) & site.within_horizon(emissions.position)
        heard &= ~(shadowed & (lost < settings.shadow_loss_share))
        for address, start, end in self._outages:
            during = (emissions.seconds >= start) & (emissions.seconds < end)
            heard[during & (emissions.address == address)] = False
        direct = ~(blocked | is_garbled | (nlos_ns > site.timing_sigma_ns))
        arrivals = Receptions(delay_ns, heard, direct)
        self._apply_faults(arrivals, emissions, noise)
        return arrivals

    def _apply_faults(self, arrivals: Receptions, emissions: Emissions, noise: Floats) -> None:
        site = self._site
        for fault in self._faults:
            station = site.station_index[fault.station]
            during = (emissions.seconds >= fault.start) & (emissions.seconds < fault.end)
            since = emissions.seconds[during] - fault.start
            if fault.kind == "silent":
                arrivals.heard[during, station] = False
            elif fault.kind == "step":
                arrivals.delay_ns[during, station] += fault.size
            elif fault.kind == "drift":
                arrivals.delay_ns[during, station] += fault.size * 1e3 * since
            elif fault.kind == "thermal":
                radians = 2 * np.pi / _THERMAL_SECONDS
                swing_ns = fault.size * 1e3 / radians
                arrivals.delay_ns[during, station] += swing_ns * (1 - np.cos(radians * since))
            elif fault.kind == "unstable":
                extra_ns = (fault.size - 1) * site.timing_sigma_ns * noise[during, station]
                arrivals.delay_ns[during, station] += extra_ns
            elif fault.kind == "missurveyed":
                rays = emissions.position[during] - site.station_positions[station]
                move = fault.size * self.directions[station]
                moved, surveyed = np.linalg.norm([rays - move, rays], axis=2)
                arrivals.delay_ns[during, station] += (moved - surveyed) / site.signal_speed * 1e9
