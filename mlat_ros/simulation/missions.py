"""What one aircraft does, from its first transmission to its last."""

import copy
import math
from itertools import cycle

import numpy as np
from numpy.random import Generator

from mlat_ros.base.data import Floats
from mlat_ros.base.errors import InputError
from mlat_ros.simulation.flights import (
    Mission,
    go_around,
    helicopter,
    overflight,
    with_approach,
    with_climb_out,
)
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.simulation.taxi_graph import Runway, TaxiGraph
from mlat_ros.simulation.trajectory import Leg, Trajectory, drive
from mlat_ros.site.model import Site

PAPER_SPEED, PAPER_ACCELERATION, PAPER_POINTS = 50 / 3.6, 10.0, 1000

_SPACING = 3.0
_STAND_STRIDE = 7919  # A prime: every stand is used once before any is used again.
_TAXI_ACCELERATION, _RUNWAY_ACCELERATION = 0.7, 2.1
_LIFT_OFF_SPEED, _TOUCH_DOWN_SPEED = 80.0, 68.0


class Planner:
    """Draws missions along the taxiways, or among the stations if the site has none."""

    def __init__(self, site: Site, settings: SimulatorSettings, random: Generator) -> None:
        self._site, self._random = site, random
        # Flight has draws of its own, so that switching it off changes nothing on the ground.
        self._settings, self._aloft = settings, np.random.default_rng([settings.seed, 1])
        routable = site.layout.runways and site.layout.taxiways
        graph = TaxiGraph(site.layout) if routable else None
        self._graph = graph if graph and graph.runways and graph.stands else None
        stands, first = self._graph.stands if self._graph else [], int(random.integers(1000))
        turns = range(1, len(stands) + 1)
        self._order = [stands[(first + _STAND_STRIDE * turn) % len(stands)] for turn in turns]
        self._stands = cycle(self._order)
        self._kept: list[Floats] = []

    @property
    def has_taxiways(self) -> bool:
        return self._graph is not None

    def moving(self, number: int) -> Mission:
        """Return an arrival or a departure, by turns."""
        if self._graph is None:
            return Mission(self._wander())
        runway = self._graph.runways[(number + 1) // 2 % len(self._graph.runways)]
        mission = (self._arrive if number % 2 else self._depart)(self._graph, runway)
        if not self._settings.flight or not self._site.has_surface:
            return mission
        # The first two take off and land, so that every run shows both.
        settings, draw = self._settings, self._aloft.random() if number >= 2 else 1.0
        if draw < settings.overflight_share:
            return overflight(self._site.centre, self._aloft)
        if draw < settings.overflight_share + settings.helicopter_share:
            pad = mission.trajectory.points[-(number % 2)]
            return helicopter(pad, (runway.start + runway.end) / 2, self._aloft)
        if not number % 2:
            return with_climb_out(mission)
        goes_around = number >= 2 and self._aloft.random() < settings.go_around_share
        return (go_around if goes_around else with_approach)(mission)

    def _is_kept(self, place: Floats) -> bool:
        return any(math.dist(place, own) < _SPACING for own in self._kept)

    def instead_of(self, mission: Mission, number: int, random: Generator) -> Mission:
        """Return another mission, drawn from `random`, if this one uses a parked one's stand."""
        if not any(map(self._is_kept, mission.trajectory.points[[0, -1]])):
            return mission
        if not (free := [stand for stand in self._order if not self._is_kept(stand[0])]):
            return mission
        other = copy.copy(self)
        other._random = other._aloft = random
        other._stands = cycle([free[random.integers(len(free))]])
        return other.moving(number)

    def parked(self) -> Mission:
        place = next(self._stands)[0] if self._graph else self._somewhere()
        self._kept.append(place)
        return Mission(Trajectory.still(place, 1e7), 0.0)

    def on_runway(self, interval: float) -> Mission:
        """The paper's run: 50 km/h at first, and a new acceleration along the runway each step."""
        if not self._site.layout.runways:
            raise InputError(f"site {self._site.name}: the paper's scenario needs a runway")
        start, end = self._site.layout.runways[0].points[[0, -1]]
        length = float(np.linalg.norm(end - start))
        place, speed, places = length / 4, PAPER_SPEED, [length / 4]
        for draw in self._random.uniform(-PAPER_ACCELERATION, PAPER_ACCELERATION, PAPER_POINTS):
            room = length - place if speed > 0 else place
            # Near an end the draw may only brake, so that the target stays on the runway.
            braking = speed * speed / 6 + abs(speed) * interval > room
            acceleration = -math.copysign(draw, speed) if braking else draw
            place += speed * interval + acceleration * interval**2 / 2
            speed += acceleration * interval
            places.append(place)
        points = start + np.outer(places, end - start) / length
        times = np.arange(len(points), dtype=float) * interval
        return Mission(Trajectory(times, points, np.ones(len(points))))

    def _taxi(self, points: Floats) -> Leg:
        return Leg(points, self._random.uniform(8, 14), _TAXI_ACCELERATION)

    def _hold(self, points: Floats) -> tuple[Floats, float]:
        return points[self._random.integers(len(points))], self._random.uniform(5, 20)

    def _depart(self, graph: TaxiGraph, runway: Runway) -> Mission:
        stand, node = next(self._stands)
        route = np.vstack([stand, graph.route(node, int(runway.junctions[0]))])
        entry = route[-1]
        ends = sorted((runway.start, runway.end), key=lambda end: np.linalg.norm(end - entry))
        room = float(np.linalg.norm(ends[1] - entry))
        run = min(_LIFT_OFF_SPEED**2 / (2 * _RUNWAY_ACCELERATION), 0.9 * room)
        lined_up, lift_off = (entry + (ends[1] - entry) * s / room for s in (run / 25, run))
        legs = [
            self._taxi(np.vstack([route, lined_up])),
            Leg(np.array([lined_up, lift_off]), _LIFT_OFF_SPEED, _RUNWAY_ACCELERATION),
        ]
        holds = [self._hold(route), (route[max(len(route) - 4, 0)], self._random.uniform(5, 20))]
        return Mission(drive(legs, _SPACING, holds, (0.0, _LIFT_OFF_SPEED)))

    def _arrive(self, graph: TaxiGraph, runway: Runway) -> Mission:
        stand, node = next(self._stands)
        far_enough = int(np.searchsorted(runway.distances, self._random.uniform(1200, 1900)))
        junction = int(runway.junctions[min(far_enough, len(runway.junctions) - 1)])
        route = np.vstack([graph.route(node, junction)[::-1], stand])
        start = max((runway.start, runway.end), key=lambda end: np.linalg.norm(end - route[0]))
        start = runway.start if np.linalg.norm(runway.start - route[0]) > 1000 else start
        slowed = start + 0.95 * (route[0] - start)
        roll = np.array([start + 0.1 * (route[0] - start), slowed])
        taxi = self._taxi(np.vstack([slowed, route]))
        legs = [Leg(roll, _TOUCH_DOWN_SPEED, _RUNWAY_ACCELERATION), taxi]
        inbound = drive(legs, _SPACING, [self._hold(route[len(route) // 3 :])], (np.inf, 0.0))
        return Mission(inbound.then(Trajectory.still(inbound.points[-1], 20.0)), inbound.duration)

    def _somewhere(self) -> Floats:
        """Return a point inside the hull of stations that are near each other."""
        stations = self._site.station_positions[:, :2]
        near = stations[np.linalg.norm(stations - np.median(stations, axis=0), axis=1) < 300_000]
        near = near if len(near) >= 3 else stations
        return self._random.dirichlet(np.full(len(near), 2 / len(near) + 0.1)) @ near

    def _wander(self) -> Trajectory:
        extent = self._site.extent
        speed = min(0.18 * extent**0.5 * (2 if self._site.wide_area else 1), 230.0)
        route = np.array([self._somewhere() for _ in range(6)])
        speed *= self._random.uniform(0.7, 1.2)
        leg = Leg(route, speed, 0.7 * min(extent / 4000, 30) ** 0.2)
        if self._site.wide_area:
            return drive([leg], 1500.0, [], (np.inf, np.inf))
        holds = [self._hold(route[1:-1])]
        return drive([leg], max(extent / 1300, min(extent / 150, _SPACING)), holds, (0.0, 0.0))
