"""The filters that the paper compares. Their only guard is to restart a track that has diverged."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.records import Grid, Records, blank, blank_grid, blanks
from mlat_ros.calibration.feedback import NO_FEEDBACK
from mlat_ros.estimation import adaptive_ekf, chan_ekf, ekf, fixes, m_ekf_paper, nlos
from mlat_ros.estimation.adaptive_ekf import AdaptedNoise
from mlat_ros.estimation.chan_ekf import RangeFilter
from mlat_ros.estimation.ekf import Kalman
from mlat_ros.estimation.first_fix import MAX_REFINED, Fix, SearchWorkspace, first_fix
from mlat_ros.estimation.geometry import linearise, stations_needed
from mlat_ros.estimation.nlos import Blocking
from mlat_ros.estimation.records import Arrivals, Estimate, Model, estimate_of
from mlat_ros.estimation.vectors import along, vector
from mlat_ros.jit import array_step, step
from mlat_ros.site.model import Site
from mlat_ros.tracking.common.interface import FilterResult, MeasurementHeader
from mlat_ros.tracking.common.pairs import PairChains, adopt_weights, complete, new_pair_chains
from mlat_ros.tracking.common.track_table import TrackTable


class BaselineState(NamedTuple):
    filters: Records[Kalman]
    """For each slot."""
    predicted: Records[Kalman]
    """One, which takes a copy of a track to predict it."""
    adapted: Grid[AdaptedNoise]
    ranges: Grid[RangeFilter]
    pairs: PairChains
    blocking: Blocking
    search: SearchWorkspace
    fixes: Records[Fix]


def new_state(site: Site, slots: int) -> BaselineState:
    return BaselineState(
        blanks(Kalman, slots),
        blanks(Kalman, 1),
        blank_grid(AdaptedNoise, slots, len(site.station_ids)),
        blank_grid(RangeFilter, slots, len(site.station_ids)),
        new_pair_chains(site, slots),
        nlos.new_blocking(site.wide_area),
        blank(SearchWorkspace),
        blanks(Fix, MAX_REFINED),
    )


@step
def predict(memory: BaselineState, model: Model, slot: int, seconds: float) -> Estimate:
    memory.predicted[0] = memory.filters[slot]
    ekf.predict(memory.predicted[0], model, seconds)
    return estimate_of(memory.predicted[0], model.dimensions)


@step
def _result(
    memory: BaselineState, model: Model, slot: int, header: MeasurementHeader, found: bool
) -> FilterResult:
    if found:
        memory.filters[slot].time_ns = header.time_ns
    estimate = estimate_of(memory.filters[slot], model.dimensions)
    return FilterResult(slot, found, estimate, model.dimensions == 2, found, found, NO_FEEDBACK)


@step
def _altitude(header: MeasurementHeader, model: Model) -> float:
    """At an airport these filters stay on the ground. Elsewhere any altitude is taken as it is."""
    if model.dimensions == 2:
        return np.nan
    return header.pressure_altitude if np.isnan(header.altitude) else header.altitude


@step
def _trust_all(arrivals: Arrivals) -> None:
    for arrival in arrivals:
        arrival.weight = 1.0


@step
def _enough(
    memory: BaselineState,
    table: TrackTable,
    model: Model,
    slot: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> int:
    """Return how many of the joined arrivals make up a transmission to fix."""
    _trust_all(arrivals)
    needed, track_id = stations_needed(model, _altitude(header, model)), table.tracks[slot].track_id
    return complete(memory.pairs, slot, track_id, arrivals, header.time_ns, needed)


@step
def _has_diverged(kalman: Kalman, model: Model, arrivals: Arrivals, time_ns: int) -> bool:
    """Gate the innovations' standard deviation, which leaves out the unknown time of emission."""
    if not model.restart_gate:
        return False
    seconds = (time_ns - kalman.time_ns) * 1e-9
    linearise(arrivals, model, along(vector(kalman.position), vector(kalman.velocity), seconds))
    mean = variance = 0.0
    for arrival in arrivals:
        mean += arrival.residual / len(arrivals)
    for arrival in arrivals:
        variance += (arrival.residual - mean) ** 2 / (len(arrivals) - 1)
    return variance > model.restart_gate**2


