"""The `receivers` node."""

from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from mlat_ros.nodes.support.process import run
from mlat_ros.nodes.support.site_node import DiagnosticsPublisher, SiteNode
from mlat_ros.nodes.support.starting import start_with
from mlat_ros.nodes.topics.diagnostics import receiver_diagnosis
from mlat_ros.nodes.topics.replies import TransmissionPublisher
from mlat_ros.receivers.live import PERIOD, LiveReceivers
from mlat_ros.receivers.settings import ReceiverSettings
from mlat_ros.receivers.status import log_skipped


class ReceiversNode(SiteNode):
    """Publishes what the site's Mode S receivers hear."""

    def __init__(self, arguments: list[str], **options: Any) -> None:
        super().__init__("receivers", arguments, **options)
        settings = self.configuration.get(ReceiverSettings)
        self._live = start_with(self, lambda: LiveReceivers(self.site, settings))  # It may compile.
        self._output, self._diagnostics = TransmissionPublisher(self), DiagnosticsPublisher(self)
        self._causes: dict[str, str] = {}
        self._records, self._lost = bool(settings.record), 0
        self.every(PERIOD, lambda: self._output.publish(*self._live.poll()))
        self.every(1.0, self._publish_health)

    def _publish_health(self) -> None:
        statuses = self._live.statuses()
        for own in statuses:
            if self._causes.get(own.id) != own.cause:
                self._causes[own.id] = own.cause
                self.get_logger().info(f"receiver {own.id}: {own.cause or 'good'}")
        recording = [self._recording_diagnosis()] if self._records else []
        self._diagnostics.publish(*map(receiver_diagnosis, statuses), *recording)

    def _recording_diagnosis(self) -> DiagnosticStatus:
        counts = self._live.losses.counts.copy()
        status = DiagnosticStatus(name="recording", message="recording")
        status.values = [KeyValue(key=what, value=str(count)) for what, count in counts.items()]
        if counts.total() > self._lost:
            status.level, status.message = status.WARN, f"could not write {', '.join(counts)}"
        self._lost = counts.total()
        return status

    def close(self) -> None:
        log_skipped(self._live.correlator, self._live.statuses())
        self._live.close()
        self._live.losses.check()


def main() -> int:
    return run(ReceiversNode)
