"""Stations' clocks: a Kalman filter on offset and drift, fed by reference transponders.

With clocks that drift by 100 ppm, a microsecond's error in a transmission's stamp is 3 cm. So it
matters whether stamps come from one clock, or each from that of its own reference station. A bank
of filters runs for each case, and the one that predicts the references better is used.
"""

from typing import NamedTuple

from mlat_ros.base.records import (
    Grid,
    Record,
    Records,
    blank,
    blank_grid,
    blanks,
    integer,
    real,
    reals,
)
from mlat_ros.estimation.geometry import linearise
from mlat_ros.estimation.records import MAX_ARRIVALS, Arrival, Arrivals, Model
from mlat_ros.estimation.vectors import along, minus, store_vector, vector
from mlat_ros.jit import step

GATE = 4.5
"""Sigmas beyond which an arrival misses its clock."""
STEP_EVIDENCE = 3
"""Receptions that must agree on a step."""
LONGEST_GAP = 600.0
"""Seconds without a reference after which the drift is no longer extrapolated."""

_DRIFT_SIGMA = 1e-4  # Seconds a second: a plain crystal.
_FIRST_REFERENCE_NS = 3_000_000_000  # How long a clock waits for the reference that first set it.
_BANK_RATE, _BANK_MARGIN = 0.1, 1.0  # For the mean squared miss, in sigmas, that picks a bank.
_COMMON_STAMPS, _OWN_STAMPS = range(2)
_MOST_MISFITS = 8  # Receptions in a row that miss and agree on no step: the clock starts anew.
_UNSET_VOTE = 1e-6  # Clocks that are not set choose the emission only if there are no others.
_ANCHOR_RATE = 0.1  # The newest direction's share in the mean.
_SETTLING_NS = 5_000_000_000  # So soon after a start or a step, it is the drift that was wrong.
_CALMING = 0.93  # What is left of the unrest after a second: a step is forgotten in a minute.


class Clock(Record):
    """One station's clock as of `clock_ns`, in metres."""

    synchronised = fits = first_address = clock_ns = steps = step_ns = integer()
    offset = drift = offset_variance = cross_variance = drift_variance = real()
    suspect_address = suspect_count = misfits = integer()
    suspect_step = unrest = real()
    anchor = reals(3)  # The mean direction of the references that set it.


class Reference(Record):
    address = integer()
    place = reals(3)


class _Common(Record):
    bank = locked = integer()
    misses = reals(2)


class Clocks(NamedTuple):
    common: _Common
    banks: Grid[Clock]
    corrected: Arrivals
    """A reference's arrivals, with one bank's clocks taken out."""


def new_clocks(stations: int) -> Clocks:
    return Clocks(blank(_Common), blank_grid(Clock, 2, stations), blanks(Arrival, MAX_ARRIVALS))


@step
def _predicted(clock: Clock, wander: float, time_ns: int) -> tuple[float, float, float, float]:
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
def _moment(
    clocks: Records[Clock], bank: int, model: Model, arrivals: Arrivals, time_ns: int
) -> int:
    """Return when a transmission was heard, under the bank's assumption on stamps."""
    clock = clocks[arrivals[0].station]
    if bank == _COMMON_STAMPS or not clock.synchronised:
        return time_ns
    return time_ns - round(
        _predicted(clock, 0.0, time_ns)[0] / (model.signal_speed + clock.drift) * 1e9
    )


@step
def _apply(
    clocks: Records[Clock], model: Model, arrivals: Arrivals, time_ns: int, wander: float
) -> None:
    """Take the clocks out of the arrivals, and add their variances."""
    first = 0.0
    for position in range(len(arrivals)):
        arrival = arrivals[position]
        clock = clocks[arrival.station]
        rate = clocks[arrival.station].drift / model.signal_speed
        offset, variance = (
            _predicted(clock, wander, time_ns)[:2] if clock.synchronised else (0.0, 0.0)
        )
        first = first if position else arrival.toa - offset
        # A fast clock also stretches the time by which its station hears after the first.
        arrival.toa = first + (arrival.toa - offset - first) / (1 + rate)
        arrival.variance += variance


@step
def take_out(clocks: Clocks, model: Model, arrivals: Arrivals, time_ns: int, wander: float) -> None:
    own = clocks.banks[clocks.common.bank]
    _apply(own, model, arrivals, _moment(own, clocks.common.bank, model, arrivals, time_ns), wander)


@step
def _emission(arrivals: Arrivals, clocks: Records[Clock]) -> float:
    """Return the mean residual of the largest group of set clocks that agree."""
    best, emission = 0.0, 0.0
    for candidate in arrivals:
        support = precision = total = 0.0
        for arrival in arrivals:
            gap = arrival.residual - candidate.residual
            if gap * gap < GATE**2 * (arrival.noise + candidate.noise) / 2:
                trust = 1.0 if clocks[arrival.station].synchronised else _UNSET_VOTE
                support += trust
                precision += trust / arrival.noise
                total += trust * arrival.residual / arrival.noise
        if support > best:
            best, emission = support, total / precision
    return emission


