"""What tracking hands to the calibration."""

from typing import NamedTuple

from mlat_ros.estimation.records import NO_FIT, Fit
from mlat_ros.estimation.vectors import Vector


class Lesson(NamedTuple):
    """What a filter's solution can teach about the stations."""

    weighed: bool
    """Whether the receptions hold each arrival's weight and error."""
    trusted: bool
    anew: bool
    """Whether the track began again here, so that nothing links it to its past."""
    fit: Fit


NO_LESSON = Lesson(False, False, False, NO_FIT)


class Target(NamedTuple):
    """The track that a lesson comes from."""

    slot: int
    time_ns: int
    position: Vector
    interval: float
    confirmed: bool
