"""The measurement model: distances to stations, and height on a flat or curved Earth."""

import numpy as np

from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.vectors import (
    Vector,
    along,
    distance,
    dot,
    minus,
    scaled,
    store_vector,
    vector,
)
from mlat_ros.jit import step

EQUATORIAL_RADIUS = 6_378_137.0
POLAR_RADIUS = 6_356_752.314245

_GRADIENT = 0.005  # Of an airfield, from its middle. Runways may slope by twice this.
_LEAST_VARIANCE = 0.01  # m^2.


@step
def height_and_up(model: Model, position: Vector) -> tuple[float, Vector]:
    """Return the height above WGS 84 and its gradient; in a frame with no origin, z."""
    if not model.curved:
        return position[2], (0.0, 0.0, 1.0)
    axes = model.earth_axes
    east, north, up = vector(axes[0]), vector(axes[1]), vector(axes[2])
    point = along(vector(model.earth_origin), east, position[0])
    point = along(along(point, north, position[1]), up, position[2])
    a2, b2 = EQUATORIAL_RADIUS**2, POLAR_RADIUS**2
    normal = (point[0] / a2, point[1] / a2, point[2] / b2)
    # Measured along the radius, which is within 6 mm for each km of the height along the normal.
    height = np.sqrt(dot(point, point)) * (1.0 - 1.0 / np.sqrt(dot(point, normal)))
    normal = scaled(normal, 1.0 / np.sqrt(dot(normal, normal)))
    return height, (dot(east, normal), dot(north, normal), dot(up, normal))


@step
def ground_at(model: Model, position: Vector) -> tuple[float, float]:
    """Return the z of an antenna on the ground at an airport, and its variance."""
    square = (position[0] - model.centre[0]) ** 2 + (position[1] - model.centre[1]) ** 2
    relief = _GRADIENT**2 * min(square, model.airfield_radius**2)
    return model.antenna_height, model.antenna_variance + relief + _LEAST_VARIANCE


@step
def stations_needed(model: Model, altitude: float) -> int:
    """Return how many arrivals fix a position: its unknown axes and the time of emission."""
    return 4 if model.dimensions == 3 and np.isnan(altitude) else 3


@step
def linearise(arrivals: Arrivals, model: Model, position: Vector) -> float:
    """Fill in each reception's direction, residual and noise. Return the nearest distance."""
    nearest = np.inf
    for arrival in arrivals:
        place = vector(arrival.receiver)
        # On a station the direction is undefined; this makes it zero.
        length = max(distance(position, place), 1e-9)
        x, y, z = scaled(minus(position, place), 1.0 / length)
        arrival.residual = arrival.toa - length
        arrival.noise = arrival.variance
        if model.dimensions == 2:
            # Close to a mast, an antenna above or below its nominal height looks like noise.
            arrival.noise += z * z * model.antenna_variance
            z = 0.0
        else:  # Level with a station, the distance changes with the square of the height.
            arrival.noise += (model.z_variance / max(length, model.sigma)) ** 2 / 2
        store_vector(arrival.direction, (x, y, z))
        nearest = min(nearest, length)
    return nearest
