"""Recent transmissions from all over the site, kept as they were heard."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Integers, Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, integers, record
from mlat_ros.calibration.lesson import Target
from mlat_ros.estimation.records import Heard
from mlat_ros.estimation.vectors import distance, store_vector, vector

_SPACING = 1 / 200  # Site extents that a target moves between samples. Nearer, errors repeat.
_LEAST_GAP_NS = 1_000_000_000  # A wrong track jumps about, and must not fill the store.
_LEAST_SURPLUS = 2  # Arrivals beyond those that a position takes.

_ROW = record([*integers("time_ns", "address"), ("position", "f8", 3), ("z_variance", "f8")])
_LAST = record([*integers("address", "time_ns"), ("position", "f8", 3)])


class Samples(NamedTuple):
    taken: Integers
    """One number: how many ever were. The newest replaces the oldest."""
    rows: Rows
    arrivals: Floats
    """For each row and station, with the station's delay left in."""
    last: Rows
    """For each slot."""


def new_samples(stations: int, slots: int, size: int) -> Samples:
    arrivals = np.zeros((size, stations))
    return Samples(np.zeros(1, np.int64), np.zeros(size, _ROW), arrivals, np.zeros(slots, _LAST))


@step
def offer(samples: Samples, delays: Rows, model: Record, target: Target, receptions: Heard) -> None:
    last = samples.last[target.slot]
    if last.address == target.address and (
        abs(target.time_ns - last.time_ns) < _LEAST_GAP_NS
        or distance(target.position, vector(last.position)) < _SPACING * model.extent
    ):
        return
    if len(receptions) < 3 + _LEAST_SURPLUS:
        return
    index = samples.taken[0] % len(samples.rows)
    samples.taken[0] += 1
    row, arrivals = samples.rows[index], samples.arrivals[index]
    last.address = row.address = target.address
    last.time_ns = row.time_ns = target.time_ns
    store_vector(last.position, target.position)
    store_vector(row.position, target.position)
    row.z_variance = target.z_variance
    for station in range(len(arrivals)):
        arrivals[station] = np.nan
    for reception in receptions:
        own = delays[reception.station]
        arrivals[reception.station] = reception.arrival + own.base + own.delay
