"""Sends each track's newest report once in every period of the data's time."""

import contextlib
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import IO

import numpy as np

from mlat_ros.base.data import Floats, Rows, TrackState, Transmissions, split_runs
from mlat_ros.base.errors import InputError
from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.calibration.health import Fault
from mlat_ros.calibration.status import StationStatus
from mlat_ros.export import senders
from mlat_ros.export.settings import ExportSettings
from mlat_ros.export.target_reports import TargetReports
from mlat_ros.formats import asterix, basestation
from mlat_ros.site.model import Site
from mlat_ros.storage.growing import Losses, appending
from mlat_ros.storage.rotation import rotating

_TRACK_NUMBERS = 4096  # All that ASTERIX has.
_STATUS_NS = 10 * NANOSECONDS  # Between status messages, while nothing changes.


class Exporter(contextlib.ExitStack):
    """Closing it sends what is left. A `file` takes the place of the one in the settings."""

    def __init__(
        self,
        site: Site,
        settings: ExportSettings,
        file: IO[bytes] | None = None,
        losses: Losses | None = None,
    ) -> None:
        super().__init__()
        self.losses = losses or Losses()
        """What the file in the settings could not take."""
        self.problems: Counter[str] = Counter()
        """What could not be sent, by its description."""
        self._origin, self._period_ns = site.origin, round(settings.export_period * NANOSECONDS)
        self._blocks_to: list[Callable[[bytes], object]] = []
        self._lines_to: list[Callable[[bytes], object]] = []
        self._targets = TargetReports(len(site.station_ids))
        self._waiting, self._cycle = np.zeros(0, self._targets.dtype), NEVER_NS
        self._numbers: dict[int, int] = {}
        self._free = deque(range(_TRACK_NUMBERS))
        self._health = self._sent_health = ([False] * len(site.station_ids),) * 2
        self._status_ns, self._anchor = NEVER_NS, (0, 0)
        self._taken_ns: int | None = None
        if (settings.basestation or settings.basestation_listen) and not site.origin:
            raise InputError("BaseStation lines need latitudes, so the site needs an 'origin'")
        if file or settings.asterix or settings.asterix_udp:
            self._encoder = asterix.Encoder(site, settings.sac, settings.sic)
        for address, kind, sends in (
            (settings.asterix_udp, senders.UdpSender, self._blocks_to),
            (settings.basestation, senders.TcpSender, self._lines_to),
            (settings.basestation_listen, senders.TcpServer, self._lines_to),
        ):
            if address:
                sender = kind(address, self.problems)
                self.callback(sender.close)
                sends.append(sender.send)
        self.has_sockets = self.is_on
        if file:
            self._blocks_to.append(file.write)
        elif settings.asterix:
            part = rotating(path := Path(settings.asterix), settings.rotate)
            growing = appending(path, "blocks", self.losses, part=part)
            self._blocks_to.append(self.enter_context(growing))
        self.callback(lambda: self.advance((self._cycle + 1) * self._period_ns))

    @property
    def is_on(self) -> bool:
        return bool(self._blocks_to or self._lines_to)

    def note_stations(self, stations: Sequence[StationStatus]) -> None:
        online = [own.receptions > 0 and own.fault != Fault.SILENT for own in stations]
        self._health = online, [own.fault == Fault.NONE for own in stations]

    def take(
        self, reports: Rows, batch: Transmissions | None = None, weights: Floats | None = None
    ) -> None:
        """Queue reports. `batch` is the batch that caused them, and `weights` are those it got."""
        if not self.is_on:
            return
        reports = self._targets.of(reports, batch, weights)
        reports = reports[reports["state"] != TrackState.TENTATIVE]
        cycles = reports["time_ns"] // self._period_ns
        for part in split_runs(reports, np.maximum.accumulate(cycles)):
            self.advance(int(part["time_ns"][0]))
            self._waiting = np.concatenate([self._waiting, part])
            self._taken_ns = int(part["time_ns"].max())

    def tick(self, steady_ns: int) -> None:
        """Live, let a steady clock move time on while no report does."""
        if self._taken_ns is None:  # No track yet: displays still want to know of the stations.
            self.advance(time.time_ns())
            return
        if self._anchor[0] != self._taken_ns:
            self._anchor = self._taken_ns, steady_ns
        self.advance(self._taken_ns + steady_ns - self._anchor[1])

    def advance(self, time_ns: int) -> None:
        """Send what waits, if a new period has begun or time has jumped back."""
        cycle = time_ns // self._period_ns
        if not (cycle > self._cycle or time_ns < self._cycle * self._period_ns - _STATUS_NS):
            return
        begun, self._cycle = self._cycle != NEVER_NS, cycle
        reports, self._waiting = self._newest(), self._waiting[:0]
        if self._blocks_to and begun:
            for block in self._blocks(reports, cycle * self._period_ns):
                for send in self._blocks_to:
                    send(block)
        confirmed = reports[reports["state"] == TrackState.CONFIRMED]
        if (
            self._lines_to
            and self._origin
            and (lines := basestation.lines(confirmed, self._origin))
        ):
            for send in self._lines_to:
                send(lines)

    def _newest(self) -> Rows:
        """Return each track's end, or else its newest confirmed report, or else its newest."""
        rows = self._waiting
        rank = 2 * (rows["state"] == TrackState.ENDED) + (rows["state"] == TrackState.CONFIRMED)
        rows = rows[np.lexsort((rows["time_ns"], rank, rows["track_id"]))][::-1]
        return rows[np.unique(rows["track_id"], return_index=True)[1]]

    def _blocks(self, reports: Rows, time_ns: int) -> list[bytes]:
        numbers = np.array([self._number(*own) for own in reports[["track_id", "state"]].tolist()])
        sent = numbers >= 0
        blocks = self._encoder.reports(reports[sent], numbers[sent].tolist()) if sent.any() else []
        blocks.append(self._encoder.cycle(time_ns))
        if self._health != self._sent_health or abs(time_ns - self._status_ns) >= _STATUS_NS:
            self._sent_health, self._status_ns = self._health, time_ns
            blocks.append(self._encoder.status(time_ns, *self._health))
        return blocks

    def _number(self, track_id: int, state: int) -> int:
        """Return a track's number, or -1 for the end of one that was never sent."""
        number = self._numbers.pop(track_id, -1)
        if state == TrackState.ENDED:
            self._free.extend([number] * (number >= 0))
            return number
        if number < 0:  # With none free, the track that has been silent longest gives up its own.
            oldest = next(iter(self._numbers), 0)
            number = self._free.popleft() if self._free else self._numbers.pop(oldest)
        self._numbers[track_id] = number
        return number
