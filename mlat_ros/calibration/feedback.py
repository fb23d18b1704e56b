"""What tracking hands to the calibration."""

import math
from typing import NamedTuple

from mlat_ros.estimation.records import NO_FIT, Fit
from mlat_ros.estimation.vectors import ZERO_MATRIX, Symmetric, Vector


class Feedback(NamedTuple):
    """What a filter's solution can show about the stations."""

    weighed: bool
    """Whether the receptions hold each arrival's weight and error."""
    trusted: bool
    """Whether one place holds nearly all the probability."""
    restarted: bool
    """Whether the track began again here, so that nothing links it to its past."""
    fit: Fit
    lasting: Symmetric
    """The part of the position's covariance that more transmissions would not shrink."""
    repeats: float
    """How many successive transmissions share their errors."""
    pressure_height: float
    """What a pressure altitude was taken to mean, or NaN."""
    height_variance: float
    """Of that. On the ground, the square of how high the target may be after all."""
    axes: int
    """Of the fit. The track may have taken off or landed since."""


NO_FEEDBACK = Feedback(False, False, False, NO_FIT, ZERO_MATRIX, 1.0, math.nan, 0.0, 2)


class TrackSummary(NamedTuple):
    """The track that the feedback comes from."""

    slot: int
    address: int
    time_ns: int
    position: Vector
    interval: float
    confirmed: bool
    moving: bool
    axes: int
    z_variance: float
    pressure_altitude: float
