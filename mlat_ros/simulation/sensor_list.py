"""The simulated sensors as a site lists them. Every node reads this, so it imports little."""

import dataclasses
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.base.errors import InputError
from mlat_ros.site.model import Sensor, Site

RADAR = Sensor("smr", sigma=4.0, latency=1.0)
LIDAR = Sensor("lidar", sigma=0.2, latency=0.3)
TUG = Sensor("tug", sigma=0.5, latency=0.3)
TUG_NAME = "tug"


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


def highest_mast(site: Site) -> Floats:
    return np.array(site.station_positions[site.station_positions[:, 2].argmax()])


def with_sensors(site: Site) -> Site:
    """Return the site with those of the simulated sensors that it lacks, after its own."""
    if not site.has_surface:
        raise InputError(
            f"parameter 'sensors': they watch the ground, so site {site.name} needs antenna_height"
        )
    radar = dataclasses.replace(RADAR, id=_radar_id(site), position=highest_mast(site))
    added = [new for new in (radar, LIDAR, TUG) if all(own.id != new.id for own in site.sensors)]
    return dataclasses.replace(site, sensors=(*site.sensors, *added)) if added else site


def sensor_indices(site: Site) -> SensorIndices:
    ids = [own.id for own in with_sensors(site).sensors]
    return SensorIndices(*map(ids.index, (_radar_id(site), LIDAR.id, TUG.id)))
