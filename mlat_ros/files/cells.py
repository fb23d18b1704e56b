"""Splits a block of a table's lines into cells."""

import csv
import io
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mlat_ros.base.data import Integers
from mlat_ros.base.errors import InputError
from mlat_ros.files.header import Header, column_name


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


def _split_untidy(text: str, header: Header, needed: int, first_line: int, path: Path) -> Cells:
    """Split rows with quotes, blanks, comments, repeated headers or a ragged end."""
    cells: list[str] = []
    numbers, ragged, width, line = [], [], len(header.names), first_line
    reader = csv.reader(io.StringIO(text), delimiter=header.delimiter, skipinitialspace=True)
    try:
        for row in reader:
            here, line = line, first_line + reader.line_num
            if not "".join(row).strip() or (row[0].startswith("#") and len(row) != width):
                continue
            if not row[0][:1].isdigit() and list(map(column_name, row)) == header.written:
                continue
            if line - here > 1 and any(
                cell.count(header.delimiter) >= width - 1 for cell in row if "\n" in cell
            ):
                raise csv.Error("it swallows the rows below")
            if len(row) < needed or "".join(row[width:]).strip():
                ragged.append((here, f"{len(row)} cells where the header has {width}"))
            else:
                cells += row[:width] + [""] * (width - len(row))
                numbers.append(here)
    except csv.Error as error:
        place = here if "swallows" in str(error) else line
        raise InputError(f"{path}: line {place}: a quote is never closed ({error})") from None
    return Cells(cells, np.array(numbers, np.int64), ragged)
