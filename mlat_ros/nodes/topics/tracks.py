"""The topic `tracks`, and those that go with it."""

from mlat_ros.base.data import Floats, Rows, Transmissions
from mlat_ros.msg import TrackArray, TrackDetailsArray, TrackSourcesArray
from mlat_ros.nodes.conversions.details import details_array
from mlat_ros.nodes.conversions.messages import TrackPublisher
from mlat_ros.nodes.conversions.sources import has_sources, sources_array
from mlat_ros.nodes.support.site_node import STREAM, SiteNode


class TrackTopics:
    """Publishes reports on `tracks`, each after all that goes with it."""

    def __init__(self, node: SiteNode, source: str) -> None:
        self.publisher = node.create_publisher(TrackArray, "tracks", STREAM)
        self._tracks = TrackPublisher(self.publisher, node.site, node.frame_id, source)
        self._details = node.create_publisher(TrackDetailsArray, "tracks/details", STREAM)
        self._sources = node.create_publisher(TrackSourcesArray, "tracks/sources", STREAM)
        self._frame_id, self._has_sensors = node.frame_id, False

    def publish(
        self, reports: Rows, batch: Transmissions | None = None, weights: Floats | None = None
    ) -> None:
        if not len(reports):
            return
        if self._details.get_subscription_count():
            self._details.publish(details_array(reports, self._frame_id))
        # From then on blank ones go out too, or a reader would keep a track's last sources.
        self._has_sensors = self._has_sensors or has_sources(reports)
        if self._has_sensors and self._sources.get_subscription_count():
            self._sources.publish(sources_array(reports, self._frame_id))
        self._tracks.publish(reports, batch, weights)
