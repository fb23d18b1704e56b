"""The nodes' entries on /diagnostics (REP 107)."""

import time
from collections import Counter, deque
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from diagnostic_msgs.msg import DiagnosticStatus, KeyValue

from mlat_ros.base.errors import quoted
from mlat_ros.calibration.status import StationStatus
from mlat_ros.jit import NUMBA_PROBLEM, compiles
from mlat_ros.nodes.topics.tdoa import TdoaSubscriber
from mlat_ros.receivers.status import ReceiverStatus
from mlat_ros.tracking.fusion.status import SensorStatus
from mlat_ros.tracking.problems import PROBLEMS

SILENCE = 6.0
"""Seconds without input that count as none. A parked aircraft transmits every 5 s."""

CAUSES = PROBLEMS | {
    "future": "transmissions stamped ahead of the rest",
    "overload": "transmissions dropped because the tracker was behind",
    "lost_messages": "messages that never reached the tracker",
    "lost_replies": "transmissions dropped because their replies never came",
    "late_replies": "altitudes and air/ground states that came too late for the tracker",
}
OK, WARN, ERROR = DiagnosticStatus.OK, DiagnosticStatus.WARN, DiagnosticStatus.ERROR
_ROUTINE = ("impossible", "no_fix", "contested", "no_clocks")  # A healthy feed has a few of these.


class Counts(NamedTuple):
    received: int
    reports: int
    problems: Counter[str]


def _status(
    level: bytes, name: str, message: str, hardware: str, values: Mapping[str, object]
) -> DiagnosticStatus:
    status = DiagnosticStatus(level=level, name=name, message=message, hardware_id=hardware)
    status.values = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
    return status


class TrackerDiagnosis:
    """Judges the last few seconds, so that old trouble clears."""

    def __init__(self, site_name: str) -> None:
        self._site_name = site_name
        self._history = deque([Counts(0, 0, Counter())], maxlen=6)
        self.trouble = ""
        """What was last wrong with the input."""

    def status(
        self, feed: TdoaSubscriber, counts: Counts, tracks: int, confirmed: int, cause: str | None
    ) -> DiagnosticStatus:
        """`cause` is that of a `FeedMonitor`."""
        # Input from the last second may simply not have been tracked yet.
        before, waited_for = self._history[0], self._history[-1].received
        self._history.append(counts)
        received, reports = waited_for - before.received, counts.reports - before.reports
        recent = Counts(received, reports, counts.problems - before.problems)
        level, message = _judge(feed, recent, tracks)
        self.trouble = message * (level != OK)
        if cause is not None and not message.startswith("no input"):
            cause = f"little is confirmed: {cause or 'looking for the cause'}"
            level = max(level, WARN)
            message = "; ".join(filter(None, (cause, self.trouble)))
        if not compiles():
            level = max(level, WARN)
            message += f"; {NUMBA_PROBLEM or 'running uncompiled, since NUMBA_DISABLE_JIT is set'}"
        figures = {
            "tracks": tracks,
            "transmissions": counts.received,
            "reports": counts.reports,
            "confirmed_tracks": confirmed,
            "latency_ms": round(feed.latency * 1e3),
            "clock_minus_stamp_ms": round(feed.offset_ns / 1e6),
            "compiled": int(compiles()),
        }
        problems = {name: counts.problems[name] for name in CAUSES}
        return _status(level, "tracking", message, self._site_name, figures | problems)


def _judge(feed: TdoaSubscriber, recent: Counts, tracks: int) -> tuple[bytes, str]:
    def worded(names: list[str]) -> str:
        example = {"unknown_station": f", such as {quoted(feed.unknown_station)}"}
        return "; ".join(f"{recent.problems[n]} {CAUSES[n]}{example.get(n, '')}" for n in names)

    problems = [name for name, _ in recent.problems.most_common()]
    if not feed.received or time.monotonic() - feed.heard_at > SILENCE:
        return WARN, f"no input on {feed.topic}"
    if recent.received and not recent.reports:
        cause = worded(problems) or "only reference transponders or new targets are heard"
        return ERROR if problems else WARN, f"input but no track: {cause}"
    many = [name for name in problems if 0 < recent.received < 2 * recent.problems[name]]
    if serious := [name for name in problems if name not in _ROUTINE or name in many]:
        return WARN, f"skipped {worded(serious)}"
    return OK, f"{tracks} tracks"


def station_diagnosis(station: StationStatus) -> DiagnosticStatus:
    values = {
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
    message = station.cause or ("good" if station.receptions else "not heard yet")
    level = WARN if station.fault else OK
    return _status(level, f"station {station.id}", message, station.id, values)


def receiver_diagnosis(receiver: ReceiverStatus) -> DiagnosticStatus:
    level = (WARN if receiver.cause else OK) if receiver.connected else ERROR
    values = {
        "connected": receiver.connected,
        "frames a second": f"{receiver.rate:.0f}",
        "clock": receiver.clock or "unknown",
        "synchronised": receiver.synchronised,
        "clock uncertainty (ns)": f"{receiver.uncertainty_ns:.0f}" * receiver.synchronised,
        "clock restarts": receiver.restarts,
    } | {f"uncertainty against {name} (ns)": f"{ns:.0f}" for name, ns in receiver.peers.items()}
    name, message = f"receiver {receiver.id}", receiver.cause or "good"
    return _status(level, name, message, receiver.id, values | receiver.problems)


def sensor_diagnosis(
    sensor: SensorStatus, cause: str, problems: Counter[str], names: Iterable[str]
) -> DiagnosticStatus:
    east, north, lead, _ = sensor.bias
    values = {
        "detections": sensor.detections,
        "identified": sensor.identified,
        "bias east (m)": f"{east:.2f}",
        "bias north (m)": f"{north:.2f}",
        "bias in time (s)": f"{-lead:.3f}",
    } | {name: problems[name] for name in names}
    return _status(WARN if cause else OK, f"sensor {sensor.id}", cause or "good", sensor.id, values)


def input_diagnosis(lately: str, skipped: Sequence[str]) -> DiagnosticStatus:
    """For input that could not be put down to a sensor."""
    values = {"so far": "; ".join(skipped)}
    return _status(WARN if lately else OK, "detections", lately or "good", "", values)


def export_diagnosis(problems: Mapping[str, int], lately: bool) -> DiagnosticStatus:
    message = f"could not send {', '.join(problems)}" if lately else "sending"
    return _status(WARN if lately else OK, "export", message, "", problems)
