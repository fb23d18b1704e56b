"""Correlates the frames of a site's receivers as they come."""

import contextlib
import time
from collections import deque

import numpy as np

from mlat_ros.base.data import Transmissions
from mlat_ros.base.errors import InputError
from mlat_ros.receivers.captures import front_ns
from mlat_ros.receivers.connection import Connection
from mlat_ros.receivers.correlator import NO_OBSERVATIONS, Correlator, Observations
from mlat_ros.receivers.recorder import Recorder, check_recording
from mlat_ros.receivers.settings import ReceiverSettings
from mlat_ros.receivers.status import ReceiverStatus, receiver_statuses
from mlat_ros.receivers.utc import shift_to_utc, shifted
from mlat_ros.site.model import Site
from mlat_ros.storage.growing import Losses

PERIOD = 0.2
"""Seconds between polls. Each has a cost of its own, however few frames it finds."""

_GATHERING = 2.0  # Seconds after the first frame, in which the others may come and lead the clocks.
_RATE_SECONDS = 5.0
_MARGIN_NS = 20e6  # Room for a signal to cross the site, and for a clock that is roughly placed.
_SILENT_NS = 60e9  # A receiver that is this far behind the others is not waited for.
_FORGETTING = 0.999  # Of a stream's disorder, at each poll. It halves in about two minutes.
_SLEW = 200e-6  # The fastest correction of a counter's time. Cheap ones are up to 100 ppm off.
_OUTAGE_NS = 1e9  # Restarted counters that are further behind the computer have lost time.
_OUTAGE_POLLS = 15  # For which that must last, so that the counters have been linked again.


def check_live(site: Site, settings: ReceiverSettings) -> None:
    if len(site.station_feeds) < 2:
        raise InputError(
            f"site {site.name}: {len(site.station_feeds)} of its stations have an address; "
            "give each receiver one, as in beast: 127.0.0.1:30005"
        )
    if settings.record:
        check_recording(site, settings)


