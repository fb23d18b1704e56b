"""Who transmits when, and from where."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mlat_ros.base.data import Booleans, Floats, Integers
from mlat_ros.simulation.flights import Mission
from mlat_ros.simulation.missions import Planner
from mlat_ros.simulation.separation import TICK, Path, Schedule
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.site.model import Site

PARKED_INTERVAL = 5.0
REFERENCE_INTERVAL = 0.5
PATIENCE = 240.0
"""Seconds, about one whole taxi, that an aircraft may wait for a clear way; or if its mission takes
longer, that long. One that finds none goes at once, so that a full airport does not empty."""

_MOST_KEPT_CLEAR = 200  # No airport has room for more, and each takes some milliseconds to plan.
_FIRST_ADDRESS = 0x3C0001
_ON_FINAL = 0.15  # Of its mission: an arrival that is less far on has not landed yet.


class Emissions(NamedTuple):
    """Transmissions in time order. `slot` numbers the aircraft present; a reference has -1."""

    seconds: Floats
    address: Integers
    slot: Integers
    position: Floats
    flying: Booleans


@dataclass
class Aircraft:
    address: int
    mission: Mission
    started: float
    next_time: float
    height_offset: float
    appears: float

    @property
    def leaves(self) -> float:
        return self.started + self.mission.trajectory.duration


class Traffic:
    """Keeps a fixed number of aircraft: when one has left, the next follows.

    On taxiways each keeps clear of those before it. A departure waits at its stand, and an arrival
    comes later. That takes no random draw.
    """

    def __init__(
        self,
        site: Site,
        settings: SimulatorSettings,
        random: Generator,
        on_planned: Callable[[Aircraft], None] = lambda _: None,
    ) -> None:
        self._site, self._settings, self._random = site, settings, random
        self._on_planned, self._schedule = on_planned, Schedule()
        self._paper = settings.scenario == "paper"
        self._planner, self._created = Planner(site, settings, random), 0
        self._slots = [self._new(slot, 0.0, under_way=True) for slot in range(settings.aircraft)]
        for _ in range(settings.parked):
            self._slots.append(self._named(self._planner.parked(), 0.0, random.uniform(0, 5)))
        self._reference_times = dict.fromkeys(site.reference_transponders, 0.0)

    def _named(
        self, mission: Mission, started: float, first_time: float, appears: float = 0.0
    ) -> Aircraft:
        while _FIRST_ADDRESS + self._created in self._site.reference_transponders:
            self._created += 1
        self._created += 1
        spread = 0.0 if self._paper else min(self._site.extent / 20, 2.0)
        offset = self._random.uniform(-spread, spread)
        address = _FIRST_ADDRESS + self._created - 1
        aircraft = Aircraft(address, mission, started, first_time, offset, appears)
        self._on_planned(aircraft)
        return aircraft

    def _new(self, slot: int, now: float, under_way: bool = False) -> Aircraft:
        if self._paper:
            return self._named(self._planner.on_runway(self._settings.interval), now, now, now)
        mission, behind = self._planner.moving(self._created), 0.0
        delays = np.arange(0.0, max(PATIENCE, mission.trajectory.duration), TICK)
        if under_way:
            # Spread evenly through their missions, from a departure that is about to take off.
            progress = (0.93 + 0.1545 * self._created) % 1 * 0.95
            lands, lifts = mission.on_ground if mission.on_ground[1] > 0 else (0.0, math.inf)
            end = min(mission.trajectory.duration, mission.parked_from, lifts)
            behind = lands + progress * (end - lands)
            if lands and progress < _ON_FINAL:
                behind = lands * (1 + progress / _ON_FINAL) / 2
            # It must be there from the start, so it is moved along its way, as little as will do.
            delays = np.outer(delays, (1, -1)).ravel()[1:]
            delays = delays[(delays <= behind) & (behind - delays < end)]
        started, appears = self._keep_clear(slot, mission, now, now - behind, delays)
        first_time = appears + self._random.uniform(0, self._settings.interval)
        return self._named(mission, started, first_time, appears)

    def _keep_clear(
        self, slot: int, mission: Mission, now: float, started: float, delays: Floats
    ) -> tuple[float, float]:
        """Return when a mission starts, after the first delay that will do, and when it appears."""
        schedule, duration = self._schedule, mission.trajectory.duration
        schedule.cancel(slot)
        if not self._planner.has_taxiways or slot >= _MOST_KEPT_CLEAR:
            return started, now
        path = Path.of(mission, started, started, started + duration)
        if (delay := schedule.first_clear(path, delays)) is None:
            return started, now  # The airport is full. Nobody keeps clear of this one either.
        started += delay
        appears = max(started, now)
        if appears > now and not mission.trajectory.speeds[0]:
            # It waits at its stand, from when the last of the others has left or passed that.
            appears = max(schedule.clear_from(Path.of(mission, started, now, started)), now)
        schedule.book(slot, Path.of(mission, started, appears, started + duration))
        return started, appears

    def _gap(self, interval: float) -> float:
        return interval if self._paper else interval * self._random.uniform(0.8, 1.2)

    def _transmit_times(self, aircraft: Aircraft, until: float) -> list[float]:
        """Return the aircraft's transmission times before `until`, or before its mission's end."""
        times, mission = [], aircraft.mission
        end = min(until, aircraft.leaves)
        while aircraft.next_time < end - 1e-7:
            times.append(aircraft.next_time)
            if aircraft.next_time - aircraft.started >= mission.parked_from:
                aircraft.next_time += PARKED_INTERVAL + self._random.uniform(-0.2, 0.2)
            else:
                aircraft.next_time += self._gap(self._settings.interval)
        return times

    def until(self, seconds: float) -> Emissions:
        """Return the transmissions since the last call."""
        rows: list[tuple[float, int, int, float, float]] = []
        places = [np.empty((0, 2))]
        for slot in range(len(self._slots)):
            while (aircraft := self._slots[slot]).next_time < seconds - 1e-7:
                if times := self._transmit_times(aircraft, seconds):
                    since = np.maximum(np.array(times) - aircraft.started, 0.0)
                    own = zip(times, aircraft.mission.heights(since).tolist(), strict=True)
                    rows += [(t, aircraft.address, slot, aircraft.height_offset, h) for t, h in own]
                    places.append(aircraft.mission.trajectory.at(since))
                else:
                    self._slots[slot] = self._new(slot, aircraft.next_time)
        positions = list(self._site.at_nominal_height(np.concatenate(places)))
        for address, position in self._site.reference_transponders.items():
            while self._reference_times[address] < seconds - 1e-7:
                rows.append((self._reference_times[address], address, -1, 0.0, 0.0))
                positions.append(position)
                self._reference_times[address] += self._gap(REFERENCE_INTERVAL)
        table = np.array(rows).reshape(-1, 5)
        lifted = np.reshape(positions, (-1, 3)) + np.outer(table[:, 3] + table[:, 4], (0, 0, 1))
        order = np.argsort(table[:, 0], kind="stable")
        address, slot = table[order, 1:3].T.astype(np.int64)
        return Emissions(table[order, 0], address, slot, lifted[order], table[order, 4] > 0)
