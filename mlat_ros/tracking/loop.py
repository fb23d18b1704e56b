"""The compiled loop over a batch. It runs on the data's time alone, so batch sizes never matter."""

from typing import Any, NamedTuple

from mlat_ros.base.jit import inline_step, step
from mlat_ros.base.names import FIRST_NAMED, LAST_NAMED
from mlat_ros.base.records import Record
from mlat_ros.base.values import MAX_ADDRESS, NANOSECONDS
from mlat_ros.calibration import network
from mlat_ros.calibration.lesson import Target
from mlat_ros.calibration.network import Network
from mlat_ros.tracking import intake, lifecycle
from mlat_ros.tracking.contract import Foresee, Signal, Take, Taken
from mlat_ros.tracking.intake import Batch, Intake
from mlat_ros.tracking.reports import (
    ENDED,
    Output,
    is_moving,
    room_left,
    write_history,
    write_report,
)
from mlat_ros.tracking.table import NO_TRACK, Table, close_track, first_track

LATEST_NS = 2**63 - 2**43
"""Times end two hours short of what 64 bits hold, so that adding a timeout cannot overflow."""

_IDLE_SECONDS = 30  # Ticks done after a silence with no tracks: enough for the rates to decay.
_MOST_REPORTS = 8  # That one transmission can cause: its own, and the ends of tracks in its way.


class Core(NamedTuple):
    """Everything that the tracker remembers. Only the loop sees all of it."""

    model: Record
    counts: Record
    intake: Intake
    network: Network
    table: Table
    memory: Any
    """A handle on the filter's own."""


@step
def _tick_due(header: Record, time_ns: int) -> bool:
    """Tell whether a whole second up to `time_ns` has not had its work done."""
    second_ns = time_ns - time_ns % NANOSECONDS
    if not header.ticking or time_ns < header.next_tick_ns - header.timeout_ns - NANOSECONDS:
        header.ticking, header.next_tick_ns = 1, second_ns + NANOSECONDS
    if not header.live:
        header.next_tick_ns = max(header.next_tick_ns, second_ns - _IDLE_SECONDS * NANOSECONDS)
    return header.next_tick_ns <= time_ns


@inline_step
def _note_lone(core: Core, station: int, signal: Signal) -> None:
    """A station whose clock has jumped hears a known target by itself, a little early or late."""
    slot = first_track(core.table, signal.address)
    if slot != NO_TRACK:
        lag = (signal.time_ns - core.table.tracks[slot].heard_ns) * 1e-9 * core.model.signal_speed
        network.note_lone(
            core.network.common, core.network.health, station, lag, signal.address, signal.time_ns
        )


@inline_step
def _receive(core: Core, batch: Batch, signal: Signal) -> tuple[int, int]:
    """Load and correct the receptions. Return how many the filter may use, and how many in all."""
    count = intake.load(core.intake, batch, signal.number, core.model, core.counts)
    heard = core.intake.receptions[:count]
    stations, counts, (address, time_ns) = (
        core.network,
        core.counts,
        (signal.address, signal.time_ns),
    )
    network.correct(stations, heard, time_ns)
    if count == 1:
        _note_lone(core, heard[0].station, signal)
    if count < 2 or not (0 <= address <= MAX_ADDRESS or FIRST_NAMED <= address <= LAST_NAMED):
        counts.malformed += 1
        return 0, 0
    if network.take_reference(stations, core.model, heard, address, time_ns):
        return 0, 0
    ready = network.set_clocks_right(stations, core.model, heard, time_ns)
    if len(stations.references):
        count = intake.put_unset_last(core.intake.receptions, count, core.model)
    if count < 2 or not ready:
        counts.no_clocks += 1
        return 0, 0
    heard, count = (
        heard[:count],
        intake.drop_impossible(core.intake.receptions, count, core.model, counts),
    )
    if count < 2:
        counts.malformed += 1
        return 0, 0
    network.note_joined(
        stations.common, stations.health, core.model, heard, count, address, time_ns
    )
    return intake.put_faulty_last(core.intake.receptions, count, stations.health), count


