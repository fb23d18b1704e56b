"""Turns the cells of a table's column into an array, and text into a safe cell."""

import math
import re
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mlat_ros.base.errors import quoted
from mlat_ros.base.values import parse_address, parse_number, parse_time_ns

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")
_NO_VALUE = ("", "nan", "na", "n/a", "null", "none", "-")
_DECIMAL_COMMA = re.compile(r",(\d{1,2}|\d{4,})([eE][+-]?\d+)?\s*$|\.\d{3},|^\W*0,")
_DECIMAL_POINT = re.compile(r"\.\d+\s*$")


class BadCell(Exception):
    def __init__(self, row: int, cause: str) -> None:
        super().__init__(cause)
        self.row, self.cause = row, cause


class Converter(Protocol):
    def convert(self, cells: list[str]) -> NDArray[Any]: ...


def _each(cells: list[str], parse: Callable[[str], Any], dtype: type) -> NDArray[Any]:
    """Parse each distinct cell once."""
    values = dict.fromkeys(cells)
    for cell in values:
        try:
            values[cell] = parse(cell)
        except ValueError as error:
            cause = str(error) if cell.strip() else "the cell is empty"
            raise BadCell(cells.index(cell), cause) from None
    return np.fromiter(map(values.__getitem__, cells), dtype, len(cells))


class Words:
    """A column with few distinct values."""

    def __init__(self, parse: Callable[[str], Any], dtype: type = np.int64) -> None:
        self._parse, self._dtype = parse, dtype

    def convert(self, cells: list[str]) -> NDArray[Any]:
        return _each(cells, self._parse, self._dtype)


class Times:
    def convert(self, cells: list[str]) -> NDArray[Any]:
        try:
            times = np.fromiter(map(int, cells), np.int64, len(cells))
            if ((times > -(2**62)) & (times < 2**62)).all():
                return times
        except (ValueError, OverflowError):
            pass
        return _each(cells, parse_time_ns, np.int64)


class Numbers:
    """Finite numbers within a limit. Blank cells become NaN where they are allowed."""

    def __init__(self, limit: float = 1e12, blank: bool = False) -> None:
        self._limit, self._blank = limit, blank

    def convert(self, cells: list[str]) -> NDArray[Any]:
        try:
            numbers = np.fromiter(map(float, cells), np.float64, len(cells))
            if (np.abs(numbers) <= self._limit).all():
                return numbers
        except ValueError:
            pass
        comma = any(map(_DECIMAL_COMMA.search, cells)) or not any(map(_DECIMAL_POINT.search, cells))
        return _each(cells, lambda cell: self._parse(cell, "," if comma else "."), np.float64)

    def _parse(self, cell: str, decimal_mark: str) -> float:
        if self._blank and cell.strip().lower() in _NO_VALUE:
            return math.nan
        value = parse_number(cell, decimal_mark)
        if abs(value) > self._limit:
            raise ValueError(f"{quoted(cell)} is outside -{self._limit:g} to {self._limit:g}")
        return value


ADDRESSES = Words(parse_address)


def stations(ids: Sequence[str]) -> Words:
    """Match cells to a site's stations, forgiving case and a number's lost leading zeros."""

    def loosely(name: str) -> str:
        return name.lstrip("0") if name.isdigit() else name.casefold()

    exact = {name: index for index, name in enumerate(ids)}

    def parse(cell: str) -> int:
        name = from_text_cell(cell)
        if name in exact:
            return exact[name]
        similar = [index for other, index in exact.items() if loosely(other) == loosely(name)]
        if len(similar) != 1:
            raise ValueError(f"station {quoted(name)} is not in the site")
        return similar[0]

    return Words(parse)


def to_text_cell(text: str) -> str:
    """Return a CSV cell that a spreadsheet shows as text and never runs as a formula."""
    cell = "'" + text if text.startswith(_FORMULA_START) else text
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', cell) else cell


def from_text_cell(cell: str) -> str:
    text = cell.strip()
    if not text:
        raise ValueError("the cell is empty")
    return text[1:] if text[0] == "'" and text[1:].startswith(_FORMULA_START) else text
