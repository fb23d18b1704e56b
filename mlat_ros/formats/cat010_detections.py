"""Between CAT010 plots and detections in the site's frame."""

from collections import Counter
from typing import TypeVar

import numpy as np

from mlat_ros.base.data import DETECTION, Floats, Integers, Rows
from mlat_ros.base.errors import InputError, quoted
from mlat_ros.base.times import DAY_NS, whole_days
from mlat_ros.formats import cat010
from mlat_ros.formats.cat010 import PLOT
from mlat_ros.site.model import Sensor, Site

PROBLEMS = cat010.PROBLEMS | {
    "unknown_sensor": "CAT010 reports whose SAC and SIC no sensor of the site has",
    "unplaced": "CAT010 reports that need their sensor's position, or the site's origin",
}

T = TypeVar("T", int, Integers)
_REACH = 32_767.0  # Metres east or north of the sensor that I010/042 holds.


def nearest_time(time_of_day_ns: T, near_ns: int) -> T:
    """Return the times within half a day of another that have these times of day."""
    days_ns: T = whole_days(time_of_day_ns - near_ns)
    return time_of_day_ns - days_ns


def _east_and_north(site: Site, position: Floats) -> Floats:
    """At a sensor, they are turned from the frame's: by 0.01° for each km east, at latitude 45°."""
    return (site.origin.axes_at(position) if site.origin else np.eye(3))[:2, :2]


class Cat010Reader:
    """Turns plots, or the datagrams that carry them, into `DETECTION` rows. It never raises."""

    def __init__(self, site: Site) -> None:
        self.problems = Counter[str]()
        """What was skipped so far, by the keys of `PROBLEMS`."""
        self.unusable = Counter[tuple[int, int]]()
        """By SAC and SIC, the plots that the site says too little of. See `advice`."""
        self._site, self._decoder = site, cat010.Decoder(self.problems)
        self._indices = {(own.sac, own.sic): n for n, own in enumerate(site.sensors)}
        self._frames = {
            index: (own.position[:2], _east_and_north(site, own.position))
            for index, own in enumerate(site.sensors)
            if own.position is not None and own.sac is not None
        }

    def take(self, datagram: bytes, now_ns: int) -> Rows:
        """Return a datagram's detections. The present time in UTC tells their day."""
        plots = self._decoder.datagram(datagram)
        return self.detections(plots, nearest_time(plots["time_of_day_ns"], now_ns))

    def advice(self, sac: int, sic: int) -> str:
        if (index := self._indices.get((sac, sic))) is None:
            return (
                f"the site has no sensor with SAC {sac} and SIC {sic}; add to its 'sensors' one "
                f"such as {{id: radar, x: 0, y: 0, z: 30, sigma: 10, sac: {sac}, sic: {sic}}}, "
                "with its own position"
            )
        name = quoted(self._site.sensors[index].id)
        if index not in self._frames:
            return f"sensor {name} reports relative positions; give it a position in the site"
        return f"sensor {name} reports latitudes and longitudes, so the site needs an 'origin'"

    def _places(self, plots: Rows, index: int) -> Floats:
        """Latitude and longitude come first, being finer, and free of the sensor's own place."""
        places = np.full((len(plots), 2), np.nan)
        if index in self._frames:
            (position, axes), (distance, degrees) = self._frames[index], plots["polar"].T
            polar = distance * [np.sin(np.radians(degrees)), np.cos(np.radians(degrees))]
            places = (
                position
                + np.where(np.isnan(plots["cartesian"]), polar.T, plots["cartesian"]) @ axes
            )
        if self._site.origin and (stated := ~np.isnan(plots["geodetic"][:, 0])).any():
            ground = self._site.origin.height + (self._site.antenna_height or 0.0)
            latitude, longitude = plots["geodetic"][stated].T
            places[stated] = self._site.origin.to_local(latitude, longitude, ground)[:, :2]
        return places

    def detections(self, plots: Rows, times_ns: Integers) -> Rows:
        rows = np.zeros(len(plots), DETECTION)
        rows["time_ns"], rows["id"], rows["position"] = times_ns, plots["track_number"], np.nan
        for name in ("sigma", "length", "address"):
            rows[name] = plots[name]
        codes = plots["sac"] * 256 + plots["sic"]
        for code in np.unique(codes).tolist():
            own, source = codes == code, divmod(code, 256)
            if (index := self._indices.get(source)) is not None:
                rows["sensor"][own] = index
                rows["position"][own, :2] = self._places(plots[own], index)
            if lost := int(np.isnan(rows["position"][own, 0]).sum()):
                self.problems["unknown_sensor" if index is None else "unplaced"] += lost
                self.unusable[source] += lost
        return rows[~np.isnan(rows["position"][:, 0])]


def _put_places(plots: Rows, positions: Floats, sensor: Sensor, site: Site) -> None:
    if sensor.position is not None:
        axes = _east_and_north(site, sensor.position)
        plots["cartesian"] = (positions[:, :2] - sensor.position[:2]) @ np.linalg.inv(axes)
    if (far := ~(np.abs(plots["cartesian"]) <= _REACH).all(axis=1)).any():
        if site.origin is None:
            raise InputError(
                f"CAT010 needs the position of sensor {quoted(sensor.id)}, within "
                f"{_REACH / 1000:.0f} km of its detections, or else the site's 'origin'"
            )
        points = np.insert(positions[far, :2], 2, site.antenna_height or 0.0, axis=1)
        plots["geodetic"][far] = site.origin.to_geodetic(points)[:, :2]


def cat010_blocks(detections: Rows, site: Site) -> list[bytes]:
    """Return blocks that each fit a datagram. Times are rounded to 1/128 s, and z is left out."""
    plots = np.zeros(len(detections), PLOT)
    plots["time_of_day_ns"], plots["track_number"] = (
        detections["time_ns"] % DAY_NS,
        detections["id"],
    )
    plots["geodetic"] = plots["polar"] = plots["cartesian"] = np.nan
    for name in ("sigma", "length", "address"):
        plots[name] = detections[name]
    for index in np.unique(detections["sensor"]).tolist():
        sensor, own = site.sensors[index], detections["sensor"] == index
        if sensor.sac is None:
            raise InputError(f"CAT010 needs a 'sac' and a 'sic' for sensor {quoted(sensor.id)}")
        part = plots[own]
        part["sac"], part["sic"] = sensor.sac, sensor.sic
        _put_places(part, detections["position"][own], sensor, site)
        plots[own] = part
    return cat010.encode(plots)
