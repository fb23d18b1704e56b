"""All of the tracker's sensors: their detections on the way in, and how each is doing."""

import re
import time
from collections import Counter, deque
from collections.abc import Callable

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus

from mlat_ros.base.data import NO_DETECTIONS, Rows
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.config.node_settings import FusionSettings
from mlat_ros.config.sensor_topics import INPUT, TAKEN_IN, sensor_topics
from mlat_ros.formats.ros_messages import stamp_ns
from mlat_ros.msg import Detections
from mlat_ros.nodes.conversions.detections import detections_message, unpack_detections
from mlat_ros.nodes.support.polling import PolledTopic
from mlat_ros.nodes.support.site_node import STREAM, SiteNode
from mlat_ros.nodes.topics import sensor_topic
from mlat_ros.nodes.topics.diagnostics import input_diagnosis, sensor_diagnosis
from mlat_ros.nodes.topics.transforms import FrameLookup
from mlat_ros.pipeline import Pipeline
from mlat_ros.receivers.radar import RadarFeed
from mlat_ros.tracking.fusion import channels
from mlat_ros.tracking.fusion.status import SensorStatus

_CAUSES = channels.PROBLEMS | sensor_topic.PROBLEMS
_ROUTINE = ("disagreeing",)  # A healthy sensor has a few of these.
_DISCOVERY = 0.25  # Seconds between looks at the graph.
_LATELY = 5  # Seconds, and so reviews, for which a problem is named.


class SensorInputs:
    """`on_array` gets the topic, count and stamp of each message on `sensors/input`."""

    def __init__(
        self, node: SiteNode, pipeline: Pipeline, on_array: Callable[[str, int, int], None]
    ) -> None:
        self._node, self._pipeline, self._on_array = node, pipeline, on_array
        settings = node.configuration.get(FusionSettings)
        topics = sensor_topics(settings.topics, node.site)
        self._frames = frames = FrameLookup(node, listens=bool(topics))
        self._subscribers = [sensor_topic.SensorSubscriber(node, own, frames) for own in topics]
        self._radar = self._input = self._publisher = None
        if settings.detections_udp:
            self._radar = RadarFeed(node.site, settings.detections_udp)
        if INPUT in settings.topics:
            self._input = PolledTopic(node, Detections, INPUT, STREAM.depth)
        if settings.is_on:
            self._publisher = node.create_publisher(Detections, TAKEN_IN, STREAM)
        self.has_detected = False
        self._skipped: Counter[str] = Counter()  # Of `sensors/input`, by cause in words.
        self._counts: deque[dict[str, Counter[str]]] = deque([{}], maxlen=_LATELY)
        self._said: deque[list[str]] = deque([[]], maxlen=_LATELY)
        self._logged: dict[str, str] = {}
        self._reviews = 0
        if topics:
            node.every(_DISCOVERY, self._discover)

    def _discover(self) -> None:
        for own in self._subscribers:
            own.discover()

    def forget_transforms(self) -> None:
        self._frames.clear()

    def catch_up(self, now_ns: int, sent_ns: int | None = None) -> None:
        """Give the pipeline what has come. `now_ns` is the time that tracking has reached.

        A source that waits may be far ahead of that, and `sent_ns` is how far it has come.
        """
        self._frames.catch_up()
        own = self._take_input()
        parts = [part for subscriber in self._subscribers for part in subscriber.take()]
        parts += [self._radar.poll(now_ns)] if self._radar else []
        if not len(rows := np.concatenate([own, *parts])):
            return
        self.has_detected, is_early = True, np.zeros(len(rows), bool)
        if sent_ns is not None:
            is_early = rows["time_ns"] >= self._pipeline.time_ns
            is_early &= rows["time_ns"] < sent_ns + NANOSECONDS
            is_early[: len(own)] = True
            self._pipeline.detect(rows[is_early])
        self._pipeline.detect(rows[~is_early], now_ns)
        if self._publisher and self._publisher.get_subscription_count():
            self._publisher.publish(detections_message(rows, self._node.site, self._node.frame_id))

    def _take_input(self) -> Rows:
        parts = [NO_DETECTIONS]
        for message in self._input.take() if self._input else ():
            assert self._input
            self._on_array(self._input.topic, len(message.time_ns), stamp_ns(message.header.stamp))
            try:
                rows = unpack_detections(message, self._node.site)
            except ValueError:
                self._skipped[f"messages on {INPUT} whose arrays differ in length"] += 1
                continue
            parts.append(rows[rows["sensor"] >= 0])
            if unknown := len(rows) - len(parts[-1]):
                self._skipped[f"detections on {INPUT} of sensors that the site lacks"] += unknown
        return np.concatenate(parts)

    def sentences(self) -> list[str]:
        """Say what has been skipped that belongs to no one sensor."""
        said = [f"skipped {count} {cause}" for cause, count in self._skipped.items()]
        return said + (self._radar.sentences() if self._radar else [])

    def review(self, now_ns: int) -> list[DiagnosticStatus]:
        """Call once a second. It logs what has changed."""
        counts, entries = {}, []
        both = zip(self._pipeline.sensors(now_ns), self._pipeline.sensors(), strict=True)
        for index, (status, if_alive) in enumerate(both):
            topics = [own for own in self._subscribers if own.sensor == index]
            counts[status.id] = sum((own.problems for own in topics), status.problems)
            recent = counts[status.id] - self._counts[0].get(status.id, Counter())
            cause = _cause(topics, recent, status, if_alive)
            entries.append(sensor_diagnosis(status, cause, counts[status.id], _CAUSES))
            self._log(f"sensor {status.id}", cause)
        self._counts.append(counts)
        if self._radar or self._input:
            said = self.sentences()
            lately = "; ".join(own for own in said if own not in self._said[0])
            self._said.append(said)
            entries.append(input_diagnosis(lately, said))
            self._log("detections", lately)
        self._reviews += 1
        return entries

    def _log(self, name: str, cause: str) -> None:
        """Sensors get a moment to start. A cause whose figures alone have changed is no news."""
        kind = re.sub(r"[\d.]+", "", cause)
        if self._reviews >= _LATELY and kind != self._logged.get(name, ""):
            self._logged[name] = kind
            self._node.get_logger().warning(f"{name}: {cause or 'recovered'}")

    def close(self) -> None:
        log = self._node.get_logger()
        for own in self._subscribers:
            for name, count in own.problems.items():
                log.warning(f"{own.topic}: skipped {count} {_CAUSES[name]}")
        for sentence in self.sentences():
            log.warning(sentence)
        if self._radar:
            self._radar.close()


def _cause(
    topics: list[sensor_topic.SensorSubscriber],
    recent: Counter[str],
    status: SensorStatus,
    if_alive: SensorStatus,
) -> str:
    """A sensor whose messages are empty sees nothing, and has not stalled."""
    causes = [own.trouble for own in topics if own.trouble]
    causes += [f"skipped {n} {_CAUSES[name]}" for name, n in recent.items() if name not in _ROUTINE]
    if recent["no_transform"]:
        causes += [own.missing_transform for own in topics if own.missing_transform]
    now = time.monotonic()
    is_alive = any(own.heard_at and now - own.heard_at < _LATELY for own in topics)
    return "; ".join(causes) or (if_alive if is_alive else status).cause
