"""Every filter, by the name that users give it."""

import functools
from collections.abc import Callable

import numpy as np

from mlat_ros.base.data import REPORT, Transmissions
from mlat_ros.base.jit import kernel, plug
from mlat_ros.calibration.lesson import NO_LESSON
from mlat_ros.calibration.pressure import Barometer
from mlat_ros.estimation.records import Estimate
from mlat_ros.estimation.vectors import NOTHING, ZERO
from mlat_ros.tracking import published
from mlat_ros.tracking.contract import Filter, Signal, Taken
from mlat_ros.tracking.intake import Batch
from mlat_ros.tracking.loop import Core, run
from mlat_ros.tracking.reports import HISTORY, Output
from mlat_ros.tracking.robust import memory, outlook, take

BY_NAME = {
    "m_ekf": Filter(memory.new_memory, take.take, outlook.foresee, judges_stations=True),
    "ekf": Filter(published.new_memory, published.take_ekf, published.foresee),
    "m_ekf_paper": Filter(published.new_memory, published.take_m_ekf_paper, published.foresee),
    "adaptive_ekf": Filter(published.new_memory, published.take_adaptive_ekf, published.foresee),
    "chan": Filter(published.new_memory, published.take_chan, published.foresee),
    "taylor": Filter(published.new_memory, published.take_taylor, published.foresee),
    "chan_ekf": Filter(published.new_memory, published.take_chan_ekf, published.foresee),
}


_loops: dict[Filter, Callable[..., int]] = {}


def loop_with(chosen: Filter, core: Core) -> Callable[..., int]:
    """Return `loop.run` with a filter plugged in. The first call compiles both, or loads them."""
    if chosen not in _loops:
        _loops[chosen] = _compiled(chosen, core)
    return _loops[chosen]


def _compiled(chosen: Filter, core: Core) -> Callable[..., int]:
    estimate, heard = Estimate(ZERO, ZERO, NOTHING, NOTHING, 0), core.intake.receptions
    given = (
        core.memory,
        core.table,
        core.model,
        0,
        heard,
        Signal(0, 0, 0, 0.0, 0.0, Barometer(0.0, 0.0, 0.0), 0.0, 0),
    )
    steps = (
        plug(chosen.take, given, Taken(0, False, estimate, False, False, False, NO_LESSON)),
        plug(chosen.foresee, (core.memory, core.model, 0, 0.0), estimate),
    )
    output = Output(np.empty(0, REPORT), np.zeros(1, np.int64), np.zeros(0), np.zeros(0, HISTORY))
    return functools.partial(
        kernel(run, (*steps, core, Batch.of(Transmissions.join([])), 0, 0, 0, output)), *steps
    )
