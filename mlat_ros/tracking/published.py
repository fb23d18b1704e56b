"""The filters that the paper compares. Their only guard is to restart a track that has diverged."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Rows
from mlat_ros.base.jit import array_step, step
from mlat_ros.base.records import Record, blank
from mlat_ros.calibration.lesson import NO_LESSON
from mlat_ros.estimation import adaptive_ekf, chan_ekf, ekf, fixes, m_ekf_paper, paths
from mlat_ros.estimation.first_fix import SEARCH, first_fix
from mlat_ros.estimation.geometry import linearise, stations_needed
from mlat_ros.estimation.records import Estimate, Heard, estimate_of
from mlat_ros.estimation.vectors import along, vector
from mlat_ros.site.model import Site
from mlat_ros.tracking.assembly import Assembly, adopt_weights, complete, new_assembly
from mlat_ros.tracking.contract import Signal, Taken
from mlat_ros.tracking.table import NO_TRACK, Table


class Memory(NamedTuple):
    filters: Rows
    """For each slot. The one that holds no track is working room."""
    adapted: Rows
    ranges: Rows
    assembly: Assembly
    blocking: Record
    search: Record


def new_memory(site: Site, slots: int) -> Memory:
    links = (slots, len(site.station_ids))
    return Memory(
        np.zeros(slots, ekf.KALMAN),
        np.zeros(links, adaptive_ekf.ADAPTED),
        np.zeros(links, chan_ekf.RANGE_FILTER),
        new_assembly(site, slots),
        paths.new_blocking(site.wide_area),
        blank(SEARCH),
    )


@step
def foresee(memory: Memory, model: Record, slot: int, seconds: float) -> Estimate:
    memory.filters[NO_TRACK] = memory.filters[slot]
    ekf.predict(memory.filters[NO_TRACK], model, seconds)
    return estimate_of(memory.filters[NO_TRACK], model.dimensions)


@step
def _taken(memory: Memory, model: Record, slot: int, signal: Signal, found: bool) -> Taken:
    if found:
        memory.filters[slot].time_ns = signal.time_ns
    estimate = estimate_of(memory.filters[slot], model.dimensions)
    return Taken(slot, found, estimate, model.dimensions == 2, found, found, NO_LESSON)


@step
def _altitude(signal: Signal, model: Record) -> float:
    """At an airport these filters stay on the ground. Elsewhere any altitude is taken as it is."""
    if model.dimensions == 2:
        return np.nan
    return signal.pressure_altitude if np.isnan(signal.altitude) else signal.altitude


@step
def _trust_all(heard: Heard) -> None:
    for reception in heard:
        reception.weight = 1.0


@step
def _enough(
    memory: Memory, table: Table, model: Record, slot: int, heard: Heard, signal: Signal
) -> int:
    """Return how many of the assembly's receptions make up a transmission to fix."""
    _trust_all(heard)
    needed, track_id = stations_needed(model, _altitude(signal, model)), table.tracks[slot].track_id
    return complete(memory.assembly, slot, track_id, heard, signal.time_ns, needed)


@step
def _has_diverged(own: Record, model: Record, heard: Heard, time_ns: int) -> bool:
    """Gate the innovations' standard deviation, which leaves out the unknown time of emission."""
    if not model.restart_gate:
        return False
    seconds = (time_ns - own.time_ns) * 1e-9
    linearise(heard, model, along(vector(own.position), vector(own.velocity), seconds))
    mean = variance = 0.0
    for reception in heard:
        mean += reception.residual / len(heard)
    for reception in heard:
        variance += (reception.residual - mean) ** 2 / (len(heard) - 1)
    return variance > model.restart_gate**2


@step
def _start_if_needed(
    memory: Memory, table: Table, model: Record, slot: int, heard: Heard, signal: Signal
) -> bool:
    """Begin a new or diverged track at the same first fix as `m_ekf`. Tell whether it was."""
    started = table.tracks[slot].started
    if started and not _has_diverged(memory.filters[slot], model, heard, signal.time_ns):
        return False
    joined = memory.assembly.joined[: _enough(memory, table, model, slot, heard, signal)]
    if not len(joined):
        return False
    blocked = paths.usual_blocked(memory.blocking)
    fix = first_fix(joined, model, _altitude(signal, model), blocked, memory.search)
    if fix.found:
        adopt_weights(heard, joined)
        ekf.start(memory.filters[slot], model, fix.fit.position, fix.fit.covariance)
    return fix.found


