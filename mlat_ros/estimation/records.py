"""What all estimators work on. Lengths are metres, and so are arrival times."""

from typing import Any, NamedTuple

from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, record
from mlat_ros.estimation.vectors import NOTHING, ZERO, Symmetric, Vector, symmetric, vector

Heard = Any
"""The `RECEPTION` records of one transmission. The first is the sender's reference."""

MAX_RECEPTIONS = 64

RECEPTION = record(
    [
        ("station", "i8"),
        ("index", "i8"),  # In the batch.
        ("place", "f8", 3),  # The station's.
        ("arrival", "f8"),  # Corrected for the station's clock. Only differences mean anything.
        ("variance", "f8"),
        ("blocked", "f8"),  # The chance of a blocked path, before this arrival is looked at.
        ("lasting", "f8"),  # If it is blocked, the chance that its delay is this, as before:
        ("delay", "f8"),
        ("delay_variance", "f8"),
        # At the point of linearisation:
        ("direction", "f8", 3),  # From the station to the target.
        ("residual", "f8"),  # Arrival minus distance. Holds the unknown time of emission.
        ("noise", "f8"),  # The residual's variance on a direct path.
        # After solving:
        ("weight", "f8"),  # The chance that the arrival came by the direct path.
        ("precision", "f8"),  # What the arrival counts for in the least squares.
        ("late", "f8"),  # The chance that it was delayed. What remains is a garbled time.
        ("same", "f8"),  # Of `late`, the chance that the delay was as before.
        ("softness", "f8"),  # What is left of a doubted arrival's precision.
        ("taken_off", "f8"),  # The part of that delay by which the least squares corrects it.
        ("error", "f8"),  # Against the solution that the other stations give.
        ("spread", "f8"),  # That error's standard deviation on a direct path.
    ]
)

MODEL = record(
    [
        # The site.
        ("dimensions", "i8"),
        ("wide_area", "i8"),
        ("signal_speed", "f8"),
        ("sigma", "f8"),
        ("extent", "f8"),
        ("antenna_height", "f8"),
        ("antenna_variance", "f8"),
        ("altitude_variance", "f8"),
        ("z_variance", "f8"),  # Of the height at which distances are linearised.
        ("centre", "f8", 3),
        ("airfield_radius", "f8"),  # Around the centre, where targets on the ground are.
        ("station_level", "f8"),  # The stations' mean z.
        ("ceiling", "f8"),  # About as high as targets go.
        ("lowest_height", "f8"),  # Targets are seldom below this,
        ("ground_height", "f8"),  # and never below this.
        ("curved", "i8"),
        ("earth_origin", "f8", 3),
        ("earth_axes", "f8", (3, 3)),
        ("delay_scale", "f8"),  # The median delay of a blocked path.
        # Motion.
        ("speed_variance", "f8"),
        ("acceleration", "f8"),
        ("acceleration_sigma", "f8"),
        # The published filters.
        ("huber", "f8"),
        ("cutoff", "f8"),
        ("adaptation", "f8"),
        ("restart_gate", "f8"),  # On the innovations' standard deviation. 0 is no gate.
        ("switched_off", "i8"),  # A bit for each `Rule`.
    ]
)
"""What follows from the site and the settings. Compiled code only reads it."""

SUMMARY = [
    ("time_ns", "i8"),
    ("position", "f8", 3),
    ("velocity", "f8", 3),
    ("position_covariance", "f8", (3, 3)),
    ("velocity_covariance", "f8", (3, 3)),
]
"""The fields in which a record keeps an `Estimate`."""


class Estimate(NamedTuple):
    position: Vector
    velocity: Vector
    position_covariance: Symmetric
    velocity_covariance: Symmetric
    axes: int
    """How many were estimated. With 2, z is the site's antenna height."""


@step
def estimate_of(own: Record, axes: int) -> Estimate:
    return Estimate(
        vector(own.position),
        vector(own.velocity),
        symmetric(own.position_covariance),
        symmetric(own.velocity_covariance),
        axes,
    )


class Evidence(NamedTuple):
    """A transmission's log-likelihood at `point` + d, which is pull.d - d'(information)d / 2."""

    point: Vector
    information: Symmetric
    pull: Vector


class Fit(NamedTuple):
    position: Vector
    covariance: Symmetric
    emission: float
    evidence: Evidence


NO_FIT = Fit(ZERO, NOTHING, 0.0, Evidence(ZERO, NOTHING, ZERO))
