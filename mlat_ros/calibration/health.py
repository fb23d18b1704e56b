"""Which station is the bad one, and why.

A building delays the paths to some aircraft, each by its own amount. A fault shows otherwise:
arrivals are early, or errors all over the site follow one pattern, or nothing is heard at all.
"""

from enum import IntEnum

from mlat_ros.base.records import Record, Records, integer, real
from mlat_ros.calibration.fault_hypotheses import OFFSET, SURVEY, explain
from mlat_ros.calibration.station_residuals import Residual
from mlat_ros.estimation.nlos import is_early
from mlat_ros.estimation.records import Arrival, Arrivals, Model
from mlat_ros.estimation.vectors import ZERO, Vector
from mlat_ros.jit import step


class Health(Record):
    receptions = receptions_at_tick = integer()
    rate = real()
    heard_ns = integer()  # When it last heard a transmission together with others,
    stray_ns = integer()  # when at a time that fitted no others,
    lag = real()  # and how much later that was.
    offered = turned_down = early = real()  # Fading counts, over all tracks.
    accepted = judged = integer()  # Over trusted tracks, as are the running means:
    rejected = erratic = mean_error = mean_square_error = real()
    fault = unusable = set_aside = strikes = integer()
    offset = east = north = real()  # The size of its fault.
    in_doubt = integer()  # Whether its source says that it is far off. It then teaches nothing.
    jump = real()  # How far its delay has stepped since it was proven.


class Fault(IntEnum):
    NONE = 0
    SILENT = 1
    MISSURVEYED = 2
    CLOCK_OFFSET = 3
    UNSTABLE = 4


_NONE, _SILENT, _MISSURVEYED, _CLOCK_OFFSET, _UNSTABLE = map(int, Fault)

PATIENCE = 5
"""Seconds for which evidence must last, to raise an alarm and to withdraw it."""

PROVEN = 60
"""Accepted arrivals that show a station's delay to have been right. A later change is a fault."""


_OUT = 2  # For `unusable`, where 1 means that its arrivals are wrong: there are none to use.
_MEMORY = 150  # Receptions in a running mean: some ten seconds of light traffic.
_RATE_SECONDS = 3.0  # In the mean rate of receptions.
_LEAST_JUDGED = 60  # Receptions before the share of erratic ones means anything.
# Each of these is the level that raises an alarm, and the lower one that keeps it up.
_ERRATIC = (0.1, 0.03)  # The share of arrivals that jump early. Garbling makes under 1%.
_UNREST = (2.5, 1.0)  # Recent steps of the clock. One is corrected, and is no fault.
_EVIDENCE = (2.2, 1.0)  # Cost saved by a hypothesis, in late residuals.
_EVIDENCE_EACH = 1 / 8  # More for each residual, since that many fit any hypothesis by chance.
_STRAY_NS = 6_000_000_000  # A station that had a stray reception this lately is not silent.
_SURVEY_RATE = 0.2  # The share of each second's estimate in the reported survey error.


@step
def note_stray(station: Health, lag: float, time_ns: int) -> None:
    station.stray_ns, station.lag = time_ns, lag


@step
def note_verdicts(stations: Records[Health], arrivals: Arrivals) -> None:
    """Count how a solution judged its arrivals, whether or not its track is trusted."""
    for arrival in arrivals:
        station = stations[arrival.station]
        station.offered += 1
        if arrival.weight < 0.5:
            station.turned_down += 1
            station.early += is_early(arrival)


@step
def observe(station: Health, arrival: Arrival, limit: float, jumped: bool) -> None:
    """Note the station's error against a trusted track."""
    error = arrival.error
    station.judged += 1
    station.accepted += arrival.weight >= 0.5
    rate = 1 / min(station.judged, _MEMORY)
    station.rejected += rate * ((arrival.weight < 0.5) - station.rejected)
    station.erratic += rate * ((jumped and error < -limit) - station.erratic)
    if abs(error) < limit:
        station.mean_error += rate * (error - station.mean_error)
        station.mean_square_error += rate * (error * error - station.mean_square_error)


@step
def count_second(station: Health, running: float) -> None:
    """Follow the rate of receptions."""
    recent = station.receptions - station.receptions_at_tick
    station.receptions_at_tick = station.receptions
    station.rate += (recent - station.rate) / min(running + 1, _RATE_SECONDS)


@step
def fall_silent(station: Health, now_ns: int) -> None:
    """It adds nothing: it hears nothing, or its clock is so far off that nothing matches."""
    strays = station.stray_ns != 0 and abs(now_ns - station.stray_ns) < _STRAY_NS
    station.fault, station.offset = (_CLOCK_OFFSET, station.lag) if strays else (_SILENT, 0.0)
    station.strikes, station.unusable = 0, _OUT


@step
def _diagnose(
    station: Health, unrest: float, residuals: Records[Residual], tolerance: float
) -> tuple[int, Vector]:
    """Return this second's fault, and its offset, east and north. One needs less to stay."""
    unstable = int(station.fault == _UNSTABLE)
    erratic = station.judged > _LEAST_JUDGED and station.erratic > _ERRATIC[unstable]
    if erratic or unrest > _UNREST[unstable]:
        return _UNSTABLE, ZERO
    biased = station.unusable and station.fault in (_MISSURVEYED, _CLOCK_OFFSET)
    needed = _EVIDENCE[1] if biased else _EVIDENCE[0] + _EVIDENCE_EACH * len(residuals)
    hypothesis, size = explain(residuals, tolerance, needed)
    if hypothesis in (OFFSET, SURVEY):
        return _CLOCK_OFFSET if hypothesis == OFFSET else _MISSURVEYED, size
    clear = 0
    for residual in residuals:
        clear += abs(residual.error) < tolerance
    if biased and clear < max(len(residuals) / 2, 1):
        return station.fault, (station.offset, station.east, station.north)
    return _NONE, ZERO


@step
def judge(
    station: Health, unrest: float, residuals: Records[Residual], tolerance: float, learning: bool
) -> float:
    """Raise or withdraw the alarm of a station that has been heard in this second.

    If `learning`, return an offset that is to be taken out of its arrivals from now on, or 0.
    """
    station.unusable *= station.unusable != _OUT
    fault, (offset, east, north) = _diagnose(station, unrest, residuals, tolerance)
    agrees = (fault != _NONE) == (station.unusable != 0)
    station.strikes = 0 if agrees else station.strikes + 1
    taken_out = 0.0
    if agrees or station.strikes >= PATIENCE:
        if learning and fault == _CLOCK_OFFSET and station.fault != _MISSURVEYED:
            station.jump += offset * (station.accepted >= PROVEN)
            fault, taken_out = _NONE, offset
        rate = _SURVEY_RATE if fault == station.fault == _MISSURVEYED else 1.0
        station.east += rate * (east - station.east)
        station.north += rate * (north - station.north)
        station.fault = fault
        station.offset = offset
        station.unusable = fault != _NONE
        station.strikes = 0
    if not station.unusable:
        # A step is corrected, but someone should look at the cable.
        station.fault = _CLOCK_OFFSET if abs(station.jump) > 2 * tolerance else _NONE
        station.offset = station.jump
    return taken_out


@step
def choose_aside(stations: Records[Health], model: Model, allowed: bool) -> None:
    healthy = 0
    for station in stations:
        healthy += not station.unusable
    # With too few stations left, a doubtful one is better than none.
    allowed = allowed and healthy >= model.dimensions + 2
    for station in stations:
        station.set_aside = allowed and station.unusable == 1
