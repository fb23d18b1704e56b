"""Fills the cache, so that the tests and the nodes that they start all find the filters there."""

from mlat_ros import read_site
from mlat_ros.tracking.settings import FILTERS
from mlat_ros.tracking.tracker import prepare

prepare(read_site(), FILTERS)
