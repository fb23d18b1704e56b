"""The rows that the simulated sensors give."""

from typing import Any

import numpy as np

from mlat_ros.base.data import DETECTION, NAMELESS, Floats, Rows


def stamped(seconds: Floats, dtype: Any) -> Rows:
    """Return blank rows whose times count from the start of the run."""
    rows = np.zeros(len(seconds), dtype)
    rows["time_ns"] = np.rint(seconds * 1e9)
    return rows


def detections(
    seconds: Floats, sensor: int, positions: Floats, lengths: Any, address: int = NAMELESS
) -> Rows:
    """Return `DETECTION` rows with their sensor's usual noise, and no track numbers."""
    rows = stamped(seconds, DETECTION)
    rows["sensor"], rows["position"], rows["length"] = sensor, positions, lengths
    rows["sigma"], rows["address"], rows["id"] = np.nan, address, -1
    return rows
