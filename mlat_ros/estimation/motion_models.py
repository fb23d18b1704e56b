"""How targets move under each of the three models of `m_ekf`, for one axis.

Noise levels are multiples of the square of the site's typical acceleration.
"""

import numpy as np

from mlat_ros.estimation.vectors import ZERO_MATRIX, Symmetric, Vector, added
from mlat_ros.jit import step

MODES = 3
HOLDING, STEADY, MANOEUVRING = range(MODES)

SWITCH_RATES = np.array([[0.0, 0.005, 0.03], [0.005, 0.0, 0.06], [0.04, 0.08, 0.0]])
"""How often a second a target goes from the row's model to the column's."""
SWITCH_SECONDS = 5.0
"""Longer gaps count as about this long, so that no probability exceeds 1."""

_CREEP = 0.003  # s^3, of position when holding: an antenna sways and echoes shift.
_STEADY_DRIFT = 0.02  # s, of velocity: taxiing at an even speed on a straight.
_MANOEUVRE_DRIFT = 0.5  # s, of velocity: the start of a turn or of braking.
_JERK = 0.4  # 1/s, of acceleration: a turn is entered within two or three seconds.
_ACCELERATION_SECONDS = 15.0  # How long a turn or a take-off run lasts.
_STOPPING_SECONDS = 0.1  # A holding target loses at once what speed it was handed.

Transition = tuple[float, float, float, float, float]
"""p from v and from a; v from v and from a; and a from a."""


@step
def transition(mode: int, t: float) -> Transition:
    if mode == HOLDING:
        kept = 1 / (1 + t / _STOPPING_SECONDS) ** 2
        return t * kept, 0.0, kept, 0.0, 0.0
    if mode == STEADY:
        return t, 0.0, 1.0, 0.0, 0.0
    kept = 1 / (1 + t / _ACCELERATION_SECONDS)
    return t, t * t / 2 * kept, 1.0, t * kept, kept


@step
def process_noise(mode: int, t: float) -> Symmetric:
    """Return the process noise over position, velocity and acceleration."""
    # The calm modes keep a variance of acceleration, to hand over when a manoeuvre begins.
    if mode == HOLDING:
        return _CREEP * t, 0.0, 0.0, _CREEP * t, 0.0, 1.0
    drift = (t**3 / 3, t * t / 2, 0.0, t, 0.0, 0.0)
    if mode == STEADY:
        return added((0.0, 0.0, 0.0, 0.0, 0.0, 1.0), drift, _STEADY_DRIFT)
    jerk = (t**5 / 20, t**4 / 8, t**3 / 6, t**3 / 3, t * t / 2, t)
    return added(added(ZERO_MATRIX, drift, _MANOEUVRE_DRIFT), jerk, _JERK)


@step
def propagated(f: Transition, x: Vector) -> Vector:
    return x[0] + f[0] * x[1] + f[1] * x[2], f[2] * x[1] + f[3] * x[2], f[4] * x[2]
