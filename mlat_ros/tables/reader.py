"""The one reader of tables. It gives one of any size and format a block at a time."""

import contextlib
import glob
import logging
import os
from collections.abc import Generator, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlat_ros.base.data import Booleans, Integers
from mlat_ros.base.errors import InputError, quoted
from mlat_ros.base.prefetch import prefetch
from mlat_ros.base.progress import Progress, no_progress, stage
from mlat_ros.storage.input import InputFile
from mlat_ros.storage.text import BLOCK, TextFile
from mlat_ros.tables.arrow import FastReader
from mlat_ros.tables.cells import Splitter
from mlat_ros.tables.columns import Column, Converted, Converter
from mlat_ros.tables.header import MAX_TITLE_LINES, ColumnNames, Header, find_header, parse_renames
from mlat_ros.tables.parquet import ParquetReader
from mlat_ros.tables.separators import Separators
from mlat_ros.tables.workbook import sheets

MAX_LINE = 65_536

Kinds = Mapping[str, Mapping[str, Converter]]
Paths = Path | str | Sequence[Path | str]

_Parts = Generator[tuple[dict[str, Converted], Integers], None, None]
"""The columns of each block, and the line of each row."""
_Faults = dict[str, tuple[int, int, str]]
"""For each column: the first line, the count, and what was wrong there."""

_log = logging.getLogger(__name__)
_HOPELESS = 100_000  # Rows without a good one, after which the rest is not read.


def expanded(paths: Paths) -> list[Path]:
    """Return each file once. A name that no file has may be a pattern, such as day/*.csv."""
    found: dict[str, Path] = {}
    for path in map(str, [paths] if isinstance(paths, Path | str) else paths):
        matches = [] if os.path.lexists(path) else sorted(glob.glob(path))
        found |= {os.path.realpath(name): Path(name) for name in matches or [path]}
    return list(found.values())


def each_file(paths: list[Path], progress: Progress) -> Iterator[tuple[Path, Progress]]:
    """Yield each path with its share of the progress."""
    for done, path in enumerate(paths):
        yield path, stage(progress, done / len(paths), (done + 1) / len(paths))


@dataclass(frozen=True)
class Table:
    path: Path
    header: Header
    columns: dict[str, NDArray[Any]]
    lines: Integers

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def stacked(self, *names: str) -> NDArray[Any]:
        return np.column_stack([self.columns[name] for name in names])

    def place(self, row: int, column: str) -> str:
        return self.header.place(int(self.lines[row]), column)

    def error(self, row: int, column: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.place(row, column)}: {cause}")

    def kept(self, mask: Booleans) -> "Table":
        columns = {name: values[mask] for name, values in self.columns.items()}
        return Table(self.path, self.header, columns, self.lines[mask])


def _count(faults: _Faults, column: str, line: int, count: int, words: str) -> None:
    first, before, first_words = faults.get(column, (line, 0, words))
    faults[column] = first, before + count, first_words