@step
def _report_unheard(
    foresee: Foresee, core: Core, output: Output, slot: int, now_ns: int, state: int
) -> None:
    track = core.table.tracks[slot]
    if track.reported:
        ahead = lifecycle.seconds_ahead(core.table.header, track, now_ns)
        estimate = foresee(core.memory, core.model, slot, ahead)
        write_report(output, core.table, core.model, slot, estimate, (now_ns, -1), state)
    if state == ENDED:
        network.forget(core.network, core.model, slot)
        close_track(core.table, slot)


@inline_step
def _catch_up(foresee: Foresee, core: Core, output: Output, time_ns: int) -> bool:
    """Do the work of each whole second up to `time_ns`. False means that it was interrupted."""
    header = core.table.header
    while _tick_due(header, time_ns):
        if room_left(output) < header.live:
            return False
        now_ns = header.next_tick_ns
        for slot in range(1, header.used + 1):
            state = lifecycle.state_when_unheard(header, core.table.tracks[slot], now_ns)
            if state != lifecycle.STILL_HEARD:
                _report_unheard(foresee, core, output, slot, now_ns, state)
        network.review(core.network, core.model, header.used, now_ns)
        header.next_tick_ns += NANOSECONDS
        if core.network.common.due:
            return False
    return room_left(output) >= _MOST_REPORTS


@inline_step
def _make_way(foresee: Foresee, core: Core, output: Output, signal: Signal) -> None:
    while True:
        slot = lifecycle.in_the_way(core.table, signal)
        if slot == NO_TRACK:
            return
        _report_unheard(foresee, core, output, slot, signal.time_ns, ENDED)


@inline_step
def _conclude(
    core: Core, output: Output, taken: Taken, usable: int, count: int, signal: Signal
) -> None:
    """Report what the filter made of a transmission, and let the calibration learn from it."""
    heard, track = core.intake.receptions[:usable], core.table.tracks[taken.slot]
    for reception in heard:
        output.weights[reception.index] = reception.weight if taken.located else 0.0
    if len(output.history):
        write_history(output.history[output.written[0]], core.model, taken.estimate, taken.lesson)
    if not lifecycle.conclude(core.table, output, core.model, taken, heard, signal):
        core.counts.no_fix += 1
        return
    position, velocity, spread, speeds, axes = taken.estimate
    target = Target(
        taken.slot,
        signal.address,
        signal.time_ns,
        position,
        track.interval,
        track.confirmed != 0,
        is_moving(velocity, speeds, core.model),
        axes,
        spread[5],
        signal.pressure_altitude,
    )
    network.learn(
        core.network, core.model, target, taken.lesson, core.intake.receptions[:count], usable
    )


@step
def run(
    take: Take,
    foresee: Foresee,
    core: Core,
    batch: Batch,
    start: int,
    stop: int,
    until_ns: int,
    output: Output,
) -> int:
    """Track transmissions `start` to `stop - 1`, then let time pass to `until_ns`.

    Return -1 when done, or where to start again if the output filled up or a refit is due.
    """
    table = core.table
    for number in range(start, stop):
        if not -LATEST_NS <= batch.time_ns[number] <= LATEST_NS:
            core.counts.malformed += 1
            continue
        if not _catch_up(foresee, core, output, batch.time_ns[number]):
            return number
        # Only now, so that it is the same whether or not `advance` has already let the time pass.
        signal = intake.signal_of(batch, number, core.network)
        usable, count = _receive(core, batch, signal)
        if usable < 2:
            continue
        _make_way(foresee, core, output, signal)
        heard = core.intake.receptions[:usable]
        slot = lifecycle.admit(table, core.counts, signal, intake.fingerprint(heard, batch))
        if slot != NO_TRACK:
            taken = take(core.memory, table, core.model, slot, heard, signal)
            _conclude(core, output, taken, usable, count, signal)
    idle = not table.header.ticking or until_ns < table.header.next_tick_ns
    return -1 if idle or _catch_up(foresee, core, output, until_ns) else stop
