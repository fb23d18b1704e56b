"""The `replay` node."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from mlat_ros.base.data import TRUTH, Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.files.node_settings import ReplaySettings
from mlat_ros.files.recordings import read_recording
from mlat_ros.files.tracks import read_truth
from mlat_ros.nodes.conversion import LATEST_NS
from mlat_ros.nodes.process import run
from mlat_ros.nodes.source import SourceNode

_LEAD_NS = 10_000_000_000  # Truth further than this from all transmissions is of no use.


class ReplayNode(SourceNode):
    """Publishes a recording with its own stamps."""

    def __init__(self, arguments: Sequence[str] = (), **options: Any) -> None:
        super().__init__("replay", arguments, **options)
        self._own = own = self.configuration.get(ReplaySettings)
        if not own.recording:
            raise InputError("parameter 'recording': give the file to replay")
        self._recording = read_recording(own.recording, self.site, topic=own.topic)
        times = self._recording.time_ns
        if not len(times) or times[0] < 0 or times[-1] > LATEST_NS:
            raise InputError(
                f"{own.recording}: ROS needs transmissions with times from 1970 to 2038"
            )
        truth = read_truth(own.truth, self.site) if own.truth else np.zeros(0, TRUTH)
        near = (truth["time_ns"] > times[0] - _LEAD_NS) & (truth["time_ns"] < times[-1] + _LEAD_NS)
        self._all_truth, self._handed_over = truth[near], False

    def begin(self) -> int:
        self._handed_over = False
        self.get_logger().info(f"replaying {self._own.recording}")
        return int(self._recording.time_ns[0])

    def more(self) -> tuple[Transmissions, Rows, int] | None:
        if self._handed_over:
            return None
        self._handed_over = True
        last_ns = self._all_truth["time_ns"].max(initial=self._recording.time_ns[-1])
        return self._recording, self._all_truth, int(last_ns)

    def repeats(self) -> bool:
        return self._own.loop


def main() -> int:
    return run(ReplayNode)
