"""How each receiver is doing, in words."""

import logging
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from mlat_ros.base.values import NANOSECONDS, NEVER_NS
from mlat_ros.calibration.health import Fault
from mlat_ros.calibration.network.clock_filter import LEAST_WANDER
from mlat_ros.calibration.network.self_survey import LONGEST_MOVE
from mlat_ros.calibration.status import misplacement
from mlat_ros.receivers import correlator, stream
from mlat_ros.receivers.correlator import Correlator
from mlat_ros.receivers.timing import Receiver

_CAUSES = {
    "untimed": "its frames have no times; use its Beast port, and no feed of MLAT results",
    "stray_time": "its times jump to and fro; one stream must be one receiver's, "
    "with the right 'clock'",
    "corrupt": "most of its frames are corrupt",
    "late": "its frames come too late; check its clock, or raise receiver_delay",
    "overflow": "its times run ahead of the others', or it sends too much",
}
_CONTRADICTED = (
    "its clock cannot be set, since most ADS-B positions contradict the arrivals; "
    "they may be spoofed, or several receivers may be listed in wrong places"
)
_MANY = 0.3  # Of a receiver's frames: this many with one problem are why it is of no use.
_FEW = 200  # Frames, which may not show the kind of a clock.
_SILENT_NS = 10 * NANOSECONDS
_GPS_ERROR, _GPS_DRIFT = 1.5e-6, 1e-8  # Seconds that no cable explains, and seconds a second.
_UNSTEADY = 8.0  # Times the wander of a steady crystal, whose estimate may stray to 4.
_UNITS = (("s", 1.0), ("ms", 1e-3), ("µs", 1e-6))

_log = logging.getLogger(__name__)


@dataclass
class ReceiverStatus:
    id: str
    clock: str
    frames: int
    synchronised: bool
    uncertainty_ns: float
    """Of its clock against that of its best peer. A sound GPS clock has none."""
    peers: dict[str, float]
    """The receivers in use that it is synchronised with, and each pair's uncertainty in ns."""
    cause: str
    """What is wrong with it, or else empty."""
    restarts: int
    problems: dict[str, int]
    connected: bool = False
    rate: float = 0.0
    """Frames a second, lately. A recording has neither this nor a connection."""
    is_moved: bool = False

    def explains(self, fault: Fault) -> bool:
        """To the tracker, a receiver seems silent whenever its frames are of no use.

        One that was misplaced may have seemed to have any fault.
        """
        return self.is_moved or (fault == Fault.SILENT and bool(self.cause))


def _stream_fault(own: Receiver) -> str:
    problems, frames = own.stream.problems, own.stream.frames
    if own.stream.untrusted:
        return "its status says that its GPS time is not to be trusted; check its GPS antenna"
    if not frames:
        garbage = "it sends neither Beast nor AVR; check the port"
        return garbage if problems["garbage"] else "no Mode S frames yet"
    for name, words in _CAUSES.items():
        if problems[name] > _MANY * frames:
            return words
    return ""


def _silence(source: Correlator, index: int) -> str:
    reached_ns = source.reached(index)
    if reached_ns is None or source.time_ns - reached_ns <= _SILENT_NS:
        return ""
    return f"it has sent no frame for {(source.time_ns - reached_ns) * 1e-9:.0f} s"


def _why_unsynchronised(source: Correlator, index: int) -> str:
    if not source.receivers[index].stream.clock:
        return "its kind of clock is not yet clear; set 'clock' in the site"
    if silence := _silence(source, index):
        return silence
    if not (source.site.origin or source.site.reference_transponders):
        return "counters are synchronised by ADS-B, so the site needs latitudes and longitudes"
    if not source.timing.is_linked()[index]:
        return "it shares no ADS-B aircraft with another receiver"
    if source.timing.model.corroboration.is_lacking[index]:
        return _CONTRADICTED
    return "it shares too few ADS-B aircraft with the others, or its times or place do not fit them"


