"""The evaluator's running errors, on the topics under `errors` and in its log."""

import time
from collections.abc import Sequence

from mlat_ros.evaluation.metrics import ErrorBreakdown
from mlat_ros.evaluation.statistics import ErrorStats
from mlat_ros.evaluation.summary import PLACES, rmse_words
from mlat_ros.msg import TrackErrors, TrackErrorsArray
from mlat_ros.nodes.support.site_node import SiteNode


def _message(name: str, accuracy: ErrorStats) -> TrackErrors:
    figures, fields = accuracy.figures(), ("count", "rmse", "window_rmse", "p95", "max")
    return TrackErrors(name=name, **{key: figures[key] for key in fields if figures["count"]})


class ErrorPublisher:
    def __init__(self, node: SiteNode) -> None:
        self._node, self._printed_at = node, 0.0
        self._all = node.create_publisher(TrackErrorsArray, "errors", 10)
        self._places = {
            place: node.create_publisher(TrackErrorsArray, f"{self._all.topic_name}/{place}", 10)
            for place in PLACES
        }

    def publish(self, names: Sequence[str], errors: Sequence[ErrorBreakdown]) -> None:
        node, trackers = self._node, dict(zip(names, errors, strict=True))
        stamped = node.header(node.now_ns())
        messages = [_message(name, own.all) for name, own in trackers.items()]
        self._all.publish(TrackErrorsArray(header=stamped, trackers=messages))
        rmse: dict[str, dict[str, float]] = {}
        for place, publisher in self._places.items():
            messages = [_message(name, own.parts[place]) for name, own in trackers.items()]
            publisher.publish(TrackErrorsArray(header=stamped, trackers=messages))
            for own in filter(lambda own: own.count, messages):
                rmse.setdefault(own.name, {})[place] = own.rmse
        interval, now = node.configuration.values["print_interval"], time.monotonic()
        if rmse and interval and now - self._printed_at > interval - 0.5:
            self._printed_at, has_surface = now, node.site.has_surface
            lines = (f"{name}: {rmse_words(own, has_surface)}" for name, own in rmse.items())
            node.get_logger().info(" | ".join(lines))
