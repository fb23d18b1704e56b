"""Keeps lasting delays as states, so that a blocked path still measures motion."""

import numpy as np

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, blank, floats, record
from mlat_ros.estimation import extras, motion
from mlat_ros.estimation.extras import EMISSION, NONE, Reading
from mlat_ros.estimation.records import Fit, Heard
from mlat_ros.estimation.robust import LEAST_WEIGHT, Prior, centre_of, regress
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.estimation.vectors import diagonal, minus, vector

MOST_DELAYS = motion.X - 2
"""The other two extras are for the pressure altitude and the time of emission."""

HABITS = record(floats("lasting", "wander", "jitter"))
"""How delays behave at the site: the chance that a blocked path keeps its delay, the variance that
a delay gains in a second, and that of one reading of it. Both are for a typical delay, in m^2."""

_FIRST_HABITS = (0.9, 1.0, 1.0)  # The last two in timing variances. All are soon learned.
_LASTING_RANGE, _VARIANCE_RANGE = (0.3, 0.98), (0.01, 50.0)  # Bounds on what is learned.
_LEARNING_RATE = 0.004  # For each reading: a few hundred tell wander from jitter.
_LEAST_SCALE = 0.2  # Of a typical delay's variances: even a slight delay wanders.
_PLENTY = 5  # Direct paths beyond those needed, with which delays add nothing worth their cost.
_LEAST_PERSISTENCE = 0.6  # Below this chance of staying blocked, delays are gone too soon.
_WILDEST = 4.0  # Sigmas: one stray reading must not count for many.
_NO_DELAY, _WELL_KNOWN = 2.5, 4.0  # Timing sigmas, of a delay and of its uncertainty.
# Timing sigmas to which the other stations check an arrival. Better, it is checked already; worse,
# they would take minutes to tell.
_ON_TRIAL = (8.0, 60.0)
_VAGUEST = 10.0  # Timing sigmas: a delay that is known no better is forgotten.


def new_habits(sigma: float) -> Record:
    habits = blank(HABITS)
    habits.lasting = _FIRST_HABITS[0]
    habits.wander, habits.jitter = _FIRST_HABITS[1] * sigma**2, _FIRST_HABITS[2] * sigma**2
    return habits


@step
def _scale(model: Record, delay: float) -> float:
    """A longer way round changes faster."""
    return _LEAST_SCALE + (delay / model.delay_scale) ** 2


@step
def let_wander(own: Record, habits: Record, model: Record, elapsed: float) -> None:
    for index in range(motion.X - own.extras, motion.X):  # Removal moves only those passed.
        if own.owners[index] >= 0:
            delay, variance = extras.moments(own, index)
            variance_added = habits.wander * _scale(model, delay) * elapsed
            extras.drift(own, index, 0.0, variance_added)
            if variance + variance_added > (_VAGUEST * model.sigma) ** 2 * (
                1 + _scale(model, delay)
            ):
                extras.remove(own, index)


@step
def expect(own: Record, habits: Record, model: Record, heard: Heard) -> None:
    """Give each reception the delay that its path is known to have."""
    for reception in heard:
        reception.lasting = 0.0
        index = extras.find(own, reception.station) if own.extras else NONE
        if index != NONE:
            reception.delay, variance = extras.moments(own, index)
            reception.delay_variance = variance + habits.jitter * _scale(model, reception.delay)
            reception.lasting = habits.lasting


@step
def _learn(habits: Record, model: Record, sigmas: float, before: float) -> None:
    """Innovations that follow each other mean more wander; those that alternate, more jitter."""
    excess, runs = (sigmas * sigmas - 1) / 2, sigmas * before
    least, most = _VARIANCE_RANGE[0] * model.sigma**2, _VARIANCE_RANGE[1] * model.sigma**2
    habits.wander = min(
        max(habits.wander * (1 + _LEARNING_RATE * (excess + 2 * runs)), least), most
    )
    habits.jitter = min(
        max(habits.jitter * (1 + _LEARNING_RATE * (excess - 2 * runs)), least), most
    )


