"""Which station is the bad one, and why.

A building delays the paths to some aircraft, each by its own amount. A fault shows otherwise:
arrivals are early, or errors all over the site follow one pattern, or nothing is heard at all.
"""

from enum import IntEnum

import numpy as np

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import step
from mlat_ros.estimation.records import Heard, Record
from mlat_ros.estimation.vectors import distance, store_vector, vector
from mlat_ros.tracking.book import Book


class Fault(IntEnum):
    NONE = 0
    SILENT = 1
    MISSURVEYED = 2
    CLOCK_OFFSET = 3
    UNSTABLE = 4


_NONE, _SILENT, _MISSURVEYED, _CLOCK_OFFSET, _UNSTABLE = map(int, Fault)

PATIENCE = 5
"""Seconds for which evidence must last, to raise an alarm and to withdraw it."""
WIDE_AREA_REACH = 50_000.0
"""Metres within which a station should hear an aircraft in flight."""

_MEMORY = 150  # Receptions.
_LATE_COST, _EARLY_COST = 1.0, 3.0


@step
def observe(heard: Heard, links: Rows, stations: Rows) -> None:
    """Note each station's error against a trusted track, before its link is updated."""
    for reception in heard:
        station, link = stations[reception.station], links[reception.station]
        error, limit = reception.error, 4 * reception.spread
        jumped = link.samples > 0 and abs(error - link.last_error) > 1.5 * limit
        station.judged += 1
        rate = 1 / min(station.judged, _MEMORY)
        station.rejected += rate * ((reception.weight < 0.5) - station.rejected)
        station.erratic += rate * ((jumped and error < -limit) - station.erratic)
        if abs(error) < limit:
            station.mean_error += rate * (error - station.mean_error)
            station.mean_square_error += rate * (error * error - station.mean_square_error)
        # A median of sorts: a lasting change takes over, a passing delay does not.
        if np.isnan(link.usual_error) or (abs(error - link.usual_error) > limit and not jumped):
            link.usual_error = error
        elif not jumped:
            link.usual_error += 0.25 * (error - link.usual_error)
        link.last_error = error


@step
def _is_silent(book: Book, station: Record, now_ns: int) -> bool:
    """Tell whether the station misses more aircraft than shadows could hide."""
    since_ns = station.heard_ns if station.receptions else book.ledger.first_ns
    quiet, missed = (now_ns - since_ns) * 1e-9, 0
    for track in book.tracks[1 : book.ledger.used + 1 if quiet > PATIENCE else 1]:
        if track.live and track.confirmed:
            away = distance(vector(track.position), vector(station.place))
            unheard = (track.heard_ns - max(since_ns, track.born_ns)) * 1e-9
            in_reach = away < WIDE_AREA_REACH or not book.ledger.wide_area
            missed += in_reach and unheard > 8 * max(track.interval, 0.25)
    return missed >= (2 if quiet > 4 * PATIENCE else 3)


@step
def _call_witnesses(book: Book, index: int, now_ns: int, tolerance: float) -> int:
    """Fill `book.witnesses` with the station's errors for aircraft at different places."""
    station, count = book.stations[index], 0
    for slot in range(1, book.ledger.used + 1):
        track, link = book.tracks[slot], book.links[slot, index]
        if not (track.live and track.verified and track.hits > 5 and link.samples > 3):
            continue
        position, wanted = vector(track.position), now_ns - link.time_ns < 6e9
        for other in book.witnesses[:count]:
            # Neighbours with the same delay are probably behind the same building.
            if abs(other.error - link.usual_error) < 2 * tolerance and other.error > tolerance:
                wanted &= distance(vector(other.position), position) > book.model.extent / 20
        if wanted and not np.isnan(link.usual_error):
            witness, away = book.witnesses[count], distance(position, vector(station.place)) + 1e-9
            store_vector(witness.position, position)
            witness.east = (position[0] - station.place[0]) / away - station.anchor[0]
            witness.north = (position[1] - station.place[1]) / away - station.anchor[1]
            witness.error = link.usual_error
            count += 1
            if count == len(book.witnesses):
                break
    return count


