"""How much each station's times really scatter, and how much of that lasts."""

from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats, Rows
from mlat_ros.base.jit import step
from mlat_ros.base.records import Record, blank, floats, record
from mlat_ros.estimation.records import Heard
from mlat_ros.estimation.rules import Rule, applies

MAX_NOISE_FACTOR = 25.0
"""Of the stated variance. Beyond five times its sigma, noise would swallow the delays."""

_RATE, _OWN_RATE = 0.002, 0.006  # For each arrival: a few hundred measure a variance to a tenth.
_LARGEST = 9.0  # Squared sigmas: one stray arrival must not count for many.
_CORRELATION_MEMORY = 2000.0  # Arrivals, which measure a correlation to 0.02.
_FIRST_COUNT = 100.0  # Arrivals for which no correlation is assumed at the start.
_CHANCE_CORRELATION = 0.04  # What the filter's own lag and chance bring about.

_STATION = record(floats("sigma", "factor"))
_COMMON = record(floats("factor", "correlation", "count"))


class Noise(NamedTuple):
    common: Record
    stations: Rows
    """Each one's stated sigma in metres, and its own factor on the variance."""


def new_noise(sigmas: Floats) -> Noise:
    stations = np.zeros(len(sigmas), _STATION)
    noise = Noise(blank(_COMMON), stations)
    stations["sigma"] = sigmas
    start_afresh(noise)
    return noise


def start_afresh(noise: Noise) -> None:
    noise.common.factor = noise.stations["factor"] = 1.0
    noise.common.correlation, noise.common.count = 0.0, _FIRST_COUNT


@step
def variance_of(noise: Noise, index: int) -> float:
    station = noise.stations[index]
    return station.sigma**2 * min(max(noise.common.factor * station.factor, 1.0), MAX_NOISE_FACTOR)


@step
def learn(noise: Noise, model: Record, heard: Heard) -> None:
    """Raise the variances if the direct paths scatter more than the site says."""
    total, factor = 0.0, noise.common.factor
    for reception in heard:
        excess = reception.weight * (min((reception.error / reception.spread) ** 2, _LARGEST) - 1)
        total += excess
        if len(heard) > 3 and applies(model, Rule.OWN_NOISE):
            station = noise.stations[reception.station]
            own = station.factor * (1 + _OWN_RATE * excess)
            station.factor = min(max(own, 1 / factor), MAX_NOISE_FACTOR / factor)
    noise.common.factor = min(max(factor * (1 + _RATE * total), 1.0), MAX_NOISE_FACTOR)


@step
def learn_correlation(common: Record, products: float, count: int) -> None:
    """Take the summed products of some direct paths' successive errors, in sigmas."""
    common.count = min(common.count + count, _CORRELATION_MEMORY)
    common.correlation += (products - count * common.correlation) / common.count


@step
def lasting_share(common: Record) -> float:
    return max(common.correlation - _CHANCE_CORRELATION, 0.0)