@step
def _predicted(memory: Memory, model: Record, slot: int, heard: Heard, signal: Signal) -> Record:
    own = memory.filters[slot]
    _trust_all(heard)
    own.acceleration_variance = model.acceleration_sigma**2
    ekf.predict(own, model, (signal.time_ns - own.time_ns) * 1e-9)
    return own


@array_step
def take_ekf(
    memory: Memory, table: Table, model: Record, slot: int, heard: Heard, signal: Signal
) -> Taken:
    anew = _start_if_needed(memory, table, model, slot, heard, signal)
    if anew or not table.tracks[slot].started:
        return _taken(memory, model, slot, signal, anew)
    ekf.update(
        _predicted(memory, model, slot, heard, signal), heard, model, _altitude(signal, model)
    )
    return _taken(memory, model, slot, signal, True)


@array_step
def take_m_ekf_paper(
    memory: Memory, table: Table, model: Record, slot: int, heard: Heard, signal: Signal
) -> Taken:
    anew = _start_if_needed(memory, table, model, slot, heard, signal)
    if anew or not table.tracks[slot].started:
        return _taken(memory, model, slot, signal, anew)
    own = _predicted(memory, model, slot, heard, signal)
    m_ekf_paper.update(own, heard, model, _altitude(signal, model))
    return _taken(memory, model, slot, signal, True)


@array_step
def take_adaptive_ekf(
    memory: Memory, table: Table, model: Record, slot: int, heard: Heard, signal: Signal
) -> Taken:
    own, adapted = memory.filters[slot], memory.adapted[slot]
    anew = _start_if_needed(memory, table, model, slot, heard, signal)
    if anew or not table.tracks[slot].started:
        for link in adapted:
            link.known = 0
        return _taken(memory, model, slot, signal, anew)
    elapsed = (signal.time_ns - own.time_ns) * 1e-9
    adaptive_ekf.apply_variances(heard, adapted)
    ekf.predict(own, model, elapsed)
    before = adaptive_ekf.velocity_before(own, model)
    ekf.update(own, heard, model, _altitude(signal, model))
    adaptive_ekf.adapt_measurement_noise(own, heard, model, adapted)
    adaptive_ekf.adapt_process_noise(own, model, before, elapsed)
    return _taken(memory, model, slot, signal, True)


@step
def _at_fix(memory: Memory, model: Record, slot: int, signal: Signal, fix: fixes.Fix) -> Taken:
    """For the methods whose track is just their latest fix."""
    if fix.found:
        ekf.start(memory.filters[slot], model, fix.position, fix.covariance)
    return _taken(memory, model, slot, signal, fix.found)


@array_step
def take_chan(
    memory: Memory, table: Table, model: Record, slot: int, heard: Heard, signal: Signal
) -> Taken:
    joined = memory.assembly.joined[: _enough(memory, table, model, slot, heard, signal)]
    return _at_fix(memory, model, slot, signal, fixes.chan(joined, model, _altitude(signal, model)))


@array_step
def take_taylor(
    memory: Memory, table: Table, model: Record, slot: int, heard: Heard, signal: Signal
) -> Taken:
    joined = memory.assembly.joined[: _enough(memory, table, model, slot, heard, signal)]
    altitude = _altitude(signal, model)
    fix = fixes.taylor(joined, model, altitude, fixes.chan(joined, model, altitude))
    return _at_fix(memory, model, slot, signal, fix)


@array_step
def take_chan_ekf(
    memory: Memory, table: Table, model: Record, slot: int, heard: Heard, signal: Signal
) -> Taken:
    own, ranges = memory.filters[slot], memory.ranges[slot]
    if not table.tracks[slot].started:
        for link in ranges:
            link.known = 0
    joined = memory.assembly.joined[: _enough(memory, table, model, slot, heard, signal)]
    chan_ekf.smooth(joined, model, ranges, signal.time_ns)
    fix = fixes.chan(joined, model, _altitude(signal, model))
    if fix.found:
        ekf.start(own, model, fix.position, fix.covariance)
        chan_ekf.solve_velocity(own, joined, model, _altitude(signal, model), ranges)
    return _taken(memory, model, slot, signal, fix.found)
