"""Which station is the bad one, and why.

A building delays the paths to some aircraft, each by its own amount. A fault shows otherwise:
arrivals are early, or errors all over the site follow one pattern, or nothing is heard at all.
"""

from enum import IntEnum

import numpy as np

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, floats, integers, record
from mlat_ros.calibration.witnesses import GATE


class Fault(IntEnum):
    NONE = 0
    SILENT = 1
    MISSURVEYED = 2
    CLOCK_OFFSET = 3
    UNSTABLE = 4


_NONE, _SILENT, _MISSURVEYED, _CLOCK_OFFSET, _UNSTABLE = map(int, Fault)

PATIENCE = 5
"""Seconds for which evidence must last, to raise an alarm and to withdraw it."""

HEALTH = record(
    [
        *integers("heard_ns", "receptions", "receptions_at_tick"),
        ("rate", "f8"),
        ("judged", "i8"),  # Receptions in the running means that follow.
        *floats("rejected", "erratic", "mean_error", "mean_square_error"),
        *integers("fault", "set_aside", "strikes"),
        ("fault_size", "f8"),
    ]
)

_MEMORY = 150  # Receptions in a running mean: some ten seconds of light traffic.
_RATE_SECONDS = 3.0  # In the mean rate of receptions.
_LEAST_JUDGED = 60  # Receptions before the share of erratic ones means anything.
# Each of these is the level that raises an alarm, and the lower one that keeps it up.
_ERRATIC = (0.1, 0.03)  # The share of arrivals that jump early. Garbling makes under 1%.
_UNREST = (2.5, 1.0)  # Recent steps of the clock. One is corrected, and is no fault.
_EVIDENCE = (2.2, 1.0)  # Cost saved by a theory, in late witnesses.
_EVIDENCE_EACH = 1 / 8  # More for each witness, since that many fit any theory by chance.
_LATE_COST, _EARLY_COST = 1.0, 3.0  # A shadow explains a late witness, and nothing an early one.
_OFFSET_COST, _SURVEY_COST = 1.5, 2.0  # A theory pays for the witnesses that it was fitted to.
_PARTNERS = 8  # Others with which a witness is paired to place a mast. Some are shadowed.
_RIDGE = 0.01  # Keeps two witnesses in one direction from placing a mast far to the side.


@step
def note_heard(station: Record, time_ns: int) -> None:
    station.heard_ns = time_ns
    station.receptions += 1


@step
def observe(station: Record, reception: Record, jumped: bool) -> None:
    """Note the station's error against a trusted track."""
    error, limit = reception.error, GATE * reception.spread
    station.judged += 1
    rate = 1 / min(station.judged, _MEMORY)
    station.rejected += rate * ((reception.weight < 0.5) - station.rejected)
    station.erratic += rate * ((jumped and error < -limit) - station.erratic)
    if abs(error) < limit:
        station.mean_error += rate * (error - station.mean_error)
        station.mean_square_error += rate * (error * error - station.mean_square_error)


@step
def count_second(station: Record, running: float) -> int:
    """Return the receptions of the last second, and follow their rate."""
    recent = station.receptions - station.receptions_at_tick
    station.receptions_at_tick = station.receptions
    station.rate += (recent - station.rate) / min(running + 1, _RATE_SECONDS)
    return recent


@step
def fall_silent(station: Record) -> None:
    station.fault, station.strikes = _SILENT, 0


@step
def _misfit(witnesses: Rows, offset: float, east: float, north: float, tolerance: float) -> float:
    """Score the theory that the clock is ahead by `offset`, and the mast further east and north."""
    cost = 0.0
    for witness in witnesses:
        error = witness.error - offset + witness.east * east + witness.north * north
        cost += min((error / tolerance) ** 2, _LATE_COST if error > 0 else _EARLY_COST)
    return cost


@step
def _explain(witnesses: Rows, tolerance: float, needed: float) -> tuple[int, float, float]:
    """Return the fault that best explains the errors, its size, and the evidence for it."""
    healthy = _misfit(witnesses, 0.0, 0.0, 0.0, tolerance)
    fault, size, best = _NONE, 0.0, healthy
    for index in range(len(witnesses) if healthy > _OFFSET_COST + needed else 0):
        one = witnesses[index]
        if abs(one.error) < tolerance:
            continue
        cost = _misfit(witnesses, one.error, 0.0, 0.0, tolerance) + _OFFSET_COST
        if cost < best and abs(one.error) > 2 * tolerance:
            fault, size, best = _CLOCK_OFFSET, one.error, cost
        for step_size in range(1, min(len(witnesses), _PARTNERS + 1)):
            other = witnesses[(index + step_size) % len(witnesses)]
            xx = one.east**2 + other.east**2 + _RIDGE
            xy = one.east * one.north + other.east * other.north
            yy = one.north**2 + other.north**2 + _RIDGE
            x = -one.east * one.error - other.east * other.error
            y = -one.north * one.error - other.north * other.error
            area = xx * yy - xy * xy
            east, north = (yy * x - xy * y) / area, (xx * y - xy * x) / area
            cost = _misfit(witnesses, 0.0, east, north, tolerance) + _SURVEY_COST
            moved = np.sqrt(east * east + north * north)
            if cost < best and moved > 2 * tolerance:
                fault, size, best = _MISSURVEYED, moved, cost
    return fault, size, healthy - best


@step
def _diagnose(
    station: Record, unrest: float, witnesses: Rows, tolerance: float
) -> tuple[int, float]:
    """Return what this second's evidence says. A fault needs less to stay than to be found."""
    unstable = int(station.fault == _UNSTABLE)
    erratic = station.judged > _LEAST_JUDGED and station.erratic > _ERRATIC[unstable]
    if erratic or unrest > _UNREST[unstable]:
        return _UNSTABLE, 0.0
    biased = station.fault in (_MISSURVEYED, _CLOCK_OFFSET)
    needed = _EVIDENCE[1] if biased else _EVIDENCE[0] + _EVIDENCE_EACH * len(witnesses)
    fault, size, evidence = _explain(witnesses, tolerance, needed)
    if evidence > needed:
        return fault, size
    clear = 0
    for witness in witnesses:
        clear += abs(witness.error) < tolerance
    if biased and clear < max(len(witnesses) / 2, 1):
        return station.fault, station.fault_size
    return _NONE, 0.0


@step
def judge(station: Record, unrest: float, witnesses: Rows, tolerance: float) -> None:
    """Raise or withdraw the alarm of a station that has been heard in this second."""
    if station.fault == _SILENT:
        station.fault = _NONE
        return
    fault, size = _diagnose(station, unrest, witnesses, tolerance)
    agrees = (fault == _NONE) == (station.fault == _NONE)
    station.strikes = 0 if agrees else station.strikes + 1
    if agrees or station.strikes >= PATIENCE:
        station.fault, station.fault_size, station.strikes = fault, size, 0


@step
def choose_aside(stations: Rows, model: Record, allowed: bool) -> None:
    healthy = 0
    for station in stations:
        healthy += station.fault == _NONE
    # With too few stations left, a doubtful one is better than none.
    allowed = allowed and healthy >= model.dimensions + 2
    for station in stations:
        station.set_aside = allowed and station.fault not in (_NONE, _SILENT)