class LiveReceivers(contextlib.ExitStack):
    """Its times are UTC: exactly with GPS, and otherwise by this computer's clock."""

    def __init__(
        self, site: Site, settings: ReceiverSettings, losses: Losses | None = None
    ) -> None:
        super().__init__()
        check_live(site, settings)
        self.correlator, self._delay, self._shift_ns = Correlator(site), settings.receiver_delay, 0
        self.losses = losses or Losses()
        """What the recording could not take."""
        self._recorder, self._connections = None, {}
        if settings.record:
            self._recorder = self.enter_context(Recorder(site, settings, self.losses))
        for name, address in site.station_feeds.items():
            index = site.station_index[name]
            self._connections[index] = Connection(address, settings.receiver_timeout)
            self.callback(self._connections[index].close)
        self._first_heard, self._front_ns = np.inf, 0
        self._restarts = [0] * len(self.correlator.receivers)
        self._errors_ns = deque([0], maxlen=_OUTAGE_POLLS)
        self._disorder_ns = dict.fromkeys(self._connections, 0.0)
        self._fronts: deque[tuple[float, int]] = deque()
        self._counts: deque[tuple[float, list[int]]] = deque(maxlen=round(_RATE_SECONDS / PERIOD))

    def poll(self, everything: bool = False) -> Observations:
        """Return what every receiver has passed or has had its time for, or all that has come."""
        correlator, now = self.correlator, time.monotonic()
        for index, connection in self._connections.items():
            chunk, broken = connection.take()
            stream = correlator.receivers[index].stream
            unframer, frames = stream.unframer, stream.frames
            if chunk:
                correlator.feed(index, chunk)
            if self._recorder:
                self._recorder.write(index, chunk, unframer.unfinished, stream.frames > frames)
            if broken:
                unframer.restart()
        self._counts.append((now, [own.stream.frames for own in correlator.receivers]))
        if not (correlator.timing.started or self._start(now)):
            return NO_OBSERVATIONS
        until_ns = correlator.time_ns
        if (reached_ns := front_ns(correlator)) is not None:
            self._fronts.append((now, reached_ns + 1))
            self._follow_clock(reached_ns)
            complete_ns = self._complete_until(reached_ns)
            if now - self._first_heard > _GATHERING:  # By then a stream has shown its disorder.
                until_ns = complete_ns
        while self._fronts and (everything or now - self._fronts[0][0] >= self._delay):
            until_ns = max(until_ns, self._fronts.popleft()[1])
        pieces = [NO_OBSERVATIONS]
        while correlator.time_ns < until_ns:
            first_ns = max(correlator.next_time() or until_ns, correlator.time_ns)
            pieces.append(correlator.release(min(first_ns + correlator.step_ns, until_ns)))
        batch = Transmissions.join([piece.transmissions for piece in pieces])
        replies = np.concatenate([piece.replies for piece in pieces])
        return shifted(Observations(batch, replies), self._shift_ns)

    def _complete_until(self, reached_ns: int) -> int:
        """Return the time before which no stream will bring another frame."""
        until_ns = reached_ns
        for index, before_ns in self._disorder_ns.items():
            times = self.correlator.receivers[index].pending["time_ns"]
            back_ns = (np.maximum.accumulate(times) - times).max(initial=0)
            self._disorder_ns[index] = max(float(back_ns), before_ns * _FORGETTING)
            own_ns = self.correlator.reached(index)
            if own_ns is not None and reached_ns - own_ns < _SILENT_NS:
                until_ns = min(until_ns, own_ns - round(self._disorder_ns[index] + _MARGIN_NS))
        return until_ns

    def _follow_clock(self, reached_ns: int) -> None:
        """Keep counters' time with the computer's, from which it would drift by seconds a day.

        If all restart, the common clock goes on from where it stood, so the outage is added at
        once. While any counter runs on, such a lag is the links' backlog, and the time is right.
        """
        if reached_ns != self._front_ns and not self.correlator.timing.by_gps:
            error_ns, most_ns = time.time_ns() - reached_ns - self._shift_ns, _SLEW * PERIOD * 1e9
            self._shift_ns += round(min(max(error_ns, -most_ns), most_ns))
            self._errors_ns.append(error_ns)
            if error_ns < _OUTAGE_NS:
                self._restarts = [own.stream.restarts for own in self.correlator.receivers]
            elif min(self._errors_ns) >= _OUTAGE_NS and not self._has_unbroken_clock(reached_ns):
                self._shift_ns += min(self._errors_ns)
                self._errors_ns.append(0)
        self._front_ns = reached_ns

    def _has_unbroken_clock(self, reached_ns: int) -> bool:
        """Tell whether a receiver delivers that has not restarted since the time was right."""
        return any(
            own.stream.restarts == self._restarts[index]
            and (own_ns := self.correlator.reached(index)) is not None
            and reached_ns - own_ns < _OUTAGE_NS
            for index, own in enumerate(self.correlator.receivers)
        )

    def _start(self, now: float) -> bool:
        ready = [len(self.correlator.receivers[index].pending) > 0 for index in self._connections]
        if any(ready):
            self._first_heard = min(self._first_heard, now)
        if not ((all(ready) or now - self._first_heard > _GATHERING) and self.correlator.start()):
            return False
        # The first poll may have found frames that had long been waiting.
        span_ns = (front_ns(self.correlator) or 0) - self.correlator.time_ns
        waited_ns = max(round((now - self._first_heard) * 1e9), span_ns)
        self._shift_ns = shift_to_utc(self.correlator, time.time_ns() - waited_ns)
        return True

    def statuses(self) -> list[ReceiverStatus]:
        """Return how each receiver that has an address is doing."""
        statuses = receiver_statuses(self.correlator)
        for index, connection in self._connections.items():
            own, trouble = statuses[index], connection.trouble
            if len(self._counts) > 1:
                (then, before), (now, after) = self._counts[0], self._counts[-1]
                own.rate = (after[index] - before[index]) / (now - then)
            own.connected = not trouble
            if trouble:
                own.cause = f"not connected to {connection.address}: {trouble}"
            elif not (own.cause or own.rate):
                own.cause = "it is connected, but sends no frames"
            if connection.dropped:
                own.problems["flood"] = connection.dropped
        return [statuses[index] for index in self._connections]
