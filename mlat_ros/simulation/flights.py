"""The parts of a mission that are flown."""

import math
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.simulation.trajectory import Leg, Trajectory, drive

GLIDE_SLOPE = math.tan(math.radians(3.0))

_FLOWN = 4000.0  # Metres of approach, and of climb-out.
_CLIMB = 10.0  # m/s.
_ROUNDING = 1.2  # Seconds over which a flare or a rotation bends the path.
_DECISION_HEIGHT = 60.0  # Metres, where a go-around begins.
_REACH = 10_000.0  # Metres from the airport at which an overflight begins and ends.
_OVERFLIGHTS = ((900.0, 90.0), (3000.0, 140.0), (10_500.0, 230.0))  # Height and speed.
_HELICOPTER_SPEED, _HELICOPTER_CLIMB, _HELICOPTER_HEIGHT, _ON_THE_PAD = 30.0, 3.0, 130.0, 15.0


class Mission(NamedTuple):
    trajectory: Trajectory
    parked_from: float = math.inf
    on_ground: tuple[float, float] = (0.0, math.inf)
    """When it lands, and when it lifts off."""
    ramps: tuple[tuple[float, float], ...] = ()
    """Its height is the sum of these. Each rises at a rate after a time, or if negative, before."""
    level: float = 0.0

    def heights(self, times: Floats) -> Floats:
        heights = np.full(len(times), self.level)
        for time, rate in self.ramps:
            heights += rate * _bend(times - time)
        return np.where((times >= self.on_ground[0]) & (times <= self.on_ground[1]), 0.0, heights)


def _bend(seconds: Floats) -> Floats:
    """Return 0 before and `seconds` after, with a parabola between."""
    within = np.clip(seconds + _ROUNDING, 0.0, 2 * _ROUNDING)
    return within**2 / (4 * _ROUNDING) + np.maximum(seconds - _ROUNDING, 0.0)


def _straight(start: Floats, end: Floats, speed: float) -> Trajectory:
    seconds = float(np.linalg.norm(end - start)) / speed
    return Trajectory(np.array([0.0, seconds]), np.array([start, end]), np.full(2, speed))


def _unit(start: Floats, end: Floats) -> Floats:
    return (end - start) / max(float(np.linalg.norm(end - start)), 1e-9)


def _speed(ground: Trajectory, end: int) -> float:
    return max(float(ground.speeds[end]), _HELICOPTER_SPEED)


def with_approach(arrival: Mission) -> Mission:
    ground = arrival.trajectory
    start, speed = ground.points[0], _speed(ground, 0)
    final = _straight(start - _FLOWN * _unit(*ground.points[:2]), start, speed)
    down, sink = final.duration, speed * GLIDE_SLOPE
    ramps = (-_ROUNDING, -sink), (down - _ROUNDING, sink)
    parked_from = arrival.parked_from + down
    return Mission(final.then(ground), parked_from, (down, math.inf), ramps, sink * down)


def with_climb_out(departure: Mission) -> Mission:
    ground = departure.trajectory
    end, lifts = ground.points[-1], ground.duration
    away = _straight(end, end + _FLOWN * _unit(*ground.points[-2:]), _speed(ground, -1))
    return Mission(ground.then(away), math.inf, (0.0, lifts), ((lifts + _ROUNDING, _CLIMB),))


def go_around(arrival: Mission) -> Mission:
    """Fly an arrival's approach, and climb away instead of landing."""
    ground = arrival.trajectory
    start, speed, top = ground.points[0], _speed(ground, 0), _FLOWN * GLIDE_SLOPE
    along, sink = _unit(*ground.points[:2]) * _FLOWN, speed * GLIDE_SLOPE
    ramps = (-_ROUNDING, -sink), ((top - _DECISION_HEIGHT) / sink - _ROUNDING, sink + _CLIMB)
    path = _straight(start - along, start + along, speed)
    return Mission(path, math.inf, (-1.0, -1.0), ramps, top)


def overflight(centre: Floats, random: np.random.Generator) -> Mission:
    (height, speed), angle = _OVERFLIGHTS[random.integers(3)], random.uniform(0, 2 * np.pi)
    along = np.array([np.cos(angle), np.sin(angle)])
    middle = centre + along[::-1] * (-1, 1) * random.uniform(-1500, 1500)
    path = _straight(middle - _REACH * along, middle + _REACH * along, speed)
    return Mission(path, math.inf, (-1.0, -1.0), (), height)


def helicopter(pad: Floats, turn: Floats, random: np.random.Generator) -> Mission:
    """Rise from a pad, cross the airport by way of `turn`, and leave."""
    angle = random.uniform(0, 2 * np.pi)
    route = np.array([pad, turn, turn + _FLOWN / 2 * np.array([np.cos(angle), np.sin(angle)])])
    away = drive([Leg(route, _HELICOPTER_SPEED, 1.0)], 15.0, [], (0.0, np.inf))
    lifts = _ON_THE_PAD + _ROUNDING
    levels = lifts + _HELICOPTER_HEIGHT / _HELICOPTER_CLIMB
    ramps = (lifts, _HELICOPTER_CLIMB), (levels, -_HELICOPTER_CLIMB)
    path = Trajectory.still(away.points[0], _ON_THE_PAD + 10).then(away)
    return Mission(path, math.inf, (0.0, _ON_THE_PAD), ramps)
