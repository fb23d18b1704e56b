"""The one CSV reader. It gives a table of any size a block at a time."""

import glob
import logging
import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlat_ros.base.ahead import ahead
from mlat_ros.base.data import Booleans, Integers
from mlat_ros.base.errors import InputError
from mlat_ros.files.arrow import FastReader
from mlat_ros.files.cells import split
from mlat_ros.files.columns import Converted, Converter
from mlat_ros.files.header import MAX_TITLE_LINES, Header, Renames, find_header
from mlat_ros.files.text import BLOCK, TextFile

MAX_LINE = 65_536

Progress = Callable[[int, int], None]
"""Told the work done and the total."""
Kinds = Mapping[str, Mapping[str, Converter]]
Paths = Path | str | Sequence[Path | str]

_log = logging.getLogger(__name__)
_HOPELESS = 100_000  # Rows without a good one, after which the rest is not read.


def expanded(paths: Paths) -> list[Path]:
    """Return each file once. A name that no file has may be a pattern, such as day/*.csv."""
    found: dict[str, Path] = {}
    for path in map(str, [paths] if isinstance(paths, Path | str) else paths):
        matches = [] if os.path.lexists(path) else sorted(glob.glob(path))
        found |= {os.path.realpath(name): Path(name) for name in matches or [path]}
    return list(found.values())


def stage(progress: Progress | None, begin: float, end: float) -> Progress | None:
    """Return progress for work that is a share of the whole."""
    if progress is None:
        return None
    return lambda done, total: progress(
        round(1e4 * (begin + (end - begin) * done / max(total, 1))), 10_000
    )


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
        return (
            f"line {self.lines[row]}, column {self.header.written[self.header.names.index(column)]}"
        )

    def error(self, row: int, column: str, cause: str) -> InputError:
        return InputError(f"{self.path}: {self.place(row, column)}: {cause}")

    def kept(self, mask: Booleans) -> "Table":
        columns = {name: values[mask] for name, values in self.columns.items()}
        return Table(self.path, self.header, columns, self.lines[mask])


class TableReader:
    """Reads the first of `kinds` whose columns the file has.

    Bad rows are dropped and counted, unless they are most of the file, or the reader is `strict`.
    """

    def __init__(
        self,
        path: Path,
        kinds: Kinds,
        optional: Mapping[str, Converter] | None = None,
        renames: Renames = (),
        strict: bool = False,
    ) -> None:
        self.path, self._text, self._strict = path, TextFile(path), strict
        self._blocks, self._line, self._rows = self._text.blocks(), 0, 0
        self._dropped: dict[str, tuple[int, int, str]] = {}
        """For each column: the first line, the count, and what was wrong there."""
        head = b""
        while head.count(b"\n") <= MAX_TITLE_LINES + 1 and (block := next(self._blocks, b"")):
            self._check_lengths(head := head + block)
        lines = head.split(b"\n", MAX_TITLE_LINES + 2)
        self.header = header = find_header(
            [line.decode() for line in lines[: MAX_TITLE_LINES + 2]], path, kinds, renames
        )
        self._blocks, self._line = (
            chain([b"\n".join(lines[header.line :])], self._blocks),
            header.line,
        )
        wanted = {
            **{n: c for n, c in (optional or {}).items() if n in header.names},
            **kinds[header.kind],
        }
        self._wanted = {
            name: own.in_unit(header.units.get(name, "")) for name, own in wanted.items()
        }
        for name in wanted:
            if header.names.count(name) > 1:
                raise InputError(f"{path}: line {header.line}: column {name} is given twice")
        self._needed = 1 + max(map(header.names.index, kinds[header.kind]))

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
        first, before, first_words = self._dropped.get(column, (line, 0, words))
        self._dropped[column] = first, before + count, first_words

    def drop(
        self, table: Table, bad: Booleans, column: str, cause: str, fatal: bool = False
    ) -> Table:
        """Return a block without the rows that the mask marks."""
        if not bad.any():
            return table
        row = int(bad.argmax())
        self._note(
            column,
            int(table.lines[row]),
            int(bad.sum()),
            f"{table.place(row, column)}: {cause}",
            fatal,
        )
        return table.kept(~bad)

    def _converted(
        self, block: bytes, parsed: Any, fast: FastReader
    ) -> tuple[dict[str, Converted], Integers]:
        if columns := parsed and fast.converted(parsed):
            count = len(next(iter(columns.values())).values)
            self._line += count
            return columns, np.arange(self._line - count, self._line) + 1
        cells, lines, ragged = split(block, self.header, self._needed, self._line + 1, self.path)
        for line, cause in ragged:
            self._note("", line, 1, f"line {line}: {cause}")
        self._line, self._rows, names = (
            self._line + block.count(b"\n"),
            self._rows + len(ragged),
            self.header.names,
        )
        return {
            n: own.convert(cells[names.index(n) :: len(names)]) for n, own in self._wanted.items()
        }, lines

    def blocks(self, progress: Progress | None = None) -> Iterator[Table]:
        fast = FastReader(self.header, self._wanted)
        parsing = ((own, None if self._strict else fast.parsed(own)) for own in self._whole_rows())
        for block, parsed in ahead(parsing):
            self._check_lengths(block)
            columns, lines = self._converted(block, parsed, fast)
            table = Table(
                self.path, self.header, {n: own.values for n, own in columns.items()}, lines
            )
            bad, self._rows = np.zeros(len(lines), bool), self._rows + len(lines)
            for name, own in columns.items():
                if own.bad is not None and (count := int((own.bad & ~bad).sum())):
                    row = int(own.bad.argmax())
                    self._note(
                        name,
                        int(lines[row]),
                        count,
                        f"{table.place(row, name)}: {own.cause}",
                        own.fatal,
                    )
                    bad |= own.bad
            yield table.kept(~bad) if bad.any() else table
            if self._count_dropped() == self._rows > _HOPELESS:
                break
            if progress:
                progress(round(1e4 * self._text.share), 10_000)
        self._account()

    def _count_dropped(self) -> int:
        return sum(count for _, count, _ in self._dropped.values())

    def _account(self) -> None:
        if 2 * (dropped := self._count_dropped()) > self._rows:
            words = max(self._dropped.values(), key=lambda own: (own[1], -own[0]))[2]
            share = f"; {dropped} of {self._rows} rows are bad" * (self._rows > 1)
            raise InputError(f"{self.path}: {words}{share}")
        for _, count, words in sorted(self._dropped.values()):
            _log.warning(
                "%s: dropped %d of %d rows, the first at %s", self.path, count, self._rows, words
            )

    def whole(self) -> Table:
        empty = {name: own.convert([]).values for name, own in self._wanted.items()}
        parts = [Table(self.path, self.header, empty, np.zeros(0, np.int64)), *self.blocks()]
        columns = {name: np.concatenate([part[name] for part in parts]) for name in empty}
        return Table(
            self.path, self.header, columns, np.concatenate([part.lines for part in parts])
        )
