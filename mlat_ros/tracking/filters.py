"""Every filter, by the name that users give it."""

import functools
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from mlat_ros.base.data import REPORT, Transmissions
from mlat_ros.base.jit import Entry, compiled, opened, type_of
from mlat_ros.base.records import Record
from mlat_ros.calibration.lesson import NO_LESSON
from mlat_ros.calibration.pressure import Barometer
from mlat_ros.estimation.records import Estimate, Heard
from mlat_ros.estimation.vectors import NOTHING, ZERO
from mlat_ros.tracking import published
from mlat_ros.tracking.contract import Filter, Foresee, Signal, Take, Taken
from mlat_ros.tracking.intake import Batch
from mlat_ros.tracking.loop import Core, run
from mlat_ros.tracking.prediction import predict
from mlat_ros.tracking.reports import HISTORY, Output
from mlat_ros.tracking.robust import memory, outlook, take
from mlat_ros.tracking.table import Table

BY_NAME = {
    "m_ekf": Filter(memory.new_memory, take.take, outlook.foresee, judges_stations=True),
    "ekf": Filter(published.new_memory, published.take_ekf, published.foresee),
    "m_ekf_paper": Filter(published.new_memory, published.take_m_ekf_paper, published.foresee),
    "adaptive_ekf": Filter(published.new_memory, published.take_adaptive_ekf, published.foresee),
    "chan": Filter(published.new_memory, published.take_chan, published.foresee),
    "taylor": Filter(published.new_memory, published.take_taylor, published.foresee),
    "chan_ekf": Filter(published.new_memory, published.take_chan_ekf, published.foresee),
}


def _taking(take: Take, kind: Any) -> Take:
    def by_handle(
        memory: Any, table: Table, model: Record, slot: int, heard: Heard, signal: Signal
    ) -> Taken:
        return take(opened(memory, kind), table, model, slot, heard, signal)

    return by_handle


def _foreseeing(foresee: Foresee, kind: Any) -> Foresee:
    def by_handle(memory: Any, model: Record, slot: int, seconds: float) -> Estimate:
        return foresee(opened(memory, kind), model, slot, seconds)

    return by_handle


def entries(chosen: Filter, memory: Any, core: Core) -> list[Entry]:
    """Return what to compile: the filter's two steps, and the kernels that all filters share."""

    def types(*values: Any) -> tuple[Any, ...]:
        return tuple(map(type_of, values))

    estimate, kind = Estimate(ZERO, ZERO, NOTHING, NOTHING, 0), type_of(memory)
    signal = Signal(0, 0, 0, 0.0, 0.0, Barometer(0.0, 0.0, 0.0), 0.0, 0)
    given = types(core.memory, core.table, core.model, 0, core.intake.receptions, signal)
    taken = Taken(0, False, estimate, False, False, False, NO_LESSON)
    ahead = types(core.memory, core.model, 0, 0.0)
    steps = (
        Entry(chosen.take, given, type_of(taken), _taking, kind),
        Entry(chosen.foresee, ahead, type_of(estimate), _foreseeing, kind),
    )
    output = Output(np.empty(0, REPORT), np.zeros(1, np.int64), np.zeros(0), np.zeros(0, HISTORY))
    batch = Batch.of(Transmissions.join([]))
    return [
        *steps,
        Entry(run, types(*steps, core, batch, 0, 0, 0, output)),
        Entry(predict, types(steps[1], core, output.written, 0, output.reports)),
    ]


def kernels_of(own: Iterable[Entry]) -> tuple[Callable[..., int], Callable[..., None]]:
    """Return `run` and `predict` with a filter plugged in. The first call compiles or loads."""
    taking, foreseeing, loop, predicting = compiled(list(own))
    return functools.partial(loop, taking, foreseeing), functools.partial(predicting, foreseeing)