def _duration(seconds: float) -> str:
    unit, size = next((own for own in _UNITS if abs(seconds) >= 0.9995 * own[1]), _UNITS[-1])
    return f"{seconds / size:+.3g} {unit}"


def _corrected_faults(source: Correlator, index: int) -> Iterator[str]:
    """Yield what is wrong with a receiver, though it can be allowed for."""
    timing, model, speed = source.timing, source.timing.model, source.site.signal_speed
    if words := misplacement(model.survey, index):
        yield words
    if (megahertz := source.receivers[index].stream.megahertz) != stream.USUAL_MEGAHERTZ:
        yield f"its counter runs at {megahertz:.4g} MHz and not at 12, which is allowed for"
    error = timing.gps_error(index)
    if timing.has_gps(index) and (model.lapsed[index] or abs(error) > _GPS_ERROR):
        rate = model.clocks.rates[index] / speed
        drift = f" and drifts by {rate * 1e6:+.2g} ppm" * bool(abs(rate) > _GPS_DRIFT)
        how = "it is treated as a counter" if model.lapsed[index] else "that is allowed for"
        place = ", and its place and height in the site" * (abs(error) * speed < LONGEST_MOVE)
        yield f"its GPS time is {_duration(error)} off{drift}; {how}; check its antenna{place}"
    elif (times := model.clocks.wander[index] / LEAST_WANDER) > _UNSTEADY:
        yield (
            f"its clock wanders {times:.0f} times as much as a steady crystal, which is allowed "
            "for; keep it at an even temperature"
        )
    if miss := model.lasting_misses[index]:
        yield (
            f"its arrivals miss most ADS-B aircraft by about {miss:.0f} m, so they count for less; "
            "check its place in the site, and its clock"
        )


def _cause(source: Correlator, index: int) -> str:
    own, locked = source.receivers[index].stream, source.timing.model.locked[index]
    is_working = locked and source.receivers[index].shared_ns != NEVER_NS
    if own.frames > _FEW and own.seems_other_kind and not is_working:
        return f"its times look like '{own.apparent_clock}', but its 'clock' is '{own.clock}'"
    if fault := _stream_fault(source.receivers[index]):
        return fault
    if not locked:
        return _why_unsynchronised(source, index)
    faults = "; ".join(_corrected_faults(source, index))
    if faults and (silence := _silence(source, index)):  # They must not hide that.
        return f"{silence}; {faults}"
    return faults


def receiver_statuses(source: Correlator) -> list[ReceiverStatus]:
    model, names, to_ns = (
        source.timing.model,
        source.site.station_ids,
        1e9 / source.site.signal_speed,
    )
    uncertainties, pairs = model.uncertainties() * to_ns, model.pair_uncertainties() * to_ns
    silent = [bool(_silence(source, index)) for index in range(len(names))]
    pairs[silent] = pairs[:, silent] = math.inf
    return [
        ReceiverStatus(
            names[index],
            own.stream.clock,
            own.stream.frames,
            bool(model.locked[index]),
            float(uncertainties[index]),
            {
                name: ns
                for name, ns in zip(names, pairs[index].tolist(), strict=True)
                if ns < math.inf
            },
            _cause(source, index),
            own.stream.restarts + int(model.steps[index]),
            dict(+own.stream.problems),
            is_moved=bool(model.survey.placement.misplaced[index]),
        )
        for index, own in enumerate(source.receivers)
    ]


def log_skipped(source: Correlator, statuses: Sequence[ReceiverStatus]) -> None:
    """Say at the end of a run what was left out, and why."""
    for name, count in (+source.problems).items():
        _log.info("skipped %d %s", count, correlator.PROBLEMS[name])
    for own in statuses:
        if own.cause:
            _log.warning("receiver %s: %s", own.id, own.cause)
        if own.restarts:
            _log.info("receiver %s: %d restarts or steps of its clock", own.id, own.restarts)
        if skipped := [f"{count} {stream.PROBLEMS[name]}" for name, count in own.problems.items()]:
            _log.info("receiver %s: skipped %s", own.id, "; ".join(skipped))
