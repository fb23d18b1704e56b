"""Splits a block of a table's lines into cells."""

import csv
import functools
import io
import logging
from collections.abc import Iterator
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


def split(block: bytes, header: Header, needed: int, first_line: int, path: Path) -> Cells:
    """The block ends with a line end. A row must have `needed` cells."""
    raw, text, width = np.frombuffer(block, np.uint8), block[:-1].decode(), len(header.names)
    ends, marks = np.flatnonzero(raw == ord("\n")), np.flatnonzero(raw == ord(header.delimiter))
    even = (
        len(marks) == len(ends) * (width - 1)
        and (np.diff(np.searchsorted(marks, ends), prepend=0) == width - 1).all()
    )
    # Rows as a program writes them, which is most rows, split far faster without `csv`.
    if even and '"' not in text and "#" not in text:
        cells = text.replace("\n", header.delimiter).split(header.delimiter)
        words = (cell for cell in set(cells[::width]) if not cell[:1].isdigit())
        if not any(column_name(cell) in ("", header.written[0]) for cell in words):
            return Cells(cells, first_line + np.arange(len(ends)), [])
    return _split_untidy(text, header, needed, first_line, path)


def _is_closed(lines: list[str], header: Header) -> bool:
    """Tell whether a row's quotes are closed where its cells end."""
    try:
        list(csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return False
    return True


def _rows(
    text: str, header: Header, needed: int, first_line: int, path: Path
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with its line. A stray quote never swallows other rows in silence."""
    read = functools.partial(csv.reader, delimiter=header.delimiter, skipinitialspace=True)
    reader, lines, line = read(io.StringIO(text)), text.split("\n"), first_line
    try:
        for row in reader:
            end, marks = first_line + reader.line_num, len(header.names) - 1
            if end - line == 1 or not any(
                cell.count(header.delimiter) >= marks for cell in row if "\n" in cell
            ):
                yield line, row
            elif _is_closed(own := lines[line - first_line : end - first_line], header):
                _log.warning("%s: a quote makes one row of lines %d to %d", path, line, end - 1)
                yield line, row
            elif any("\n" in cell for cell in row[:needed]):
                raise csv.Error("it swallows the rows below")
            else:  # It is in a remark, after the columns that matter.
                yield from enumerate((next(read([one]), []) for one in own), line)
            line = end
    except csv.Error as error:
        raise InputError(f"{path}: line {line}: a quote is never closed ({error})") from None


def _split_untidy(text: str, header: Header, needed: int, first_line: int, path: Path) -> Cells:
    """Split rows with quotes, blanks, comments, repeated headers or a ragged end."""
    cells: list[str] = []
    numbers, ragged, width = [], [], len(header.names)
    for line, row in _rows(text, header, needed, first_line, path):
        if not "".join(row).strip() or (row[0].startswith("#") and len(row) != width):
            continue
        if not row[0][:1].isdigit() and list(map(column_name, row)) == header.written:
            continue
        if len(row) < needed or "".join(row[width:]).strip():
            ragged.append((line, f"{len(row)} cells where the header has {width}"))
        else:
            cells += row[:width] + [""] * (width - len(row))
            numbers.append(line)
    return Cells(cells, np.array(numbers, np.int64), ragged)
