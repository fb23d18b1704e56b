"""A rotated recording: folders of streams that are each named after the time they began."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from mlat_ros.base.errors import InputError
from mlat_ros.base.progress import Progress, stage
from mlat_ros.base.times import DAY_NS
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.receivers.captures import capture_files, front_ns, is_capture, read_capture, why_empty
from mlat_ros.receivers.correlator import Correlator, Observations
from mlat_ros.receivers.status import log_skipped, receiver_statuses
from mlat_ros.receivers.utc import shift_to_utc, shifted
from mlat_ros.storage.rotation import PERIODS, stamp_ns

LONGEST_GAP = 60
"""Seconds. After a longer gap a new part begins, whose name gives the time that streams lack."""


def parts_in(paths: Sequence[Path]) -> dict[Path, int]:
    """Return the parts that the paths are or hold, in order and with the times they began.

    It is empty if a path is anything else.
    """
    parts: dict[Path, int] = {}
    for path in paths:
        folders = list(path.iterdir()) if path.is_dir() and not is_capture(path) else []
        stamps = {own: stamp_ns(own.name) for own in (path, *folders) if own.is_dir()}
        if not any(stamps.values()):
            return {}
        parts |= {own: began for own, began in stamps.items() if began and is_capture(own)}
    return dict(sorted(parts.items(), key=lambda item: item[1]))


def _rest(correlator: Correlator) -> Iterator[Observations]:
    for index in range(len(correlator.receivers)):
        correlator.feed(index, b"", last=True)
    while correlator.timing.started and (first_ns := correlator.next_time()) is not None:
        yield correlator.release(max(first_ns, correlator.time_ns) + correlator.step_ns)


def _longest_gap(correlator: Correlator, began_ns: int) -> int:
    """Return the seconds before a part over which the clocks are trusted to have run on.

    A part that does not begin on the hour follows a stop, in which counters may have restarted.
    """
    is_on_the_hour = began_ns // NANOSECONDS % PERIODS["hour"] < LONGEST_GAP
    return LONGEST_GAP if is_on_the_hour or correlator.timing.by_gps else 0


def read_parts(
    parts: dict[Path, int], day_ns: int, fresh: Callable[[], Correlator], progress: Progress
) -> Iterator[Observations]:
    """Yield the parts' transmissions in UTC. `day_ns`, unless 0, corrects the day of the first."""
    first, first_ns = next(iter(parts.items()))
    correction_ns = day_ns and day_ns - first_ns // DAY_NS * DAY_NS
    correlator, shift_ns, is_empty = fresh(), None, True
    for done, (folder, stamped_ns) in enumerate(parts.items()):
        began_ns, reached_ns = stamped_ns + correction_ns, front_ns(correlator) or 0
        gap_ns = _longest_gap(correlator, began_ns) * NANOSECONDS
        if shift_ns is not None and began_ns > reached_ns + shift_ns + gap_ns:
            yield from (shifted(piece, shift_ns) for piece in _rest(correlator))
            log_skipped(correlator, receiver_statuses(correlator))
            correlator, shift_ns, is_empty = fresh(), None, False
        own = stage(progress, done / len(parts), (done + 1) / len(parts))
        for piece in read_capture(folder, correlator, own, is_part=True):
            shift_ns = shift_to_utc(correlator, began_ns) if shift_ns is None else shift_ns
            yield shifted(piece, shift_ns)
    if shift_ns is not None:
        yield from (shifted(piece, shift_ns) for piece in _rest(correlator))
    elif is_empty:
        files = capture_files(first, correlator.site)
        raise InputError(f"{first}: {why_empty(correlator, files)}")
