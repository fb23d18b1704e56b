"""The `receivers` node."""

from collections.abc import Sequence
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray

from mlat_ros.msg import ReplyArray, ReplyDetailsArray, TdoaArray
from mlat_ros.nodes.conversions.details import publish_reply_details
from mlat_ros.nodes.conversions.messages import header, tdoa_array
from mlat_ros.nodes.support.process import run
from mlat_ros.nodes.support.site_node import STREAM, SiteNode
from mlat_ros.nodes.support.starting import start_with
from mlat_ros.nodes.topics.diagnostics import receiver_diagnosis
from mlat_ros.nodes.topics.replies import reply_array
from mlat_ros.receivers.live import PERIOD, Live
from mlat_ros.receivers.settings import ReceiverSettings
from mlat_ros.receivers.status import log_skipped


class ReceiversNode(SiteNode):
    """Publishes what the site's Mode S receivers hear."""

    def __init__(self, arguments: Sequence[str] = (), **options: Any) -> None:
        super().__init__("receivers", arguments, **options)
        settings = self.configuration.get(ReceiverSettings)
        self._live = start_with(self, lambda: Live(self.site, settings))  # It may compile.
        self._tdoa = self.create_publisher(TdoaArray, "tdoa", STREAM)
        self._replies = self.create_publisher(ReplyArray, "replies", STREAM)
        self._details = self.create_publisher(ReplyDetailsArray, "replies/details", STREAM)
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self._causes: dict[str, str] = {}
        self.every(PERIOD, self._step)
        self.every(1.0, self._publish_health)

    def _step(self) -> None:
        batch, said = self._live.poll()
        if (replies := reply_array(batch, self.frame_id, said)).replies:
            self._replies.publish(replies)
        publish_reply_details(self._details, batch, self.frame_id)
        if batch.size:
            self._tdoa.publish(tdoa_array(batch, self.site, self.frame_id))

    def _publish_health(self) -> None:
        statuses, name = self._live.statuses(), self.get_fully_qualified_name()[1:]
        for own in statuses:
            if self._causes.get(own.id) != own.cause:
                self._causes[own.id] = own.cause
                self.get_logger().info(f"receiver {own.id}: {own.cause or 'good'}")
        self._diagnostics.publish(
            DiagnosticArray(
                header=header(self.now_ns(), ""),
                status=[receiver_diagnosis(name, own) for own in statuses],
            )
        )

    def close(self) -> None:
        log_skipped(self._live.correlator, self._live.statuses())
        self._live.close()


def main() -> int:
    return run(ReceiversNode)
