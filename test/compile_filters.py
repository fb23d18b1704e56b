"""Fills Numba's cache, so that the tests and the nodes that they start all find it there."""

from concurrent.futures import ProcessPoolExecutor

from mlat_ros import Tracker, TrackerSettings, read_site
from mlat_ros.tracking.settings import FILTERS


def compile_filters(names):
    for name in names:
        Tracker(read_site(), TrackerSettings(filter=name))


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        list(pool.map(compile_filters, [FILTERS[:1], FILTERS[1:]]))
