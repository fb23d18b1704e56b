"""How much the stations' times really scatter."""

from mlat_ros.base.jit import step
from mlat_ros.estimation.records import Heard

MAX_NOISE_FACTOR = 25.0
"""Of the site's variance. Beyond five times its sigma, noise would swallow the delays."""

_RATE = 0.002  # For each arrival: a few hundred measure a variance to a tenth.
_LARGEST = 9.0  # Squared sigmas: one stray arrival must not count for many.


@step
def learned(factor: float, heard: Heard) -> float:
    """Raise the stations' variance if the direct paths scatter more than the site says."""
    excess = 0.0
    for reception in heard:
        excess += reception.weight * (min((reception.error / reception.spread) ** 2, _LARGEST) - 1)
    return min(max(factor * (1 + _RATE * excess), 1.0), MAX_NOISE_FACTOR)
