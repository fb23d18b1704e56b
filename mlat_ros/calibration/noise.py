"""How much each station's times really scatter, and how much of that lasts."""

from typing import NamedTuple

from mlat_ros.base.data import Floats
from mlat_ros.base.records import Record, Records, blank, blanks, real
from mlat_ros.estimation.records import Arrivals, Model
from mlat_ros.estimation.rules import Rule, applies
from mlat_ros.jit import step

MAX_NOISE_FACTOR = 25.0
"""Of the stated variance. Beyond five times its sigma, noise would swallow the delays."""

_RATE, _OWN_RATE = 0.002, 0.006  # For each arrival: a few hundred measure a variance to a tenth.
_LARGEST = 9.0  # Squared sigmas: one stray arrival must not count for many.
_CORRELATION_MEMORY = 2000.0  # Arrivals, which measure a correlation to 0.02.
_FIRST_COUNT = 100.0  # Arrivals for which no correlation is assumed at the start.
_CHANCE_CORRELATION = 0.04  # What the filter's own lag and chance bring about.


class StationNoise(Record):
    sigma = factor = real()


class _Common(Record):
    factor = correlation = count = real()


class Noise(NamedTuple):
    common: _Common
    stations: Records[StationNoise]
    """Each one's stated sigma in metres, and its own factor on the variance."""


def new_noise(sigmas: Floats) -> Noise:
    stations = blanks(StationNoise, len(sigmas))
    noise = Noise(blank(_Common), stations)
    stations[StationNoise.sigma] = sigmas
    reset(noise)
    return noise


def reset(noise: Noise) -> None:
    noise.common.factor = noise.stations[StationNoise.factor] = 1.0
    noise.common.correlation, noise.common.count = 0.0, _FIRST_COUNT


@step
def variance_of(noise: Noise, index: int) -> float:
    station = noise.stations[index]
    return station.sigma**2 * min(max(noise.common.factor * station.factor, 1.0), MAX_NOISE_FACTOR)


@step
def learn(noise: Noise, model: Model, arrivals: Arrivals) -> None:
    """Raise the variances if the direct paths scatter more than the site says."""
    total, factor = 0.0, noise.common.factor
    for arrival in arrivals:
        excess = arrival.weight * (min((arrival.error / arrival.error_sigma) ** 2, _LARGEST) - 1)
        total += excess
        if len(arrivals) > 3 and applies(model, Rule.OWN_NOISE):
            station = noise.stations[arrival.station]
            own = station.factor * (1 + _OWN_RATE * excess)
            station.factor = min(max(own, 1 / factor), MAX_NOISE_FACTOR / factor)
    noise.common.factor = min(max(factor * (1 + _RATE * total), 1.0), MAX_NOISE_FACTOR)


@step
def learn_correlation(common: _Common, products: float, count: int) -> None:
    """Take the summed products of some direct paths' successive errors, in sigmas."""
    common.count = min(common.count + count, _CORRELATION_MEMORY)
    common.correlation += (products - count * common.correlation) / common.count


@step
def lasting_share(common: _Common) -> float:
    return max(common.correlation - _CHANCE_CORRELATION, 0.0)
