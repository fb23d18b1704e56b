"""Gathers the normal equations of the stations' fixed delays, for `delay_solver.py`.

It is least squares on the delays and all positions at once. Each position is eliminated from the
normal equations as soon as enough arrivals have been gathered for it.
"""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.base.records import Record, Records, blanks, integer, real, reals
from mlat_ros.estimation.records import Arrivals, Likelihood, Model
from mlat_ros.estimation.vectors import (
    ZERO,
    ZERO_MATRIX,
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
from mlat_ros.jit import step

WINDOW_NS = 250_000_000
"""Pairs within this time count as seeing the same error of position."""

_WHOLE = 4  # Receptions that fix a position by themselves.


class Delay(Record):
    given = base = delay = info_vector = heard = real()


class _Window(Record):
    open = time_ns = integer()
    information = reals(3, 3)
    info_vector = reals(3)


class Delays(NamedTuple):
    stations: Records[Delay]
    """Each one's delay, as the sum of what the site has `given`, a `base` that a search or a step
    gave, and a `delay` that these equations give; and its part of their right-hand side.
    """
    information: Floats
    windows: Records[_Window]
    """For each slot, the normal equations of the position that is being gathered."""
    couplings: Floats
    """For each slot and station, between that position and the station's delay."""


def new_delays(given: Floats, slots: int) -> Delays:
    stations = len(given)
    delays = Delays(
        blanks(Delay, stations),
        np.zeros((stations, stations)),
        blanks(_Window, slots),
        np.zeros((slots, stations, 3)),
    )
    delays.stations[Delay.given] = given
    return delays


@step
def _eliminate_position(delays: Delays, model: Model, slot: int) -> None:
    window, couplings, vague = delays.windows[slot], delays.couplings[slot], model.extent**-2
    covariance = inverse(added(symmetric(window.information), diagonal(vague, vague), 1.0))
    for row in range(len(couplings)):
        gain = times(covariance, vector(couplings[row]))
        if dot(gain, gain) > 0:
            delays.stations[row].info_vector -= dot(gain, vector(window.info_vector))
            for column in range(len(couplings)):
                delays.information[row, column] -= dot(gain, vector(couplings[column]))
    window.open = 0
    store_symmetric(window.information, ZERO_MATRIX)
    store_vector(window.info_vector, ZERO)
    for coupling in couplings:
        store_vector(coupling, ZERO)


@step
def close_window(delays: Delays, model: Model, slot: int) -> None:
    """The slot's next arrivals will not be from the same place."""
    if delays.windows[slot].open:
        _eliminate_position(delays, model, slot)


@step
def gather(
    delays: Delays,
    model: Model,
    slot: int,
    arrivals: Arrivals,
    likelihood: Likelihood,
    time_ns: int,
) -> None:
    """Add a weighed transmission."""
    window, stations = delays.windows[slot], delays.stations
    if not window.open:
        window.open, window.time_ns = 1, time_ns
    total, direction, residual = 0.0, ZERO, 0.0
    for arrival in arrivals:
        total += arrival.precision
    for arrival in arrivals:
        share = arrival.precision / total
        direction = along(direction, vector(arrival.direction), share)
        residual += share * (arrival.residual + stations[arrival.station].delay)
    info_vector = along(vector(window.info_vector), likelihood.info_vector, 1.0)
    for arrival in arrivals:
        index, precision = arrival.station, arrival.precision
        station, coupling = stations[index], delays.couplings[slot, index]
        row = minus(vector(arrival.direction), direction)
        store_vector(coupling, along(vector(coupling), row, precision))
        info_vector = along(
            info_vector, row, precision * station.delay
        )  # As if it had not been corrected.
        station.info_vector += precision * (arrival.residual + station.delay - residual)
        station.heard += precision * (1 - precision / total)
        delays.information[index, index] += precision
        for other in arrivals:
            delays.information[index, other.station] -= precision * other.precision / total
    store_symmetric(
        window.information, added(symmetric(window.information), likelihood.information, 1.0)
    )
    store_vector(window.info_vector, info_vector)
    if len(arrivals) >= _WHOLE or time_ns - window.time_ns > WINDOW_NS:
        _eliminate_position(delays, model, slot)
