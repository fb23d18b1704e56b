"""Predicts tracks to any time, for consumers that want them all at once. It changes none."""

from mlat_ros.base.data import Integers, Report
from mlat_ros.base.records import Records
from mlat_ros.estimation.vectors import horizontal_variances, store_symmetric, symmetric
from mlat_ros.jit import step
from mlat_ros.tracking import lifecycle
from mlat_ros.tracking.common.interface import PredictStep
from mlat_ros.tracking.loop import Core
from mlat_ros.tracking.reports import store_estimate


@step
def predict_tracks(
    predict: PredictStep, core: Core, slots: Integers, time_ns: int, reports: Records[Report]
) -> None:
    """Fill in each slot's report with its filter's prediction, as for a coasting report."""
    for index in range(len(slots)):
        slot: int = slots[index]
        track, report = core.table.tracks[slot], reports[index]
        ahead = lifecycle.seconds_ahead(core.table.meta, track, time_ns)
        estimate = predict(core.memory, core.model, slot, ahead)
        store_estimate(report, core.model, estimate)
        # One contested transmission widens its own report only. Time must not undo that.
        last = symmetric(track.position_covariance)
        if horizontal_variances(last)[1] > horizontal_variances(estimate.position_covariance)[1]:
            height_variance = max(last[5], report.position_covariance[2, 2])
            store_symmetric(report.position_covariance, last)
            report.position_covariance[2, 2] = height_variance
