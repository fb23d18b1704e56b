"""How each sensor is doing, in words."""

import logging
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mlat_ros.base.values import NEVER_NS
from mlat_ros.calibration.registration import Bias
from mlat_ros.tracking.fusion.channels import PROBLEMS, Channel

if TYPE_CHECKING:
    from mlat_ros.tracking.fusion.fusion import Fusion

_STALLED_SCANS = 10.0
_MANY = 0.3  # Of a sensor's detections: this many with one problem are a fault of the sensor.
_MOSTLY = 0.9
_UNDERSTATED = 4.0  # Times its stated variance.

_log = logging.getLogger(__name__)


@dataclass
class SensorStatus:
    id: str
    detections: int
    identified: int
    """Those that belonged to a transponder's track."""
    bias: Bias
    """What is proven of it."""
    cause: str
    """What is wrong with it, or else empty."""
    problems: Counter[str]


def _cause(channel: Channel, now_ns: int | None) -> str:
    for name, count in channel.problems.most_common(1):
        if count > _MANY * channel.received:
            return f"it has sent {count} {PROBLEMS[name]}"
    if now_ns is not None and channel.newest_ns == NEVER_NS:
        return "no detections yet"
    silence = 0.0 if now_ns is None else (now_ns - channel.newest_ns) * 1e-9
    if silence > _STALLED_SCANS * channel.period + channel.sensor.latency:
        return f"it has detected nothing for {silence:.0f} s"
    if channel.unfit > _MOSTLY and channel.sensor.starts_tracks:
        return "nearly all of its detections seem to be false alarms; is its sigma too small?"
    if channel.scatter > _UNDERSTATED:
        times = math.sqrt(channel.scatter)
        return f"it scatters {times:.0f} times as much as its sigma says, which is allowed for"
    return ""


def sensor_statuses(fusion: "Fusion", now_ns: int | None = None) -> list[SensorStatus]:
    """Give the present to have a sensor named that has stalled."""
    return [
        SensorStatus(
            own.sensor.id, own.received, own.identified, bias, _cause(own, now_ns), +own.problems
        )
        for own, bias in zip(fusion.queue.channels, fusion.registration.proven, strict=True)
    ]


def log_sensors(statuses: Sequence[SensorStatus]) -> None:
    """Say at the end of a run what each sensor gave, and what was left out."""
    for own in (own for own in statuses if own.detections):
        east, north, lead, azimuth = own.bias
        bias = f"; its bias is {east:+.1f} m east, {north:+.1f} m north and {-lead:+.2f} s"
        bias += f", and {-math.degrees(azimuth):+.2f} degrees in azimuth" * bool(azimuth)
        _log.info(
            "sensor %s: %d detections, of which %d were of a transponder's track%s",
            *(own.id, own.detections, own.identified, bias * any(own.bias)),
        )
        for name, count in own.problems.items():
            _log.info("sensor %s: skipped %d %s", own.id, count, PROBLEMS[name])
        if own.cause:
            _log.warning("sensor %s: %s", own.id, own.cause)
    if any(own.detections for own in statuses) and not any(own.identified for own in statuses):
        _log.warning(
            "no detection was of a transponder's track; if aircraft were in view, "
            "check the detections' clock, date and frame"
        )
