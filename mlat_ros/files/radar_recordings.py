"""Recordings of ASTERIX CAT010, whose times of day need a date."""

import logging
from collections import Counter
from collections.abc import Iterator

import numpy as np

from mlat_ros.base.data import Integers, Rows
from mlat_ros.base.errors import InputError
from mlat_ros.base.progress import Progress
from mlat_ros.base.times import DAY_NS
from mlat_ros.base.values import NANOSECONDS
from mlat_ros.formats import cat010
from mlat_ros.formats.cat010_detections import PROBLEMS, Cat010Reader, nearest_time
from mlat_ros.site.model import Site
from mlat_ros.storage.compression import content_suffix
from mlat_ros.storage.input import InputFile

SUFFIX = ".ast"

_CHUNK = 4096  # Bytes. At most so many are lost before the damaged end of a compressed file.
_AGREEING_NS = 600 * NANOSECONDS  # Between two reports in a row, if neither's time is damaged.
_FOLLOWING_NS = 3600 * NANOSECONDS  # Between a file's end and the start of one that continues it.
_STRAY_COUNT, _STRAY_SHARE = 10, 0.01
"""A SAC and SIC with fewer reports than either of these are taken for damage."""

_log = logging.getLogger(__name__)


def is_cat010(source: InputFile) -> bool:
    return content_suffix(source.path) == SUFFIX or cat010.begins_with_block(source.head)


class _Calendar:
    """Dates times of day as they come, across midnight. A stray time never moves the day."""

    def __init__(self, day_ns: int) -> None:
        self._day_ns = day_ns
        self._ends: dict[tuple[int, int], int] = {}
        """By SAC and SIC, the last sound time."""
        self.begin_file()

    def begin_file(self) -> None:
        self._sound_ns: int | None = None
        self._before_ns: int | None = None

    def _dated(self, source: tuple[int, int], of_day_ns: int) -> int:
        if self._sound_ns is not None:
            time_ns = nearest_time(of_day_ns, self._sound_ns)
            return time_ns + DAY_NS * (time_ns < min(self._day_ns, self._sound_ns - _AGREEING_NS))
        if (end_ns := self._ends.get(source)) is not None:
            time_ns = nearest_time(of_day_ns, end_ns)
            if abs(time_ns - end_ns) <= _FOLLOWING_NS:
                return time_ns
        return self._day_ns + of_day_ns

    def times_ns(self, plots: Rows) -> Integers:
        times = []
        for sac, sic, of_day_ns in plots[["sac", "sic", "time_of_day_ns"]].tolist():
            time_ns, before_ns = self._dated((sac, sic), of_day_ns), self._before_ns
            if (
                before_ns is not None
                and abs((near_ns := nearest_time(of_day_ns, before_ns)) - before_ns) <= _AGREEING_NS
            ):
                time_ns = self._sound_ns = self._ends[sac, sic] = near_ns
            times.append(time_ns)
            self._before_ns = time_ns
        return np.array(times, np.int64)


class RadarRecording:
    """Reads files as they are given. Each begins on the day, unless it continues another."""

    def __init__(self, site: Site, day_ns: int | None, problems: Counter[str]) -> None:
        self._site, self._problems = site, problems
        self._calendar = None if day_ns is None else _Calendar(day_ns)

    def _chunks(self, source: InputFile, progress: Progress) -> Iterator[bytes]:
        try:
            for chunk in source.chunks(_CHUNK):
                yield chunk
                progress(round(1e4 * source.share), 10_000)
        except InputError as error:
            self._problems["cut_short"] += 1
            _log.warning("%s; what came before was read", error)
        finally:
            source.close()

    def detections(self, source: InputFile, progress: Progress) -> Iterator[Rows]:
        if self._calendar is None:
            raise InputError(
                f"{source.path}: CAT010 has only times of day; give the UTC day on which it "
                "begins, as --date YYYY-MM-DD"
            )
        self._calendar.begin_file()
        reader = Cat010Reader(self._site)
        decoder, count = cat010.Decoder(reader.problems), 0
        for plots in decoder.stream(self._chunks(source, progress)):
            count += len(plots)
            yield reader.detections(plots, self._calendar.times_ns(plots))
        for codes, lost in reader.unusable.most_common(1):
            if 2 * lost > count or lost >= max(_STRAY_COUNT, _STRAY_SHARE * count):
                raise InputError(f"{source.path}: {reader.advice(*codes)}")
        skipped = {key: f"{n} {PROBLEMS[key]}" for key, n in sorted(reader.problems.items())}
        if decoder.first_broken is not None:
            skipped["broken_block"] += f", the first after byte {decoder.first_broken}"
        if skipped and not count:
            cause = "; ".join(skipped.values())
            raise InputError(f"{source.path}: no CAT010 target report was found, but {cause}")
        for words in skipped.values():
            _log.warning("%s: skipped %s", source.path, words)
        self._problems.update(reader.problems)
