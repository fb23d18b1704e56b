"""Any recording, a piece at a time. A folder of streams is never held whole."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from mlat_ros.files.captures import is_capture, parse_date, read_capture
from mlat_ros.files.recordings import read_recording
from mlat_ros.files.table import Progress
from mlat_ros.receivers.hub import NOTHING_HEARD, Heard, Hub
from mlat_ros.site.model import Site

_PIECE = 2000  # Transmissions.


class Recording:
    def __init__(self, path: Path | str, site: Site, topic: str = "", date: str = "") -> None:
        self._path, self._site, self._topic, day_ns = Path(path), site, topic, parse_date(date)
        self.hub = Hub(site, day_ns) if is_capture(self._path) else None
        """The receivers, if it is a recording of those."""

    def pieces(self, progress: Progress | None) -> Iterator[Heard]:
        """Yield pieces in time order, each with a transmission at least."""
        if self.hub:
            said = NOTHING_HEARD.replies
            for batch, replies in read_capture(self._path, self.hub, progress):
                said = np.concatenate([said[-_PIECE:], replies])
                if batch.size:
                    yield Heard(batch, said)
                    said = said[:0]
            return

        def reading(done: int, total: int) -> None:
            if progress:
                progress(done, 2 * total)

        heard = read_recording(self._path, self._site, topic=self._topic, progress=reading)
        for first in range(0, heard.size, _PIECE):
            yield Heard(heard.between(first, first + _PIECE), NOTHING_HEARD.replies)
            if progress:
                progress(heard.size + first, 2 * heard.size)
