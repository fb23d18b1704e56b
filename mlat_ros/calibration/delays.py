"""Learns the stations' fixed delays from the traffic, at sites with no reference transponder.

It is least squares on the offsets and all positions at once. Each position is eliminated from the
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
PRIOR_SIGMAS = 0.5
"""How large offsets are expected to be, against one arrival's noise."""
RIDGE = 0.012
"""Errors that vary with the place never average out, so some doubt stays however much is heard."""

_ITERATIONS = 30
_WHOLE = 4  # Receptions that fix a position by themselves.
_STATION = record(floats("delay", "pull", "heard", "gradient", "search", "image"))
_WINDOW = record(
    [("open", "i8"), ("time_ns", "i8"), ("information", "f8", (3, 3)), ("pull", "f8", 3)]
)


class Delays(NamedTuple):
    stations: Rows
    """Each one's delay, its row of the equations, and room to solve them."""
    information: Floats
    windows: Rows
    """For each slot, the normal equations of the position that is being gathered."""
    couplings: Floats
    """For each slot and station, between that position and the station's delay."""


def new_delays(stations: int, slots: int) -> Delays:
    return Delays(
        np.zeros(stations, _STATION),
        np.zeros((stations, stations)),
        np.zeros(slots, _WINDOW),
        np.zeros((slots, stations, 3)),
    )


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


@step
def _apply_equations(delays: Delays, model: Record) -> None:
    """Multiply the stations' `search` by the normal matrix, into their `image`."""
    for row in range(len(delays.stations)):
        station = delays.stations[row]
        image = ((PRIOR_SIGMAS * model.sigma) ** -2 + RIDGE * station.heard) * station.search
        for column in range(len(delays.stations) if station.heard else 0):
            image += delays.information[row, column] * delays.stations[column].search
        station.image = image


@step
def solve(delays: Delays, model: Record) -> None:
    """Solve the normal equations by conjugate gradients, which need no room but three vectors."""
    square = 0.0
    for station in delays.stations:
        station.delay, station.gradient = 0.0, station.pull
        station.search = station.gradient
        square += station.gradient**2
    enough = 1e-12 * square
    for _ in range(_ITERATIONS):
        _apply_equations(delays, model)
        curvature, before, square = 0.0, square, 0.0
        for station in delays.stations:
            curvature += station.search * station.image
        if not (before > enough and 0 < curvature < np.inf):
            break
        for station in delays.stations:
            station.delay += before / curvature * station.search
            station.gradient -= before / curvature * station.image
            square += station.gradient**2
        for station in delays.stations:
            station.search = station.gradient + square / before * station.search
