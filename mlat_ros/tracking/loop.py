"""The compiled loop over a batch. It runs on the data's time alone, so batch sizes never matter."""

from typing import Any, NamedTuple

from mlat_ros.base.names import FIRST_NAMED, LAST_NAMED
from mlat_ros.base.values import MAX_ADDRESS, NANOSECONDS
from mlat_ros.calibration import online
from mlat_ros.calibration.feedback import TrackSummary
from mlat_ros.calibration.online import Calibration
from mlat_ros.estimation.records import Model
from mlat_ros.jit import inline_step, step
from mlat_ros.tracking import lifecycle, validation
from mlat_ros.tracking.common.interface import (
    FilterResult,
    MeasurementHeader,
    PredictStep,
    UpdateStep,
)
from mlat_ros.tracking.common.track_table import (
    NO_TRACK,
    TableMeta,
    TrackTable,
    close_track,
    first_track,
)
from mlat_ros.tracking.problems import Counts
from mlat_ros.tracking.reports import (
    ENDED,
    Output,
    is_moving,
    room_left,
    write_history,
    write_report,
)
from mlat_ros.tracking.validation import ArrivalBuffer, Batch

LATEST_NS = 2**63 - 2**43
"""Times end two hours short of what 64 bits hold, so that adding a timeout cannot overflow."""

_IDLE_SECONDS = 30  # Ticks done after a silence with no tracks: enough for the rates to decay.
_MOST_REPORTS = 8  # That one transmission can cause: its own, and the ends of tracks in its way.


class Core(NamedTuple):
    """Everything that the tracker remembers. Only the loop sees all of it."""

    model: Model
    counts: Counts
    buffer: ArrivalBuffer
    calibration: Calibration
    table: TrackTable
    memory: Any
    """A handle on the filter's own."""


@step
def _tick_due(meta: TableMeta, time_ns: int) -> bool:
    """Tell whether a whole second up to `time_ns` has not had its work done."""
    second_ns = time_ns - time_ns % NANOSECONDS
    if not meta.ticking or time_ns < meta.next_tick_ns - meta.timeout_ns - NANOSECONDS:
        meta.ticking, meta.next_tick_ns = 1, second_ns + NANOSECONDS
    if not meta.live:
        meta.next_tick_ns = max(meta.next_tick_ns, second_ns - _IDLE_SECONDS * NANOSECONDS)
    return meta.next_tick_ns <= time_ns


@inline_step
def _note_lone(core: Core, station: int, header: MeasurementHeader) -> None:
    """A station whose clock has jumped hears a known target by itself, a little early or late."""
    slot = first_track(core.table, header.address)
    if slot != NO_TRACK:
        lag = (header.time_ns - core.table.tracks[slot].heard_ns) * 1e-9 * core.model.signal_speed
        online.note_lone(
            core.calibration.common,
            core.calibration.health,
            station,
            lag,
            header.address,
            header.time_ns,
        )


@inline_step
def _receive(core: Core, batch: Batch, header: MeasurementHeader) -> tuple[int, int]:
    """Load and correct the receptions. Return how many the filter may use, and how many in all."""
    count = validation.load(core.buffer, batch, header.number, core.model, core.counts)
    arrivals = core.buffer.arrivals[:count]
    stations, counts = core.calibration, core.counts
    address, time_ns = header.address, header.time_ns
    online.correct(stations, arrivals, batch.corrections, time_ns)
    if count == 1:
        _note_lone(core, arrivals[0].station, header)
    if count < 2 or not (0 <= address <= MAX_ADDRESS or FIRST_NAMED <= address <= LAST_NAMED):
        counts.malformed += 1
        return 0, 0
    if online.use_reference(stations, core.model, arrivals, address, time_ns):
        return 0, 0
    ready = online.apply_clocks(stations, core.model, arrivals, time_ns)
    if len(stations.references):
        count = validation.put_unset_last(core.buffer.arrivals, count, core.model)
    if count < 2 or not ready:
        counts.no_clocks += 1
        return 0, 0
    arrivals = arrivals[:count]
    count = validation.drop_impossible(core.buffer.arrivals, count, core.model, counts)
    if count < 2:
        counts.malformed += 1
        return 0, 0
    online.note_joined(
        stations.common, stations.health, core.model, arrivals, count, address, time_ns
    )
    usable = validation.put_faulty_last(core.buffer.arrivals, count, stations.health)
    counts.malformed += usable < 2
    return usable, count


