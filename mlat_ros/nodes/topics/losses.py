"""The evaluator's count of what each tracker has lost, from the trackers' own `NodeProgress`."""

from collections import Counter
from dataclasses import dataclass, field

from mlat_ros.msg import NodeProgress, SourceDetails
from mlat_ros.nodes.topics.flow_control import AHEAD


@dataclass
class LossCounter:
    """What one tracker has lost, by its `NodeProgress`, which counts from the tracker's start."""

    progress: NodeProgress = field(default_factory=NodeProgress)
    counted: int = 0
    """Its reports that have come."""
    _before_joining: int = 0  # Reports that it published before it could be heard.
    _baseline: Counter[str] = field(default_factory=Counter)
    _is_consumer: bool = False  # It took part in the start of this pass.
    _carried: Counter[str] = field(default_factory=Counter)

    def note(self, message: NodeProgress) -> None:
        if message.reports < self.progress.reports:  # It has restarted, and counts from 0.
            self.counted = max(self.counted - self.progress.reports + self._before_joining, 0)
            self._before_joining, self._baseline, self._is_consumer = 0, Counter(), False
        elif not self.progress.node:
            self._before_joining = max(message.reports - self.counted, 0)
        self.progress = message

    @property
    def in_flight(self) -> int:
        """Reports that it has published, and that may still come."""
        return max(int(self.progress.reports) - self._before_joining - self.counted, 0)

    def _deficits(self, offered: int) -> Counter[str]:
        missing = offered - self.progress.received + self.progress.dropped
        return Counter(transmissions=missing, reports=self.progress.reports - self.counted)

    def begin_pass(self, sent_before: int, carried: Counter[str]) -> None:
        """`carried` holds the losses that still count, those of an earlier source."""
        self._baseline, self._carried = self._deficits(sent_before), carried
        self._is_consumer = False

    def set_baseline(self, sent: SourceDetails) -> None:
        """Call while a source is starting. Whatever was missed until then is not of this pass."""
        if not self._is_consumer and self.progress.node in sent.consumers:
            self._is_consumer = True
            self._baseline = self._deficits(sent.progress.transmissions)
            self._before_joining = self._baseline["reports"]

    def lost(self, sent: SourceDetails | None) -> Counter[str]:
        """With no source, the feed is live, and the run begins when the evaluator joins it."""
        progress, offered = self.progress, self.progress.offered
        if sent is None:
            return +Counter(transmissions=progress.dropped, reports=self.in_flight)
        is_far_behind = progress.sequence < sent.progress.sequence - 5 * AHEAD
        is_fed = progress.offered or self._is_consumer
        if is_fed and (is_far_behind or progress.node not in sent.consumers):
            offered = sent.progress.transmissions  # It has stopped.
        return self._deficits(offered) - self._baseline + self._carried