@step
def are_worth_keeping(
    own: Record, blocking: Record, model: Record, heard: Heard, needed: int
) -> bool:
    direct = 0.0
    for reception in heard:
        direct += reception.weight
    lasting = blocking.persistence > _LEAST_PERSISTENCE and applies(model, Rule.LASTING_DELAYS)
    # Those that are kept already are not given up for one good transmission.
    return lasting and len(heard) >= needed and direct < needed + _PLENTY + (own.extras > 0) - 0.5


@step
def forget(own: Record) -> None:
    for index in range(motion.X - own.extras, motion.X):
        if own.owners[index] >= 0:
            extras.remove(own, index)


@step
def update(
    own: Record, links: Rows, habits: Record, model: Record, heard: Heard, fit: Fit, spare: Record
) -> None:
    """After the direct paths have corrected a track, use the others."""
    for reception in heard:
        if reception.lasting:
            habits.lasting += _LEARNING_RATE * (reception.same - habits.lasting * reception.late)
            # A delay that has turned out to be none is none.
            cleared = (
                reception.delay < _NO_DELAY * np.sqrt(reception.noise)
                and reception.delay_variance < (_WELL_KNOWN * model.sigma) ** 2
            )
            if cleared and reception.same >= 0.5:
                reception.late = reception.same = 0.0
            if reception.same < 0.5:
                extras.remove(own, extras.find(own, reception.station))
    habits.lasting = min(max(habits.lasting, _LASTING_RANGE[0]), _LASTING_RANGE[1])
    # The direct paths give the time of emission, and every other reading shares its error.
    centre = centre_of(heard)
    shared = extras.add(own, EMISSION, min(1 / centre.precision, model.extent**2))
    for known in (True, False):
        for reception in heard:
            if reception.late < 0.5 or (reception.lasting > 0 and reception.same >= 0.5) != known:
                continue
            link, slope = (
                links[reception.station],
                minus(vector(reception.direction), centre.direction),
            )
            variance = reception.noise + habits.jitter * _scale(
                model, reception.delay if known else reception.error
            )
            reading = Reading(
                fit.evidence.point, slope, reception.residual - centre.residual, variance, shared
            )
            if known:
                sigmas = extras.observe(
                    own, model, reading, extras.find(own, reception.station), spare
                )
                sigmas = min(max(sigmas, -_WILDEST), _WILDEST)
                _learn(habits, model, sigmas, link.innovation)
                link.innovation = sigmas
            elif own.extras <= MOST_DELAYS:
                extras.add_from(own, reception.station, reading, spare)
                link.innovation = 0.0
    extras.remove(own, shared)
    motion.summarise(own)


@step
def without_unchecked(heard: Heard, model: Record, fit: Fit) -> Fit:
    """Solve a fix again without the arrival that alone holds it in some direction, if any does."""
    alone = heard[0]
    for reception in heard:
        if reception.weight * reception.spread > alone.weight * alone.spread:
            alone = reception
    if (
        alone.weight < 0.5
        or not _ON_TRIAL[0] * model.sigma < alone.spread < _ON_TRIAL[1] * model.sigma
    ):
        return fit
    alone.weight = alone.precision = LEAST_WEIGHT
    alone.late = alone.lasting = 1.0
    prior = Prior(fit.position, diagonal(model.extent**-2, 1.0), np.nan)
    return regress(heard, model, prior, fit.evidence.point)[0]


@step
def put_on_trial(
    own: Record,
    habits: Record,
    model: Record,
    heard: Heard,
    reception: Record,
    fit: Fit,
    spare: Record,
) -> None:
    """Give an arrival a delay of unknown size, so that the other stations can tell if it is 0."""
    centre = centre_of(heard)
    slope, value = (
        minus(vector(reception.direction), centre.direction),
        reception.residual - centre.residual,
    )
    reading = Reading(
        fit.evidence.point, slope, value, reception.noise + 1 / centre.precision, NONE
    )
    extras.add_from(own, reception.station, reading, spare)
