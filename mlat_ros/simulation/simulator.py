"""The simulator: a second of traffic at a time, as the stations hear it."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from mlat_ros.base.data import NO_DETECTIONS, TRUTH, Booleans, Floats, Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.simulation.radio import Radio
from mlat_ros.simulation.sensors import Sensed, Sensors
from mlat_ros.simulation.settings import SimulatorSettings
from mlat_ros.simulation.traffic import Emissions, Traffic
from mlat_ros.simulation.tug import NO_POSES
from mlat_ros.site.model import Site

START_NS = 1000 * NANOSECONDS
"""When a run starts, unless it follows the wall clock. ROS takes a time of zero for none."""
ALTITUDE_STEP = 7.62
"""Mode S reports altitude in steps of 25 ft."""

_LAPSE, _ALTIMETER_ERROR = 0.02, 8.0  # Of the height; and metres either way, for each aircraft.
_STEADY_DRIFT_NS = 1000.0  # Beyond this drift, a stamp must be a reading of its station's clock.


class _Tables(NamedTuple):
    transmissions: Transmissions
    truth: Rows
    """A `TRUTH` row for each aircraft's transmission, heard or not, and rows for vehicles."""
    direct: Booleans
    """For each reception, whether it came by the direct path. Only an oracle may look."""


class Simulation(_Tables):
    """It unpacks as a tuple of three. `detections` and `poses` go by name."""

    detections: Rows = NO_DETECTIONS
    """`DETECTION` rows in time order, of the sensors of `with_sensors(site)`."""
    poses: Rows = NO_POSES
    """The tug's true `POSE` at each scan of its lidar."""

    def __new__(
        cls, *tables: Any, detections: Rows = NO_DETECTIONS, poses: Rows = NO_POSES, **named: Any
    ) -> "Simulation":
        run = super().__new__(cls, *tables, **named)
        run.detections, run.poses = detections, poses
        return run

    def _replace(self, **changes: Any) -> "Simulation":
        return Simulation(**self._asdict() | vars(self) | changes)

    @classmethod
    def join(cls, parts: Sequence["Simulation"]) -> "Simulation":
        return cls(
            Transmissions.join([part.transmissions for part in parts]),
            np.concatenate([part.truth for part in parts]),
            np.concatenate([part.direct for part in parts]),
            detections=np.concatenate([part.detections for part in parts]),
            poses=np.concatenate([part.poses for part in parts]),
        )


class Simulator:
    def __init__(self, site: Site, settings: SimulatorSettings) -> None:
        self._site, self._settings = site, settings
        seeds = np.random.SeedSequence(settings.seed).spawn(2)
        traffic, radio, same_traffic = map(np.random.default_rng, (*seeds, seeds[0]))
        self._reports = [np.random.default_rng([settings.seed, stream]) for stream in (3, 6)]
        self._traffic, self._radio = Traffic(site, settings, traffic), Radio(site, settings, radio)
        self._sensors = Sensors(site, settings, same_traffic) if settings.sensors else None

    def seconds(self, start_ns: int = START_NS) -> Iterator[Simulation]:
        """Yield each second in turn, without end if the duration is 0."""
        duration, second = self._settings.duration or math.inf, 0
        while second < duration:
            end = min(second + 1, duration)
            run = self._hear(self._traffic.until(end), start_ns)
            yield _with(run, self._sensors.sense(second, end, start_ns)) if self._sensors else run
            second += 1

    def _hear(self, emissions: Emissions, start_ns: int) -> Simulation:
        time_ns = start_ns + np.rint(emissions.seconds * 1e9).astype(np.int64)
        truth = np.zeros(len(time_ns), TRUTH)
        truth["time_ns"], truth["address"] = time_ns, emissions.address
        truth["position"] = emissions.position
        delay_ns, heard, direct = self._radio.hear(emissions)
        usable = heard.sum(axis=1) >= 2
        delay_ns, heard, direct = np.rint(delay_ns[usable]), heard[usable], direct[usable]
        # The reference is the first to hear, as in a recording; in the paper it is station 1.
        rank = np.zeros_like(delay_ns) if self._settings.scenario == "paper" else delay_ns
        order = np.argsort(np.where(heard, rank, np.inf), axis=1, kind="stable")
        ordered = (np.take_along_axis(table, order, 1) for table in (delay_ns, heard, direct))
        delay_ns, heard, direct = ordered
        drifting = self._settings.clock_drift_ns > _STEADY_DRIFT_NS
        transmissions = Transmissions.from_counts(
            time_ns[usable] + delay_ns[:, 0].astype(np.int64) * drifting,
            emissions.address[usable],
            self._altitudes(emissions.position[usable]),
            heard.sum(axis=1),
            order[heard],
            (delay_ns - delay_ns[:, :1])[heard] * 1e-9,
            self._pressure_altitudes(emissions)[usable],
        )
        return Simulation(transmissions, truth[emissions.slot >= 0], direct[heard])

    def _altitudes(self, positions: Floats) -> Floats:
        if not self._site.wide_area:
            return np.full(len(positions), np.nan)
        return _in_steps(self._site.geodetic(positions)[:, 2])

    def _pressure_altitudes(self, emissions: Emissions) -> Floats:
        (draws,) = emissions.draws(lambda random, count: random.random((1, count)), *self._reports)
        sent = emissions.flying & (draws < self._settings.pressure_share)
        altitudes, position = np.full(len(sent), np.nan), emissions.position[sent]
        error = _ALTIMETER_ERROR * np.sin(emissions.address[sent])
        biased = self._site.geodetic(position)[:, 2] + self._settings.pressure_bias
        altitudes[sent] = _in_steps(biased + _LAPSE * position[:, 2] + error)
        return altitudes


def _with(run: Simulation, sensed: Sensed) -> Simulation:
    truth = np.concatenate([run.truth, sensed.truth])
    truth = truth[np.argsort(truth["time_ns"], kind="stable")]
    return run._replace(truth=truth, detections=sensed.detections, poses=sensed.poses)


def _in_steps(altitudes: Floats) -> Floats:
    return np.round(np.rint(altitudes / ALTITUDE_STEP) * ALTITUDE_STEP, 1)


def timed_seconds(site: Site, settings: SimulatorSettings) -> Iterator[Simulation]:
    """Return the seconds of a run that must end."""
    if not settings.duration:
        raise InputError("parameter 'duration': must be above 0 here, or the run never ends")
    return Simulator(site, settings).seconds()


def simulate(site: Site, settings: SimulatorSettings | None = None) -> Simulation:
    """Simulate a whole run in memory."""
    return Simulation.join(list(timed_seconds(site, settings or SimulatorSettings())))
