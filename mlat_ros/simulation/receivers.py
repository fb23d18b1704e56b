"""A simulated run as the Beast streams of ordinary receivers."""

import dataclasses
import math
from collections import Counter
from itertools import cycle
from typing import Any

import numpy as np

from mlat_ros.base.data import Floats, Rows
from mlat_ros.base.errors import InputError
from mlat_ros.base.times import DAY_NS
from mlat_ros.base.values import GOLDEN_RATIO, NANOSECONDS
from mlat_ros.formats import beast, mode_s_encoding
from mlat_ros.receivers.stream import COUNTER, GPS, LONGER_NS, USUAL_MEGAHERTZ
from mlat_ros.simulation.settings import SimulatorSettings, parse_fault
from mlat_ros.simulation.simulator import Simulation
from mlat_ros.site.model import Site

FIRST_PORT = 31001

_TICK_SIGMA_NS = 1000 / 12 / 12**0.5  # What a counter's steps add to the noise.
_RATE_SIGMA = 20e-6  # Of a counter.
_GAP, _GAP_SHARE = 60.0, 0.03  # Geometric minus pressure altitude over a wide area: m, and of it.
_ROUND = 10  # Transmissions in which an aircraft says everything once.
_CIRCLE, _CIRCLE_SPEED = 2000.0, 30.0  # What a spoofer broadcasts: its radius, and metres a second.


def is_among(addresses: Any, share: float) -> Any:
    """Choose a share of the addresses, spread evenly over any run of them."""
    return addresses * GOLDEN_RATIO % 1 < share


def as_receivers(site: Site, clocks: str) -> Site:
    """Give each station a port on this machine, and a clock: gps, 12mhz, or mixed in turn."""
    if not site.origin:
        raise InputError(f"site {site.name}: ADS-B needs latitudes, so the site needs an 'origin'")
    kinds, names = (GPS, COUNTER) if clocks == "mixed" else (clocks,), site.station_ids
    sigma_ns = math.hypot(site.timing_sigma_ns, _TICK_SIGMA_NS * (clocks != GPS))
    return dataclasses.replace(
        site,
        station_clocks=dict(zip(names, cycle(kinds))),
        station_feeds={name: f"127.0.0.1:{port}" for port, name in enumerate(names, FIRST_PORT)},
        timing_sigma_ns=round(sigma_ns, 1),
    )


class SimulatedReceivers:
    """Aircraft have ADS-B unless three divides their address. The first GPS day is 1970-01-01."""

    def __init__(self, site: Site, seed: int, settings: SimulatorSettings | None = None) -> None:
        self._settings = settings or SimulatorSettings()
        random, count = np.random.default_rng([seed, 4]), len(site.station_ids)
        self._site, self._sent = site, Counter[int]()
        self._by_gps = [site.station_clocks.get(name) != COUNTER for name in site.station_ids]
        self._rates = (0.012 * (1 + random.normal(0, _RATE_SIGMA, count))).tolist()
        self._starts = random.integers(1, 2**44, count).tolist()
        self._rates[0], self._starts[0] = 0.012, 0  # So that its time is the truth's.
        for fault in map(parse_fault, self._settings.faults):
            if fault.kind == "rate":
                station = site.station_index[fault.station]
                if self._by_gps[station]:
                    raise InputError(f"parameter 'faults': {fault.station} has GPS, and no counter")
                self._rates[station] *= fault.size / USUAL_MEGAHERTZ

    def streams(self, run: Simulation) -> list[bytes]:
        """Return what each receiver sends during the next part of a run."""
        site, batch, truth, points = self._site, run.transmissions, run.truth, run.truth["position"]
        places = zip(self._stated(truth).tolist(), site.is_aloft(points), strict=True)
        known = dict(zip(truth[["time_ns", "address"]].tolist(), places, strict=True))
        altitudes = np.fmin(batch.pressure_altitude, (batch.altitude - _GAP) / (1 + _GAP_SHARE))
        arrivals: list[list[tuple[int, bytes]]] = [[] for _ in site.station_ids]
        for index, key in enumerate(batch.row_keys()):
            frame = self._frame(key[1], float(altitudes[index]), *known.get(key, (None, False)))
            own = slice(batch.bounds[index], batch.bounds[index + 1])
            for station, tdoa in zip(batch.station[own], batch.tdoa[own].tolist(), strict=True):
                arrivals[station].append((key[0] + round(tdoa * 1e9), frame))
        return [
            b"".join(self.stamped(station, *arrival) for arrival in sorted(own))
            for station, own in enumerate(arrivals)
        ]

    def _stated(self, truth: Rows) -> Floats:
        """Return the latitude, longitude and height that each aircraft's ADS-B gives."""
        site, stated = self._site, self._site.geodetic(truth["position"]).copy()
        spoofed = is_among(truth["address"], self._settings.spoofed_share)
        angles = truth["time_ns"][spoofed] * 1e-9 * _CIRCLE_SPEED / _CIRCLE
        circle = site.centre + _CIRCLE * np.column_stack([np.cos(angles), np.sin(angles)])
        stated[spoofed, :2] = site.geodetic(site.at_nominal_height(circle))[:, :2]
        return stated

    def stamped(self, station: int, time_ns: int, frame: bytes) -> bytes:
        long = len(frame) == 14
        if self._by_gps[station]:
            seconds, rest = divmod((time_ns + LONGER_NS * long) % DAY_NS, NANOSECONDS)
            stamp = seconds << 30 | rest
        else:
            stamp = (self._starts[station] + round(time_ns * self._rates[station])) % 2**48
        return beast.encode(beast.LONG if long else beast.SHORT, stamp, frame)

    def _frame(
        self, address: int, altitude: float, place: list[float] | None, flies: bool
    ) -> bytes:
        turn, has_altitude = self._sent[address] % _ROUND, not math.isnan(altitude)
        self._sent[address] += 1
        callsign, on_ground = f"SIM{address & 0xFFF}", not (flies or has_altitude)
        if turn == 0 or place is None:
            return mode_s_encoding.all_call(address, on_ground)
        if turn == 1:
            squawk, register = f"{address & 0o3777 | 0o1000:04o}", callsign * (not address % 3)
            return mode_s_encoding.identity_reply(address, squawk, on_ground, register)
        if address % 3 and turn == 2:
            return mode_s_encoding.identification(address, callsign, on_ground)
        if address % 3 and has_altitude and turn == 3:
            return mode_s_encoding.altitude_gap(address, place[2] - altitude)
        if address % 3 and has_altitude == flies:
            by_gnss = flies and is_among(address, self._settings.gnss_height_share)
            height = place[2] if by_gnss else altitude
            return mode_s_encoding.position(address, place[0], place[1], height, turn % 2, by_gnss)
        if has_altitude:
            return mode_s_encoding.altitude_reply(address, altitude)
        return mode_s_encoding.all_call(address, on_ground)
