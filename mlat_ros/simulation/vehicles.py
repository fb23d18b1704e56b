"""A tug and some vans, which have no transponders. They drive, stop, and give way to aircraft."""

from dataclasses import dataclass, field

import numpy as np
from numpy.random import Generator

from mlat_ros.base.data import Floats
from mlat_ros.base.names import named
from mlat_ros.simulation.flights import Mission
from mlat_ros.simulation.sensor_list import TUG_NAME
from mlat_ros.simulation.separation import CLEARANCE, TICK, Path, Schedule
from mlat_ros.simulation.service_area import ServiceArea
from mlat_ros.simulation.trajectory import Leg, Trajectory, drive

FORESIGHT = 120.0
"""Seconds for which the aircraft must be booked ahead. Every trip ends within them."""

_TUG_LENGTH, _VAN_LENGTH = 7.0, 5.0  # Metres.
_TUG_SPEEDS, _VAN_SPEEDS = (5.0, 7.0), (7.0, 11.0)  # m/s: about an apron's limit of 30 km/h.
_ACCELERATION = 1.2  # m/s².
_SPACING = 1.0  # Metres between the points of a trip. Its bend is rounded over some five of them.
_STOP = 5.0, 20.0  # Seconds for which a vehicle stays at a stop.
_TURN = 3.0  # Seconds in which it turns on the spot, so that its heading never jumps.
_DELAYS = np.arange(0.0, 5.0, TICK)  # Seconds that it waits for one trip, before it draws another.


def van_address(number: int) -> int:
    """Return what stands for a van in the truth. The first is number 1."""
    return named(f"van {number}")


@dataclass(eq=False)
class Vehicle:
    address: int
    length: float
    speeds: tuple[float, float]
    trip: Trajectory
    """Its latest, with which it sets off at `started`."""
    due: float
    """When it next looks for a trip."""
    shuttle: Floats | None = None
    """The two stops between which it always drives, if it does: its next trip."""
    started: float = 0.0
    turn: Floats = field(default_factory=lambda: np.zeros(2))
    """Its heading before the trip, and at the start of it."""

    def poses(self, seconds: Floats) -> tuple[Floats, Floats]:
        """Return (x, y) and headings, from the end of the trip before on."""
        since = np.clip(seconds - self.started, 0.0, self.trip.duration)
        turned = np.interp(seconds - self.started, (-_TURN, 0.0), self.turn)
        return self.trip.at(since), turned + self.trip.headings(since) - self.trip.headings(0.0)


class Fleet:
    """The tug comes first. The first van crosses a runway to and fro, if the site has one."""

    def __init__(
        self, area: ServiceArea, schedule: Schedule, vans: int, beside: Floats, random: Generator
    ) -> None:
        """The tug starts at the stop that is nearest to `beside`."""
        self._area, self._schedule, self._random = area, schedule, random
        self.vehicles: list[Vehicle] = []
        nearest = np.linalg.norm(area.stops - beside, axis=1).argmin()
        self._add(named(TUG_NAME), _TUG_LENGTH, _TUG_SPEEDS, area.stops[nearest])
        for number in range(1, vans + 1):
            shuttle = area.crossing() if number == 1 else None
            place = self._free_stop() if shuttle is None else shuttle[0]
            self._add(van_address(number), _VAN_LENGTH, _VAN_SPEEDS, place).shuttle = shuttle

    def _free_stop(self) -> Floats:
        stops, taken = self._area.stops, [own.trip.points[0] for own in self.vehicles]
        free = np.linalg.norm(stops[:, None] - taken, axis=2).min(axis=1) > CLEARANCE
        return np.array(self._random.choice(stops[free] if free.any() else stops))

    def _add(
        self, address: int, length: float, speeds: tuple[float, float], place: Floats
    ) -> Vehicle:
        due = self._random.uniform(*_STOP)
        self.vehicles.append(Vehicle(address, length, speeds, Trajectory.still(place, TICK), due))
        self._book(self.vehicles[-1], 0.0)
        return self.vehicles[-1]

    def _book(self, vehicle: Vehicle, now: float) -> None:
        """Book the stop too, for as long as a trip that is planned before it is due may last."""
        path = Path.of(Mission(vehicle.trip), vehicle.started, now, vehicle.due + FORESIGHT + 1)
        self._schedule.book(vehicle, path)

    def plan(self, now: float) -> None:
        """Call it each second, with the aircraft booked for `FORESIGHT` more."""
        for vehicle in self.vehicles:
            if vehicle.due <= now:
                self._schedule.cancel(vehicle)
                vehicle.due = now + _DELAYS[-1]
                self._set_off(vehicle, now)
                self._book(vehicle, now)

    def _set_off(self, vehicle: Vehicle, now: float) -> None:
        """Start a new trip, unless the way is not clear."""
        route, random = vehicle.shuttle, self._random
        if route is None and (route := self._area.route(vehicle.trip.points[-1], random)) is None:
            return
        leg = Leg(route, random.uniform(*vehicle.speeds), _ACCELERATION)
        trip, started = drive([leg], _SPACING, [], (0.0, 0.0)), now + _TURN
        path = Path.of(Mission(trip), started, started, now + FORESIGHT)
        if (delay := self._schedule.first_clear(path, _DELAYS)) is None:
            return
        heading = vehicle.poses(np.array([now]))[1][0]
        vehicle.turn = np.unwrap([heading, trip.headings(0.0)])
        vehicle.trip, vehicle.started = trip, started + delay
        vehicle.due = vehicle.started + trip.duration + random.uniform(*_STOP)
        if vehicle.shuttle is not None:
            vehicle.shuttle = route[::-1]
