"""The simulated sensors as a site lists them, and all that they add to a second of the run."""

import dataclasses
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from mlat_ros.base.data import TRUTH, Floats, Rows
from mlat_ros.base.errors import InputError
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.simulation.detections import stamped
from mlat_ros.simulation.radar import Radar
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.simulation.surface import STEPS, Bodies, Surface
from mlat_ros.simulation.tug import Tug
from mlat_ros.site.model import Sensor, Site
from mlat_ros.site.shadows import Shadows

RADAR = Sensor("smr", sigma=4.0, latency=1.0)
LIDAR = Sensor("lidar", sigma=0.2, latency=0.3)
TUG = Sensor("tug", sigma=0.5, latency=0.3)

_TRUTH_EVERY = 5  # Steps between a vehicle's rows of truth: 2 Hz, as for an aircraft.


class SensorIndices(NamedTuple):
    """Into the sensors of `with_sensors(site)`."""

    radar: int
    lidar: int
    tug: int


def _radar_id(site: Site) -> str:
    """Unless a sensor has the radar's usual id, the first that stands still serves."""
    others = [own for own in site.sensors if own.id not in (LIDAR.id, TUG.id)]
    fixed = [own.id for own in others if own.position is not None]
    return fixed[0] if fixed and all(own.id != RADAR.id for own in others) else RADAR.id


def _highest_mast(site: Site) -> Floats:
    return np.array(site.station_positions[site.station_positions[:, 2].argmax()])


def with_sensors(site: Site) -> Site:
    """Return the site with those of the simulated sensors that it lacks, after its own."""
    if not site.has_surface:
        raise InputError(
            f"parameter 'sensors': they watch the ground, so site {site.name} needs antenna_height"
        )
    radar = dataclasses.replace(RADAR, id=_radar_id(site), position=_highest_mast(site))
    added = [new for new in (radar, LIDAR, TUG) if all(own.id != new.id for own in site.sensors)]
    return dataclasses.replace(site, sensors=(*site.sensors, *added)) if added else site


def sensor_indices(site: Site) -> SensorIndices:
    ids = [own.id for own in with_sensors(site).sensors]
    return SensorIndices(*map(ids.index, (_radar_id(site), LIDAR.id, TUG.id)))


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
        place = _highest_mast(site) if place is None else place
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
