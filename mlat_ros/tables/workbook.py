"""Reads the sheets of an xlsx workbook as CSV, with every digit that their cells hold."""

import csv
import io
import re
import warnings
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from mlat_ros.storage.input import InputFile
from mlat_ros.storage.optional import import_optional

_ROWS = 5000  # In a block.


def _cell_text(cell: Any) -> str:
    value = None if cell.data_type == "e" else cell.value  # #N/A is no tag's name.
    if isinstance(value, int | float) and "E+" in cell.number_format.upper():
        return np.format_float_scientific(value, trim="0")  # The address 4001E2 is not 400100.
    if isinstance(value, float):
        # With a fourth decimal, 1.234 cannot be taken for thousands.
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(value).removesuffix(".0"))
    return "" if value is None else re.sub(r"[\r\n]+", " ", str(value))


def _blocks(sheet: Any, source: InputFile) -> Iterator[bytes]:
    """Row n of the sheet becomes line n."""
    sheet.reset_dimensions()  # Some programs state them wrongly.
    rows, width = sheet.iter_rows(), 0
    while True:
        with source.reading(), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # Of styles and extensions, which we do not need.
            cells = [list(map(_cell_text, row)) for row in islice(rows, _ROWS)]
        if not cells:
            return
        width, text = max(width, *map(len, cells)), io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        writer.writerows(row + [""] * (width - len(row)) for row in cells)
        yield text.getvalue().encode(errors="replace")


def sheets(source: InputFile) -> dict[str, Iterator[bytes]]:
    """Return each sheet's blocks of lines by its name, the hidden sheets last."""
    openpyxl = import_optional("a workbook", source.path)
    with source.reading(), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        book = openpyxl.load_workbook(source.rewound(), read_only=True, data_only=True)
    ordered = sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible")
    return {sheet.title: _blocks(sheet, source) for sheet in ordered}
