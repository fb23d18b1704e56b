"""From a row of a batch to the receptions that a filter may use."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Integers, Rows, Transmissions
from mlat_ros.base.jit import inline_step, step
from mlat_ros.base.records import Record
from mlat_ros.calibration.network import Network
from mlat_ros.calibration.pressure import barometer_at
from mlat_ros.estimation.records import MAX_RECEPTIONS, RECEPTION, Heard
from mlat_ros.estimation.vectors import dot, minus, vector
from mlat_ros.tracking.contract import Signal

BASELINE_MARGIN = 100.0
"""By how many standard deviations a delay may stretch a difference beyond its baseline."""

_HIGHEST = 1e6  # Metres: a larger altitude is no altitude.


class Batch(NamedTuple):
    """`Transmissions` as compiled code takes them."""

    time_ns: Integers
    address: Integers
    altitude: Floats
    bounds: Integers
    station: Integers
    tdoa: Floats
    pressure_altitude: Floats

    @classmethod
    def of(cls, transmissions: Transmissions) -> "Batch":
        checked = transmissions.checked()
        return cls(*checked, checked.pressure_altitude)


class Intake(NamedTuple):
    receptions: Rows
    """The transmission at hand. The last row is room for swapping."""
    listed: Integers
    """For each station, whether that transmission has listed it."""


def new_intake(stations: int) -> Intake:
    return Intake(np.zeros(MAX_RECEPTIONS + 1, RECEPTION), np.zeros(stations, np.int64))


@inline_step
def signal_of(batch: Batch, number: int, network: Network) -> Signal:
    altitude, pressure = batch.altitude[number], batch.pressure_altitude[number]
    return Signal(
        number,
        batch.time_ns[number],
        batch.address[number],
        altitude if abs(altitude) < _HIGHEST else np.nan,
        pressure if abs(pressure) < _HIGHEST else np.nan,
        barometer_at(network.weather.solution, pressure),
        network.common.systematic,
        network.common.epoch,
    )


@inline_step
def load(intake: Intake, batch: Batch, number: int, model: Record, counts: Record) -> int:
    """Load a transmission's sound receptions, as the stations timed them. Return how many."""
    count = 0
    for index in range(batch.bounds[number], batch.bounds[number + 1]):
        station, arrival = batch.station[index], batch.tdoa[index] * model.signal_speed
        if not 0 <= station < len(intake.listed):
            counts.unknown_station += 1
        elif not abs(arrival) < np.inf:
            counts.not_finite += 1
        elif intake.listed[station]:
            counts.repeated_station += 1
        elif count == MAX_RECEPTIONS:
            counts.surplus += 1
        else:
            reception, intake.listed[station] = intake.receptions[count], 1
            reception.station, reception.index, reception.arrival = station, index, arrival
            count += 1
    for reception in intake.receptions[:count]:
        intake.listed[reception.station] = 0
    return count


@step
def _too_far_apart(one: Record, other: Record, margin: float) -> bool:
    excess = abs(one.arrival - other.arrival) - margin
    baseline = minus(vector(one.place), vector(other.place))
    return excess > 0 and excess * excess > dot(baseline, baseline)


@step
def _move_to_end(receptions: Rows, index: int, count: int) -> None:
    receptions[MAX_RECEPTIONS] = receptions[index]
    for later in range(index + 1, count):
        receptions[later - 1] = receptions[later]
    receptions[count - 1] = receptions[MAX_RECEPTIONS]


@step
def drop_impossible(receptions: Rows, count: int, model: Record, counts: Record) -> int:
    """Drop arrivals that no position could cause, and return how many are left."""
    margin = BASELINE_MARGIN * model.sigma
    while count >= 2:
        earliest, sound = receptions[0], True
        for reception in receptions[:count]:
            if reception.arrival < earliest.arrival:
                earliest = reception
        for reception in receptions[:count]:
            sound = sound and not _too_far_apart(reception, earliest, margin)
        if sound:
            break
        worst, most = 0, (0, -np.inf)
        for index in range(count):
            conflicts = 0
            for other in receptions[:count]:
                conflicts += _too_far_apart(receptions[index], other, margin)
            if (conflicts, receptions[index].arrival) > most:
                worst, most = index, (conflicts, receptions[index].arrival)
        _move_to_end(receptions, worst, count)
        counts.impossible += 1
        count -= 1
    return count


@step
def put_unset_last(receptions: Rows, count: int, model: Record) -> int:
    """Move those whose clocks are too little known to the end. Return how many are not."""
    for index in range(count - 1, -1, -1):
        if receptions[index].variance > (BASELINE_MARGIN * model.sigma) ** 2:
            _move_to_end(receptions, index, count)
            count -= 1
    return count


@step
def put_faulty_last(receptions: Rows, count: int, health: Rows) -> int:
    """Move the receptions of stations that are set aside to the end. Return how many are not."""
    usable = count
    for index in range(count - 1, -1, -1):
        if health[receptions[index].station].set_aside:
            _move_to_end(receptions, index, usable)
            usable -= 1
    return usable


@inline_step
def fingerprint(heard: Heard, batch: Batch) -> float:
    """Return a number that tells two transmissions with one address and time apart."""
    total = 0.0
    for reception in heard:
        number = reception.station + 1.0
        total += number * number * number + 1e6 * batch.tdoa[reception.index]
    return total
