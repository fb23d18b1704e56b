"""Who transmits when, and from where."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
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
_GIVING_WAY = 8  # Names the random stream of an aircraft that gives way.
_ON_FINAL = 0.15  # Of its mission: an arrival that is less far on has not landed yet.


class Emissions(NamedTuple):
    """Transmissions in time order. `slot` numbers the aircraft present; a reference has -1."""

    seconds: Floats
    address: Integers
    slot: Integers
    position: Floats
    flying: Booleans
    number: Integers
    """Each one's place among the `planned`. Those of aircraft that gave way are numbered on."""
    planned: int
    """How many transmissions there would have been, had no aircraft given way."""

    def draws(
        self, draw: Callable[[Generator, int], Floats], random: Generator, spare: Generator
    ) -> Floats:
        """Return random values with an entry along axis 1 for each transmission.

        `random` is used as if no aircraft had given way, and `spare` for those that have.
        """
        more = int(np.sum(self.number >= self.planned))
        return np.hstack([draw(random, self.planned), draw(spare, more)])[:, self.number]


@dataclass
class Aircraft:
    address: int
    mission: Mission
    started: float
    next_time: float
    height_offset: float
    appears: float
    slot: int
    random: Generator
    """For the gaps between its transmissions."""
    is_replaced: bool = False
    """A copy of it gives way. This one goes on unheard as planned, and makes the same draws."""

    @property
    def leaves(self) -> float:
        return self.started + self.mission.trajectory.duration


