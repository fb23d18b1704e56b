"""A site: its stations and, optionally, its airport layout."""

import functools
from dataclasses import dataclass, field

import numpy as np

from mlat_ros.base.data import Booleans, Floats
from mlat_ros.base.errors import InputError, quoted
from mlat_ros.base.units import HORIZON_PER_ROOT, RADIO_HORIZON
from mlat_ros.site.geodesy import Origin

SPEED_IN_AIR = 299_792_458.0 / 1.0003
RUNWAY_WIDTH, TAXIWAY_WIDTH, BUILDING_HEIGHT = 45.0, 23.0, 15.0
"""Metres, where a site or a map does not say."""
TALLEST_ANTENNA, STEEPEST_AIRFIELD = 10.0, 0.01
"""Metres above the usual antenna, and the slope, within which a target may be on the ground."""
WIDE_AREA_EXTENT = 30_000.0
"""Metres across beyond which a site without an antenna height is taken to watch airspace."""
AIRPORT, AIRSPACE = WATCHED = "airport", "airspace"
MLAT, ADSB = OWN_SOURCES = "mlat", "adsb"
"""What stands in a report's `sources` beside the ids of sensors."""
LONGEST_SENSOR_ID = 32
"""Bytes of UTF-8, so that one fits in `sources` after `OWN_SOURCES`."""


@dataclass(frozen=True, eq=False)
class Way:
    """A runway or taxiway: a centre line of (x, y) points."""

    name: str
    points: Floats
    width: float


@dataclass(frozen=True, eq=False)
class Area:
    """An apron or other pavement, or a building with its height."""

    name: str
    points: Floats
    height: float = 0.0
    holes: tuple[Floats, ...] = ()


@dataclass(frozen=True)
class Stand:
    name: str
    x: float
    y: float


@dataclass(frozen=True, eq=False)
class Layout:
    runways: tuple[Way, ...] = ()
    taxiways: tuple[Way, ...] = ()
    aprons: tuple[Area, ...] = ()
    buildings: tuple[Area, ...] = ()
    stands: tuple[Stand, ...] = ()
    credit: str = ""
    pavements: tuple[Area, ...] = ()
    """Taxiways that are mapped as areas, and so give no route."""

    def points(self) -> Floats:
        """Return every corner of the layout."""
        parts: tuple[Way | Area, ...] = self.runways + self.taxiways + self.aprons + self.buildings
        parts += self.pavements
        return np.concatenate([np.empty((0, 2)), *(part.points for part in parts)])


@dataclass(frozen=True, eq=False)
class Sensor:
    """A source of detections: a radar, a lidar, or vehicles that report their own positions."""

    id: str
    position: Floats | None = None
    """None if it moves, or if its place does not matter."""
    sigma: float = 5.0
    """Metres along each axis, for a detection that does not state its own."""
    latency: float = 1.0
    """Seconds for which its detections may come after their own time."""
    starts_tracks: bool = True
    sac: int | None = None
    sic: int | None = None
    """With `sac`, how ASTERIX names it."""
    geodetic: tuple[float, ...] | None = None
    """The latitude, longitude and height that the user gave. Only files use it."""


def check_sensor_id(name: str) -> None:
    """Refuse an id that could not stand in a report's `sources`."""
    if name.lower() in OWN_SOURCES:
        raise InputError(f"the id {quoted(name)} is reserved; give the sensor another")
    if name.split() != [name] or not name.isprintable():
        raise InputError(f"a sensor's id is one word, such as tug_lidar, and not {quoted(name)}")
    if len(name.encode()) > LONGEST_SENSOR_ID:
        raise InputError(f"the id {quoted(name)} is longer than {LONGEST_SENSOR_ID} bytes")


def check_watches(watches: str | None, antenna_height: float | None) -> None:
    if watches not in (None, *WATCHED):
        raise InputError(f"a site watches an airport or airspace, and not {quoted(watches)}")
    if watches == AIRPORT and antenna_height is None:
        raise InputError("an airport needs antenna_height, the z of targets on the ground")
    if watches == AIRSPACE and antenna_height is not None:
        raise InputError("airspace has no ground level, so leave out antenna_height")


