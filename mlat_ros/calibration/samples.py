"""Recent transmissions from all over the site, kept as they were heard."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Integers
from mlat_ros.base.records import Record, Records, blanks, integer, real, reals
from mlat_ros.calibration.delays import Delay
from mlat_ros.calibration.feedback import TrackSummary
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.vectors import distance, store_vector, vector
from mlat_ros.jit import step

_SPACING = 1 / 200  # Site extents that a target moves between samples. Nearer, errors repeat.
_LEAST_GAP_NS = 1_000_000_000  # A wrong track jumps about, and must not fill the store.
_LEAST_SURPLUS = 2  # Arrivals beyond those that a position takes.


class Sampled(Record):
    time_ns = address = integer()
    position = reals(3)
    z_variance = real()


class Samples(NamedTuple):
    taken: Integers
    """One number: how many ever were. The newest replaces the oldest."""
    rows: Records[Sampled]
    toas: Floats
    """For each row and station, with the station's delay left in."""
    last: Records[Sampled]
    """For each slot."""


def new_samples(stations: int, slots: int, size: int) -> Samples:
    toas = np.zeros((size, stations))
    return Samples(np.zeros(1, np.int64), blanks(Sampled, size), toas, blanks(Sampled, slots))


@step
def offer(
    samples: Samples, delays: Records[Delay], model: Model, target: TrackSummary, arrivals: Arrivals
) -> None:
    last = samples.last[target.slot]
    if last.address == target.address and (
        abs(target.time_ns - last.time_ns) < _LEAST_GAP_NS
        or distance(target.position, vector(last.position)) < _SPACING * model.extent
    ):
        return
    if len(arrivals) < 3 + _LEAST_SURPLUS:
        return
    index: int = samples.taken[0] % len(samples.rows)
    samples.taken[0] += 1
    row, toas = samples.rows[index], samples.toas[index]
    last.address = row.address = target.address
    last.time_ns = row.time_ns = target.time_ns
    store_vector(last.position, target.position)
    store_vector(row.position, target.position)
    row.z_variance = target.z_variance
    for station in range(len(toas)):
        toas[station] = np.nan
    for arrival in arrivals:
        own = delays[arrival.station]
        toas[arrival.station] = arrival.toa + own.base + own.delay
