"""All that the simulated sensors add to a second of the run."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mlat_ros.base.data import TRUTH, Rows
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.simulation.detections import stamped
from mlat_ros.simulation.radar import Radar
from mlat_ros.simulation.sensor_list import highest_mast, sensor_indices, with_sensors
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.simulation.surface import STEPS, Bodies, Surface
from mlat_ros.simulation.tug import Tug
from mlat_ros.site.model import Site
from mlat_ros.site.shadows import Shadows

_TRUTH_EVERY = 5  # Steps between a vehicle's rows of truth: 2 Hz, as for an aircraft.


class Sensed(NamedTuple):
    """Rows in time order."""

    detections: Rows
    poses: Rows
    truth: Rows
    """Of the vehicles."""


class Sensors:
    def __init__(self, site: Site, settings: SimulatorSettings, traffic: Generator) -> None:
        """`traffic` must make the draws that the simulator's own traffic gets."""
        site = with_sensors(site)
        radar, lidar, tug = sensor_indices(site)
        streams = np.random.SeedSequence([settings.seed, 5]).spawn(3)
        for_vehicles, for_radar, for_tug = map(np.random.default_rng, streams)
        shadows = Shadows(site.layout) if settings.building_shadows else None
        place = site.sensors[radar].position
        place = highest_mast(site) if place is None else place
        self._surface = Surface(site, settings, traffic, for_vehicles)
        self._radar = Radar(site, radar, place, shadows, for_radar)
        self._tug = Tug(site, lidar, tug, shadows, for_tug)

    def sense(self, second: int, end: float, start_ns: int) -> Sensed:
        """Return the rows from `second` to `end`. Call it for each second in turn, from 0."""
        bodies, tug = self._surface.during(second), self._tug
        seen = np.concatenate([self._radar.scan(bodies), tug.scans(bodies), tug.reports(bodies)])
        # Rounding must not carry a plot into the next second.
        seen["time_ns"] = np.minimum(seen["time_ns"], (second + 1) * NANOSECONDS - 1)
        tables = []
        for rows in (seen, tug.poses(bodies), _vehicle_truth(bodies)):
            rows = rows[rows["time_ns"] < round(end * 1e9)]
            rows["time_ns"] += start_ns
            tables.append(rows[np.argsort(rows["time_ns"], kind="stable")])
        return Sensed(*tables)


def _vehicle_truth(bodies: Bodies) -> Rows:
    steps, count = np.arange(0, STEPS, _TRUTH_EVERY), len(bodies.vehicles)
    rows = stamped(np.tile(bodies.seconds[steps], count), TRUTH)
    rows["address"] = np.repeat(bodies.vehicles, len(steps))
    rows["position"] = bodies.middle[:count, steps].reshape(-1, 3)
    return rows
