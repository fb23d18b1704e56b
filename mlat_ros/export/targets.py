"""Target reports: a track's report, with what surveillance formats carry beside it."""

import numpy as np

from mlat_ros.base.data import REPORT, Floats, Rows, Transmissions
from mlat_ros.export.transponders import Transponders


class TargetReports:
    def __init__(self, stations: int) -> None:
        self._transponders, self._stations = Transponders(), stations
        added = [("pressure_altitude", "f8"), ("ground_bit", "?"), ("receivers", "?", (stations,))]
        self.dtype = np.dtype(REPORT.descr + added)
        """`receivers` marks, in the site's order, the stations that the position rests on."""

    def of(
        self, reports: Rows, heard: Transmissions | None = None, weights: Floats | None = None
    ) -> Rows:
        """Extend reports, by the batch that caused them and the weights that it got."""
        rows = np.zeros(len(reports), self.dtype)
        rows[list(REPORT.names or ())] = reports
        rows["pressure_altitude"], rows["ground_bit"] = self._transponders.update(reports, heard)
        if heard is not None and weights is not None:
            # As a `Track` message holds weights, so that the node and the commands agree.
            used = (weights.astype(np.float32) > 0) & (heard.station >= 0)
            owner = np.repeat(np.arange(heard.size), np.diff(heard.bounds))
            receivers = np.zeros((heard.size + 1, self._stations), bool)  # The last is for -1.
            receivers[owner[used], heard.station[used]] = True
            rows["receivers"] = receivers[reports["transmission"]]
        return rows
