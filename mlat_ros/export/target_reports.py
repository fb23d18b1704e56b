"""Target reports: a track's report, with what its transponder last stated and who received it."""

import math
from dataclasses import dataclass

import numpy as np

from mlat_ros.base.bounded import BoundedDict
from mlat_ros.base.data import REPORT, AirGround, Booleans, Floats, Rows, TrackState, Transmissions
from mlat_ros.base.values import NANOSECONDS, NEVER_NS

ALTITUDE_NS = 10 * NANOSECONDS
"""How long a pressure altitude is sent: about one turn of the radar that asks for it."""
AIR_GROUND_NS = 30 * NANOSECONDS
"""How long air or ground holds. A parked aircraft sends its position only every 5 s."""

_POSITION_CODES = frozenset(range(5, 23)) - {19}
_MOST = 50_000  # Tracks that are remembered, should their ends be lost.


@dataclass(slots=True)
class _State:
    altitude: float = math.nan
    altitude_ns: int = NEVER_NS
    on_ground: bool = False
    air_ground_ns: int = NEVER_NS
    position_ns: int = NEVER_NS


class Transponders:
    """The state is kept by track, since two aircraft may share an address."""

    def __init__(self) -> None:
        self._states = BoundedDict[tuple[int, int], _State](_MOST)

    def update(self, reports: Rows, batch: Transmissions | None = None) -> tuple[Floats, Booleans]:
        """Return each report's pressure altitude or NaN, and its ground bit.

        `batch` is the batch that caused the reports. Where no frame has lately stated air or
        ground, as in a table of arrivals, the tracker's `on_ground` stands in.
        """
        details = [] if batch is None else batch.details.tolist()
        names = ["track_id", "address", "time_ns", "transmission", "state", "on_ground"]
        altitudes, grounded = [], []
        for track_id, address, time_ns, number, state, on_ground in reports[names].tolist():
            own = self._states.pop((track_id, address), None) or _State()
            if details and number >= 0:
                _note(own, time_ns, *details[number][:3])
            fresh = abs(time_ns - own.altitude_ns) <= ALTITUDE_NS
            altitudes.append(own.altitude if fresh else math.nan)
            stated = abs(time_ns - own.air_ground_ns) <= AIR_GROUND_NS
            grounded.append(own.on_ground if stated else on_ground > 0)
            if state != TrackState.ENDED:
                self._states[track_id, address] = own
        return np.array(altitudes, float), np.array(grounded, bool)


def _note(own: _State, time_ns: int, altitude: float, air_ground: int, type_code: int) -> None:
    if math.isfinite(altitude):
        own.altitude, own.altitude_ns = altitude, time_ns
    if type_code in _POSITION_CODES:
        own.position_ns = time_ns
    elif abs(time_ns - own.position_ns) <= AIR_GROUND_NS:
        return  # Some transponders send surface positions while their other frames say airborne.
    if air_ground in (AirGround.AIRBORNE, AirGround.ON_GROUND):
        own.on_ground, own.air_ground_ns = air_ground == AirGround.ON_GROUND, time_ns


class TargetReports:
    def __init__(self, stations: int) -> None:
        self._transponders, self._stations = Transponders(), stations
        added = [("pressure_altitude", "f8"), ("ground_bit", "?"), ("receivers", "?", (stations,))]
        self.dtype = np.dtype(REPORT.descr + added)
        """`receivers` marks, in the site's order, the stations that the position rests on."""

    def of(
        self, reports: Rows, batch: Transmissions | None = None, weights: Floats | None = None
    ) -> Rows:
        """Extend reports, by the batch that caused them and the weights that it got."""
        rows = np.zeros(len(reports), self.dtype)
        rows[list(REPORT.names or ())] = reports
        rows["pressure_altitude"], rows["ground_bit"] = self._transponders.update(reports, batch)
        if batch is not None and weights is not None:
            # As a `Track` message holds weights, so that the node and the commands agree.
            used = (weights.astype(np.float32) > 0) & (batch.station >= 0)
            receivers = np.zeros((batch.size + 1, self._stations), bool)  # The last is for -1.
            receivers[batch.owners[used], batch.station[used]] = True
            rows["receivers"] = receivers[reports["transmission"]]
        return rows
