"""A station's health as users see it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from mlat_ros.calibration.clocks import Clock
from mlat_ros.calibration.delays import Delay
from mlat_ros.calibration.health import Fault, Health
from mlat_ros.calibration.network.self_survey import SelfSurvey
from mlat_ros.calibration.online import Calibration
from mlat_ros.site.model import Site

_HOLDOVER_NS = 10_000_000_000


class ClockState(IntEnum):
    ASSUMED = 0
    SYNCHRONISED = 1
    HOLDOVER = 2


@dataclass(frozen=True)
class StationStatus:
    """The fields are those of the `StationStatus` message, which explains them."""

    id: str
    fault: Fault
    cause: str
    set_aside: bool
    receptions: int
    reception_rate: float
    residual_mean: float
    residual_rms: float
    rejected_share: float
    clock_state: ClockState
    clock_offset: float
    clock_drift: float
    clock_steps: int


_COMPASS = (
    "north",
    "north-east",
    "east",
    "south-east",
    "south",
    "south-west",
    "west",
    "north-west",
)


def _rounded(value: float) -> float:
    """Keep three digits. Printing with `.3g` would give 1200 an exponent."""
    return float(f"{value:.3g}")


def displacement(east: float, north: float) -> str:
    """Word how far a station stands from where its site says."""
    bearing = math.degrees(math.atan2(east, north)) % 360
    way = _COMPASS[round(bearing / 45) % 8]
    metres = _rounded(math.hypot(east, north))
    return f"about {metres:g} m further {way} (bearing {bearing:.0f} degrees)"


def wrong_height(rise: float) -> str:
    way = "higher" if rise > 0 else "lower"
    return f"it seems to stand about {_rounded(abs(rise)):g} m {way} than the site says"


def misplacement(survey: SelfSurvey, index: int) -> str:
    """Word what the self-survey has found wrong with a station's place, if anything."""
    placement, rise = survey.placement, survey.rises[index]
    if rise:
        return f"{wrong_height(rise)}; that is allowed for"
    if not placement.misplaced[index]:
        return ""
    return (
        f"it stands {displacement(*placement.moves[index])} than the site says, give or take "
        f"{placement.covariances[index].trace() ** 0.5:.0f} m; that is allowed for, and "
        "mlat calibrate writes the place"
    )


def _fault(station: Health, site: Site, survey: SelfSurvey, index: int) -> tuple[Fault, str]:
    is_open = station.fault in (Fault.NONE, Fault.MISSURVEYED) or survey.rises[index]
    if is_open and (words := misplacement(survey, index)):
        return Fault.MISSURVEYED, f"mis-surveyed: {words}"
    return Fault(station.fault), _cause(station, site)


def _cause(station: Health, site: Site) -> str:
    if not station.fault:
        return ""
    lag_ns = station.offset / site.signal_speed * 1e9
    lag = f"{lag_ns:+.0f} ns" if abs(lag_ns) < 1e4 else f"{_rounded(lag_ns / 1e6):+g} ms"
    if station.fault == Fault.MISSURVEYED and site.wide_area:  # A drifting clock looks the same.
        return "its errors differ among aircraft; check its place in the site, and its clock"
    if station.fault == Fault.MISSURVEYED:
        return f"mis-surveyed: it seems to stand {displacement(station.east, station.north)}"
    if station.fault == Fault.CLOCK_OFFSET and not station.unusable:
        return f"clock offset: its times stepped by {lag}, which is corrected; check its cable"
    if station.fault == Fault.CLOCK_OFFSET and abs(lag_ns) >= 1e4:
        return (
            f"clock offset: its times are about {lag} off, so they match no others; check its clock"
        )
    return {
        Fault.SILENT: "silent: adds to no track; check its power, antenna, link and clock",
        Fault.CLOCK_OFFSET: (
            f"clock offset: its times are about {lag} off for all traffic; "
            "check its cable delay, or its survey if all traffic lies in one direction"
        ),
        Fault.UNSTABLE: "unstable: its times jump about; check its clock",
    }[Fault(station.fault)]


def station_statuses(
    calibration: Calibration, site: Site, survey: SelfSurvey
) -> list[StationStatus]:
    clocks, speed = calibration.clocks.banks[calibration.clocks.common.bank], site.signal_speed
    delays = calibration.delays.stations
    synchronised = clocks[Clock.synchronised] > 0
    stale = calibration.common.latest_ns - clocks[Clock.clock_ns] > _HOLDOVER_NS
    clock_states = synchronised * (1 + stale)
    # Only differences between clocks can be known, so they are given against the median clock.
    offsets, drifts = (
        (column - synchronised * (np.median(column[synchronised]) if synchronised.any() else 0))
        for column in (
            clocks[Clock.offset] + delays[Delay.given] + delays[Delay.base] + delays[Delay.delay],
            clocks[Clock.drift],
        )
    )
    return [
        StationStatus(
            name,
            *_fault(station, site, survey, index),
            set_aside=bool(station.set_aside or station.unusable > 1),
            receptions=int(station.receptions),
            reception_rate=float(station.rate),
            residual_mean=float(station.mean_error),
            residual_rms=float(np.sqrt(station.mean_square_error)),
            rejected_share=float(station.rejected),
            clock_state=ClockState(clock_states[index]),
            clock_offset=float(offsets[index] / speed),
            clock_drift=float(drifts[index] / speed),
            clock_steps=int(clocks[Clock.steps][index]),
        )
        for index, (name, station) in enumerate(
            zip(site.station_ids, calibration.health, strict=True)
        )
    ]


@dataclass
class Alarm:
    station: str
    fault: Fault
    cause: str
    start_ns: int
    end_ns: int | None = None


class HealthLog:
    """Keeps the faults of a run, since a station may have recovered by its end."""

    def __init__(self) -> None:
        self.latest: Sequence[StationStatus] = ()
        self.alarms: list[Alarm] = []
        self._open: dict[str, Alarm] = {}

    def note(self, time_ns: int, statuses: Sequence[StationStatus]) -> list[StationStatus]:
        """Record the stations' health, and return those that failed or recovered."""
        self.latest, changed = statuses, []
        for status in statuses:
            alarm = self._open.get(status.id)
            if alarm and status.fault:
                alarm.fault, alarm.cause = status.fault, status.cause
            elif alarm:
                self._open.pop(status.id).end_ns = time_ns
                changed.append(status)
            elif status.fault:
                self._open[status.id] = Alarm(status.id, status.fault, status.cause, time_ns)
                self.alarms.append(self._open[status.id])
                changed.append(status)
        return changed
