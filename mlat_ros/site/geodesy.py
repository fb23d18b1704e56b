"""Between WGS 84, the site's east-north-up frame and the geoid."""

import contextlib
import functools
import math
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mlat_ros.base.data import Floats
from mlat_ros.base.errors import InputError

GEOID_FOLDERS = ("/usr/share/proj", "/usr/local/share/proj")

_GEOID_GRIDS = ("us_nga_egm08_25.tif", "us_nga_egm96_15.tif", "egm96_15.gtx")


@functools.cache
def _geocentric() -> Any:
    import pyproj

    return pyproj.Transformer.from_pipeline("+proj=cart +ellps=WGS84")


def earth_centred(latitude: Any, longitude: Any, height: Any) -> Floats:
    """Return Earth-centred, Earth-fixed coordinates for degrees and ellipsoidal metres."""
    columns = np.broadcast_arrays(longitude, latitude, height)
    return _transform(np.stack(columns, axis=-1), "FORWARD")


def _transform(points: Floats, direction: str) -> Floats:
    flat = np.asarray(points, float).reshape(-1, 3)
    # pyproj mistakes arrays of one element for scalars, which NumPy deprecates.
    columns = flat[0].tolist() if len(flat) == 1 else flat.T
    result = _geocentric().transform(*columns, direction=direction)
    return np.stack(result, axis=-1).reshape(points.shape)


def local_axes(latitude: Any, longitude: Any) -> Floats:
    """Return east, north and up, as rows in Earth-centred coordinates."""
    lat, lon = np.radians(latitude), np.radians(longitude)
    east = np.stack([-np.sin(lon), np.cos(lon), np.zeros_like(lon)], axis=-1)
    up = np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)
    return np.stack([east, np.cross(up, east), up], axis=-2)


@dataclass(frozen=True)
class Origin:
    """Where the frame touches the Earth: degrees, and metres above the ellipsoid."""

    latitude: float
    longitude: float
    height: float = 0.0

    @classmethod
    def amid(cls, latitude: Any, longitude: Any, height: float) -> "Origin":
        """Return an origin in the middle of some points, also across the date line."""
        middle = np.median(earth_centred(latitude, longitude, 0.0), axis=0)
        lon, lat, _ = _transform(middle, "INVERSE")
        return cls(round(float(lat), 5), round(float(lon), 5), height)

    @functools.cached_property
    def axes(self) -> Floats:
        return local_axes(self.latitude, self.longitude)

    @functools.cached_property
    def centred(self) -> Floats:
        return earth_centred(self.latitude, self.longitude, self.height)

    def to_local(self, latitude: Any, longitude: Any, height: Any) -> Floats:
        return (earth_centred(latitude, longitude, height) - self.centred) @ self.axes.T

    def to_geodetic(self, position: Floats) -> Floats:
        """Return latitude, longitude and height along the last axis."""
        return _transform(position @ self.axes + self.centred, "INVERSE")[..., [1, 0, 2]]

    def axes_at(self, position: Floats) -> Floats:
        """Return east, north and up at far positions, as rows in this frame."""
        geodetic = self.to_geodetic(position)
        return local_axes(geodetic[..., 0], geodetic[..., 1]) @ self.axes.T


class UtmPlace(NamedTuple):
    """An origin on the UTM grid."""

    zone: str
    """The number and the hemisphere, such as 31N."""
    easting: float
    northing: float
    convergence: float
    """Radians from true north clockwise to grid north."""
    scale: float
    """Grid metres for each true metre at the origin's height."""


def _utm_zone(latitude: float, longitude: float) -> int:
    longitude = (longitude + 180) % 360 - 180
    if 56 <= latitude < 64 and 3 <= longitude < 6:  # South-west Norway.
        return 32
    if latitude >= 72 and 0 <= longitude < 42:  # Svalbard has only the odd zones.
        return 31 + 2 * int((longitude + 3) // 12)
    return int((longitude + 180) // 6) + 1


def utm_place(origin: Origin) -> UtmPlace:
    import pyproj

    if not -80 <= origin.latitude <= 84:
        raise InputError("UTM reaches only from 80 degrees south to 84 degrees north")
    zone, south = _utm_zone(origin.latitude, origin.longitude), origin.latitude < 0
    project = pyproj.Proj(proj="utm", zone=zone, south=south, ellps="WGS84")
    # Where a metre each way along the frame's east axis lands shows both the turn and the scale.
    places = origin.to_geodetic(np.outer([-1.0, 0.0, 1.0], [1.0, 0.0, 0.0]))
    before, middle, after = np.column_stack(project(places[:, 1], places[:, 0]))
    (x, y), name = (after - before) / 2, f"{zone}{'S' if south else 'N'}"
    return UtmPlace(name, float(middle[0]), float(middle[1]), math.atan2(y, x), math.hypot(x, y))


def geoid_height(latitude: float, longitude: float) -> tuple[float, str] | None:
    """Return the sea's height above the ellipsoid, and PROJ's grid, if this machine has one."""
    import pyproj

    folders = [*os.environ.get("PROJ_DATA", "").split(os.pathsep), *GEOID_FOLDERS]
    for path in (Path(folder, name) for folder in filter(None, folders) for name in _GEOID_GRIDS):
        with contextlib.suppress(pyproj.exceptions.ProjError, OSError):
            if path.is_file():
                steps = f'+proj=vgridshift +grids="{path.resolve()}" +multiplier=1'
                shift = pyproj.Transformer.from_pipeline(steps)
                if math.isfinite(height := shift.transform(longitude, latitude, 0.0)[2]):
                    return round(height, 1), path.name
    return None
