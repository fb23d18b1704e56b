"""The one CSV reader: finds the header and the delimiter, and converts columns in blocks."""

import csv
import io
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlat_ros.base.data import Integers
from mlat_ros.base.errors import InputError
from mlat_ros.files.columns import BadCell, Converter
from mlat_ros.files.text import MEGABYTE, read_text

MAX_BYTES = 1024 * MEGABYTE
MAX_LINE = 65_536
MAX_TITLE_LINES = 50

Progress = Callable[[int, int], None]
"""Told the work done and the total."""

_BLOCK = MEGABYTE // 4
_UNIT = re.compile(r"\s*[(\[](m|ns|deg|°)[)\]]$")
_ALIASES = {"lat": "latitude", "lon": "longitude", "lng": "longitude", "long": "longitude"}


@dataclass(frozen=True)
class Table:
    path: Path
    kind: str
    columns: dict[str, NDArray[Any]]
    lines: Integers

    def __getitem__(self, name: str) -> NDArray[Any]:
        return self.columns[name]

    def stacked(self, *names: str) -> NDArray[Any]:
        return np.column_stack([self.columns[name] for name in names])

    def error(self, row: int, column: str, cause: str) -> InputError:
        return InputError(f"{self.path}: line {self.lines[row]}, column {column}: {cause}")

    def refuse(self, bad: NDArray[np.bool_], column: str, cause: str) -> None:
        """Raise an error for the first row that the mask marks."""
        if bad.any():
            raise self.error(int(bad.argmax()), column, cause)


def read_table(
    path: Path,
    kinds: Mapping[str, Mapping[str, Converter]],
    optional: Mapping[str, Converter] | None = None,
    progress: Progress | None = None,
) -> Table:
    """Read the first of `kinds` whose columns the file has."""
    text = read_text(path, MAX_BYTES)
    kind, delimiter, names, start, line = _find_header(text, path, kinds)
    wanted = {**{n: c for n, c in (optional or {}).items() if n in names}, **kinds[kind]}
    for name in wanted:
        if names.count(name) > 1:
            raise InputError(f"{path}: line {line}: column {name} is given twice")
    needed = 1 + max(names.index(name) for name in kinds[kind])
    parts: dict[str, list[NDArray[Any]]] = {n: [c.convert([])] for n, c in wanted.items()}
    lines = [np.empty(0, np.int64)]
    for block, end in _blocks(text, start):
        cells, numbers = _split(block, delimiter, names, needed, line + 1, path)
        for name, converter in wanted.items():
            try:
                parts[name].append(converter.convert(cells[names.index(name) :: len(names)]))
            except BadCell as bad:
                place = f"line {numbers[bad.row]}, column {name}"
                raise InputError(f"{path}: {place}: {bad.cause}") from None
        lines.append(numbers)
        line += block.count("\n") + 1
        if progress:
            progress(end, len(text))
    columns = {name: np.concatenate(arrays) for name, arrays in parts.items()}
    return Table(path, kind, columns, np.concatenate(lines))


def _column_name(cell: str) -> str:
    name = cell.strip(" \t\u00a0\"'#").lower()
    name = _UNIT.sub(lambda unit: "_ns" if unit[1] == "ns" else "", name)
    name = re.sub(r"[\s_-]+", "_", name).replace("_ns_ns", "_ns")
    return _ALIASES.get(name, name)


def _find_header(
    text: str, path: Path, kinds: Mapping[str, Mapping[str, Converter]]
) -> tuple[str, str, list[str], int, int]:
    """Return the kind, the delimiter, the column names, where the rows start, and the line."""
    start, best, nearest = 0, 0, ""
    head = text[: MAX_TITLE_LINES * MAX_LINE].split("\n", MAX_TITLE_LINES)[:MAX_TITLE_LINES]
    for number, line in enumerate(head, 1):
        if len(line) > MAX_LINE:
            raise _too_long(path, number)
        start += len(line) + 1
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            names = [_column_name(cell) for cell in cells]
            for kind, required in kinds.items():
                missing = [name for name in required if name not in names]
                if not missing:
                    return kind, delimiter, names, start, number
                if len(required) - len(missing) > best:
                    best = len(required) - len(missing)
                    nearest = f"line {number}: the header lacks {', '.join(missing)}"
    expected = " or ".join(",".join(required) for required in kinds.values())
    raise InputError(f"{path}: {nearest or 'line 1: no header'}; expected columns {expected}")


def _too_long(path: Path, line: int) -> InputError:
    return InputError(f"{path}: line {line}: longer than the limit of {MAX_LINE} characters")


def _blocks(text: str, start: int) -> Iterator[tuple[str, int]]:
    """Cut the text at line ends outside quotes, to bound the memory that cells take."""
    stop = len(text) - text.endswith("\n")
    while start < stop:
        end = text.find("\n", start + _BLOCK, stop)
        quotes = text.count('"', start, end) if end >= 0 else 0
        while quotes % 2 and 0 <= end < start + 2 * _BLOCK:
            previous, end = end, text.find("\n", end + 1, stop)
            quotes += text.count('"', previous, end)
        end = stop if end < 0 else end
        yield text[start:end], end
        start = end + 1


def _split(
    block: str, delimiter: str, names: Sequence[str], needed: int, first_line: int, path: Path
) -> tuple[list[str], Integers]:
    """Return the block's cells, row after row, and the line number of each row."""
    raw = np.frombuffer((block + "\n").encode(), np.uint8)
    ends = np.flatnonzero(raw == ord("\n"))
    lengths = np.diff(ends, prepend=-1)
    if lengths.max() > MAX_LINE:
        raise _too_long(path, first_line + int(lengths.argmax()))
    marks = np.diff(np.searchsorted(np.flatnonzero(raw == ord(delimiter)), ends), prepend=0)
    # Rows as a program writes them, which is most rows, split far faster without `csv`.
    if (marks == len(names) - 1).all() and '"' not in block and "#" not in block:
        cells = block.replace("\n", delimiter).split(delimiter)
        first = set(cells[:: len(names)])
        if "" not in first and not any(map(str.isspace, first)) and names[0] not in block.lower():
            return cells, first_line + np.arange(len(ends))
    return _split_untidy(block, delimiter, names, needed, first_line, path)


def _split_untidy(
    block: str, delimiter: str, names: Sequence[str], needed: int, first_line: int, path: Path
) -> tuple[list[str], Integers]:
    """Split rows with quotes, blanks, comments, repeated headers or a ragged end."""
    cells: list[str] = []
    numbers: list[int] = []
    width = len(names)
    reader = csv.reader(io.StringIO(block), delimiter=delimiter, skipinitialspace=True)
    line = first_line
    try:
        for row in reader:
            here, line = line, first_line + reader.line_num
            if not "".join(row).strip() or (row[0].startswith("#") and len(row) != width):
                continue
            if not row[0][:1].isdigit() and [_column_name(cell) for cell in row] == names:
                continue
            if len(row) < needed or "".join(row[width:]).strip():
                cause = f"{len(row)} cells where the header has {width}"
                raise InputError(f"{path}: line {here}: {cause}")
            cells += row[:width] + [""] * (width - len(row))
            numbers.append(here)
    except csv.Error as error:
        raise InputError(f"{path}: line {line}: a quote is never closed ({error})") from None
    return cells, np.array(numbers, np.int64)
