"""Splits a block of a table's lines into cells."""

import csv
import io
import logging
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Integers
from mlat_ros.base.errors import InputError
from mlat_ros.tables.header import Header, column_name

_log = logging.getLogger(__name__)


class Cells(NamedTuple):
    cells: list[str]
    """Row after row, each as wide as the header."""
    lines: Integers
    ragged: list[tuple[int, str]]
    """The line of each row that was left out, and why."""


class Splitter:
    """A row must have `needed` cells."""

    def __init__(self, path: Path, header: Header, needed: int) -> None:
        self._path, self._header, self._needed = path, header, needed
        self._read = partial(csv.reader, delimiter=header.delimiter, skipinitialspace=True)

    def split(self, block: bytes, first_line: int) -> Cells:
        """The block ends with a line end."""
        header, raw, text = self._header, np.frombuffer(block, np.uint8), block[:-1].decode()
        ends, marks = np.flatnonzero(raw == ord("\n")), np.flatnonzero(raw == ord(header.delimiter))
        counts, width = np.diff(np.searchsorted(marks, ends), prepend=0), len(header.names)
        # Rows as a program writes them, which is most rows, split far faster without `csv`.
        if (counts == width - 1).all() and '"' not in text and "#" not in text:
            cells = text.replace("\n", header.delimiter).split(header.delimiter)
            words = (cell for cell in set(cells[::width]) if not cell[:1].isdigit())
            if not any(column_name(cell) in ("", header.written[0]) for cell in words):
                return Cells(cells, first_line + np.arange(len(ends)), [])
        return self._split_untidy(text, first_line)

    def _is_closed(self, lines: list[str]) -> bool:
        """Tell whether a row's quotes are closed where its cells end."""
        try:
            list(self._read(lines, strict=True))
        except csv.Error:
            return False
        return True

    def _rows(self, text: str, first_line: int) -> Iterator[tuple[int, list[str]]]:
        """Yield each row with its line. A stray quote never swallows other rows in silence."""
        reader, lines, line = self._read(io.StringIO(text)), text.split("\n"), first_line
        path, delimiter, marks = self._path, self._header.delimiter, len(self._header.names) - 1
        try:
            for row in reader:
                end = first_line + reader.line_num
                if end - line == 1 or all(c.count(delimiter) < marks for c in row if "\n" in c):
                    yield line, row
                elif self._is_closed(own := lines[line - first_line : end - first_line]):
                    _log.warning("%s: a quote makes one row of lines %d to %d", path, line, end - 1)
                    yield line, row
                elif any("\n" in cell for cell in row[: self._needed]):
                    raise csv.Error("it swallows the rows below")
                else:  # It is in a remark, after the columns that matter.
                    yield from enumerate((next(self._read([one]), []) for one in own), line)
                line = end
        except csv.Error as error:
            raise InputError(f"{path}: line {line}: a quote is never closed ({error})") from None

    def _split_untidy(self, text: str, first_line: int) -> Cells:
        """Split rows with quotes, blanks, comments, repeated headers or a ragged end."""
        cells: list[str] = []
        numbers, ragged, width = [], [], len(self._header.names)
        for line, row in self._rows(text, first_line):
            if not "".join(row).strip() or (row[0].startswith("#") and len(row) != width):
                continue
            if not row[0][:1].isdigit() and list(map(column_name, row)) == self._header.written:
                continue
            if len(row) < self._needed or "".join(row[width:]).strip():
                ragged.append((line, f"{len(row)} cells where the header has {width}"))
            else:
                cells += row[:width] + [""] * (width - len(row))
                numbers.append(line)
        return Cells(cells, np.array(numbers, np.int64), ragged)
