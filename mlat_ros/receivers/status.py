"""How each receiver is doing, in words."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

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
_MANY = 0.3  # Of a receiver's frames: this many with one problem are why it is of no use.

_log = logging.getLogger(__name__)


@dataclass
class ReceiverStatus:
    id: str
    clock: str
    frames: int
    synchronised: bool
    uncertainty_ns: float
    """Of its clock against the common one."""
    cause: str
    """Why it is of no use, or else empty."""
    restarts: int
    problems: dict[str, int]
    connected: bool = False
    rate: float = 0.0
    """Frames a second, lately. A recording has neither this nor a connection."""


def _cause(own: Receiver, has_origin: bool) -> str:
    problems, frames = own.stream.problems, own.stream.frames
    if own.stream.untrusted:
        return "its status says that its GPS time is not to be trusted; check its GPS antenna"
    if not frames:
        garbage = "it sends neither Beast nor AVR; check the port"
        return garbage if problems["garbage"] else "no Mode S frames yet"
    for name, words in _CAUSES.items():
        if problems[name] > _MANY * frames:
            return words
    if own.locked:
        return ""
    if own.megahertz != 12:
        return f"its counter runs at about {own.megahertz:.3g} MHz, and not at 12"
    if not own.stream.clock:
        return "its kind of clock is not yet clear; set 'clock' in the site"
    if not has_origin:
        return "counters are synchronised by ADS-B, so the site needs latitudes and longitudes"
    if not own.placed:
        return "it shares no ADS-B aircraft with a synchronised receiver"
    return "it shares too few ADS-B aircraft with the others, or its times are too noisy"


def receiver_statuses(source: Correlator) -> list[ReceiverStatus]:
    uncertainties, steps = source.timing.uncertainties_ns(), source.timing.clocks.steps
    return [
        ReceiverStatus(
            source.site.station_ids[index],
            own.stream.clock,
            own.stream.frames,
            own.locked,
            float(uncertainties[index]),
            _cause(own, source.site.origin is not None),
            own.stream.restarts + int(steps[index]),
            dict(+own.stream.problems),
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
