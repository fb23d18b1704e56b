"""One hypothesis through one transmission: predict, update, and say how likely that was.

The result is a new hypothesis, and its parent stays as it was. So scoring changes no track.
"""

import numpy as np

from mlat_ros.estimation import flight, imm
from mlat_ros.estimation.first_fix import Fix
from mlat_ros.estimation.geometry import height_and_up, stations_needed
from mlat_ros.estimation.likelihood import log_gaussian, log_likelihood_at_point
from mlat_ros.estimation.motion_models import HOLDING
from mlat_ros.estimation.priors import reach
from mlat_ros.estimation.records import Arrivals, Fit, Likelihood, Model
from mlat_ros.estimation.robust import Prior, solve_near
from mlat_ros.estimation.vectors import (
    Vector,
    added,
    along,
    diagonal,
    inverse,
    minus,
    quadratic,
    store_symmetric,
    store_vector,
    symmetric,
    times,
    vector,
)
from mlat_ros.jit import step
from mlat_ros.tracking.common.interface import MeasurementHeader
from mlat_ros.tracking.robust import air_ground, altitude, hypotheses, nlos_bias, path_states
from mlat_ros.tracking.robust.state import Branch, RobustState, model_for

NO_PARENT = -1
LONG_AGO_NS = 10**12
PARKED_SECONDS = 2.0
"""A transponder slows from 2 Hz to 0.2 Hz when the aircraft stops."""
PARKED_PROBABILITY = 0.2
"""Of the holding model, from which a target may well have stopped."""

_LOOSE = 4.0  # Timing sigmas by which a prediction may blur the arrivals: half the least delay.
_LOWEST_CEILING = 100.0  # Metres, for a target that is first heard low over an airport.
_VAGUE = 1e4  # Times a fix's covariance: a prior that adds nothing to the arrivals behind it.


@step
def predicted(memory: RobustState, model: Model, parent: int, time_ns: int) -> int:
    """Return a new row, with the parent brought to some time."""
    row = hypotheses.copied(memory.pool, parent)
    before, motion = memory.pool.motions[parent], memory.pool.motions[row]
    if time_ns > before.time_ns:
        elapsed = (time_ns - before.time_ns) * 1e-9
        imm.predict(before, motion, model, elapsed, memory.workspace)
        motion.time_ns = time_ns
        if motion.biases:
            nlos_bias.let_wander(motion, memory.bias_noise, model, elapsed)
            altitude.let_wander(motion, elapsed)
    else:
        imm.copy(before, motion)
    return row


@step
def started(memory: RobustState, model: Model, fix: Fix, time_ns: int) -> int:
    """Return a new row, which knows only that the target is around a fix."""
    row = hypotheses.take(memory.pool)
    motion, own = memory.pool.motions[row], memory.pool.hypotheses[row]
    highest = model.ceiling if model.dimensions == 3 else max(fix.position[2], _LOWEST_CEILING)
    bounds = diagonal(reach(model) ** -2, highest**-2 if fix.axes == 3 else 1.0)
    covariance = inverse(added(bounds, inverse(symmetric(fix.covariance)), 1 / _VAGUE))
    imm.start(motion, model, vector(fix.position), covariance, fix.axes)
    if fix.axes > model.dimensions:
        flight.expect_approach(motion, model)
    motion.time_ns, own.prior_cost, own.lead, own.taxied, own.word = time_ns, 0.0, 0.0, 0, 0
    own.altitude_ns = own.word_ns = time_ns - LONG_AGO_NS
    air_ground.forget(own, time_ns)
    path_states.forget(memory.pool.paths[row])
    return row


@step
def fit_of(branch: Branch) -> Fit:
    likelihood = Likelihood(
        vector(branch.point), symmetric(branch.information), vector(branch.info_vector)
    )
    return Fit(vector(branch.position), symmetric(branch.covariance), branch.emission, likelihood)


@step
def _store_fit(branch: Branch, fit: Fit) -> None:
    store_vector(branch.position, fit.position)
    store_symmetric(branch.covariance, fit.covariance)
    store_vector(branch.point, fit.likelihood.point)
    store_symmetric(branch.information, fit.likelihood.information)
    store_vector(branch.info_vector, fit.likelihood.info_vector)
    branch.emission = fit.emission


@step
def _posterior_mean(prior: Prior, likelihood: Likelihood) -> Vector:
    """As the solver sees it, with one Gaussian prior. The IMM's own may be many sigmas from it."""
    point, information, info_vector = likelihood
    pull = along(info_vector, times(prior.information, minus(prior.position, point)), 1.0)
    return along(point, times(inverse(added(information, prior.information, 1.0)), pull), 1.0)


