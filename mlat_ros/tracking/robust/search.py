"""Where a transmission alone points, on the ground or in the air, and when to ask that."""

import numpy as np

from mlat_ros.estimation import nlos
from mlat_ros.estimation.first_fix import Fix, find_fixes
from mlat_ros.estimation.geometry import ground_at, height_and_up
from mlat_ros.estimation.priors import airfield_radii
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import vector
from mlat_ros.jit import step
from mlat_ros.tracking.common.interface import MeasurementHeader
from mlat_ros.tracking.robust import air_ground, altitude, confirmation, hypotheses
from mlat_ros.tracking.robust.hypotheses import NEGLIGIBLE, SAME_PLACE, Mixture
from mlat_ros.tracking.robust.state import RobustState, model_for

EITHER = 0
"""In place of a number of axes: on the ground and in the air."""

_SURPRISES = 2  # Clear paths that are suddenly late. So many may mean that the solver went astray.
_WAS_CLEAR = 0.15  # The prior probability of a delay, below which one is a surprise.
# Log-odds against the air: for a silent target over the airfield, and for any other.
_AIR_COST, _LIKELY_AIR_COST = 10.0, 3.0
_OFF_AIRFIELD_COST = 16.0  # On the ground, for each e-fold of the squared distance off it.
_FAR_OUT = 1.1  # Airfield radii, beyond which most targets fly.
_NONE_NEAR = 2.0  # Airfield radii, beyond which no station is much nearer than the others.
_PLENTY = 6  # Stations beyond which the surplus spares a fix on the ground the search in the air.
_INSIDE = 0.8  # Airfield radii. Further out, a height looks much like a greater distance.
_HIGH = 100.0  # Metres. So much moves a fix out there, even if the height is not significant.
_AIR_STATIONS = 6  # With fewer and no altitude, a height would explain any late arrival.


@step
def can_be_skipped(
    memory: RobustState, model: Model, trial: Mixture, arrivals: Arrivals, header: MeasurementHeader
) -> bool:
    """Tell whether the likeliest hypothesis fits so well that no other place could rival it."""
    row, surprises = hypotheses.member(trial, 0), 0
    own = memory.pool.hypotheses[row]
    for arrival in memory.solved[own.branch][: len(arrivals)]:
        surprises += arrival.weight < 0.5 and arrival.p_blocked < _WAS_CLEAR
    surplus, rejected = confirmation.agreement(
        memory.pool, model, row, len(arrivals), header.time_ns
    )
    branch = memory.branches[own.branch]
    astray = branch.shift > SAME_PLACE or (branch.loose and surprises >= _SURPRISES)
    expected = own.lead > 0 and (len(arrivals) == 2 or not astray)
    return (
        expected
        and confirmation.is_conclusive(surplus, rejected)
        and applies(model, Rule.SKIP_SEARCH)
    )


@step
def axes_to_try(memory: RobustState, model: Model, trial: Mixture, count: int, time_ns: int) -> int:
    """Keep to the ground or to the air while a track fits there, or could not have left."""
    if not trial.count:
        return EITHER
    row = hypotheses.member(trial, 0)
    motion = memory.pool.motions[row]
    surplus, rejected = confirmation.agreement(memory.pool, model, row, count, time_ns)
    stays = memory.pool.hypotheses[row].lead > 0 if motion.axes == 3 else air_ground.is_slow(motion)
    return motion.axes if rejected < _SURPRISES or (stays and surplus >= 0) else EITHER


@step
def _airport_cost(model: Model, fix: Fix, count: int, height: float, surely_flying: bool) -> float:
    """Return the log-odds against a fix's being on the ground, or against its being in the air."""
    radii = airfield_radii(model, vector(fix.position))
    if fix.axes == 2:
        return _OFF_AIRFIELD_COST * np.log1p(max(radii - 1, 0.0) ** 2)
    above = fix.position[2] - model.station_level
    clear = air_ground.is_clear_of_ground(above, fix.covariance[2, 2]) or (
        radii > _INSIDE and above > _HIGH
    )
    # A height also explains late arrivals at near stations, so it must be beyond chance.
    sound = fix.direct >= _AIR_STATIONS and (
        radii > _NONE_NEAR or confirmation.is_conclusive(fix.direct - 5, count - fix.direct)
    )
    if not (surely_flying or (clear and (sound or not np.isnan(height)))):
        return np.inf  # Low flight is a hypothesis that `air_ground.py` starts from the ground.
    return _AIR_COST if np.isnan(height) and radii < _FAR_OUT else _LIKELY_AIR_COST


@step
def _is_surely_on_ground(model: Model, fix: Fix, count: int) -> bool:
    """If the target is low in the air after all, it is soon lifted."""
    plenty = confirmation.is_conclusive(fix.direct - _PLENTY, count - fix.direct)
    return fix.axes == 2 and plenty and airfield_radii(model, vector(fix.position)) < _INSIDE


@step
def find(
    memory: RobustState, model: Model, arrivals: Arrivals, header: MeasurementHeader, axes: int
) -> int:
    """Put those worth a hypothesis in `fixes`, the likeliest first. Return how many."""
    height, variance = altitude.reported(header, model)
    level = height_and_up(model, vector(model.centre))[0]
    relief = ground_at(model, vector(arrivals[0].receiver))[1]
    high = air_ground.is_clear_of_ground(height - level, variance + relief)
    may_fly = len(arrivals) >= _AIR_STATIONS or not np.isnan(height)
    may_fly = may_fly and (high or axes == EITHER) and applies(model, Rule.FLIGHT)
    blocked, fixes, count = nlos.usual_blocked(memory.blocking), memory.fixes, 0
    for own in range(model.dimensions, 4):
        if own == (axes or model.dimensions) or (own == 3 and may_fly):
            local = model_for(memory.views, model, own, variance, 0.0)
            count += find_fixes(arrivals, local, height, blocked, memory.search, fixes[count:])
            if count and np.isnan(height) and _is_surely_on_ground(model, fixes[0], len(arrivals)):
                break
    for last in range(count):
        if model.dimensions == 2:
            fix = fixes[last]
            if may_fly or fix.axes == 3:
                fix.log_mass -= _airport_cost(model, fix, len(arrivals), height, high or axes == 3)
            fix.log_mass += air_ground.word_log_likelihood(header.air_ground, fix.axes)
        for index in range(last, 0, -1):
            if fixes[index - 1].log_mass < fixes[index].log_mass:
                fixes[-1] = fixes[index]
                fixes[index] = fixes[index - 1]
                fixes[index - 1] = fixes[-1]
    while count and not fixes[count - 1].log_mass > fixes[0].log_mass + NEGLIGIBLE:
        count -= 1
    return count