@dataclass(frozen=True, eq=False, kw_only=True)
class Site:
    """Everything that is known before the first transmission. Positions are in the frame."""

    station_ids: tuple[str, ...]
    station_positions: Floats
    name: str = "site"
    timing_sigma_ns: float = 7.0
    antenna_height: float | None = None
    watches: str | None = None
    """`airport` or `airspace`. If it is not given, the antenna height and the extent decide."""
    signal_speed: float = SPEED_IN_AIR
    origin: Origin | None = None
    reference_transponders: dict[int, Floats] = field(default_factory=dict)
    layout: Layout = field(default_factory=Layout)
    station_delays_ns: dict[str, float] = field(default_factory=dict)
    """By station id: how much too late it times every arrival."""
    station_sigmas_ns: dict[str, float] = field(default_factory=dict)
    """By station id, where its noise is not `timing_sigma_ns`."""
    station_clocks: dict[str, str] = field(default_factory=dict)
    """By station id, `gps` or `12mhz`, where the site says."""
    station_feeds: dict[str, str] = field(default_factory=dict)
    """By station id, the `host:port` at which its receiver serves Beast."""
    station_geodetic: dict[str, tuple[float, ...]] = field(default_factory=dict)
    """By station id, the latitude, longitude and height that the user gave. Only files use it."""
    reference_geodetic: dict[int, tuple[float, ...]] = field(default_factory=dict)
    """The same by address, for reference transponders."""
    sensors: tuple[Sensor, ...] = ()

    def __post_init__(self) -> None:
        check_watches(self.watches, self.antenna_height)

    @functools.cached_property
    def station_index(self) -> dict[str, int]:
        return {name: number for number, name in enumerate(self.station_ids)}

    @property
    def has_surface(self) -> bool:
        return self.antenna_height is not None

    def delays_ns(self) -> Floats:
        return np.array([self.station_delays_ns.get(name, 0.0) for name in self.station_ids])

    def sigmas_ns(self) -> Floats:
        own, usual = self.station_sigmas_ns, self.timing_sigma_ns
        return np.array([own.get(name, usual) for name in self.station_ids], np.float64)

    @property
    def range_sigma(self) -> float:
        """One station's timing noise, in metres."""
        return self.timing_sigma_ns * 1e-9 * self.signal_speed

    @functools.cached_property
    def extent(self) -> float:
        """The diagonal of the box around the stations."""
        return float(np.linalg.norm(np.ptp(self.station_positions, axis=0)))

    @property
    def crossing_time_ns(self) -> float:
        """The most by which two stations' arrivals of one transmission can differ."""
        return min(self.extent, RADIO_HORIZON) / self.signal_speed * 1e9

    @property
    def wide_area(self) -> bool:
        if self.watches:
            return self.watches == AIRSPACE
        return not self.has_surface and self.extent > WIDE_AREA_EXTENT

    @property
    def nominal_height(self) -> float:
        """The z at which to simulate and map targets."""
        if self.antenna_height is not None:
            return self.antenna_height
        return 10_000.0 if self.wide_area else float(self.station_positions[:, 2].mean())

    def at_nominal_height(self, points: Floats) -> Floats:
        """Give (x, y) points a z. Over a wide area it follows the curve of the Earth."""
        lifted = np.column_stack([points, np.full(len(points), self.nominal_height)])
        if self.wide_area and self.origin:
            for _ in range(3):
                lifted[:, 2] += self.nominal_height - self.origin.to_geodetic(lifted)[:, 2]
        return lifted

    def geodetic(self, points: Floats) -> Floats:
        """Return latitude, longitude and height. With no origin, z stands for the height."""
        return self.origin.to_geodetic(points) if self.origin and len(points) else points

    def is_on_ground(self, points: Floats) -> Booleans:
        """Tell which estimates have the z that is assumed on the ground."""
        ground = np.nan if self.antenna_height is None else self.antenna_height
        return np.abs(points[:, 2] - ground) < 1e-6

    def is_aloft(self, points: Floats) -> Booleans:
        """Tell which true positions are in the air: all over a wide area, and none in a room."""
        if self.antenna_height is None:
            return np.full(len(points), self.wide_area)
        relief = STEEPEST_AIRFIELD * np.linalg.norm(points[:, :2] - self.centre, axis=1)
        return points[:, 2] > self.antenna_height + TALLEST_ANTENNA + relief

    def within_horizon(self, points: Floats) -> Booleans:
        """Tell, for each point and station, whether the Earth leaves the path open."""
        if not self.wide_area:
            return np.ones((len(points), len(self.station_ids)), bool)
        horizon = HORIZON_PER_ROOT * self.nominal_height**0.5
        return np.linalg.norm(points[:, None] - self.station_positions, axis=2) < horizon

    @functools.cached_property
    def bounds(self) -> tuple[Floats, Floats]:
        """The lowest and highest (x, y) of the stations and the layout."""
        points = np.concatenate([self.station_positions[:, :2], self.layout.points()])
        return points.min(axis=0), points.max(axis=0)

    @property
    def centre(self) -> Floats:
        return (self.bounds[0] + self.bounds[1]) / 2
