"""Chooses the few stations whose moves are not zero, from the normal equations of all moves.

Each station's prior is a spike, if it is in its place, or else a slab. A set of stations is judged
by its marginal likelihood. The unknowns are every station's east, and then every station's north.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Booleans, Floats

_SPIKE, _RISE = 10.0, 1000.0  # Metres. The second is for a height that was given in feet.
_COST = 2.0  # Log-odds against each misplaced station.


class Equations(NamedTuple):
    information: Floats
    info_vector: Floats
    slabs: Floats
    """For each station, the sigma of its move if it is misplaced."""


class Selection(NamedTuple):
    log_evidence: float
    """It lacks a constant."""
    freed: Booleans
    moves: Floats
    covariances: Floats


def posterior(equations: Equations, freed: Booleans) -> Selection:
    information, info_vector, slabs = equations
    sigmas = np.where(freed, slabs, _SPIKE)
    total = information + np.diag(np.tile(sigmas**-2, 2))
    covariance = np.linalg.inv(total)
    moves = covariance @ info_vector
    evidence = (info_vector @ moves - np.linalg.slogdet(total)[1]) / 2 - 2 * np.log(sigmas).sum()
    blocks = np.einsum("asbs->sab", covariance.reshape(2, len(freed), 2, len(freed)))
    return Selection(evidence - _COST * freed.sum(), freed.copy(), moves.reshape(2, -1).T, blocks)


def toggled(now: Selection, slabs: Floats) -> tuple[Floats, Floats, Floats]:
    """Give each station by itself the other prior. Return the gains, moves and covariances."""
    sign = np.where(now.freed, 1.0, -1.0)
    change = sign * (_SPIKE**-2 - slabs**-2)
    factors = np.linalg.inv(np.eye(2) + change[:, None, None] * now.covariances)
    moves = np.einsum("sab,sb->sa", factors, now.moves)
    gains = sign * (2 * np.log(slabs / _SPIKE) + _COST)
    gains += (np.linalg.slogdet(factors)[1] - change * (moves * now.moves).sum(axis=1)) / 2
    return gains, moves, factors @ now.covariances


def _climb(equations: Equations, freed: Booleans, allowed: Booleans) -> Selection:
    for _ in range(3 * len(freed)):
        now = posterior(equations, freed)
        if (gains := toggled(now, equations.slabs)[0] * allowed).max() <= 1e-6:
            break
        freed[gains.argmax()] ^= True
    return now


def select(equations: Equations, barred: int = -1) -> Selection:
    """Toggle one station at a time while that gains, from none freed and from all but `barred`."""
    allowed = np.arange(len(equations.slabs)) != barred
    both = (_climb(equations, allowed & start, allowed) for start in (False, True))
    return max(both, key=lambda own: own.log_evidence)


def single_rises(information: Floats, info_vector: Floats, slabs: Floats) -> tuple[Floats, Floats]:
    """Return each station's rise if its height alone is wrong, and the log-odds of that.

    They are against the best moves on the level. The rises are the last third of the unknowns.
    """
    level = slice(2 * len(slabs))
    equations = Equations(information[level, level], info_vector[level], slabs)
    rival = select(equations).log_evidence - posterior(equations, slabs < 0).log_evidence
    total = equations.information + np.eye(level.stop) * _SPIKE**-2
    cross = information[level, level.stop :]
    gain = np.linalg.solve(total, cross)
    precisions = information.diagonal()[level.stop :] - (cross * gain).sum(axis=0) + _RISE**-2
    rises = (info_vector[level.stop :] - equations.info_vector @ gain) / precisions
    return rises, (precisions * rises**2 - np.log(precisions * _RISE**2)) / 2 - _COST - rival
