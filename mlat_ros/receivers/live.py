"""A site's receivers, as they are heard now."""

import contextlib
import time
from collections import deque
from dataclasses import replace
from pathlib import Path

import numpy as np

from mlat_ros.base.data import Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.receivers.captures import file_name, is_capture
from mlat_ros.receivers.connection import Connection
from mlat_ros.receivers.correlator import NO_OBSERVATIONS, Correlator, Observations
from mlat_ros.receivers.settings import ReceiverSettings
from mlat_ros.receivers.status import ReceiverStatus, receiver_statuses
from mlat_ros.receivers.stream import DAY_NS
from mlat_ros.site.model import Site
from mlat_ros.storage.output import appending, check_outputs

PERIOD = 0.2
"""Seconds between polls. Each has a cost of its own, however few frames it finds."""

_GATHERING = 2.0  # Seconds after the first frame, in which the others may come and lead the clocks.
_RATE_SECONDS = 5.0


def check_live(site: Site, settings: ReceiverSettings) -> None:
    if len(site.station_feeds) < 2:
        raise InputError(
            f"site {site.name}: {len(site.station_feeds)} of its stations have an address; "
            "give each receiver one, as in beast: 127.0.0.1:30005"
        )
    if settings.record:
        if is_capture(folder := Path(settings.record)):
            raise InputError(f"{folder}: it holds a recording already; give a new folder")
        check_outputs(folder / file_name(name) for name in site.station_feeds)


class Live(contextlib.ExitStack):
    """Its times are UTC: exactly with GPS, and otherwise as this computer's clock began."""

    def __init__(self, site: Site, settings: ReceiverSettings) -> None:
        super().__init__()
        check_live(site, settings)
        self.correlator, self._delay, self._shift_ns = Correlator(site), settings.receiver_delay, 0
        feeds = {site.station_ids.index(name): at for name, at in site.station_feeds.items()}
        self._recorders = {
            index: self.enter_context(
                appending(Path(settings.record) / file_name(site.station_ids[index]))
            )
            for index in feeds
            if settings.record
        }
        self._connections = {
            index: Connection(address, settings.receiver_timeout)
            for index, address in feeds.items()
        }
        for connection in self._connections.values():
            self.callback(connection.close)
        self._first_heard = np.inf
        self._fronts: deque[tuple[float, int]] = deque()
        self._counts: deque[tuple[float, list[int]]] = deque(maxlen=round(_RATE_SECONDS / PERIOD))

    def poll(self, everything: bool = False) -> Observations:
        """Return what has waited long enough for the slower receivers, or all that has come."""
        correlator, now = self.correlator, time.monotonic()
        for index, connection in self._connections.items():
            chunk, broken = connection.take()
            if chunk:
                correlator.feed(index, chunk)
                if self._recorders:
                    self._recorders[index](chunk)
            if broken:
                correlator.receivers[index].stream.interrupt()
        self._counts.append((now, [own.stream.frames for own in correlator.receivers]))
        if not (correlator.timing.started or self._start(now)):
            return NO_OBSERVATIONS
        # A transmission takes two receivers, so one whose clock runs off hurries no other.
        reached = sorted(
            t for index in self._connections if (t := correlator.reached(index)) is not None
        )
        if reached:
            self._fronts.append((now, reached[-2:][0] + 1))
        until_ns = correlator.time_ns
        while self._fronts and (everything or now - self._fronts[0][0] >= self._delay):
            until_ns = self._fronts.popleft()[1]
        pieces = [NO_OBSERVATIONS]
        while correlator.time_ns < until_ns:
            first_ns = max(correlator.next_time() or until_ns, correlator.time_ns)
            pieces.append(correlator.release(min(first_ns + correlator.step_ns, until_ns)))
        heard, replies = zip(*pieces, strict=True)
        batch, said = Transmissions.join(heard), np.concatenate(replies)
        said["time_ns"] += self._shift_ns
        return Observations(batch._replace(time_ns=batch.time_ns + self._shift_ns), said)

    def _start(self, now: float) -> bool:
        ready = [len(self.correlator.receivers[index].pending) > 0 for index in self._connections]
        if any(ready):
            self._first_heard = min(self._first_heard, now)
        if not ((all(ready) or now - self._first_heard > _GATHERING) and self.correlator.start()):
            return False
        self._shift_ns = (
            time.time_ns() - round((now - self._first_heard) * 1e9) - self.correlator.time_ns
        )
        if self.correlator.timing.by_gps:
            self._shift_ns = (self._shift_ns + DAY_NS // 2) // DAY_NS * DAY_NS
        return True

    def statuses(self) -> list[ReceiverStatus]:
        """Return how each receiver that has an address is doing."""
        found, statuses = receiver_statuses(self.correlator), []
        for index, link in self._connections.items():
            own, rate = found[index], 0.0
            if len(self._counts) > 1:
                (then, before), (now, after) = self._counts[0], self._counts[-1]
                rate = (after[index] - before[index]) / (now - then)
            cause = own.cause or "it is connected, but sends no frames" * (not rate)
            if trouble := link.trouble:
                cause = f"not connected to {link.address}: {trouble}"
            problems = own.problems | {"flood": link.dropped} if link.dropped else own.problems
            statuses.append(
                replace(own, connected=not trouble, rate=rate, cause=cause, problems=problems)
            )
        return statuses
