"""GOSPA, the distance between a set of true positions and a set of estimates with no identities."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Integers

CUTOFF = 50.0
"""Metres, beyond which an estimate is a false one and its target a missed one."""


class Gospa(NamedTuple):
    """The three parts are in m², and add up to the square of `distance`."""

    localisation: float
    missed: float
    false: float
    pairs: Integers
    """A row for each target that was found: its index, and its estimate's."""

    @property
    def distance(self) -> float:
        return float(np.sqrt(self.localisation + self.missed + self.false))


def distances(these: Floats, those: Floats) -> Floats:
    """Return the distance from each row of one to each row of the other."""
    return np.linalg.norm(these[:, None] - those, axis=2)


def gospa(truth: Floats, estimates: Floats, cutoff: float = CUTOFF) -> Gospa:
    """Return the generalised optimal sub-pattern assignment metric, with alpha = 2 and p = 2.

    d² is the least, over all pairings, of Σ |x - y|² + c²/2 for each point left unpaired.
    Both arrays have a row for each point, and the same number of columns.
    """
    from scipy.optimize import linear_sum_assignment  # It takes 0.3 s to import.

    squares = np.minimum(distances(truth, estimates), cutoff) ** 2
    pairs = np.column_stack(linear_sum_assignment(squares))
    paired = squares[pairs[:, 0], pairs[:, 1]]
    found, penalty = paired < cutoff**2, cutoff**2 / 2
    missed, false = (penalty * (len(own) - int(found.sum())) for own in (truth, estimates))
    return Gospa(float(paired[found].sum()), missed, false, pairs[found])
