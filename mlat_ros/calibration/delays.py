"""Gathers what trusted tracks say of the stations' fixed delays. `refit.py` solves for them.

It is least squares on the delays and all positions at once. Each position is eliminated from the
normal equations as soon as enough arrivals have been gathered for it.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, floats, record
from mlat_ros.estimation.records import Evidence, Heard
from mlat_ros.estimation.vectors import (
    NOTHING,
    ZERO,
    added,
    along,
    diagonal,
    dot,
    inverse,
    minus,
    store_symmetric,
    store_vector,
    symmetric,
    times,
    vector,
)

WINDOW_NS = 250_000_000
"""Pairs within this time count as seeing the same error of position."""

_WHOLE = 4  # Receptions that fix a position by themselves.
_STATION = record(floats("given", "base", "delay", "pull", "heard"))
_WINDOW = record(
    [("open", "i8"), ("time_ns", "i8"), ("information", "f8", (3, 3)), ("pull", "f8", 3)]
)


class Delays(NamedTuple):
    stations: Rows
    """Each one's delay, as the sum of what the site has `given`, a `base` that a search or a step
    gave, and a `delay` that these equations give; and its part of their right-hand side.
    """
    information: Floats
    windows: Rows
    """For each slot, the normal equations of the position that is being gathered."""
    couplings: Floats
    """For each slot and station, between that position and the station's delay."""


def new_delays(given: Floats, slots: int) -> Delays:
    stations = len(given)
    delays = Delays(
        np.zeros(stations, _STATION),
        np.zeros((stations, stations)),
        np.zeros(slots, _WINDOW),
        np.zeros((slots, stations, 3)),
    )
    delays.stations["given"] = given
    return delays


@step
def _eliminate_position(delays: Delays, model: Record, slot: int) -> None:
    window, couplings, vague = delays.windows[slot], delays.couplings[slot], model.extent**-2
    covariance = inverse(added(symmetric(window.information), diagonal(vague, vague), 1.0))
    for row in range(len(couplings)):
        gain = times(covariance, vector(couplings[row]))
        if dot(gain, gain) > 0:
            delays.stations[row].pull -= dot(gain, vector(window.pull))
            for column in range(len(couplings)):
                delays.information[row, column] -= dot(gain, vector(couplings[column]))
    window.open = 0
    store_symmetric(window.information, NOTHING)
    store_vector(window.pull, ZERO)
    for coupling in couplings:
        store_vector(coupling, ZERO)


@step
def close_window(delays: Delays, model: Record, slot: int) -> None:
    """The slot's next arrivals will not be from the same place."""
    if delays.windows[slot].open:
        _eliminate_position(delays, model, slot)


@step
def gather(
    delays: Delays, model: Record, slot: int, heard: Heard, evidence: Evidence, time_ns: int
) -> None:
    """Add a weighed transmission."""
    window, stations = delays.windows[slot], delays.stations
    if not window.open:
        window.open, window.time_ns = 1, time_ns
    total, direction, residual = 0.0, ZERO, 0.0
    for reception in heard:
        total += reception.precision
    for reception in heard:
        share = reception.precision / total
        direction = along(direction, vector(reception.direction), share)
        residual += share * (reception.residual + stations[reception.station].delay)
    pull = along(vector(window.pull), evidence.pull, 1.0)
    for reception in heard:
        index, precision = reception.station, reception.precision
        station, coupling = stations[index], delays.couplings[slot, index]
        row = minus(vector(reception.direction), direction)
        store_vector(coupling, along(vector(coupling), row, precision))
        pull = along(pull, row, precision * station.delay)  # As if it had not been corrected.
        station.pull += precision * (reception.residual + station.delay - residual)
        station.heard += precision * (1 - precision / total)
        delays.information[index, index] += precision
        for other in heard:
            delays.information[index, other.station] -= precision * other.precision / total
    store_symmetric(
        window.information, added(symmetric(window.information), evidence.information, 1.0)
    )
    store_vector(window.pull, pull)
    if len(heard) >= _WHOLE or time_ns - window.time_ns > WINDOW_NS:
        _eliminate_position(delays, model, slot)
