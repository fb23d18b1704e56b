"""Where targets are and how fast they move, before any arrival is looked at.

A cost is minus the logarithm of a probability, against that of a usual place or speed.
"""

import numpy as np

from mlat_ros.base.units import HORIZON_PER_ROOT
from mlat_ros.estimation.geometry import height_and_up
from mlat_ros.estimation.records import Kinematics, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import Vector, distance, horizontal_variances, symmetric, vector
from mlat_ros.jit import step

_OUTSIDE_COST = 8.0  # For each e-fold of the squared distance beyond the stations' reach.
_LEAST_REACH = 110_000.0  # Metres: small networks too hear most aircraft within that.
_HILLTOP = 40.0  # The root of a high station's height in metres.
_OVER_HORIZON_COST = 4.0  # Ducts do carry signals further, but seldom.
_LOW_COST = 10.0  # Settles the mirror image below stations on one level.

_FASTEST, _SLOWEST_HIGH = 320.0, 160.0  # m/s over the ground, and of a jet against a gale.
_HIGH = 7000.0  # Metres, above which nearly all traffic is jets.
_SPEED_SPREAD = 30.0  # m/s by which those limits are soft.
_MOST_SPEED_COST = 12.0  # There are fighters, and balloons.


@step
def reach(model: Model) -> float:
    """Return the radius within which most targets are."""
    if model.wide_area:
        return max(model.extent, _LEAST_REACH)
    return max(model.extent, model.airfield_radius)


@step
def airfield_radii(model: Model, position: Vector) -> float:
    """Return how far a place is from the middle of an airport. Its edge is at about 1."""
    east, north = position[0] - model.centre[0], position[1] - model.centre[1]
    return np.sqrt(east * east + north * north) / model.airfield_radius


@step
def depth_cost(model: Model, position: Vector) -> float:
    low = model.dimensions == 3 and height_and_up(model, position)[0] < model.lowest_height
    return _LOW_COST * (low and applies(model, Rule.PLACE_PRIOR))


@step
def place_cost(model: Model, position: Vector) -> float:
    away = distance(position, vector(model.centre))
    if not model.wide_area:
        away = max(away - model.airfield_radius, 0.0)
    cost = _OUTSIDE_COST * np.log1p((away / reach(model)) ** 2)
    if model.wide_area:
        horizon = HORIZON_PER_ROOT * (np.sqrt(abs(height_and_up(model, position)[0])) + _HILLTOP)
        cost += _OVER_HORIZON_COST * (away > horizon + model.extent / 2)
    return cost * applies(model, Rule.PLACE_PRIOR) + depth_cost(model, position)


@step
def speed_cost(model: Model, track: Kinematics) -> float:
    """The mirror image of an airliner often stands nearly still, or outruns sound."""
    if not (model.wide_area and applies(model, Rule.SPEED_PRIOR)):
        return 0.0
    speed = np.hypot(track.velocity[0], track.velocity[1])
    variance = horizontal_variances(symmetric(track.velocity_covariance))[1] + _SPEED_SPREAD**2
    if speed > _FASTEST:
        return min((speed - _FASTEST) ** 2 / (2 * variance), _MOST_SPEED_COST)
    high = height_and_up(model, vector(track.position))[0] > _HIGH
    return min(max(_SLOWEST_HIGH - speed, 0.0) ** 2 / (2 * variance), _MOST_SPEED_COST) * high