@step
def _misfit(witnesses: Rows, offset: float, east: float, north: float, tolerance: float) -> float:
    """Score the theory that the clock is ahead by `offset`, and the mast further east and north."""
    cost = 0.0
    for witness in witnesses:
        error = witness.error - offset + witness.east * east + witness.north * north
        cost += min((error / tolerance) ** 2, _LATE_COST if error > 0 else _EARLY_COST)
    return cost


@step
def _explain(witnesses: Rows, tolerance: float) -> tuple[int, float, float]:
    """Return the fault that best explains the errors, its size, and the evidence for it."""
    healthy = _misfit(witnesses, 0.0, 0.0, 0.0, tolerance)
    fault, size, best = _NONE, 0.0, healthy
    for index in range(len(witnesses) if healthy > 2 else 0):
        one = witnesses[index]
        # A theory pays for the witnesses that it was fitted to.
        cost = _misfit(witnesses, one.error, 0.0, 0.0, tolerance) + 1.5
        if cost < best and abs(one.error) > 2 * tolerance:
            fault, size, best = _CLOCK_OFFSET, one.error, cost
        for other in witnesses[:index]:
            xx = one.east**2 + other.east**2 + 0.01
            xy = one.east * one.north + other.east * other.north
            yy = one.north**2 + other.north**2 + 0.01
            x = -one.east * one.error - other.east * other.error
            y = -one.north * one.error - other.north * other.error
            area = xx * yy - xy * xy
            east, north = (yy * x - xy * y) / area, (xx * y - xy * x) / area
            cost = _misfit(witnesses, 0.0, east, north, tolerance) + 2.0
            moved = np.sqrt(east * east + north * north)
            if cost < best and moved > 2 * tolerance:
                fault, size, best = _MISSURVEYED, moved, cost
    return fault, size, healthy - best


@step
def _diagnose(book: Book, index: int, now_ns: int) -> tuple[int, float]:
    """Return what this second's evidence says. A fault needs less to stay than to be found."""
    station, model = book.stations[index], book.model
    unstable = station.fault == _UNSTABLE
    if station.judged > 60 and station.erratic > (0.03 if unstable else 0.1):
        return _UNSTABLE, 0.0
    if station.unrest > (1.0 if unstable else 2.5):
        return _UNSTABLE, 0.0
    tolerance = 2 * model.sigma * np.sqrt(model.noise_factor)
    count = _call_witnesses(book, index, now_ns, tolerance)
    fault, size, evidence = _explain(book.witnesses[:count], tolerance)
    biased = station.fault in (_MISSURVEYED, _CLOCK_OFFSET)
    if evidence > (1.0 if biased else 2.2 + count / 8):
        return fault, size
    clear = 0
    for witness in book.witnesses[:count]:
        clear += abs(witness.error) < tolerance
    return (
        (station.fault, station.fault_size)
        if biased and clear < max(count / 2, 1)
        else (_NONE, 0.0)
    )


@step
def review(book: Book, now_ns: int) -> None:
    """Once a second: raise and withdraw alarms, and choose the stations to set aside."""
    in_use = 0
    for index in range(len(book.stations)):
        station = book.stations[index]
        recent = station.receptions - station.receptions_at_tick
        station.receptions_at_tick = station.receptions
        station.rate += (recent - station.rate) / min((now_ns - book.ledger.first_ns) * 1e-9 + 1, 3)
        station.unrest *= 0.93
        if station.fault == _SILENT and recent:
            station.fault = _NONE
        elif _is_silent(book, station, now_ns):
            station.fault, station.strikes = _SILENT, 0
        elif recent:
            fault, size = _diagnose(book, index, now_ns)
            agrees = (fault == _NONE) == (station.fault == _NONE)
            station.strikes = 0 if agrees else station.strikes + 1
            if agrees or station.strikes >= PATIENCE:
                station.fault, station.fault_size, station.strikes = fault, size, 0
        in_use += station.fault == _NONE
    # With too few stations left, a doubtful one is better than none.
    allowed = book.ledger.set_aside and in_use >= book.model.dimensions + 2
    for station in book.stations:
        station.set_aside = allowed and station.fault not in (_NONE, _SILENT)