@step
def _start_if_needed(
    memory: BaselineState,
    table: TrackTable,
    model: Model,
    slot: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> bool:
    """Begin a new or diverged track at the same first fix as `m_ekf`. Tell whether it was."""
    started = table.tracks[slot].started
    if started and not _has_diverged(memory.filters[slot], model, arrivals, header.time_ns):
        return False
    joined = memory.pairs.joined[: _enough(memory, table, model, slot, arrivals, header)]
    if not len(joined):
        return False
    blocked = nlos.usual_blocked(memory.blocking)
    altitude = _altitude(header, model)
    found, fit = first_fix(joined, model, altitude, blocked, memory.search, memory.fixes)
    if found:
        adopt_weights(arrivals, joined)
        ekf.start(memory.filters[slot], model, fit.position, fit.covariance)
    return found


@step
def _predicted(
    memory: BaselineState, model: Model, slot: int, arrivals: Arrivals, header: MeasurementHeader
) -> Kalman:
    kalman = memory.filters[slot]
    _trust_all(arrivals)
    kalman.acceleration_variance = model.acceleration_sigma**2
    ekf.predict(kalman, model, (header.time_ns - kalman.time_ns) * 1e-9)
    return kalman


@array_step
def update_ekf(
    memory: BaselineState,
    table: TrackTable,
    model: Model,
    slot: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> FilterResult:
    restarted = _start_if_needed(memory, table, model, slot, arrivals, header)
    if restarted or not table.tracks[slot].started:
        return _result(memory, model, slot, header, restarted)
    ekf.update(
        _predicted(memory, model, slot, arrivals, header), arrivals, model, _altitude(header, model)
    )
    return _result(memory, model, slot, header, True)


@array_step
def update_m_ekf_paper(
    memory: BaselineState,
    table: TrackTable,
    model: Model,
    slot: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> FilterResult:
    restarted = _start_if_needed(memory, table, model, slot, arrivals, header)
    if restarted or not table.tracks[slot].started:
        return _result(memory, model, slot, header, restarted)
    kalman = _predicted(memory, model, slot, arrivals, header)
    m_ekf_paper.update(kalman, arrivals, model, _altitude(header, model))
    return _result(memory, model, slot, header, True)


@array_step
def update_adaptive_ekf(
    memory: BaselineState,
    table: TrackTable,
    model: Model,
    slot: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> FilterResult:
    kalman, adapted = memory.filters[slot], memory.adapted[slot]
    restarted = _start_if_needed(memory, table, model, slot, arrivals, header)
    if restarted or not table.tracks[slot].started:
        for station in adapted:
            station.known = 0
        return _result(memory, model, slot, header, restarted)
    elapsed = (header.time_ns - kalman.time_ns) * 1e-9
    adaptive_ekf.apply_variances(arrivals, adapted)
    ekf.predict(kalman, model, elapsed)
    before = adaptive_ekf.velocity_before(kalman, model)
    ekf.update(kalman, arrivals, model, _altitude(header, model))
    adaptive_ekf.adapt_measurement_noise(kalman, arrivals, model, adapted)
    adaptive_ekf.adapt_process_noise(kalman, model, before, elapsed)
    return _result(memory, model, slot, header, True)


@step
def _at_fix(
    memory: BaselineState, model: Model, slot: int, header: MeasurementHeader, fix: fixes.Fix
) -> FilterResult:
    """For the methods whose track is just their latest fix."""
    if fix.found:
        ekf.start(memory.filters[slot], model, fix.position, fix.covariance)
    return _result(memory, model, slot, header, fix.found)


@array_step
def update_chan(
    memory: BaselineState,
    table: TrackTable,
    model: Model,
    slot: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> FilterResult:
    joined = memory.pairs.joined[: _enough(memory, table, model, slot, arrivals, header)]
    return _at_fix(memory, model, slot, header, fixes.chan(joined, model, _altitude(header, model)))


@array_step
def update_taylor(
    memory: BaselineState,
    table: TrackTable,
    model: Model,
    slot: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> FilterResult:
    joined = memory.pairs.joined[: _enough(memory, table, model, slot, arrivals, header)]
    altitude = _altitude(header, model)
    fix = fixes.taylor(joined, model, altitude, fixes.chan(joined, model, altitude))
    return _at_fix(memory, model, slot, header, fix)


@array_step
def update_chan_ekf(
    memory: BaselineState,
    table: TrackTable,
    model: Model,
    slot: int,
    arrivals: Arrivals,
    header: MeasurementHeader,
) -> FilterResult:
    kalman, ranges = memory.filters[slot], memory.ranges[slot]
    if not table.tracks[slot].started:
        for station in ranges:
            station.known = 0
    joined = memory.pairs.joined[: _enough(memory, table, model, slot, arrivals, header)]
    chan_ekf.smooth(joined, model, ranges, header.time_ns)
    fix = fixes.chan(joined, model, _altitude(header, model))
    if fix.found:
        ekf.start(kalman, model, fix.position, fix.covariance)
        chan_ekf.solve_velocity(kalman, joined, model, _altitude(header, model), ranges)
    return _result(memory, model, slot, header, fix.found)
