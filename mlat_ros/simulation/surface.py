"""What there is for sensors to see: the bodies of aircraft and of vehicles, a second at a time."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mlat_ros.base.data import Floats, Integers
from mlat_ros.base.values import GOLDEN_RATIO
from mlat_ros.simulation.separation import Path, Schedule
from mlat_ros.simulation.service_area import ServiceArea
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.simulation.traffic import Aircraft, Traffic
from mlat_ros.simulation.vehicles import FORESIGHT, Fleet
from mlat_ros.site.model import Site

STEPS = 10
"""In a second. Between two, a straight line is within a centimetre of any path on the ground."""
ANTENNA_AHEAD = 0.3
"""Of an aircraft's length, from its middle: 8 to 14 m, about what a real surface radar shows."""

_LENGTHS = 27.0, 45.0  # Metres, from a turboprop to the longest airliner with one aisle.
_HIGHEST_SEEN = 30.0  # Metres. The sensors look along the ground.


class Bodies(NamedTuple):
    """A row for each body: the tug, the vans, and then the aircraft. A column for each time."""

    seconds: Floats
    """`STEPS` + 1 times, from the start of a second to its end."""
    length: Floats
    middle: Floats
    """(x, y, z), or NaN while it is absent or too high to be seen."""
    heading: Floats
    vehicles: Integers
    """The addresses of the first rows."""


def aircraft_length(address: int) -> float:
    return _LENGTHS[0] + (_LENGTHS[1] - _LENGTHS[0]) * (address * GOLDEN_RATIO % 1)


class Surface:
    """Runs a copy of the traffic ahead of time, so that vehicles give way and aircraft need not."""

    def __init__(
        self, site: Site, settings: SimulatorSettings, traffic: Generator, random: Generator
    ) -> None:
        """`traffic` must make the draws that the simulator's own traffic gets."""
        self._height, self._schedule = site.nominal_height, Schedule()
        self._aircraft: list[Aircraft] = []
        self._traffic, self._foreseen = Traffic(site, settings, traffic, self._note), 0
        still = [own for own in self._aircraft if not own.mission.parked_from]
        parked = np.reshape([own.mission.trajectory.points[0] for own in still], (-1, 2))
        beside = parked[0] if len(parked) else site.centre
        area = ServiceArea(site, parked)
        self._fleet = Fleet(area, self._schedule, settings.vans, beside, random)

    def _note(self, aircraft: Aircraft) -> None:
        self._aircraft.append(aircraft)
        if aircraft.mission.parked_from:
            path = Path.of(aircraft.mission, aircraft.started, aircraft.appears, aircraft.leaves)
            self._schedule.book(aircraft.address, path)

    def during(self, second: int) -> Bodies:
        """Call it for each second in turn, from 0."""
        while self._foreseen <= second + FORESIGHT:
            self._foreseen += 1
            self._traffic.until(self._foreseen)
        for aircraft in self._aircraft:
            if aircraft.leaves < second:
                self._schedule.cancel(aircraft.address)
        self._aircraft = [own for own in self._aircraft if own.leaves >= second]
        self._fleet.plan(second)
        seconds, vehicles = second + np.arange(STEPS + 1) / STEPS, self._fleet.vehicles
        rows = []
        for vehicle in vehicles:
            places, headings = vehicle.poses(seconds)
            rows.append((vehicle.length, np.insert(places, 2, self._height, axis=1), headings))
        rows += [self._body(own, seconds) for own in self._aircraft if own.appears <= second + 1]
        length, middle, heading = map(np.array, zip(*rows, strict=True))
        return Bodies(seconds, length, middle, heading, np.array([v.address for v in vehicles]))

    def _body(self, aircraft: Aircraft, seconds: Floats) -> tuple[float, Floats, Floats]:
        trajectory, length = aircraft.mission.trajectory, aircraft_length(aircraft.address)
        since = np.clip(seconds - aircraft.started, 0.0, trajectory.duration)
        headings, heights = trajectory.headings(since), aircraft.mission.heights(since)
        ahead = ANTENNA_AHEAD * length * np.column_stack([np.cos(headings), np.sin(headings)])
        middle = np.column_stack([trajectory.at(since) - ahead, self._height + heights])
        absent = (seconds < aircraft.appears) | (seconds > aircraft.leaves)
        middle[absent | (heights > _HIGHEST_SEEN)] = np.nan
        return length, middle, headings
