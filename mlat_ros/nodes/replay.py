"""The `replay` node."""

import logging
import time
from functools import partial

import numpy as np

from mlat_ros.base.data import DETECTION, TRUTH, Rows, Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.config.node_settings import ReplaySettings
from mlat_ros.files.detections import spool_detections
from mlat_ros.files.recordings import Recording
from mlat_ros.files.tracks import spool_truth
from mlat_ros.nodes.conversions.messages import LATEST_NS
from mlat_ros.nodes.source import SourceNode
from mlat_ros.nodes.support.process import run
from mlat_ros.nodes.support.starting import start_with
from mlat_ros.receivers.correlator import Observations
from mlat_ros.storage.spool import Spool

_LEAD_NS = 10_000_000_000  # Truth further than this from all transmissions is of no use.
_TELL_EVERY = 10.0  # Seconds.

_log = logging.getLogger(__name__)


class ReplayNode(SourceNode):
    """Publishes a recording with its own stamps."""

    def __init__(self, arguments: list[str]) -> None:
        super().__init__("replay", arguments)
        self._own = own = self.configuration.get(ReplaySettings)
        if not own.recording:
            raise InputError("parameter 'recording': give the file to replay")
        self._recording = Recording(own.recording, self.site, own.topic, own.date, own.columns)
        self._told_at = time.monotonic()
        self._all_truth, self._truth_ns = start_with(self, self._load_files), 0
        self.on_parameters()  # They may have changed meanwhile.

    def senses(self) -> bool:
        return bool(self.configuration.get(ReplaySettings).detections)

    def _load_files(self) -> Spool:
        """Open the recording, and return the truth."""
        own = self._own
        self._recording.load(partial(self._tell, "reading"))
        self._all_detections = Spool(DETECTION)
        if own.detections:
            self._all_detections = spool_detections(own.detections, self.site, own.date)[0]
        if self._all_detections.first < 0 or self._all_detections.last > LATEST_NS:
            raise InputError("parameter 'detections': ROS needs times from 1970 to 2038")
        self._open()
        return spool_truth(own.truth, self.site, own.columns) if own.truth else Spool(TRUTH)

    def _tell(self, doing: str, done: int, total: int) -> None:
        if time.monotonic() - self._told_at > _TELL_EVERY:
            self._told_at = time.monotonic()
            _log.info("%s: %.0f%%", doing, 100 * done / max(total, 1))

    def _open(self) -> None:
        self._pieces = self._recording.pieces(partial(self._tell, "replaying"))
        self._next, self._opened = self._piece(), True
        if self._next is None:
            raise InputError(f"{self._own.recording}: it holds no transmission")

    def _piece(self) -> Observations | None:
        piece = next(self._pieces, None)
        times = piece.transmissions.time_ns if piece else np.zeros(0)
        if len(times) and (times[0] < 0 or times[-1] > LATEST_NS):
            cause = "ROS needs transmissions with times from 1970 to 2038"
            raise InputError(f"{self._own.recording}: {cause}")
        return piece

    def begin(self) -> int:
        if not self._opened:
            self._open()
        assert self._next
        self._scans = self._all_detections.pieces()
        self._next_scans, self._opened = next(self._scans, None), False
        self._newest_ns = first_ns = min(self._starts_ns())
        self._truth_ns = first_ns - _LEAD_NS + 1
        self.get_logger().info(f"replaying {self._own.recording}")
        return first_ns

    def _starts_ns(self) -> list[int]:
        """Return when the next transmissions and the next detections begin, if there are any."""
        heard = self._next.transmissions.time_ns[:1].tolist() if self._next else []
        return heard + ([] if self._next_scans is None else [int(self._next_scans["time_ns"][0])])

    def more(self) -> tuple[Transmissions, Rows, int] | None:
        if not (starts_ns := self._starts_ns()):
            return None
        if self._next and starts_ns[0] == min(starts_ns):
            (batch, replies), self._next = self._next, self._piece()
            self.replies, end_ns = np.concatenate([self.replies, replies]), int(batch.time_ns[-1])
        else:
            assert self._next_scans is not None
            self.detections = np.concatenate([self.detections, self._next_scans])
            batch, end_ns = Transmissions.join([]), int(self.detections["time_ns"][-1])
            self._next_scans = next(self._scans, None)
        self._newest_ns, starts_ns = max(self._newest_ns, end_ns), self._starts_ns()
        last_ns = min([self._newest_ns, *starts_ns])
        start_ns, self._truth_ns = self._truth_ns, last_ns + 1 + _LEAD_NS * (not starts_ns)
        truth = self._all_truth.between(start_ns, self._truth_ns)
        return batch, truth, int(truth["time_ns"].max(initial=last_ns))

    def repeats(self) -> bool:
        return self._own.loop


def main() -> int:
    return run(ReplayNode)