class TableReader:
    """Reads the first of `kinds` whose columns the file has.

    Bad rows are dropped and counted, unless they are most of the file, or the reader is `strict`.
    A bad cell in an `optional` column gets a warning and a default, and its row stays.
    """

    def __init__(
        self,
        file: Path | InputFile,
        kinds: Kinds,
        optional: Mapping[str, Converter] | None = None,
        columns: ColumnNames = "",
        strict: bool = False,
    ) -> None:
        self._kinds, self._renames = kinds, parse_renames(columns)
        self._source = file if isinstance(file, InputFile) else InputFile(file)
        self.path = path = self._source.path
        self._strict = strict
        self._parquet: ParquetReader | None = None
        self._line = self._rows = self._dropped_count = 0
        self._dropped: _Faults = {}
        self._ignored: _Faults = {}
        if self._source.format == "parquet":
            self._parquet = ParquetReader(self._source)
            header = find_header([self._parquet.header_line()], path, kinds, self._renames)
            header = header._replace(line=0)
        elif self._source.format == "workbook":
            header, self._blocks = self._find_sheet()
        else:
            header, self._blocks = self._find_header(TextFile(self._source).blocks())
        self.header, self._line, self._required = header, header.line, kinds[header.kind]
        self._separators, self._wanted = Separators(header.delimiter), {}
        for name, converter in {**(optional or {}), **self._required}.items():
            line = f"line {header.line}: " * bool(header.line)
            twice = f"{path}: {line}column {name} is given twice"
            if header.names.count(name) == 1:
                self._wanted[name] = converter.in_unit(header.units.get(name, ""))
            elif name in self._required:
                raise InputError(twice)
            elif name in header.names:
                _log.warning("%s, and was ignored", twice)
            elif similar := [own for own in header.names if own.startswith(f"{name}_")]:
                _log.warning(
                    "%s: column %s was ignored; only %s is read, and lengths are in metres",
                    *(path, quoted(similar[0]), name),
                )
        self._splitter = Splitter(path, header, 1 + max(map(header.names.index, self._required)))

    @property
    def dropped(self) -> int:
        """How many bad rows were left out so far."""
        return self._dropped_count

    def _find_header(self, blocks: Iterator[bytes]) -> tuple[Header, Iterator[bytes]]:
        """Also return the blocks below it."""
        head = b""
        while head.count(b"\n") <= MAX_TITLE_LINES + 1 and (block := next(blocks, b"")):
            self._check_lengths(head := head + block)
        lines = head.split(b"\n", MAX_TITLE_LINES + 2)
        titles = [line.decode() for line in lines[: MAX_TITLE_LINES + 2]]
        header = find_header(titles, self.path, self._kinds, self._renames)
        return header, chain([b"\n".join(lines[header.line :])], blocks)

    def _find_sheet(self) -> tuple[Header, Iterator[bytes]]:
        """Take the first sheet that has the columns."""
        found, errors = {}, []
        for name, blocks in sheets(self._source).items():
            try:
                found[name] = self._find_header(blocks)
            except InputError as error:
                errors.append(error)
        if not found:
            raise errors[0] if errors else InputError(f"{self.path}: the file is empty")
        first, *others = found
        if others:
            names = ", ".join(map(quoted, others))
            _log.warning("%s: read sheet %s, and left out %s", self.path, quoted(first), names)
        return found[first]

    def _check_lengths(self, block: bytes) -> None:
        start = 0
        while start + MAX_LINE < len(block):
            if (end := block.rfind(b"\n", start, start + MAX_LINE + 1)) < 0:
                line = self._line + block.count(b"\n", 0, start) + 1
                raise InputError(
                    f"{self.path}: line {line}: longer than the limit of {MAX_LINE} characters"
                )
            start = end + 1

    def _whole_rows(self) -> Iterator[bytes]:
        """Join a block that ends inside quotes to the next."""
        held = b""
        for block in self._blocks:
            held += block
            if held and (len(held) > 2 * BLOCK or b'"' not in held or held.count(b'"') % 2 == 0):
                yield held if held.endswith(b"\n") else held + b"\n"
                held = b""
        if held:
            yield held + b"\n"

    def _note(self, column: str, line: int, count: int, words: str, fatal: bool = False) -> None:
        if fatal or self._strict:
            raise InputError(f"{self.path}: {words}")
        _count(self._dropped, column, line, count, words)
        self._dropped_count += count

    def drop(self, table: Table, bad: Booleans, column: str, cause: str) -> Table:
        """Return a block without the rows that the mask marks."""
        if not bad.any():
            return table
        row = int(bad.argmax())
        words = f"{table.place(row, column)}: {cause}"
        self._note(column, int(table.lines[row]), int(bad.sum()), words)
        return table.kept(~bad)

    def _converted(self, columns: Mapping[str, Column], lines: Integers) -> dict[str, Converted]:
        cells = {name: own for name, own in columns.items() if isinstance(own, list)}
        cells |= self._separators.resolved(
            {name: own for name, own in cells.items() if self._wanted[name].has_decimals},
            [name for name in cells if self._wanted[name].has_thousands],
            lambda row, name: f"{self.path}: {self.header.place(int(lines[row]), name)}",
        )
        return {
            name: self._wanted[name].convert(cells[name]) if isinstance(own, list) else own
            for name, own in columns.items()
        }

    def _next_lines(self, count: int) -> Integers:
        return np.arange(count) + self._line + 1

    def _from_text(self) -> _Parts:
        fast, names = FastReader(self.header, self._wanted), self.header.names
        parsing = ((own, None if self._strict else fast.parsed(own)) for own in self._whole_rows())
        # A thread that waits on a pipe cannot be interrupted, and openpyxl would gain nothing.
        is_direct = self._source.is_pipe or self._source.format != "text"
        for block, parsed in parsing if is_direct else prefetch(parsing):
            self._check_lengths(block)
            columns = None
            is_plain = self._separators.expects_points or self.header.delimiter != ","
            if tidy := parsed and is_plain and fast.converted(parsed):
                columns = self._converted(tidy, lines := self._next_lines(len(parsed[0])))
            # A row with a bad time may be a blank one, or a repeated header.
            if not columns or any(columns[name].bad is not None for name in self._required):
                cells, lines, ragged = self._splitter.split(block, self._line + 1)
                for line, cause in ragged:
                    self._note("", line, 1, f"line {line}: {cause}")
                self._rows += len(ragged)
                by_name = {name: cells[names.index(name) :: len(names)] for name in self._wanted}
                columns = self._converted(by_name, lines)
                self._line += block.count(b"\n")
            else:
                self._line += len(lines)
            yield columns, lines

    def _from_parquet(self, file: ParquetReader) -> _Parts:
        for columns, count in prefetch(file.batches(self.header, self._wanted)):
            lines = self._next_lines(count)
            self._line += count
            yield self._converted(columns, lines), lines

    def _good_rows(self, columns: Mapping[str, Converted], lines: Integers) -> Table:
        table = Table(self.path, self.header, {n: own.values for n, own in columns.items()}, lines)
        dropped, self._rows = np.zeros(len(lines), bool), self._rows + len(lines)
        for name, own in columns.items():
            if own.bad is None:
                continue
            row, count = int(own.bad.argmax()), int((own.bad & ~dropped).sum())
            fault = name, int(lines[row]), count, f"{table.place(row, name)}: {own.cause}"
            if name not in self._required and not own.fatal:
                _count(self._ignored, *fault)
            elif count or own.fatal:
                self._note(*fault, own.fatal)
                dropped |= own.bad
        return table.kept(~dropped) if dropped.any() else table

    def blocks(self, progress: Progress = no_progress) -> Iterator[Table]:
        parts = self._from_parquet(self._parquet) if self._parquet else self._from_text()
        with contextlib.closing(self._source), contextlib.closing(parts):
            for columns, lines in parts:
                yield self._good_rows(columns, lines)
                if self._dropped_count == self._rows > _HOPELESS:
                    break
                progress(round(1e4 * (self._parquet or self._source).share), 10_000)
        self._report_bad_rows()

    def _report_bad_rows(self) -> None:
        path, rows, dropped = self.path, self._rows, self._dropped_count
        if 2 * dropped > rows:
            words = max(self._dropped.values(), key=lambda own: (own[1], -own[0]))[2]
            raise InputError(
                f"{path}: {words}" + f"; {dropped} of {rows} rows are bad" * (rows > 1)
            )
        for _, count, words in sorted(self._dropped.values()):
            _log.warning("%s: dropped %d of %d rows, the first at %s", path, count, rows, words)
        for _, count, words in sorted(self._ignored.values()):
            _log.warning("%s: ignored %d of %d cells, the first at %s", path, count, rows, words)

    def whole(self) -> Table:
        empty = {name: own.convert([]).values for name, own in self._wanted.items()}
        parts = [Table(self.path, self.header, empty, np.zeros(0, np.int64)), *self.blocks()]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in empty}
        lines = np.concatenate([part.lines for part in parts])
        return Table(self.path, self.header, columns, lines)
