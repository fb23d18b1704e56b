"""The site and traffic that the benchmarks share."""

import functools

from mlat_ros import SimulatorSettings, read_site, simulate
from mlat_ros.site.placement import place_stations


@functools.cache
def airport(stations=16):
    """The shipped airport, with its own 8 stations or with others placed on it."""
    return read_site() if stations == 8 else place_stations(read_site(), stations, 25.0)


def traffic(targets, seconds):
    """The default scenario's noise and blocked paths, with every target at 2 Hz."""
    return simulate(airport(), SimulatorSettings(aircraft=targets, parked=0, duration=seconds))
