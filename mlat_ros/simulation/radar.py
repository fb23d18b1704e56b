"""A surface movement radar: a beam that turns clockwise, and gives a plot for each body."""

import numpy as np
from numpy.random import Generator

from mlat_ros.base.data import Floats, Integers, Rows
from mlat_ros.simulation.detections import detections
from mlat_ros.simulation.surface import STEPS, Bodies
from mlat_ros.site.areas import movement_area, sample
from mlat_ros.site.model import Site
from mlat_ros.site.shadows import Shadows

SCAN = 1.0
"""Seconds for one turn. The beam points north at the start of the run."""
BIAS = np.array([2.0, -1.5])
"""Metres east and north by which every plot is off, as after a rough survey."""
LAG = 0.08
"""Seconds by which a plot's position is older than its stamp."""
DETECTED, CLUTTER_DETECTED = 0.93, 0.7
"""The shares of scans that show a body in plain view, and a piece of fixed clutter."""
FIXED_CLUTTER, FALSE_PLOTS = 12, 2.0
"""Signs and masts that return an echo; and the mean number of random plots in a second."""

_RANGE = 5000.0  # Metres: enough for a large airport from a mast at its edge.
_LENGTH_ERROR = 0.1  # Of the length.
_CLUTTER_LENGTHS = 2.0, 10.0  # Metres: as long as vehicles, so that length does not give it away.
_VERGE = 40.0  # Metres beside the pavement that the radar does not blank.
_PLACES = 20_000  # At which clutter may lie: so many that false plots seldom repeat.


def beam_crossings(seconds: Floats, offsets: Floats) -> tuple[Integers, Integers, Floats]:
    """Return the row, the step and the share of that step at which the beam passes each body.

    `offsets` are from the radar, with a row for each body and a column for each time.
    """
    turns = seconds / SCAN - np.arctan2(offsets[..., 0], offsets[..., 1]) / (2 * np.pi)
    to_go, gained = -turns[:, :-1] % 1, (np.diff(turns) + 0.5) % 1 - 0.5
    row, step = np.nonzero(to_go < gained)
    return row, step, to_go[row, step] / gained[row, step]


class Radar:
    def __init__(
        self, site: Site, sensor: int, place: Floats, shadows: Shadows | None, random: Generator
    ) -> None:
        self._sensor, self._sigma = sensor, site.sensors[sensor].sigma
        self._place, self._shadows, self._random = place, shadows, random
        pavement = movement_area(site)
        watched = pavement.buffer(_VERGE)
        self._watched = site.at_nominal_height(sample(watched, _PLACES))
        verges = site.at_nominal_height(sample(watched - pavement, _PLACES))
        self._clutter = random.choice(verges, FIXED_CLUTTER)
        self._clutter_lengths = random.uniform(*_CLUTTER_LENGTHS, FIXED_CLUTTER)

    def scan(self, bodies: Bodies) -> Rows:
        """Return the plots of one second, in no order."""
        random = self._random
        false = random.choice(self._watched, random.poisson(FALSE_PLOTS))
        still = np.repeat(np.concatenate([self._clutter, false])[:, None], STEPS + 1, axis=1)
        middles = np.concatenate([bodies.middle, still])
        false_lengths = random.uniform(*_CLUTTER_LENGTHS, len(false))
        lengths = np.concatenate([bodies.length, self._clutter_lengths, false_lengths])
        counts = len(bodies.length), FIXED_CLUTTER, len(false)
        chances = np.repeat([DETECTED, CLUTTER_DETECTED, 1.0], counts)
        row, step, share = beam_crossings(bodies.seconds, middles - self._place)
        start, end = middles[row, step], middles[row, step + 1]
        places = start + (share - LAG * STEPS)[:, None] * (end - start)
        seen = random.random(len(row)) < chances[row]
        seen &= np.linalg.norm(places - self._place, axis=1) < _RANGE
        if self._shadows:
            seen &= ~self._shadows.blocked(places, self._place[None])[:, 0]
        places[:, :2] += BIAS + random.normal(0.0, self._sigma, (len(row), 2))
        places[:, 2] = np.nan
        measured = lengths[row] * random.normal(1.0, _LENGTH_ERROR, len(row))
        seconds = bodies.seconds[step] + share / STEPS
        return detections(seconds, self._sensor, places, measured)[seen]