class Traffic:
    """Keeps a fixed number of aircraft: when one has left, the next follows.

    On taxiways each keeps clear of those before it. A departure waits at its stand, and an arrival
    comes later. That changes no draw for any other aircraft, and the next still follows on time.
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
        self._giving_way: list[Aircraft] = []
        self._booked: dict[int, float] = {}  # When each address leaves.
        first = [self._plan(slot, 0.0, under_way=True) for slot in range(settings.aircraft)]
        parked = [
            self._named(slot, self._planner.parked(), 0.0, random.uniform(0, 5))
            for slot in range(settings.aircraft, settings.aircraft + settings.parked)
        ]
        self._slots = [planned for planned, _ in first] + parked
        for aircraft in [self._keep_clear(*own, under_way=True) for own in first] + parked:
            on_planned(aircraft)
        self._reference_times = dict.fromkeys(site.reference_transponders, 0.0)

    def _named(self, slot: int, mission: Mission, started: float, first_time: float) -> Aircraft:
        while _FIRST_ADDRESS + self._created in self._site.reference_transponders:
            self._created += 1
        self._created += 1
        spread = 0.0 if self._paper else min(self._site.extent / 20, 2.0)
        offset = self._random.uniform(-spread, spread)
        address = _FIRST_ADDRESS + self._created - 1
        appears = max(started, 0.0)
        return Aircraft(address, mission, started, first_time, offset, appears, slot, self._random)

    def _plan(self, slot: int, now: float, under_way: bool = False) -> tuple[Aircraft, int]:
        """Return an aircraft that heeds no other, and its number."""
        number = self._created
        if self._paper:
            mission = self._planner.on_runway(self._settings.interval)
            return self._named(slot, mission, now, now), number
        mission = self._planner.moving(number)
        started = now - _behind(mission, number) * under_way
        first_time = now + self._random.uniform(0, self._settings.interval)
        return self._named(slot, mission, started, first_time), number

    def _keep_clear(self, planned: Aircraft, number: int, under_way: bool = False) -> Aircraft:
        """Return the aircraft as it goes: at a free stand, after the first delay that will do."""
        gives_way = self._settings.keep_clear and self._planner.has_taxiways and not self._paper
        if not gives_way or planned.slot >= _MOST_KEPT_CLEAR:
            return planned
        random = np.random.default_rng([self._settings.seed, _GIVING_WAY, planned.address])
        mission, now = self._planner.instead_of(planned.mission, number, random), planned.appears
        behind, duration = _behind(mission, number) * under_way, mission.trajectory.duration
        delays, started, appears = np.arange(0.0, max(PATIENCE, duration), TICK), now - behind, now
        if under_way:
            # It must be there from the start, so it is moved along its way, as little as will do.
            delays = np.outer(delays, (1, -1)).ravel()[1:]
            delays = delays[(delays <= behind) & (behind - delays < _taxi_end(mission))]
        path = Path.of(mission, started, started, started + duration)
        # With none, the airport is full, and nobody keeps clear of this one either.
        if (delay := self._schedule.first_clear(path, delays)) is not None:
            started += delay
            appears = max(started, now)
            if appears > now and not mission.trajectory.speeds[0]:
                # It waits at its stand, from when the last of the others has left or passed that.
                waiting = Path.of(mission, started, now, started)
                appears = max(self._schedule.clear_from(waiting), now)
            path = Path.of(mission, started, appears, started + duration)
            self._schedule.book(planned.address, path)
            self._booked[planned.address] = started + duration
        if mission is planned.mission and not delay:
            return planned
        own = replace(planned, mission=mission, started=started, appears=appears, random=random)
        own.next_time += appears - now
        planned.is_replaced = True
        self._giving_way.append(own)
        return own

    def _forget(self, seconds: float) -> None:
        """Drop the aircraft that have left, and their bookings."""
        for address in [own for own, leaves in self._booked.items() if leaves < seconds]:
            self._schedule.cancel(address)
            del self._booked[address]
        self._giving_way = [own for own in self._giving_way if own.leaves >= seconds]

    def _gap(self, interval: float, random: Generator) -> float:
        return interval if self._paper else interval * random.uniform(0.8, 1.2)

    def _transmit_times(self, aircraft: Aircraft, until: float) -> list[float]:
        """Return the aircraft's transmission times before `until`, or before its mission's end."""
        times, mission = [], aircraft.mission
        end = min(until, aircraft.leaves)
        while aircraft.next_time < end - 1e-7:
            times.append(aircraft.next_time)
            if aircraft.next_time - aircraft.started >= mission.parked_from:
                aircraft.next_time += PARKED_INTERVAL + aircraft.random.uniform(-0.2, 0.2)
            else:
                aircraft.next_time += self._gap(self._settings.interval, aircraft.random)
        return times

    def until(self, seconds: float) -> Emissions:
        """Return the transmissions since the last call."""
        rows: list[tuple[float, int, int, float, float, bool]] = []
        places = [np.empty((0, 2))]

        def transmits(aircraft: Aircraft) -> bool:
            if times := self._transmit_times(aircraft, seconds):
                since = np.maximum(np.array(times) - aircraft.started, 0.0)
                own = zip(times, aircraft.mission.heights(since).tolist(), strict=True)
                same = aircraft.address, aircraft.slot, aircraft.height_offset
                rows.extend((t, *same, height, aircraft.is_replaced) for t, height in own)
                places.append(aircraft.mission.trajectory.at(since))
            return bool(times)

        for slot in range(len(self._slots)):
            while (aircraft := self._slots[slot]).next_time < seconds - 1e-7:
                if not transmits(aircraft):
                    self._slots[slot], number = self._plan(slot, aircraft.next_time)
                    self._on_planned(self._keep_clear(self._slots[slot], number))
        first = len(rows)
        for aircraft in self._giving_way:
            transmits(aircraft)
        unplanned = slice(first, len(rows))
        self._forget(seconds)
        positions = list(self._site.at_nominal_height(np.concatenate(places)))
        for address, position in self._site.reference_transponders.items():
            while self._reference_times[address] < seconds - 1e-7:
                rows.append((self._reference_times[address], address, -1, 0.0, 0.0, False))
                positions.append(position)
                self._reference_times[address] += self._gap(REFERENCE_INTERVAL, self._random)
        return _emissions(np.reshape(rows, (-1, 6)), np.reshape(positions, (-1, 3)), unplanned)


def _taxi_end(mission: Mission) -> float:
    """Return the seconds into a mission at which it parks, lifts off or ends."""
    lifts = mission.on_ground[1] if mission.on_ground[1] > 0 else math.inf
    return min(mission.trajectory.duration, mission.parked_from, lifts)


def _behind(mission: Mission, number: int) -> float:
    """Spread the first aircraft evenly through their missions, from one about to take off."""
    progress = (0.93 + 0.1545 * number) % 1 * 0.95
    lands = mission.on_ground[0] if mission.on_ground[1] > 0 else 0.0
    if lands and progress < _ON_FINAL:
        return lands * (1 + progress / _ON_FINAL) / 2
    return lands + progress * (_taxi_end(mission) - lands)


def _emissions(table: Floats, positions: Floats, unplanned: slice) -> Emissions:
    """Put rows in time order, without those of aircraft that were replaced."""
    seconds, address, slot, offset, height, is_replaced = table.T
    is_planned = np.ones(len(table), bool)
    is_planned[unplanned] = False
    order = np.argsort(seconds, kind="stable")
    number = np.argsort(np.lexsort((seconds, ~is_planned)))
    order = order[is_replaced[order] == 0]
    return Emissions(
        seconds[order],
        address[order].astype(np.int64),
        slot[order].astype(np.int64),
        (positions + np.outer(offset + height, (0, 0, 1)))[order],
        height[order] > 0,
        number[order],
        int(is_planned.sum()),
    )
