"""A recording of receivers: a folder with a stream of Beast or AVR for each station."""

import contextlib
import datetime
import gzip
import logging
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from urllib.parse import quote

from mlat_ros.base.errors import InputError, quoted, suggestion
from mlat_ros.base.progress import Progress, no_progress
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.receivers.correlator import NO_OBSERVATIONS, Correlator, Observations
from mlat_ros.receivers.status import receiver_statuses
from mlat_ros.site.model import Site

_SUFFIXES = (".beast", ".beast.gz")
_CHUNK = 1 << 16
_PAST_NS = NANOSECONDS // 2  # How far past a release each stream is read, for frames out of order.
_LONGEST_START = 64  # Chunks in which a stream must show a frame, or the others begin without it.

_log = logging.getLogger(__name__)


def is_capture(path: Path) -> bool:
    return path.is_dir() and any(file.name.lower().endswith(_SUFFIXES) for file in path.iterdir())


def file_name(station: str) -> str:
    """Return a name that stays inside its folder, whatever the station's id."""
    safe = (quote(c, safe="") if c in "/\\:%" or c < " " else c for c in station)
    return "".join(safe) + _SUFFIXES[0]


def parse_date(text: str) -> int:
    """Return the start of a UTC day in nanoseconds."""
    try:
        day = datetime.date.fromisoformat(text.strip() or "1970-01-01")
    except ValueError:
        raise InputError(f"date: {quoted(text)} is not a day as YYYY-MM-DD") from None
    if not 1970 <= day.year <= 2100:
        raise InputError(f"date: {quoted(text)} is outside 1970 to 2100")
    return (day - datetime.date(1970, 1, 1)).days * 86_400 * NANOSECONDS


def capture_files(folder: Path, site: Site, is_part: bool = False) -> dict[int, Path]:
    names = {file_name(name).casefold(): index for index, name in enumerate(site.station_ids)}
    files: dict[int, Path] = {}
    for path in sorted(folder.iterdir()):
        name = path.name.casefold()
        if name.endswith(_SUFFIXES) and not name.startswith("._"):
            index = names.get(name.removesuffix(".gz"))
            if index is None:
                hint = suggestion(name, names)
                _log.warning("%s: left out, since no station has that id%s", path, hint)
            elif files.setdefault(index, path) != path:
                raise InputError(f"{path}: {files[index].name} is for the same station; keep one")
    if len(files) < 2 and not is_part:
        raise InputError(
            f"{folder}: {len(files)} of its streams are named after a station of the site, "
            f"as in {file_name(site.station_ids[0])}; it takes at least 2"
        )
    return files


def chunks(path: Path, raw: IO[bytes]) -> Iterator[bytes]:
    """Yield a stream's bytes. What comes before a damaged or cut-off end still counts."""
    try:
        packed, _ = raw.read(2) == b"\x1f\x8b", raw.seek(0)
        source = gzip.GzipFile(fileobj=raw) if packed else raw
        while chunk := source.read1(_CHUNK):  # type: ignore[union-attr]
            yield chunk
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        _log.warning("%s: damaged after byte %d, and read up to there: %s", path, raw.tell(), error)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def front_ns(correlator: Correlator) -> int | None:
    """Return the time that two receivers have reached, which no single wild clock moves."""
    times = map(correlator.reached, range(len(correlator.receivers)))
    reached = sorted(time_ns for time_ns in times if time_ns is not None)
    return reached[-2:][0] if reached else None


def why_empty(correlator: Correlator, files: dict[int, Path]) -> str:
    statuses = receiver_statuses(correlator)
    causes = "".join(f"; {path.name}: {statuses[index].cause}" for index, path in files.items())
    return f"no stream holds a timed Mode S frame that can be used{causes}"


def read_capture(
    folder: Path, correlator: Correlator, progress: Progress = no_progress, is_part: bool = False
) -> Iterator[Observations]:
    """Yield a folder's transmissions, a few seconds at a time.

    A part's streams may go on in the next, so its last frames stay in the correlator. Its first
    piece is empty, and comes as soon as the correlator has started.
    """
    with contextlib.ExitStack() as stack:
        files = capture_files(folder, correlator.site, is_part)
        try:
            raws = {index: stack.enter_context(path.open("rb")) for index, path in files.items()}
        except OSError as error:
            raise InputError(f"{error.filename}: cannot be read: {error.strerror}") from None
        streams = {index: chunks(files[index], raw) for index, raw in raws.items()}
        size = sum(path.stat().st_size for path in files.values())

        def read_on(index: int) -> None:
            chunk = next(streams[index], b"")
            correlator.feed(index, chunk, last=not (chunk or is_part))
            if not chunk:
                del streams[index]

        for index in files:
            for _ in range(_LONGEST_START):
                if index in streams and correlator.wants_more_to_start(index):
                    read_on(index)
        while not correlator.start():
            if is_part and not streams:
                return
            if not streams:
                raise InputError(f"{folder}: {why_empty(correlator, files)}")
            for index in list(streams):
                read_on(index)
        if is_part:
            yield NO_OBSERVATIONS
        while streams or correlator.next_time() is not None:
            for index in files:
                while index in streams and not len(correlator.receivers[index].pending):
                    read_on(index)
            first_ns = max(correlator.next_time() or 0, correlator.time_ns)
            until_ns = first_ns + correlator.step_ns
            for index in files:
                while index in streams and correlator.wants_more(index, until_ns + _PAST_NS):
                    read_on(index)
                if index in streams and correlator.is_full(index):  # It shortens the step.
                    read_ns = (correlator.reached(index) or 0) - _PAST_NS
                    until_ns = min(until_ns, max(read_ns, first_ns + _PAST_NS))
            if is_part and not streams:
                return
            yield correlator.release(until_ns)
            progress(sum(raw.tell() for raw in raws.values()), size)
