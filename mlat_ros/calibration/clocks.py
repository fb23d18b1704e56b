"""Stations' clocks: a Kalman filter on offset and drift, fed by reference transponders."""

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, floats, integers, record
from mlat_ros.estimation.geometry import linearise
from mlat_ros.estimation.records import Heard
from mlat_ros.estimation.vectors import along, minus, store_vector, vector

GATE = 4.5
"""Sigmas beyond which an arrival misses its clock."""
STEP_EVIDENCE = 3
"""Receptions that must agree on a step."""
LONGEST_GAP = 600.0
"""Seconds without a reference after which the drift is no longer extrapolated."""

_DRIFT_SIGMA = 3e-7  # Seconds a second: a free-running oscillator.
_MOST_MISFITS = 8  # Receptions in a row that miss and agree on no step: the clock starts anew.
_UNSET_VOTE = 1e-6  # Clocks that are not set choose the emission only if there are no others.
_ANCHOR_RATE = 0.1  # The newest direction's share in the mean.
_SETTLING_NS = 5_000_000_000  # So soon after a start or a step, it is the drift that was wrong.
_CALMING = 0.93  # What is left of the unrest after a second: a step is forgotten in a minute.

CLOCK = record(
    [
        *integers("synchronised", "clock_ns", "steps", "step_ns"),
        *floats("offset", "drift", "offset_variance", "cross_variance", "drift_variance"),
        *integers("suspect_address", "suspect_count", "misfits"),
        *floats("suspect_step", "unrest"),
        ("anchor", "f8", 3),  # The mean direction of the references that set it.
    ]
)
"""One station's clock as of `clock_ns`, in metres."""


@step
def _predicted(clock: Record, wander: float, time_ns: int) -> tuple[float, float, float, float]:
    """Return the offset, its variance, its covariance with the drift, and the drift's variance."""
    t = min(max((time_ns - clock.clock_ns) * 1e-9, -LONGEST_GAP), LONGEST_GAP)
    q = wander**2 * abs(t)
    variance = clock.offset_variance + t * (2 * clock.cross_variance + t * clock.drift_variance)
    return (
        clock.offset + t * clock.drift,
        variance + q * t * t / 3,
        clock.cross_variance + t * clock.drift_variance + q * t / 2,
        clock.drift_variance + q,
    )


@step
def error_at(clock: Record, wander: float, time_ns: int) -> tuple[float, float]:
    """Return how far ahead the station's clock is, and the variance of that."""
    if not clock.synchronised:
        return 0.0, 0.0
    offset, variance, _, _ = _predicted(clock, wander, time_ns)
    return offset, variance


@step
def _emission(heard: Heard, clocks: Rows) -> float:
    """Return the mean residual of the largest group of set clocks that agree."""
    best, emission = 0.0, 0.0
    for candidate in heard:
        support = precision = total = 0.0
        for reception in heard:
            gap = reception.residual - candidate.residual
            if gap * gap < GATE**2 * (reception.noise + candidate.noise) / 2:
                trust = 1.0 if clocks[reception.station].synchronised else _UNSET_VOTE
                support += trust
                precision += trust / reception.noise
                total += trust * reception.residual / reception.noise
        if support > best:
            best, emission = support, total / precision
    return emission


@step
def _restart(clock: Record, model: Record, noise: float, keep_drift: bool) -> None:
    clock.offset_variance, clock.cross_variance = noise, 0.0
    clock.suspect_count = clock.misfits = 0
    if not keep_drift:
        clock.drift, clock.drift_variance = 0.0, (_DRIFT_SIGMA * model.signal_speed) ** 2


@step
def _is_step(clock: Record, error: float, variance: float, address: int) -> bool:
    """Note an arrival that misses the clock, and tell whether the clock has stepped."""
    if clock.suspect_count and (error - clock.suspect_step) ** 2 < 2 * GATE**2 * variance:
        clock.suspect_count += 1
        clock.suspect_step += (error - clock.suspect_step) / clock.suspect_count
    else:
        clock.suspect_count, clock.suspect_step, clock.suspect_address = 1, error, address
    clock.misfits += 1
    return clock.suspect_count >= STEP_EVIDENCE


@step
def _correct(clock: Record, error: float, noise: float, address: int) -> None:
    total = clock.offset_variance + noise
    clock.offset += clock.offset_variance / total * error
    clock.drift += clock.cross_variance / total * error
    clock.drift_variance -= clock.cross_variance**2 / total
    clock.cross_variance *= noise / total
    clock.offset_variance *= noise / total
    clock.misfits = 0
    # A reference that arrives late may be shadowed, so any other that fits overrules it. One that
    # arrives early shows that the others were shadowed, and only it can withdraw that.
    if clock.suspect_step > 0 or address == clock.suspect_address:
        clock.suspect_count = 0


@step
def calm_down(clock: Record) -> None:
    """Let a second pass."""
    clock.unrest *= _CALMING


@step
def synchronise(
    clocks: Rows,
    model: Record,
    heard: Heard,
    reference: Record,
    time_ns: int,
    noise: float,
    wander: float,
) -> None:
    """Update the clocks from one transmission of a reference transponder."""
    linearise(heard, model, vector(reference.place))
    emission = _emission(heard, clocks)
    for reception in heard:
        clock, error = clocks[reception.station], reception.residual - emission
        if not abs(error) < model.signal_speed:
            continue
        if clock.synchronised:
            state = _predicted(clock, wander, time_ns)
            clock.offset, clock.offset_variance = state[0], state[1]
            clock.cross_variance, clock.drift_variance = state[2], state[3]
        clock.clock_ns, direction = time_ns, vector(reception.direction)
        if not clock.synchronised or clock.misfits >= _MOST_MISFITS:
            clock.unrest += clock.synchronised
            clock.synchronised, clock.step_ns = 1, time_ns
            clock.offset += error
            store_vector(clock.anchor, direction)
            _restart(clock, model, noise, False)
        elif error * error < GATE**2 * reception.variance:
            _correct(clock, error, noise, reference.address)
            anchor = vector(clock.anchor)
            store_vector(clock.anchor, along(anchor, minus(direction, anchor), _ANCHOR_RATE))
        elif _is_step(clock, error, reception.variance, reference.address):
            settled = abs(time_ns - clock.step_ns) > _SETTLING_NS
            clock.offset += clock.suspect_step
            clock.step_ns, clock.steps = time_ns, clock.steps + settled
            clock.unrest += 1
            _restart(clock, model, noise, settled)
