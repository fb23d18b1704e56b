"""The parameter `fuse`: topics of detections, and the sensors that they add to a site."""

import dataclasses
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from mlat_ros.base.errors import InputError, quoted, suggestion
from mlat_ros.base.settings import Spec, convert, target_of
from mlat_ros.base.values import parse_switch
from mlat_ros.files.sites import MAX_SENSORS
from mlat_ros.simulation.sensor_list import LIDAR, TUG, TUG_NAME
from mlat_ros.site.model import Sensor, Site, check_sensor_id

INPUT, TAKEN_IN = "sensors/input", "sensors/detections"
"""The tracker's topics of `Detections`, which name sensors that the site already has."""
SIMULATED_LIDAR, SIMULATED_TUG = f"{LIDAR.id}/objects", f"{TUG.id}/odometry"
SIMULATED = (
    INPUT,
    f"{SIMULATED_LIDAR} id={LIDAR.id}",
    f"{SIMULATED_TUG} id={TUG.id} address=name:{TUG_NAME}",
)

_USUAL_SIGMA = 1.0  # Metres: the middle of a box from a lidar or a camera, or a plain GNSS fix.
_USUAL_MAX_RATE = 3000.0  # The multilateration shares its thread with the sensors.
_TOPIC = re.compile(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", re.ASCII)
_OPTIONS: dict[str, Callable[[str], Any]] = {
    "id": str,
    "address": target_of,
    "sigma": lambda text: convert(text, 0.0, Spec("", "m", (1e-3, 1e4))),
    "latency": lambda text: convert(text, 0.0, Spec("", "s", (0.0, 60.0))),
    "starts_tracks": parse_switch,
    "max_rate": lambda text: convert(text, 0.0, Spec("", "objects/s", (10.0, 1e6))),
}


@dataclass(frozen=True)
class SensorTopic:
    topic: str
    id: str
    """Of its sensor."""
    address: int | None
    """Whose position it gives, if the user has said."""
    changes: dict[str, Any]
    """To the fields of its `Sensor`."""
    max_rate: float
    """Objects a second, and also the most in one burst."""


def _options(topic: str, words: Sequence[str]) -> dict[str, Any]:
    if not _TOPIC.fullmatch(topic):
        raise ValueError(f"{quoted(topic)} is not a topic name")
    if topic == INPUT and words:
        raise ValueError(f"{INPUT} takes no options, since its sensors are the site's")
    options = {}
    for key, equals, text in (word.partition("=") for word in words):
        if key not in _OPTIONS or not equals:
            known = ", ".join(f"{name}=" for name in _OPTIONS)
            raise ValueError(f"{quoted(key)} is none of {known}{suggestion(key, _OPTIONS)}")
        options[key] = _OPTIONS[key](text)
    return options


def _usual_id(topic: str, site: Site) -> str:
    """A sensor of the site that is a part of the name serves, or else the innermost namespace."""
    parts = topic.lstrip("~/").split("/")
    listed = [part for part in parts if any(own.id == part for own in site.sensors)]
    return listed[-1] if listed else parts[max(len(parts) - 2, 0)]


def sensor_topics(items: Sequence[str], site: Site) -> list[SensorTopic]:
    """Read items such as `/lidar/objects sigma=0.3`. `INPUT` is checked and left out."""
    found: dict[str, SensorTopic] = {}
    for item in items:
        topic, *words = item.split()
        try:
            options = _options(topic, words)
            name = options.get("id", _usual_id(topic, site))
            if "id" not in options and topic != INPUT:
                if any(own.id == name and own.topic != topic for own in found.values()):
                    raise ValueError(f"another topic has the id {quoted(name)}; add id=NAME")
                options["id"] = name
            check_sensor_id(name)
        except ValueError as error:
            raise InputError(f"parameter 'fuse': {quoted(item)}: {error}") from None
        if topic != INPUT:
            address = options.pop("address", found[topic].address if topic in found else None)
            rate = options.pop("max_rate", _USUAL_MAX_RATE)
            found[topic] = SensorTopic(topic, name, address, options, rate)
    return list(found.values())


def with_topics(site: Site, topics: Sequence[SensorTopic]) -> Site:
    """Return the site with a sensor for each topic. Options override what the site says."""
    sensors = {own.id: own for own in site.sensors}
    for own in topics:
        sensor = sensors.get(own.id) or Sensor(own.id, sigma=_USUAL_SIGMA)
        sensors[own.id] = dataclasses.replace(sensor, **own.changes)
    if len(sensors) > MAX_SENSORS:
        raise InputError(f"parameter 'fuse': more sensors than the limit of {MAX_SENSORS}")
    return dataclasses.replace(site, sensors=tuple(sensors.values())) if topics else site
