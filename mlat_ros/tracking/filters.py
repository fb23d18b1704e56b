"""Every filter, by the name that users give it."""

from typing import Any

import numpy as np

from mlat_ros.base.data import Report, Transmissions
from mlat_ros.base.records import blanks
from mlat_ros.calibration.feedback import NO_FEEDBACK
from mlat_ros.calibration.pressure import Barometer
from mlat_ros.estimation.records import Arrivals, Estimate, Model
from mlat_ros.estimation.vectors import ZERO, ZERO_MATRIX
from mlat_ros.jit import EntryPoint, opened
from mlat_ros.tracking import baselines
from mlat_ros.tracking.common.interface import (
    Filter,
    FilterResult,
    MeasurementHeader,
    PredictStep,
    UpdateStep,
)
from mlat_ros.tracking.common.track_table import TrackTable
from mlat_ros.tracking.loop import Core, run
from mlat_ros.tracking.prediction import predict_tracks
from mlat_ros.tracking.reports import History, Output
from mlat_ros.tracking.robust import estimate, state
from mlat_ros.tracking.robust.update import update as robust_update
from mlat_ros.tracking.validation import Batch

BY_NAME = {
    "m_ekf": Filter(state.new_state, robust_update, estimate.predict, judges_stations=True),
    "ekf": Filter(baselines.new_state, baselines.update_ekf, baselines.predict),
    "m_ekf_paper": Filter(baselines.new_state, baselines.update_m_ekf_paper, baselines.predict),
    "adaptive_ekf": Filter(baselines.new_state, baselines.update_adaptive_ekf, baselines.predict),
    "chan": Filter(baselines.new_state, baselines.update_chan, baselines.predict),
    "taylor": Filter(baselines.new_state, baselines.update_taylor, baselines.predict),
    "chan_ekf": Filter(baselines.new_state, baselines.update_chan_ekf, baselines.predict),
}


def _update_by_handle(update: UpdateStep, kind: Any) -> UpdateStep:
    def by_handle(
        memory: Any,
        table: TrackTable,
        model: Model,
        slot: int,
        arrivals: Arrivals,
        header: MeasurementHeader,
    ) -> FilterResult:
        return update(opened(memory, kind), table, model, slot, arrivals, header)

    return by_handle


def _predict_by_handle(predict: PredictStep, kind: Any) -> PredictStep:
    def by_handle(memory: Any, model: Model, slot: int, seconds: float) -> Estimate:
        return predict(opened(memory, kind), model, slot, seconds)

    return by_handle


def entry_points(chosen: Filter, core: Core) -> list[EntryPoint]:
    """Return the kernels `run` and `predict_tracks`, with a filter's steps as their callbacks."""
    blank = Estimate(ZERO, ZERO, ZERO_MATRIX, ZERO_MATRIX, 0)
    header = MeasurementHeader(0, 0, 0, 0.0, 0.0, 0, False, Barometer(0.0, 0.0, 0.0), 0.0, 0)
    update = EntryPoint(
        chosen.update,
        (core.memory, core.table, core.model, 0, core.buffer.arrivals, header),
        result=FilterResult(0, False, blank, False, False, False, NO_FEEDBACK),
        adapter=_update_by_handle,
    )
    arguments = (core.memory, core.model, 0, 0.0)
    predict = EntryPoint(chosen.predict, arguments, result=blank, adapter=_predict_by_handle)
    output = Output(blanks(Report, 0), np.zeros(1, np.int64), np.zeros(0), blanks(History, 0))
    return [
        EntryPoint(
            run, (core, Batch.of(Transmissions.join([])), 0, 0, 0, output), (update, predict)
        ),
        EntryPoint(predict_tracks, (core, output.written, 0, output.reports), (predict,)),
    ]
