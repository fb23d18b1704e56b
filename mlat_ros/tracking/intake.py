"""From a row of a batch to the receptions that a filter may use."""

import numpy as np

from mlat_ros.base.data import Rows, Transmissions
from mlat_ros.base.jit import step
from mlat_ros.estimation.records import MAX_RECEPTIONS, Heard, Record
from mlat_ros.estimation.vectors import dot, minus, store_vector, vector
from mlat_ros.tracking.book import Book
from mlat_ros.tracking.clocks import clock_error

BASELINE_MARGIN = 100.0
"""By how many standard deviations a delay may stretch a difference beyond its baseline."""


@step
def load(book: Book, batch: Transmissions, number: int) -> int:
    """Fill `book.receptions` with a transmission's sound ones, and return how many."""
    ledger, model, count = book.ledger, book.model, 0
    for index in range(batch.bounds[number], batch.bounds[number + 1]):
        which, arrival = batch.station[index], batch.tdoa[index] * ledger.signal_speed
        if not 0 <= which < len(book.stations):
            ledger.unknown_station += 1
        elif not abs(arrival) < np.inf:
            ledger.not_finite += 1
        elif book.stations[which].serial == ledger.transmissions:
            ledger.repeated_station += 1
        elif count == MAX_RECEPTIONS:
            ledger.surplus += 1
        else:
            station, reception = book.stations[which], book.receptions[count]
            station.serial, station.heard_ns = ledger.transmissions, batch.time_ns[number]
            station.receptions += 1
            offset, variance = clock_error(station, ledger, batch.time_ns[number])
            reception.station, reception.index, reception.arrival = which, index, arrival - offset
            reception.variance = model.sigma**2 * model.noise_factor + variance
            store_vector(reception.place, vector(station.place))
            count += 1
    return count


@step
def _too_far_apart(one: Record, other: Record, margin: float) -> bool:
    excess = abs(one.arrival - other.arrival) - margin
    baseline = minus(vector(one.place), vector(other.place))
    return excess > 0 and excess * excess > dot(baseline, baseline)


@step
def _move_to_end(heard: Heard, index: int, room: Heard) -> None:
    room[0] = heard[index]
    for later in range(index + 1, len(heard)):
        heard[later - 1] = heard[later]
    heard[len(heard) - 1] = room[0]


@step
def drop_impossible(receptions: Rows, count: int, model: Record, ledger: Record) -> int:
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
        _move_to_end(receptions[:count], worst, receptions[MAX_RECEPTIONS:])
        ledger.impossible += 1
        count -= 1
    return count


@step
def put_faulty_last(receptions: Rows, count: int, stations: Rows) -> int:
    """Move the receptions of stations that are set aside to the end. Return how many are not."""
    usable = count
    for index in range(count - 1, -1, -1):
        if stations[receptions[index].station].set_aside:
            _move_to_end(receptions[:usable], index, receptions[MAX_RECEPTIONS:])
            usable -= 1
    return usable


@step
def fingerprint(heard: Heard, batch: Transmissions) -> float:
    """Return a number that tells two transmissions with one address and time apart."""
    total = 0.0
    for reception in heard:
        total += (reception.station + 1) ** 3 + 1e6 * batch.tdoa[reception.index]
    return total
