"""Stations' clocks: a Kalman filter on offset and drift, fed by reference transponders."""

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import step
from mlat_ros.estimation.geometry import linearise
from mlat_ros.estimation.records import Heard, Record
from mlat_ros.estimation.vectors import along, minus, store_vector, vector
from mlat_ros.tracking.book import Signal

GATE = 4.5
STEP_EVIDENCE = 3
"""Receptions that must agree on a step."""
LONGEST_GAP = 600.0
"""Seconds without a reference after which the drift is no longer extrapolated."""

_DRIFT_SIGMA = 3e-7  # Seconds a second: a free-running oscillator.
_MOST_MISFITS = 8


@step
def _predicted(station: Record, ledger: Record, time_ns: int) -> tuple[float, float, float, float]:
    """Return the offset, its variance, its covariance with the drift, and the drift's variance."""
    t = min(max((time_ns - station.clock_ns) * 1e-9, -LONGEST_GAP), LONGEST_GAP)
    q = ledger.clock_wander**2 * abs(t)
    variance = station.offset_variance + t * (
        2 * station.cross_variance + t * station.drift_variance
    )
    return (
        station.offset + t * station.drift,
        variance + q * t * t / 3,
        station.cross_variance + t * station.drift_variance + q * t / 2,
        station.drift_variance + q,
    )


@step
def clock_error(station: Record, ledger: Record, time_ns: int) -> tuple[float, float]:
    """Return how far ahead the station's clock is, and the variance of that."""
    if not station.synchronised:
        return station.offset, 0.0
    offset, variance, _, _ = _predicted(station, ledger, time_ns)
    return offset, variance


@step
def _emission(heard: Heard, stations: Rows) -> float:
    """Return the mean residual of the largest group of set clocks that agree."""
    best, emission = 0.0, 0.0
    for candidate in heard:
        support = precision = total = 0.0
        for reception in heard:
            gap = reception.residual - candidate.residual
            if gap * gap < GATE**2 * (reception.noise + candidate.noise) / 2:
                trust = 1.0 if stations[reception.station].synchronised else 1e-6
                support += trust
                precision += trust / reception.noise
                total += trust * reception.residual / reception.noise
        if support > best:
            best, emission = support, total / precision
    return emission


@step
def _restart(station: Record, ledger: Record, noise: float, keep_drift: bool) -> None:
    station.offset_variance, station.cross_variance = noise, 0.0
    station.suspect_count = station.misfits = 0
    if not keep_drift:
        station.drift, station.drift_variance = 0.0, (_DRIFT_SIGMA * ledger.signal_speed) ** 2


@step
def _is_step(station: Record, error: float, variance: float, address: int) -> bool:
    """Note an arrival that misses the clock, and tell whether the clock has stepped."""
    if station.suspect_count and (error - station.suspect_step) ** 2 < 2 * GATE**2 * variance:
        station.suspect_count += 1
        station.suspect_step += (error - station.suspect_step) / station.suspect_count
    else:
        station.suspect_count, station.suspect_step, station.suspect_address = 1, error, address
    station.misfits += 1
    return station.suspect_count >= STEP_EVIDENCE


@step
def _correct(station: Record, error: float, noise: float, address: int) -> None:
    total = station.offset_variance + noise
    station.offset += station.offset_variance / total * error
    station.drift += station.cross_variance / total * error
    station.drift_variance -= station.cross_variance**2 / total
    station.cross_variance *= noise / total
    station.offset_variance *= noise / total
    station.misfits = 0
    # A reference that arrives late may be shadowed, so any other that fits overrules it. One that
    # arrives early shows that the others were shadowed, and only it can withdraw that.
    if station.suspect_step > 0 or address == station.suspect_address:
        station.suspect_count = 0


@step
def synchronise(
    heard: Heard, stations: Rows, model: Record, ledger: Record, signal: Signal, place: Record
) -> None:
    """Update the clocks from one transmission of the reference transponder at `place`."""
    linearise(heard, model, vector(place))
    emission, noise = _emission(heard, stations), model.sigma**2 * model.noise_factor
    for reception in heard:
        station, error = stations[reception.station], reception.residual - emission
        if not abs(error) < ledger.signal_speed:
            continue
        if station.synchronised:
            state = _predicted(station, ledger, signal.time_ns)
            station.offset, station.offset_variance = state[0], state[1]
            station.cross_variance, station.drift_variance = state[2], state[3]
        station.clock_ns, direction = signal.time_ns, vector(reception.direction)
        if not station.synchronised or station.misfits >= _MOST_MISFITS:
            station.unrest += station.synchronised
            station.synchronised, station.step_ns = 1, signal.time_ns
            station.offset += error
            store_vector(station.anchor, direction)
            _restart(station, ledger, noise, False)
        elif error * error < GATE**2 * reception.variance:
            _correct(station, error, noise, signal.address)
            anchor = vector(station.anchor)
            store_vector(station.anchor, along(anchor, minus(direction, anchor), 0.1))
        elif _is_step(station, error, reception.variance, signal.address):
            # So soon after a start or a step, the drift is more likely to be what was wrong.
            settled = abs(signal.time_ns - station.step_ns) > 5e9
            station.offset += station.suspect_step
            station.step_ns, station.steps = signal.time_ns, station.steps + settled
            station.unrest += 1
            _restart(station, ledger, noise, settled)
    ledger.clocks_set = 1
