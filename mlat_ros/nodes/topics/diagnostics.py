"""The nodes' entries on /diagnostics (REP 107)."""

import time
from collections import Counter, deque
from collections.abc import Mapping
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from mlat_ros.base.errors import quoted
from mlat_ros.calibration.status import StationStatus
from mlat_ros.jit import NUMBA_PROBLEM, compiles
from mlat_ros.nodes.topics.tdoa import Feed
from mlat_ros.receivers.status import ReceiverStatus
from mlat_ros.tracking.problems import PROBLEMS

SILENCE = 6.0
"""Seconds without input that count as none. A parked aircraft transmits every 5 s."""

CAUSES = PROBLEMS | {
    "future": "transmissions stamped ahead of the rest",
    "overload": "transmissions dropped because the tracker was behind",
    "lost_messages": "messages that never reached the tracker",
    "lost_replies": "transmissions dropped because their replies never came",
    "late_replies": "pressure altitudes that came after their transmissions were tracked",
}
_ROUTINE = ("impossible", "no_fix", "no_clocks")  # A healthy feed has a few of these.


class Counts(NamedTuple):
    received: int
    reports: int
    problems: Counter[str]


def _values(pairs: Mapping[str, object]) -> list[KeyValue]:
    return [KeyValue(key=key, value=str(value)) for key, value in pairs.items()]


class TrackerDiagnosis:
    """Judges the last few seconds, so that old trouble clears."""

    def __init__(self, name: str, site_name: str) -> None:
        self._name, self._site_name = name, site_name
        self._history = deque([Counts(0, 0, Counter())], maxlen=6)
        self.trouble = ""
        """What was last wrong with the input."""

    def status(
        self, feed: Feed, counts: Counts, live_tracks: int, confirmed: int, mistake: str | None
    ) -> DiagnosticStatus:
        """`mistake` is the `cause` of a `FeedMonitor`."""
        # Input from the last second may simply not have been tracked yet.
        before, waited_for = self._history[0], self._history[-1].received
        self._history.append(counts)
        recent = Counts(
            waited_for - before.received,
            counts.reports - before.reports,
            counts.problems - before.problems,
        )
        level, message = _judge(feed, recent, live_tracks)
        self.trouble = message * (level != DiagnosticStatus.OK)
        if mistake is not None and not message.startswith("no input"):
            cause = f"little is confirmed: {mistake or 'looking for the cause'}"
            level = max(level, DiagnosticStatus.WARN)
            message = "; ".join(filter(None, (cause, self.trouble)))
        if not compiles():
            level = max(level, DiagnosticStatus.WARN)
            message += "; " + (
                NUMBA_PROBLEM or "running uncompiled, since NUMBA_DISABLE_JIT is set"
            )
        figures = {
            "tracks": live_tracks,
            "transmissions": counts.received,
            "reports": counts.reports,
            "confirmed_tracks": confirmed,
            "latency_ms": round(feed.latency * 1e3),
            "clock_minus_stamp_ms": round(feed.offset_ns / 1e6),
            "compiled": int(compiles()),
        }
        return DiagnosticStatus(
            level=level,
            name=f"{self._name}: tracking",
            message=message,
            hardware_id=self._site_name,
            values=_values(figures | {name: counts.problems[name] for name in CAUSES}),
        )


def _judge(feed: Feed, recent: Counts, live_tracks: int) -> tuple[bytes, str]:
    def worded(names: list[str]) -> str:
        example = {"unknown_station": f", such as {quoted(feed.unknown_station)}"}
        return "; ".join(f"{recent.problems[n]} {CAUSES[n]}{example.get(n, '')}" for n in names)

    problems = [name for name, _ in recent.problems.most_common()]
    if not feed.received or time.monotonic() - feed.heard_at > SILENCE:
        return DiagnosticStatus.WARN, f"no input on {feed.topic}"
    if recent.received and not recent.reports:
        if not problems:
            return (
                DiagnosticStatus.WARN,
                "input but no track: only reference transponders or new targets are heard",
            )
        return DiagnosticStatus.ERROR, f"input but no track: {worded(problems)}"
    if serious := [
        n for n in problems if n not in _ROUTINE or 0 < recent.received < 2 * recent.problems[n]
    ]:
        return DiagnosticStatus.WARN, f"skipped {worded(serious)}"
    return DiagnosticStatus.OK, f"{live_tracks} tracks"


def station_diagnosis(name: str, station: StationStatus) -> DiagnosticStatus:
    return DiagnosticStatus(
        level=DiagnosticStatus.WARN if station.fault else DiagnosticStatus.OK,
        name=f"{name}: station {station.id}",
        message=station.cause or ("good" if station.receptions else "not heard yet"),
        hardware_id=station.id,
        values=_values(
            {
                "set aside": station.set_aside,
                "reception rate (Hz)": f"{station.reception_rate:.1f}",
                "residual mean (m)": f"{station.residual_mean:.3g}",
                "residual RMS (m)": f"{station.residual_rms:.3g}",
                "share rejected": f"{station.rejected_share:.2f}",
                "clock": station.clock_state.name.lower(),
                "clock offset (ns)": f"{station.clock_offset * 1e9:.1f}",
                "clock drift (ns/s)": f"{station.clock_drift * 1e9:.2f}",
                "clock steps": station.clock_steps,
            }
        ),
    )


def receiver_diagnosis(name: str, receiver: ReceiverStatus) -> DiagnosticStatus:
    level = DiagnosticStatus.WARN if receiver.cause else DiagnosticStatus.OK
    values = {
        "connected": receiver.connected,
        "frames a second": f"{receiver.rate:.0f}",
        "clock": receiver.clock or "unknown",
        "synchronised": receiver.synchronised,
        "clock uncertainty (ns)": f"{receiver.uncertainty_ns:.0f}" * receiver.synchronised,
        "clock restarts": receiver.restarts,
    }
    return DiagnosticStatus(
        level=level if receiver.connected else DiagnosticStatus.ERROR,
        name=f"{name}: receiver {receiver.id}",
        message=receiver.cause or "good",
        hardware_id=receiver.id,
        values=_values(values | receiver.problems),
    )


def export_diagnosis(name: str, problems: Mapping[str, int], lately: bool) -> DiagnosticStatus:
    return DiagnosticStatus(
        level=DiagnosticStatus.WARN if lately else DiagnosticStatus.OK,
        name=f"{name}: export",
        message=f"could not send {', '.join(problems)}" if lately else "sending",
        values=_values(problems),
    )