@step
def _restart(clock: Clock, model: Model, noise: float, keep_drift: bool) -> None:
    clock.offset_variance, clock.cross_variance = noise, 0.0
    clock.suspect_count = clock.misfits = 0
    if not keep_drift:
        clock.fits = 1
        clock.drift = 0.0
        clock.drift_variance = (_DRIFT_SIGMA * model.signal_speed) ** 2


@step
def _is_step(clock: Clock, error: float, variance: float, address: int) -> bool:
    """Note an arrival that misses the clock, and tell whether the clock has stepped."""
    if clock.suspect_count and (error - clock.suspect_step) ** 2 < 2 * GATE**2 * variance:
        clock.suspect_count += 1
        clock.suspect_step += (error - clock.suspect_step) / clock.suspect_count
    else:
        clock.suspect_count, clock.suspect_step, clock.suspect_address = 1, error, address
    clock.misfits += 1
    return clock.suspect_count >= STEP_EVIDENCE


@step
def _correct(clock: Clock, error: float, noise: float, address: int) -> None:
    total = clock.offset_variance + noise
    clock.offset += clock.offset_variance / total * error
    clock.drift += clock.cross_variance / total * error
    clock.drift_variance -= clock.cross_variance**2 / total
    clock.cross_variance *= noise / total
    clock.offset_variance *= noise / total
    clock.misfits, clock.fits = 0, clock.fits + 1
    # A reference that arrives late may be shadowed, so any other that fits overrules it. One that
    # arrives early shows that the others were shadowed, and only it can withdraw that.
    if clock.suspect_step > 0 or address == clock.suspect_address:
        clock.suspect_count = 0


@step
def calm_down(clocks: Clocks) -> None:
    """Let a second pass."""
    for bank in range(2):
        for clock in clocks.banks[bank]:
            clock.unrest *= _CALMING


@step
def _update(
    clock: Clock,
    model: Model,
    arrival: Arrival,
    error: float,
    noise: float,
    address: int,
    time_ns: int,
) -> None:
    direction = vector(arrival.direction)
    if not clock.synchronised or clock.misfits >= _MOST_MISFITS:
        clock.unrest += clock.synchronised
        clock.synchronised, clock.step_ns, clock.first_address = 1, time_ns, address
        clock.offset += error
        store_vector(clock.anchor, direction)
        _restart(clock, model, noise, False)
    elif error * error < GATE**2 * arrival.variance:
        _correct(clock, error, noise, address)
        anchor = vector(clock.anchor)
        store_vector(clock.anchor, along(anchor, minus(direction, anchor), _ANCHOR_RATE))
    elif _is_step(clock, error, arrival.variance, address):
        settled = abs(time_ns - clock.step_ns) > _SETTLING_NS
        clock.offset += clock.suspect_step if settled else error
        clock.step_ns, clock.steps, clock.first_address = time_ns, clock.steps + settled, address
        clock.unrest += 1
        _restart(clock, model, noise, settled)


@step
def _synchronise_bank(
    clocks: Records[Clock],
    model: Model,
    arrivals: Arrivals,
    corrected: Arrivals,
    reference: Reference,
    time_ns: int,
    wander: float,
) -> float:
    """Update one bank, and return its mean squared miss in sigmas."""
    for index in range(len(arrivals)):
        corrected[index] = arrivals[index]
    _apply(clocks, model, corrected, time_ns, wander)
    linearise(corrected, model, vector(reference.place))
    emission, misses = _emission(corrected, clocks), 0.0
    for index in range(len(arrivals)):
        arrival, noise = corrected[index], arrivals[index].variance
        clock, error = clocks[arrival.station], arrival.residual - emission
        # The drift is first measured on one reference, since another's path may be shadowed.
        waits = clock.fits == 1 and reference.address != clock.first_address
        waits = waits and abs(time_ns - clock.step_ns) < _FIRST_REFERENCE_NS
        if abs(error) < model.signal_speed and not waits:
            if clock.synchronised:
                misses += min(error * error / arrival.variance, GATE**2) / len(arrivals)
                clock.offset, clock.offset_variance, clock.cross_variance, clock.drift_variance = (
                    _predicted(clock, wander, time_ns)
                )
            clock.clock_ns = time_ns
            _update(clock, model, arrival, error, noise, reference.address, time_ns)
    return misses


@step
def synchronise(
    clocks: Clocks,
    model: Model,
    arrivals: Arrivals,
    reference: Reference,
    time_ns: int,
    wander: float,
) -> None:
    """Update the clocks from one transmission of a reference transponder."""
    common, corrected = clocks.common, clocks.corrected[: len(arrivals)]
    for bank in range(2):
        own = clocks.banks[bank]
        moment_ns = _moment(own, bank, model, arrivals, time_ns)
        misses = _synchronise_bank(own, model, arrivals, corrected, reference, moment_ns, wander)
        common.misses[bank] += _BANK_RATE * (misses - common.misses[bank])
    if common.misses[1 - common.bank] + _BANK_MARGIN < common.misses[common.bank]:
        common.bank = 1 - common.bank
    for arrival in arrivals:
        common.locked |= clocks.banks[common.bank][arrival.station].fits > 1
