"""The weights of `m_ekf`: how likely each arrival is to have come by the direct path."""

import numpy as np

from mlat_ros.base.jit import step
from mlat_ros.estimation.records import Heard, Record

MEMORY_SECONDS = 10.0
MAX_NOISE_FACTOR = 25.0

_GAUSSIAN_PEAK = 1 / np.sqrt(2 * np.pi)


@step
def densities(model: Record, error: float, sigma: float) -> tuple[float, float, float]:
    """Return the density of an error on a direct path, a blocked one, and a garbled time.

    A delay is positive with a heavy (Lomax) tail, and noise blurs its edge at zero. A garbled
    time falls on either side: mostly far off, but sometimes just beyond the Gaussian's reach.
    """
    square = (error / sigma) ** 2
    direct = _GAUSSIAN_PEAK / sigma * np.exp(-0.5 * square) if square < 100 else 0.0
    scale = model.delay_scale + 1.25 * sigma
    edge = min(max(0.5 + error / sigma / 5, 0.0), 1.0)
    delayed = scale / (scale + abs(error)) ** 2 * edge * edge * (3 - 2 * edge)
    garbled = 2.5 * scale / (5 * scale + abs(error)) ** 2 + 16 / (sigma * (9 + square) ** 2)
    return direct, delayed, garbled


@step
def explanations(
    model: Record, blocked: float, error: float, sigma: float
) -> tuple[float, float, float]:
    """Return the densities of the three causes, each times its prior chance."""
    direct, delayed, garbled = densities(model, error, sigma)
    return (1 - blocked) * direct, blocked * delayed, model.garbled * garbled


@step
def usual_blocked(model: Record) -> float:
    """Return the share of paths that are blocked in the long run."""
    return min(model.onset / (model.onset + 1 - model.persistence), 0.5)


@step
def blocked_now(model: Record, blocked_before: float, elapsed: float) -> float:
    """Carry the chance that a path is blocked from its last reception to this one."""
    carried = model.onset + blocked_before * (model.persistence - model.onset)
    forgotten = elapsed * elapsed / (elapsed * elapsed + MEMORY_SECONDS**2)
    return carried + forgotten * (usual_blocked(model) - carried)


@step
def learn_blocking(
    model: Record, clear: float, onsets: float, blocked: float, stays: float
) -> None:
    """Follow how often a clear path becomes blocked, and how often a blocked one stays so.

    The arguments count one transmission's paths: those that were clear and how many of them are
    now blocked, and the same for those that were blocked.
    """
    rate = 0.002
    model.onset = min(max(model.onset + rate * (onsets - clear * model.onset), 0.003), 0.5)
    persistence = model.persistence + rate * (stays - blocked * model.persistence)
    model.persistence = min(max(persistence, model.onset), 0.97)


@step
def learn_noise(model: Record, heard: Heard) -> None:
    """Raise the stations' variance if the direct paths scatter more than the site says."""
    excess = 0.0
    for reception in heard:
        excess += reception.weight * (min((reception.error / reception.spread) ** 2, 9.0) - 1)
    model.noise_factor = min(max(model.noise_factor * (1 + 0.002 * excess), 1.0), MAX_NOISE_FACTOR)