@step
def _report_unheard(
    predict: PredictStep, core: Core, output: Output, slot: int, now_ns: int, state: int
) -> None:
    track = core.table.tracks[slot]
    if track.reported:
        ahead = lifecycle.seconds_ahead(core.table.meta, track, now_ns)
        estimate = predict(core.memory, core.model, slot, ahead)
        write_report(output, core.table, core.model, slot, estimate, (now_ns, -1), state)
    if state == ENDED:
        online.forget(core.calibration, core.model, slot)
        close_track(core.table, slot)


@inline_step
def _catch_up(predict: PredictStep, core: Core, output: Output, time_ns: int) -> bool:
    """Do the work of each whole second up to `time_ns`. False means that it was interrupted."""
    meta = core.table.meta
    while _tick_due(meta, time_ns):
        if room_left(output) < meta.live:
            return False
        now_ns = meta.next_tick_ns
        for slot in range(1, meta.used + 1):
            state = lifecycle.state_when_unheard(meta, core.table.tracks[slot], now_ns)
            if state != lifecycle.STILL_HEARD:
                _report_unheard(predict, core, output, slot, now_ns, state)
        online.review(core.calibration, core.model, meta.used, now_ns)
        meta.next_tick_ns += NANOSECONDS
        if core.calibration.common.due:
            return False
    return room_left(output) >= _MOST_REPORTS


@inline_step
def _make_way(predict: PredictStep, core: Core, output: Output, header: MeasurementHeader) -> None:
    while True:
        slot = lifecycle.in_the_way(core.table, header)
        if slot == NO_TRACK:
            return
        _report_unheard(predict, core, output, slot, header.time_ns, ENDED)


@inline_step
def _conclude(
    core: Core,
    output: Output,
    result: FilterResult,
    usable: int,
    count: int,
    header: MeasurementHeader,
) -> None:
    """Report what the filter made of a transmission, and let the calibration learn from it."""
    arrivals, track = core.buffer.arrivals[:usable], core.table.tracks[result.slot]
    if result.slot == NO_TRACK:
        core.counts.contested += 1
        return
    for arrival in arrivals:
        output.weights[arrival.index] = arrival.weight if result.located else 0.0
    if len(output.history):
        write_history(output.history[output.written[0]], core.model, result.feedback)
    if not lifecycle.conclude(core.table, output, core.model, result, arrivals, header):
        core.counts.no_fix += 1
        return
    position, velocity, spread, speeds, _ = result.estimate
    target = TrackSummary(
        result.slot,
        header.address,
        header.time_ns,
        position,
        track.interval,
        track.confirmed != 0,
        is_moving(velocity, speeds, core.model),
        result.feedback.axes,
        spread[5],
        header.pressure_altitude,
    )
    online.learn(
        core.calibration, core.model, target, result.feedback, core.buffer.arrivals[:count], usable
    )


@step
def run(
    update: UpdateStep,
    predict: PredictStep,
    core: Core,
    batch: Batch,
    start: int,
    stop: int,
    until_ns: int,
    output: Output,
) -> int:
    """Track transmissions `start` to `stop - 1`, then let time pass to `until_ns`.

    Return -1 when done, or where to start again if the output filled up or `solve_delays` is due.
    """
    table = core.table
    for number in range(start, stop):
        if not -LATEST_NS <= batch.time_ns[number] <= LATEST_NS:
            core.counts.malformed += 1
            continue
        if not _catch_up(predict, core, output, batch.time_ns[number]):
            return number
        # Only now, so that it is the same whether or not `advance` has already let the time pass.
        header = validation.header_of(batch, number, core.calibration)
        usable, count = _receive(core, batch, header)
        if usable < 2:
            continue
        _make_way(predict, core, output, header)
        arrivals = core.buffer.arrivals[:usable]
        slot = lifecycle.admit(table, core.counts, header, validation.fingerprint(arrivals, batch))
        if slot != NO_TRACK:
            result = update(core.memory, table, core.model, slot, arrivals, header)
            _conclude(core, output, result, usable, count, header)
    idle = not table.meta.ticking or until_ns < table.meta.next_tick_ns
    return -1 if idle or _catch_up(predict, core, output, until_ns) else stop
