"""What passes between the loop and a filter."""

from collections.abc import Callable
from typing import Any, NamedTuple

from mlat_ros.calibration.feedback import Feedback
from mlat_ros.calibration.pressure import Barometer
from mlat_ros.estimation.records import Arrivals, Estimate, Model
from mlat_ros.site.model import Site
from mlat_ros.tracking.common.track_table import TrackTable


class MeasurementHeader(NamedTuple):
    """A transmission, apart from its receptions."""

    number: int
    time_ns: int
    address: int
    altitude: float
    pressure_altitude: float
    air_ground: int
    """An `AirGround`: what the transponder says."""
    is_position: bool
    """Whether it says so by the kind of an ADS-B position, and not by a flag."""
    barometer: Barometer
    systematic: float
    """The variance of each arrival's error that will not average out, against that of its noise."""
    epoch: int
    """Changes when the stations' delays have, so that earlier positions are of no use."""


class FilterResult(NamedTuple):
    """What a filter made of a transmission."""

    slot: int
    """The track that it was given to, or `NO_TRACK` if it belongs to none yet."""
    located: bool
    """Whether there is an estimate at the transmission's time."""
    estimate: Estimate
    on_ground: bool
    verified: bool
    """Whether it counts toward confirming the track."""
    reliable: bool
    """False makes a confirmed track's report a coasting one."""
    feedback: Feedback


UpdateStep = Callable[[Any, TrackTable, Model, int, Arrivals, MeasurementHeader], FilterResult]
"""Given the filter's state and the address's oldest slot, updates a track and weights arrivals."""
PredictStep = Callable[[Any, Model, int, float], Estimate]
"""Returns where a slot's track should be after some seconds, and leaves it as it is."""


class Filter(NamedTuple):
    new_state: Callable[[Site, int], Any]
    """Returns what the filter remembers, for a site and a number of slots."""
    update: UpdateStep
    predict: PredictStep
    judges_stations: bool = False
    """Whether its feedback goes on measuring a station that is set aside, so that it can return."""
