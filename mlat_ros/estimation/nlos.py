"""The weights of `m_ekf`: how likely each arrival is to have come by the direct path."""

import numpy as np

from mlat_ros.base.records import Record, blank, real
from mlat_ros.estimation.records import Arrival, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.jit import step

GARBLED_SHARE = 0.01
"""Of all arrivals. It is set high, so that one early arrival cannot outvote several good ones."""
MEMORY_SECONDS = 10.0
"""After this long unheard, half of what was known of a path is forgotten."""

_GAUSSIAN_PEAK = 1 / np.sqrt(2 * np.pi)
_GAUSSIAN_REACH = 10.0  # Sigmas, beyond which its density is not worth computing.
_EARLY_SIGMAS = 3.0  # Noise alone makes one arrival in 700 earlier.
_EDGE_WIDTH = 5.0  # Sigmas over which noise blurs the edge of the delays, at zero.
_BLUR = 1.25  # Sigmas added to the delays' scale, which keeps their blurred area at 1.
_FAR_GARBLE = 5.0  # Delay scales: a time taken from the wrong pulse is further off than an echo.
_NEAR_GARBLE = 3.0  # Sigmas: the width of the heavy tail that real timing noise has.


_ON_THE_GROUND, _IN_THE_AIR = (0.06, 0.8), (0.01, 0.1)  # Aloft, little stands in the way.
_LEARNING_RATE = 0.002  # For each path: a few hundred are needed to see a rare onset.
_LEAST_ONSET, _MOST_PERSISTENCE = 0.003, 0.97  # A path must always be able to change.
_MOST_BLOCKED = 0.5  # A prior above this would prefer to call every arrival late.


class Blocking(Record):
    """A path's Markov chain: how likely a clear and a blocked one are to be blocked next time."""

    onset = persistence = real()


@step
def densities(model: Model, error: float, sigma: float) -> tuple[float, float, float]:
    """Return the density of an error on a direct path, a blocked one, and a garbled time.

    A delay is positive with a heavy (Lomax) tail, and noise blurs its edge at zero. A garbled
    time falls on either side: half of them far off, and half just beyond the Gaussian's reach.
    """
    sigmas = error / sigma
    square = sigmas * sigmas
    direct = _GAUSSIAN_PEAK / sigma * np.exp(-0.5 * square) if square < _GAUSSIAN_REACH**2 else 0.0
    scale = model.delay_scale + _BLUR * sigma
    edge = min(max(0.5 + sigmas / _EDGE_WIDTH, 0.0), 1.0)
    side = edge * edge * (3 - 2 * edge) if applies(model, Rule.ONE_SIDED) else 0.5
    far = _FAR_GARBLE * scale / 2 / (_FAR_GARBLE * scale + abs(error)) ** 2
    near = 2 / np.pi * _NEAR_GARBLE**3 / (sigma * (_NEAR_GARBLE**2 + square) ** 2)
    return direct, side * scale / (scale + abs(error)) ** 2, (far + near) / 2


@step
def explanations(
    model: Model, blocked: float, error: float, sigma: float
) -> tuple[float, float, float]:
    """Return the densities of the three causes, each times its prior probability."""
    direct, delayed, garbled = densities(model, error, sigma)
    return (1 - blocked) * direct, blocked * delayed, GARBLED_SHARE * garbled


@step
def same_bias(arrival: Arrival) -> float:
    """Return the density of an arrival's error if its path kept its bias, times that prior."""
    variance = arrival.error_sigma**2 + arrival.bias_variance
    density = _GAUSSIAN_PEAK * np.exp(-0.5 * (arrival.error - arrival.bias) ** 2 / variance)
    return arrival.p_blocked * arrival.p_bias_kept * density / np.sqrt(variance)


@step
def is_early(arrival: Arrival) -> bool:
    return arrival.weight <= 0.5 and arrival.error < -_EARLY_SIGMAS * arrival.error_sigma


def new_blocking(wide_area: bool) -> Blocking:
    blocking = blank(Blocking)
    blocking.onset, blocking.persistence = _IN_THE_AIR if wide_area else _ON_THE_GROUND
    return blocking


@step
def usual_blocked(blocking: Blocking) -> float:
    """Return the share of paths that are blocked in the long run."""
    return min(blocking.onset / (blocking.onset + 1 - blocking.persistence), _MOST_BLOCKED)


@step
def blocked_now(blocking: Blocking, blocked_before: float, elapsed: float) -> float:
    """Carry the probability that a path is blocked from its last reception to this one."""
    carried = blocking.onset + blocked_before * (blocking.persistence - blocking.onset)
    forgotten = elapsed * elapsed / (elapsed * elapsed + MEMORY_SECONDS**2)
    return carried + forgotten * (usual_blocked(blocking) - carried)


@step
def learn_blocking(
    blocking: Blocking, clear: float, onsets: float, blocked: float, stays: float
) -> None:
    """Follow how often a clear path becomes blocked, and how often a blocked one stays so.

    The arguments count one transmission's paths: those that were clear and how many of them are
    now blocked, and the same for those that were blocked.
    """
    onset = blocking.onset + _LEARNING_RATE * (onsets - clear * blocking.onset)
    blocking.onset = min(max(onset, _LEAST_ONSET), _MOST_BLOCKED)
    persistence = blocking.persistence + _LEARNING_RATE * (stays - blocked * blocking.persistence)
    blocking.persistence = min(max(persistence, blocking.onset), _MOST_PERSISTENCE)
