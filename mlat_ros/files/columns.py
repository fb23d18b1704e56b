"""Turns the cells of a table's column into an array, and text into a safe cell."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlat_ros.base.angles import parse_angle
from mlat_ros.base.data import Booleans
from mlat_ros.base.errors import quoted
from mlat_ros.base.names import named
from mlat_ros.base.times import LIMIT_NS, UNITS, parse_time
from mlat_ros.base.values import LostDigits, parse_address, parse_number

FINE_TIME = np.dtype([("ns", "i8"), ("rest", "f8")])

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")
_NO_VALUE = ("", "nan", "na", "n/a", "null", "none", "-")
_DECIMAL_COMMA = re.compile(r",(\d{1,2}|\d{4,})([eE][+-]?\d+)?\s*$|\.\d{3},|^\W*0,")
_DECIMAL_POINT = re.compile(r"\.\d+\s*$")


class Converted(NamedTuple):
    values: NDArray[Any]
    bad: Booleans | None = None
    cause: str = ""
    """Of the first bad cell."""
    fatal: bool = False
    """That cell shows that the whole file is spoilt."""


def _each(cells: list[str], parse: Callable[[str], Any], dtype: Any) -> Converted:
    """Parse each distinct cell once."""
    values, causes, blank = dict.fromkeys(cells), {}, np.zeros(1, dtype).tolist()[0]
    for cell in values:
        try:
            values[cell] = parse(cell)
        except LostDigits as error:
            spoilt = np.array([own == cell for own in cells])
            return Converted(np.zeros(len(cells), dtype), spoilt, str(error), True)
        except ValueError as error:
            values[cell], causes[cell] = blank, str(error) if cell.strip() else "the cell is empty"
    array = np.fromiter(map(values.__getitem__, cells), dtype, len(cells))
    if not causes:
        return Converted(array)
    bad = np.fromiter(map(causes.__contains__, cells), bool, len(cells))
    return Converted(array, bad, next(iter(causes.values())))


class Converter:
    plain: Any = None
    """The type of number that its cells are when a program has written them, if any."""

    def in_unit(self, unit: str) -> "Converter":
        return self

    def from_plain(self, numbers: NDArray[Any]) -> NDArray[Any] | None:
        """Return the column, or None if the cells must be looked at."""
        return None

    def parse(self, cells: list[str]) -> Converted:
        raise NotImplementedError

    def convert(self, cells: list[str]) -> Converted:
        if self.plain:
            with contextlib.suppress(ValueError, OverflowError):
                read = int if self.plain is np.int64 else float
                values = self.from_plain(np.fromiter(map(read, cells), self.plain, len(cells)))
                if values is not None:
                    return Converted(values)
        return self.parse(cells)


class Words(Converter):
    """A column with few distinct values."""

    def __init__(self, parse: Callable[[str], Any], dtype: type = np.int64) -> None:
        self._parse, self._dtype = parse, dtype

    def parse(self, cells: list[str]) -> Converted:
        return _each(cells, self._parse, self._dtype)


class Times(Converter):
    """Nanoseconds. If they are `fine`, as `FINE_TIME`, which keeps what is left of one."""

    def __init__(self, fine: bool = False, unit: str = "ns") -> None:
        self._fine, self._unit, self.plain = fine, unit, np.int64 if unit else None

    def in_unit(self, unit: str) -> Converter:
        return Times(self._fine, unit)

    def from_plain(self, numbers: NDArray[Any]) -> NDArray[Any] | None:
        scale = 10 ** UNITS[self._unit]
        if max(-int(numbers.min(initial=0)), int(numbers.max(initial=0))) * scale >= LIMIT_NS:
            return None
        times = np.zeros(len(numbers), FINE_TIME)
        times["ns"] = numbers * scale
        return times if self._fine else times["ns"]

    def parse(self, cells: list[str]) -> Converted:
        times = _each(cells, lambda cell: parse_time(cell, self._unit), FINE_TIME)
        return times if self._fine else times._replace(values=times.values["ns"])


class Numbers(Converter):
    """Finite numbers within a limit. Blank cells become NaN where they are allowed."""

    plain = np.float64

    def __init__(self, limit: float = 1e12, blank: bool = False, axis: str = "") -> None:
        """An `axis`, latitude or longitude, may be in degrees, minutes and seconds too."""
        self._limit, self.blank, self._axis = limit, blank, axis

    def from_plain(self, numbers: NDArray[Any]) -> NDArray[Any] | None:
        sizes = np.abs(numbers)
        beyond = sizes > self._limit if self.blank else ~(sizes <= self._limit)
        return None if beyond.any() else numbers

    def parse(self, cells: list[str]) -> Converted:
        distinct = set(cells)
        comma = any(map(_DECIMAL_COMMA.search, distinct)) or not any(
            map(_DECIMAL_POINT.search, distinct)
        )
        return _each(cells, lambda cell: self._parse(cell, "," if comma else "."), np.float64)

    def _parse(self, cell: str, mark: str) -> float:
        if self.blank and cell.strip().lower() in _NO_VALUE:
            return math.nan
        value = parse_angle(cell, self._axis, mark) if self._axis else parse_number(cell, mark)
        if abs(value) > self._limit:
            raise ValueError(f"{quoted(cell)} is outside -{self._limit:g} to {self._limit:g}")
        return value


def parse_target(cell: str) -> int:
    """Read an address, or else a name."""
    try:
        return parse_address(cell)
    except LostDigits:
        raise
    except ValueError:
        if cell.strip().lower() in _NO_VALUE:
            raise
    return named(from_text_cell(cell))


ADDRESSES = Words(parse_target)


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
