"""Joins differences that arrive a pair at a time, until they are enough for a fix."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.base.records import Record, Records, blanks, integer
from mlat_ros.estimation.records import MAX_ARRIVALS, Arrival, Arrivals
from mlat_ros.estimation.vectors import store_vector, vector
from mlat_ros.jit import step
from mlat_ros.site.model import Site

LONGEST_CHAIN_NS = 1_000_000_000
"""The target moves meanwhile. After half of this, the fewest stations that will do are enough."""

_CHAINED_NOISE = 3.0  # Variances: errors add up along a chain of pairs.


class _Chain(Record):
    track_id = time_ns = stations = repeats = integer()


class PairChains(NamedTuple):
    chains: Records[_Chain]
    toas: Floats
    """For each slot and station, the arrival in the transmission being put together, or NaN."""
    places: Floats
    joined: Arrivals


def new_pair_chains(site: Site, slots: int) -> PairChains:
    places = np.array(site.station_positions, np.float64, order="C")
    toas = np.zeros((slots, len(places)))
    return PairChains(blanks(_Chain, slots), toas, places, blanks(Arrival, MAX_ARRIVALS))


@step
def complete(
    pairs: PairChains, slot: int, track_id: int, arrivals: Arrivals, time_ns: int, needed: int
) -> int:
    """Fill `joined` with enough receptions for a fix, and return how many, or 0 if more must come.

    If `arrivals` is enough by itself, they are a copy of it.
    """
    chain, toas, joined = pairs.chains[slot], pairs.toas[slot], pairs.joined
    for arrival in arrivals:  # A source may have moved its station.
        store_vector(pairs.places[arrival.station], vector(arrival.receiver))
    if len(arrivals) >= needed:
        for index in range(len(arrivals)):
            joined[index] = arrivals[index]
        return len(arrivals)
    stale = chain.track_id != track_id or time_ns - chain.time_ns > LONGEST_CHAIN_NS
    if stale or not chain.stations:
        for index in range(len(toas)):
            toas[index] = np.nan
        chain.track_id, chain.time_ns, chain.stations, chain.repeats = track_id, time_ns, 0, 0
    shift, before = np.nan if chain.stations else 0.0, chain.stations
    for arrival in arrivals:
        if not np.isnan(toas[arrival.station]):
            shift = toas[arrival.station] - arrival.toa
    for arrival in arrivals:
        if np.isnan(toas[arrival.station]) and not np.isnan(shift):
            toas[arrival.station] = arrival.toa + shift
            chain.stations += 1
    chain.repeats += chain.stations == before
    exhausted = chain.stations == len(toas) or chain.repeats >= chain.stations
    overdue = time_ns - chain.time_ns > LONGEST_CHAIN_NS / 2
    count = 0
    if chain.stations >= needed and (exhausted or overdue):
        for index in range(len(toas)):
            if count < len(joined) and not np.isnan(toas[index]):
                arrival = joined[count]
                arrival.station, arrival.toa = index, toas[index]
                arrival.variance, arrival.weight = _CHAINED_NOISE * arrivals[0].variance, 1.0
                store_vector(arrival.receiver, vector(pairs.places[index]))
                count += 1
        chain.stations = 0
    return count


@step
def adopt_weights(arrivals: Arrivals, solved: Arrivals) -> None:
    """Give each reception what a solver found for its station in the joined receptions."""
    for position in range(len(arrivals)):
        if len(solved) == len(arrivals):  # Nothing was joined.
            arrivals[position] = solved[position]
            continue
        station, index = arrivals[position].station, arrivals[position].index
        arrivals[position].weight = arrivals[position].precision = arrivals[position].p_late = 0.0
        for other in solved:
            if other.station == station:
                arrivals[position] = other
                arrivals[position].index = index
