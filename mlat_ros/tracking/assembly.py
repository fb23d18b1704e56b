"""Joins differences that arrive a pair at a time, until they are enough for a fix."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import integers, record
from mlat_ros.estimation.records import MAX_RECEPTIONS, RECEPTION, Heard
from mlat_ros.estimation.vectors import store_vector, vector
from mlat_ros.site.model import Site

LONGEST_ASSEMBLY_NS = 1_000_000_000
"""The target moves meanwhile. After half of this, the fewest stations that will do are enough."""

_CHAINED_NOISE = 3.0  # Variances: errors add up along a chain of pairs.
_CHAIN = record(integers("track_id", "time_ns", "stations", "repeats"))


class Assembly(NamedTuple):
    chains: Rows
    arrivals: Floats
    """For each slot and station, the arrival in the transmission being put together, or NaN."""
    places: Floats
    joined: Rows


def new_assembly(site: Site, slots: int) -> Assembly:
    places = np.array(site.station_positions, np.float64, order="C")
    arrivals = np.zeros((slots, len(places)))
    return Assembly(np.zeros(slots, _CHAIN), arrivals, places, np.zeros(MAX_RECEPTIONS, RECEPTION))


@step
def complete(
    assembly: Assembly, slot: int, track_id: int, heard: Heard, time_ns: int, needed: int
) -> int:
    """Fill `joined` with enough receptions for a fix, and return how many, or 0 if more must come.

    If `heard` is enough by itself, they are a copy of it.
    """
    chain, arrivals, joined = assembly.chains[slot], assembly.arrivals[slot], assembly.joined
    if len(heard) >= needed:
        for index in range(len(heard)):
            joined[index] = heard[index]
        return len(heard)
    stale = chain.track_id != track_id or time_ns - chain.time_ns > LONGEST_ASSEMBLY_NS
    if stale or not chain.stations:
        for index in range(len(arrivals)):
            arrivals[index] = np.nan
        chain.track_id, chain.time_ns, chain.stations, chain.repeats = track_id, time_ns, 0, 0
    shift, before = np.nan if chain.stations else 0.0, chain.stations
    for reception in heard:
        if not np.isnan(arrivals[reception.station]):
            shift = arrivals[reception.station] - reception.arrival
    for reception in heard:
        if np.isnan(arrivals[reception.station]) and not np.isnan(shift):
            arrivals[reception.station] = reception.arrival + shift
            chain.stations += 1
    chain.repeats += chain.stations == before
    exhausted = chain.stations == len(arrivals) or chain.repeats >= chain.stations
    overdue = time_ns - chain.time_ns > LONGEST_ASSEMBLY_NS / 2
    count = 0
    if chain.stations >= needed and (exhausted or overdue):
        for index in range(len(arrivals)):
            if count < len(joined) and not np.isnan(arrivals[index]):
                reception = joined[count]
                reception.station, reception.arrival = index, arrivals[index]
                reception.variance, reception.weight = _CHAINED_NOISE * heard[0].variance, 1.0
                store_vector(reception.place, vector(assembly.places[index]))
                count += 1
        chain.stations = 0
    return count


@step
def adopt_weights(heard: Heard, solved: Heard) -> None:
    """Give each reception what a solver found for its station in the joined receptions."""
    for position in range(len(heard)):
        station, index = heard[position].station, heard[position].index
        heard[position].weight = heard[position].precision = heard[position].late = 0.0
        for other in solved:
            if other.station == station:
                heard[position] = other
                heard[position].index = index
