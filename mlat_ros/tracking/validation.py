"""From a row of a batch to the receptions that a filter may use."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import CORRECTION, Floats, Integers, Transmissions
from mlat_ros.base.records import Records, blanks
from mlat_ros.calibration.health import Health
from mlat_ros.calibration.online import Calibration
from mlat_ros.calibration.pressure import barometer_at
from mlat_ros.estimation.records import MAX_ARRIVALS, Arrival, Arrivals, Model
from mlat_ros.estimation.vectors import dot, minus, vector
from mlat_ros.jit import inline_step, step
from mlat_ros.tracking.common.interface import MeasurementHeader
from mlat_ros.tracking.problems import Counts

BASELINE_MARGIN = 100.0
"""By how many standard deviations a delay may stretch a difference beyond its baseline."""

_HIGHEST = 1e6  # Metres: a larger altitude is no altitude.
_LARGEST_CORRECTION = 1e30  # Beyond this, the arithmetic would overflow.


class Batch(NamedTuple):
    """`Transmissions` as compiled code takes them."""

    time_ns: Integers
    address: Integers
    altitude: Floats
    bounds: Integers
    station: Integers
    tdoa: Floats
    pressure_altitude: Floats
    air_ground: Integers
    type_code: Integers
    corrections: Floats
    """For each reception or for none, its station's move in x, y and z, and its added variance."""

    @classmethod
    def of(cls, transmissions: Transmissions) -> "Batch":
        checked = transmissions.checked()
        stated, code = (
            checked.details[own].astype(np.int64) for own in ("air_ground", "type_code")
        )
        rows = np.zeros(0, CORRECTION) if checked.corrections is None else checked.corrections
        corrections = np.array(rows, CORRECTION).view(np.float64).reshape(-1, 4)
        corrections[~(np.abs(corrections) < _LARGEST_CORRECTION)] = 0.0
        np.maximum(corrections[:, 3], 0.0, out=corrections[:, 3])
        return cls(*checked, checked.pressure_altitude, stated, code, corrections)


class ArrivalBuffer(NamedTuple):
    arrivals: Arrivals
    """Those of the transmission at hand. One more row is a workspace for moving them."""
    listed: Integers
    """For each station, whether that transmission has listed it."""


def new_buffer(stations: int) -> ArrivalBuffer:
    return ArrivalBuffer(blanks(Arrival, MAX_ARRIVALS + 1), np.zeros(stations, np.int64))


@inline_step
def header_of(batch: Batch, number: int, calibration: Calibration) -> MeasurementHeader:
    altitude, pressure = batch.altitude[number], batch.pressure_altitude[number]
    return MeasurementHeader(
        number,
        batch.time_ns[number],
        batch.address[number],
        altitude if abs(altitude) < _HIGHEST else np.nan,
        pressure if abs(pressure) < _HIGHEST else np.nan,
        batch.air_ground[number],
        5 <= batch.type_code[number] <= 22 and batch.type_code[number] != 19,
        barometer_at(calibration.barometric.solution, pressure),
        calibration.common.systematic,
        calibration.common.epoch,
    )


@inline_step
def load(buffer: ArrivalBuffer, batch: Batch, number: int, model: Model, counts: Counts) -> int:
    """Load a transmission's sound receptions, as the stations timed them. Return how many."""
    count = 0
    for index in range(batch.bounds[number], batch.bounds[number + 1]):
        station, toa = batch.station[index], batch.tdoa[index] * model.signal_speed
        if not 0 <= station < len(buffer.listed):
            counts.unknown_station += 1
        elif not abs(toa) < np.inf:
            counts.not_finite += 1
        elif buffer.listed[station]:
            counts.repeated_station += 1
        elif count == MAX_ARRIVALS:
            counts.surplus += 1
        else:
            arrival, buffer.listed[station] = buffer.arrivals[count], 1
            arrival.station, arrival.index, arrival.toa = station, index, toa
            count += 1
    for arrival in buffer.arrivals[:count]:
        buffer.listed[arrival.station] = 0
    return count


@step
def _too_far_apart(one: Arrival, other: Arrival, margin: float) -> bool:
    excess = abs(one.toa - other.toa) - margin
    baseline = minus(vector(one.receiver), vector(other.receiver))
    return excess > 0 and excess * excess > dot(baseline, baseline)


@step
def _move_to_end(arrivals: Arrivals, index: int, count: int) -> None:
    arrivals[MAX_ARRIVALS] = arrivals[index]
    for later in range(index + 1, count):
        arrivals[later - 1] = arrivals[later]
    arrivals[count - 1] = arrivals[MAX_ARRIVALS]


@step
def drop_impossible(arrivals: Arrivals, count: int, model: Model, counts: Counts) -> int:
    """Drop arrivals that no position could cause, and return how many are left."""
    margin = BASELINE_MARGIN * model.sigma
    while count >= 2:
        earliest, sound = arrivals[0], True
        for arrival in arrivals[:count]:
            if arrival.toa < earliest.toa:
                earliest = arrival
        for arrival in arrivals[:count]:
            sound = sound and not _too_far_apart(arrival, earliest, margin)
        if sound:
            break
        worst, most = 0, (0, -np.inf)
        for index in range(count):
            conflicts = 0
            for other in arrivals[:count]:
                conflicts += _too_far_apart(arrivals[index], other, margin)
            if (conflicts, arrivals[index].toa) > most:
                worst, most = index, (conflicts, arrivals[index].toa)
        _move_to_end(arrivals, worst, count)
        counts.impossible += 1
        count -= 1
    return count


@step
def put_unset_last(arrivals: Arrivals, count: int, model: Model) -> int:
    """Move those whose clocks are too little known to the end. Return how many are not."""
    for index in range(count - 1, -1, -1):
        if arrivals[index].variance > (BASELINE_MARGIN * model.sigma) ** 2:
            _move_to_end(arrivals, index, count)
            count -= 1
    return count


@step
def put_faulty_last(arrivals: Arrivals, count: int, health: Records[Health]) -> int:
    """Move the receptions of stations that are set aside to the end. Return how many are not."""
    usable = count
    for index in range(count - 1, -1, -1):
        if health[arrivals[index].station].set_aside:
            _move_to_end(arrivals, index, usable)
            usable -= 1
    return usable


@inline_step
def fingerprint(arrivals: Arrivals, batch: Batch) -> float:
    """Return a number that tells two transmissions with one address and time apart."""
    total = 0.0
    for arrival in arrivals:
        number = arrival.station + 1.0
        total += number * number * number + 1e6 * batch.tdoa[arrival.index]
    return total
