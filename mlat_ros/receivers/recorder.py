"""Keeps live receivers' raw streams as a recording."""

import contextlib
from functools import partial
from pathlib import Path

from mlat_ros.base.errors import InputError
from mlat_ros.receivers.captures import file_name, is_capture
from mlat_ros.receivers.parts import LONGEST_GAP, parts_in
from mlat_ros.receivers.settings import ReceiverSettings
from mlat_ros.site.model import Site
from mlat_ros.storage.growing import Losses, appending
from mlat_ros.storage.output import check_outputs
from mlat_ros.storage.rotation import NEVER, Rotation


def check_recording(site: Site, settings: ReceiverSettings) -> None:
    if is_capture(folder := Path(settings.record)):
        raise InputError(f"{folder}: it holds a recording already; give a new folder")
    if settings.rotate == NEVER and parts_in([folder]):  # Readers would see only the new streams.
        raise InputError(f"{folder}: it holds a rotated recording; set rotate or give a new folder")
    check_outputs((folder / file_name(name) for name in site.station_feeds), may_be_full=True)


class Recorder(contextlib.ExitStack):
    """It writes whole frames, so that a loss or a rotation splits none."""

    def __init__(self, site: Site, settings: ReceiverSettings, losses: Losses) -> None:
        super().__init__()
        rotation = None if settings.rotate == NEVER else Rotation(settings.rotate)
        self._rotation, self._lost = rotation, losses.counts
        self._writers, self._held = {}, dict[int, bytes]()
        for name in site.station_feeds:
            path, index = Path(settings.record) / file_name(name), site.station_index[name]
            part = partial(_in_part, path, rotation) if rotation else None
            self._writers[index] = self.enter_context(appending(path, "bytes", losses, part=part))
            self.callback(self.write, index, b"", 0, has_mode_s=False)

    def write(self, index: int, chunk: bytes, unfinished: int, has_mode_s: bool = True) -> None:
        """`unfinished` counts the last bytes of the stream, which are not yet a whole frame.

        Only Mode S frames end a gap. Heartbeats go on all night, and tell a reader no time.
        """
        data = self._held.get(index, b"") + chunk
        whole = len(data) - unfinished
        self._held[index] = data[whole:]
        rotation, lost = self._rotation if has_mode_s else None, self._lost.total()
        if rotation:
            rotation.end_after_gap(LONGEST_GAP)
        self._writers[index](data[:whole])
        if rotation and self._lost.total() == lost:
            rotation.note_kept()


def _in_part(path: Path, rotation: Rotation) -> Path:
    return path.parent / rotation.stamp() / path.name
