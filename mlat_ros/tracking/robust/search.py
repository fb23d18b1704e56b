"""Where a transmission alone points, on the ground or in the air."""

import numpy as np

from mlat_ros.base.records import Records
from mlat_ros.estimation.first_fix import NO_FIX, FirstFix, SearchWorkspace, first_fix, reweigh_fix
from mlat_ros.estimation.geometry import ground_at, height_and_up, stations_needed
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.vectors import distance, vector
from mlat_ros.jit import step
from mlat_ros.tracking.robust import odds
from mlat_ros.tracking.robust.height import is_clear_of_ground

_AIR_COST = 8.0  # Log-likelihood: a height may be any of a thousand metres, and most are 0.
_OFF_AIRFIELD_COST = 16.0  # The same for each e-fold of the squared distance off the airfield.
_AIR_ODDS = 3.0  # Seven of 8 stations, or nine of 16.
_BEYOND_DOUBT = 20.0  # Odds on the ground. If it is low in the air after all, it is soon lifted.
_AIR_STATIONS = 6  # With fewer, a height would explain any late arrival.


@step
def model_for(
    views: Records[Model], model: Model, axes: int, altitude_variance: float, z_variance: float
) -> Model:
    """Return the site's model as it holds for one track and transmission."""
    views[axes - 2] = model
    own = views[axes - 2]
    own.dimensions, own.altitude_variance, own.z_variance = axes, altitude_variance, z_variance
    return own


@step
def anywhere(
    views: Records[Model],
    model: Model,
    arrivals: Arrivals,
    altitude: tuple[float, float],
    may_fly: bool,
    blocked: float,
    workspace: SearchWorkspace,
) -> tuple[FirstFix, int, float]:
    """Return the best fix, the axes that it estimated, and the altitude that it used."""
    air = model_for(views, model, 3, altitude[1], 0.0)
    ground = model_for(views, model, 2, altitude[1], 0.0)
    level = height_and_up(model, (model.centre[0], model.centre[1], model.antenna_height))[0]
    high = is_clear_of_ground(
        altitude[0] - level, altitude[1] + ground_at(model, vector(arrivals[0].receiver))[1]
    )
    if model.dimensions == 3 or (high and may_fly):
        return first_fix(arrivals, air, altitude[0], blocked, workspace), 3, altitude[0]
    below = first_fix(arrivals, ground, np.nan, blocked, workspace)
    if not (may_fly and len(arrivals) >= _AIR_STATIONS):
        return below, 2, np.nan
    cost = np.inf
    if below.found:
        off = max(
            distance(below.fit.position, vector(model.centre)) / model.airfield_radius - 1, 0.0
        )
        cost = below.cost + _OFF_AIRFIELD_COST * np.log1p(off * off)
        if (
            not off
            and odds.of_fix(below, arrivals, ground, stations_needed(ground, np.nan))
            >= _BEYOND_DOUBT
        ):
            return below, 2, np.nan
    above = first_fix(arrivals, air, altitude[0], blocked, workspace)
    clear = is_clear_of_ground(above.fit.position[2] - model.station_level, above.fit.covariance[5])
    # A height also explains late arrivals at near stations, so it must be beyond doubt.
    sound = (
        above.found
        and odds.of_fix(above, arrivals, air, stations_needed(air, altitude[0])) >= _AIR_ODDS
    )
    if clear and sound and above.cost + _AIR_COST < cost:
        return above, 3, altitude[0]
    return reweigh_fix(arrivals, ground, np.nan, below) if below.found else NO_FIX, 2, np.nan
