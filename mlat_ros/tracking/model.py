"""What the estimators assume, as it follows from the site and the settings."""

import numpy as np

from mlat_ros.base.records import blank
from mlat_ros.estimation.geometry import height_and_up
from mlat_ros.estimation.records import Model
from mlat_ros.site.model import Site
from mlat_ros.tracking.settings import TrackerSettings

# Motion scales with the site: from a walk in a room, by way of a landing, to the cruise.
_AIRPORT_EXTENT = 4000.0  # Metres, where the typical acceleration is 1 m/s^2.
_ACCELERATION_POWER, _MOST_ACCELERATION = 0.2, 2.0  # 0.3 m/s^2 in a room; a standard turn at most.
_SPEED_FACTOR, _MOST_SPEED = 0.7, 200.0  # m/s for each root metre of extent, and m/s.
_ONE_MODEL_FACTOR = 2.0  # A filter with a single model needs more noise to follow turns.

_DELAY_SCALE = 30.0  # Timing sigmas: 60 m at an airport, the way round a hangar.
_RELIEF, _MOST_RELIEF = 0.02, 500.0  # How far the land falls below the stations: slope, metres.
_LEAST_DEPTH = 10.0  # Metres: indoors, stations may hang a few storeys above their targets.
_CRUISE = 10_000.0  # Metres.
_RADIO_SPEED = 1e8  # m/s. A slower signal is sound, which also reaches under water.
_OFF_LINE = 5.0  # Timing sigmas by which stations must leave a line to tell its sides apart.


def new_model(site: Site, settings: TrackerSettings) -> Model:
    model = blank(Model)
    model.dimensions = 3 if site.antenna_height is None else 2
    model.wide_area, model.signal_speed = site.wide_area, site.signal_speed
    model.sigma, model.extent = site.range_sigma, site.extent
    model.antenna_height = site.antenna_height or 0.0
    if site.origin:
        model.curved = 1
        model.earth_origin, model.earth_axes = site.origin.centred, site.origin.axes
    model.centre[:] = (*site.centre, model.antenna_height)
    model.airfield_radius = max(
        float(np.linalg.norm(site.bounds[1] - site.centre)), site.range_sigma
    )
    model.station_level = site.station_positions[:, 2].mean()
    model.ceiling = site.extent / 2 if site.antenna_height is None else _CRUISE
    speed = min(_SPEED_FACTOR * site.extent**0.5, _MOST_SPEED)
    if site.wide_area:  # However small the network, it hears airliners.
        model.ceiling, speed = max(model.ceiling, _CRUISE), _MOST_SPEED
    model.speed_variance = speed**2
    _find_ground(model, site)
    _find_line(model, site)
    model.delay_scale = _DELAY_SCALE * site.range_sigma
    tune_model(model, settings)
    return model


def _find_ground(model: Model, site: Site) -> None:
    lowest = min(height_and_up(model, tuple(place))[0] for place in site.station_positions)
    relief = min(_RELIEF * site.extent, _MOST_RELIEF)
    model.lowest_height = lowest - (relief if site.antenna_height is None else _LEAST_DEPTH)
    if not site.wide_area:  # Masts and roofs stand above the frame's own level.
        lowest = min(lowest, height_and_up(model, (0.0, 0.0, 0.0))[0])
    is_radio = site.signal_speed > _RADIO_SPEED
    model.ground_height = lowest - max(relief, _LEAST_DEPTH) if is_radio else -float("inf")


def _find_line(model: Model, site: Site) -> None:
    places = site.station_positions[:, :2]
    scatter, axes = np.linalg.eigh(np.cov(places.T) * (len(places) - 1))
    if scatter[0] <= (_OFF_LINE * site.range_sigma) ** 2:
        model.across_line[:2], model.line_offset = axes[:, 0], axes[:, 0] @ places.mean(axis=0)


def tune_model(model: Model, settings: TrackerSettings) -> None:
    usual = min((model.extent / _AIRPORT_EXTENT) ** _ACCELERATION_POWER, _MOST_ACCELERATION)
    model.acceleration = settings.acceleration_sigma or usual
    model.acceleration_sigma = settings.acceleration_sigma or _ONE_MODEL_FACTOR * usual
    model.antenna_variance = settings.antenna_height_sigma**2
    model.altitude_variance = settings.altitude_sigma**2
    model.huber, model.cutoff = settings.huber_threshold, settings.rejection_threshold
    model.adaptation = settings.adaptation_rate
    model.restart_gate = settings.restart_threshold * model.sigma
