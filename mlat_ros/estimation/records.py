"""The records that compiled estimators work on. Lengths are metres, and so are arrival times."""

from operator import itemgetter
from typing import Any

import numpy as np

Record = Any
"""One element of a structured array, whose fields read as attributes."""
Heard = Any
"""The `RECEPTION` records of one transmission. The first is the sender's reference."""

MAX_RECEPTIONS = 64
MODES = 3
MAX_SUBSETS = 160


def record(fields: list[Any]) -> np.dtype[Any]:
    """Return a dtype whose fields read as attributes, also uncompiled. `np.record` is slower."""

    def attribute(name: str) -> property:
        return property(itemgetter(name), lambda own, value: own.__setitem__(name, value))

    scalar = type("Record", (np.void,), {field[0]: attribute(field[0]) for field in fields})
    return np.dtype((scalar, np.dtype(fields, align=True)))


RECEPTION = record(
    [
        ("station", "i8"),
        ("index", "i8"),  # In the batch.
        ("place", "f8", 3),  # The station's.
        ("arrival", "f8"),  # Corrected for the station's clock. Only differences mean anything.
        ("variance", "f8"),
        ("blocked", "f8"),  # The chance of a blocked path, before this arrival is looked at.
        # At the point of linearisation:
        ("direction", "f8", 3),  # From the station to the target.
        ("residual", "f8"),  # Arrival minus distance. Holds the unknown time of emission.
        ("noise", "f8"),  # The residual's variance on a direct path.
        # After solving:
        ("weight", "f8"),  # The chance that the arrival came by the direct path.
        ("precision", "f8"),  # What the arrival counts for in the least squares.
        ("late", "f8"),  # The chance that it was delayed. What remains is a garbled time.
        ("error", "f8"),  # Against the solution that the other stations give.
        ("spread", "f8"),  # That error's standard deviation on a direct path.
    ]
)

MODEL = record(
    [
        # The site.
        ("dimensions", "i8"),
        ("sigma", "f8"),
        ("extent", "f8"),
        ("antenna_height", "f8"),
        ("antenna_variance", "f8"),
        ("altitude_variance", "f8"),
        ("lowest_height", "f8"),
        ("curved", "i8"),
        ("earth_origin", "f8", 3),
        ("earth_axes", "f8", (3, 3)),
        # Paths. The last three are learned from the traffic.
        ("delay_scale", "f8"),
        ("garbled", "f8"),
        ("noise_factor", "f8"),
        ("onset", "f8"),
        ("persistence", "f8"),
        # Motion.
        ("speed_variance", "f8"),
        ("acceleration", "f8"),
        ("acceleration_sigma", "f8"),
        # The published filters.
        ("huber", "f8"),
        ("cutoff", "f8"),
        ("adaptation", "f8"),
    ]
)

ESTIMATE = [
    ("time_ns", "i8"),
    # What every filter leaves for the report.
    ("position", "f8", 3),
    ("velocity", "f8", 3),
    ("position_covariance", "f8", (3, 3)),
    ("velocity_covariance", "f8", (3, 3)),
    # The filter's own. `m_ekf` has a row for each mode; the others use the first.
    ("acceleration_variance", "f8"),
    ("chance", "f8", MODES),
    ("state", "f8", (MODES, 9)),
    ("covariance", "f8", (MODES, 9, 9)),
]
"""The fields of a track that belong to its filter."""

MEMORY = record(
    [
        ("time_ns", "i8"),
        ("known", "i8"),
        ("variance", "f8"),
        ("value", "f8"),
        ("rate", "f8"),
        ("cross_variance", "f8"),
        ("rate_variance", "f8"),
    ]
)
"""What `chan_ekf` and `adaptive_ekf` keep for each target and station."""

SEARCH = record(
    [
        ("order", "i8", MAX_RECEPTIONS),
        ("subset", "i8", 4),
        ("position", "f8", (2 * MAX_SUBSETS, 3)),
        ("emission", "f8", 2 * MAX_SUBSETS),
        ("cost", "f8", 2 * MAX_SUBSETS),
    ]
)
"""Working room for a first fix."""