@step
def update(
    memory: RobustState,
    model: Model,
    row: int,
    parent: int,
    heard: Arrivals,
    header: MeasurementHeader,
    start: Vector,
    emission: float,
) -> None:
    """Update a predicted hypothesis, and note in a `Branch` how that went.

    The solver sets out from `start` and `emission`, or from the prediction if the latter is NaN.
    """
    pool, workspace = memory.pool, memory.workspace
    motion, own, paths = pool.motions[row], pool.hypotheses[row], pool.paths[row]
    own.branch = memory.counters.branches
    memory.counters.branches += 1
    branch, arrivals = memory.branches[own.branch], memory.solved[own.branch][: len(heard)]
    branch.parent, branch.arrivals = parent, len(heard)
    for index in range(len(heard)):
        arrivals[index] = heard[index]

    # A pressure altitude corrects the filter at once. A geometric one joins the arrivals.
    total, height, branch.height_variance = 0.0, np.nan, np.inf
    if altitude.is_reported(header):
        total, height, branch.height_variance = altitude.use(motion, own, model, header, workspace)
    by_pressure = motion.axes == 3 and np.isnan(header.altitude)
    branch.pressure_height = height if by_pressure else np.nan
    geometric = np.nan if by_pressure or motion.axes == 2 else height

    path_states.recall(paths, memory.blocking, model, arrivals, header.time_ns)
    nlos_bias.expect(motion, memory.bias_noise, model, arrivals)
    position, covariance = vector(motion.position), symmetric(motion.position_covariance)
    z_variance = covariance[5] * (motion.axes > model.dimensions and parent != NO_PARENT)
    local = model_for(memory.views, model, motion.axes, model.altitude_variance, z_variance)
    prior = Prior(position, inverse(covariance), geometric)
    fit = solve_near(arrivals, local, prior, position if np.isnan(emission) else start, emission)
    _store_fit(branch, fit)
    branch.loose = covariance[0] + covariance[3] > (_LOOSE * model.sigma) ** 2 / 2
    branch.shift = quadratic(prior.information, minus(fit.position, position))
    gaussian = imm.correct(motion, model, fit.likelihood, workspace)
    direct = _posterior_mean(prior, fit.likelihood) if motion.biases else fit.position
    store_vector(branch.corrected, direct)
    if len(arrivals) > 2:
        if not np.isnan(geometric):  # The solver has taken it in with the arrivals.
            miss = geometric - height_and_up(model, direct)[0]
            total = log_gaussian(miss, model.altitude_variance)
        total += gaussian
    needed = stations_needed(model, height)
    if nlos_bias.are_worth_keeping(motion, memory.blocking, model, arrivals, needed):
        total += nlos_bias.update(motion, paths, memory.bias_noise, model, arrivals, fit, workspace)
    elif len(arrivals) >= needed:
        nlos_bias.forget(motion)

    if parent != NO_PARENT:
        elapsed = (header.time_ns - pool.motions[parent].time_ns) * 1e-9
        if motion.axes == 2:
            air_ground.note_squared_height(motion, own, model, arrivals, fit.likelihood, elapsed)
        unseen = elapsed > PARKED_SECONDS and motion.probability[HOLDING] < 0.5
        if branch.loose and (unseen or len(arrivals) == 2) and not model.wide_area:
            own.lead = 0.0  # Late arrivals, or pairs, may have led it anywhere.
            path_states.forget(paths)
    path_states.remember(paths, arrivals, header.time_ns)
    word = air_ground.note_word(own, header)
    if model.dimensions == 2:
        total += air_ground.word_log_likelihood(word, motion.axes)
    branch.log_likelihood = total


@step
def log_likelihood(memory: RobustState, model: Model, row: int, time_ns: int) -> float:
    """Return that of the transmission, under a hypothesis that it has just updated from a parent.

    Call it only once. A settled track needs none, which is why it is not part of the update.
    """
    number = memory.pool.hypotheses[row].branch
    branch = memory.branches[number]
    arrivals, before = memory.solved[number][: branch.arrivals], memory.pool.paths[branch.parent]
    if len(arrivals) == 2:
        return branch.log_likelihood + np.log(arrivals[0].density)
    lasting = nlos_bias.are_lasting(memory.blocking)
    nlos_bias.allow_for_repeats(before, memory.bias_noise, model, arrivals, time_ns, lasting)
    likelihood, position = fit_of(branch).likelihood, vector(branch.corrected)
    return branch.log_likelihood + log_likelihood_at_point(arrivals, model, likelihood, position)
