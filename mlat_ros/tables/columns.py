"""Turns the cells of a table's column into an array, and text into a safe cell."""

import contextlib
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mlat_ros.base.data import NAMELESS, Booleans
from mlat_ros.base.errors import quoted
from mlat_ros.base.names import named
from mlat_ros.base.times import LIMIT_NS, UNITS, parse_time
from mlat_ros.base.values import LostDigits, parse_address, parse_angle, parse_number
from mlat_ros.tables.separators import decimal_mark

FINE_TIME = np.dtype([("ns", "i8"), ("rest", "f8")])

GUARDED = r"^'([=+\-@\t\r'])"
"""The start of a cell that `to_text_cell` has kept from being a formula."""
NO_VALUE = ("", "nan", "-nan", "+nan", "na", "n/a", "#n/a", "<na>", "null", "\\n", "none", "-")

_FORMULA_START = ("=", "+", "-", "@", "\t", "\r", "'")
_PROGRAMMERS_INTEGER = re.compile(r"(0[xX])[0-9a-fA-F]{1,16}|[+-]?\d+(?:_\d+)+")
_NO_NAME = ("", "nan", "na", "n/a", "null", "none", "-")


class Converted(NamedTuple):
    values: NDArray[Any]
    bad: Booleans | None = None
    cause: str = ""
    """Of the first bad cell."""
    fatal: bool = False
    """That cell shows that the whole file is spoilt."""


Column = Converted | list[str]
"""A block's column, or its cells if they are still to be converted."""


def _each(
    cells: list[str], parse: Callable[[str], Any], dtype: Any, default: Any = None
) -> Converted:
    """Parse each distinct cell once. A bad one, and an empty one, gets the default."""
    values, causes = dict.fromkeys(cells), {}
    blank = np.zeros(1, dtype).tolist()[0] if default is None else default
    for cell in values:
        try:
            values[cell] = parse(cell.strip())
        except LostDigits as error:
            spoilt = np.array([own == cell for own in cells])
            return Converted(np.zeros(len(cells), dtype), spoilt, str(error), True)
        except ValueError as error:
            values[cell] = blank
            if default is None or cell.strip().lower() not in NO_VALUE:
                causes[cell] = str(error) if cell.strip() else "the cell is empty"
    array = np.fromiter(map(values.__getitem__, cells), dtype, len(cells))
    if not causes:
        return Converted(array)
    bad = np.fromiter(map(causes.__contains__, cells), bool, len(cells))
    return Converted(array, bad, next(iter(causes.values())))


class Converter:
    numeric_type: Any = None
    """The type of number that its cells are when a program has written them, if any."""
    has_decimals = has_thousands = False
    """What a point or a comma in a cell such as 1,210 can stand for, if that is open."""

    def in_unit(self, unit: str) -> "Converter":
        return self

    def from_numbers(self, numbers: NDArray[Any]) -> NDArray[Any] | None:
        """Return the column, or None if the cells must be looked at."""
        return None

    def parse(self, cells: list[str]) -> Converted:
        raise NotImplementedError

    def convert(self, cells: list[str]) -> Converted:
        if self.numeric_type:
            with contextlib.suppress(ValueError, OverflowError):
                read = int if self.numeric_type is np.int64 else float
                numbers = np.fromiter(map(read, cells), self.numeric_type, len(cells))
                if (values := self.from_numbers(numbers)) is not None:
                    return Converted(values)
        return self.parse(cells)


class Categories(Converter):
    """A column with few distinct values."""

    def __init__(
        self, parse: Callable[[str], Any], dtype: type = np.int64, default: Any = None
    ) -> None:
        """With a `default`, cells may be empty."""
        self._parse, self._dtype, self._default = parse, dtype, default

    def parse(self, cells: list[str]) -> Converted:
        return _each(cells, self._parse, self._dtype, self._default)


class Times(Converter):
    """Nanoseconds. If they are `fine`, as `FINE_TIME`, which keeps what is left of one."""

    def __init__(self, fine: bool = False, unit: str = "ns") -> None:
        self._fine, self._unit, self.numeric_type = fine, unit, np.int64 if unit else None
        self.has_decimals = self.has_thousands = unit not in ("", "ns")

    def in_unit(self, unit: str) -> Converter:
        return Times(self._fine, unit)

    def from_numbers(self, numbers: NDArray[Any]) -> NDArray[Any] | None:
        scale = 10 ** UNITS[self._unit]
        if max(-int(numbers.min(initial=0)), int(numbers.max(initial=0))) * scale >= LIMIT_NS:
            return None
        times = np.zeros(len(numbers), FINE_TIME)
        times["ns"] = numbers * scale
        return times if self._fine else times["ns"]

    def parse(self, cells: list[str]) -> Converted:
        times = _each(cells, self._parse, FINE_TIME)
        return times if self._fine else times._replace(values=times.values["ns"])

    def _parse(self, cell: str) -> tuple[int, float]:
        if self._unit and (match := _PROGRAMMERS_INTEGER.fullmatch(cell)):
            cell = str(int(cell, 16 if match[1] else 10))
        return parse_time(cell, self._unit)


class Numbers(Converter):
    """Finite numbers within a limit. A lone point or comma is the decimal mark."""

    numeric_type = np.float64

    def __init__(
        self, limit: float = 1e12, default: Any = None, axis: str = "", least: float = -math.inf
    ) -> None:
        """With a `default`, cells may be empty.

        An `axis`, latitude or longitude, may be in degrees, minutes and seconds too.
        """
        self._least, self._limit = max(least, -limit), limit
        self._default, self._axis = default, axis
        self.has_decimals, self.has_thousands = True, not axis

    def from_numbers(self, numbers: NDArray[Any]) -> NDArray[Any] | None:
        if ((numbers < self._least) | (numbers > self._limit)).any():
            return None
        if not (empty := np.isnan(numbers)).any():
            return numbers
        return None if self._default is None else np.where(empty, self._default, numbers)

    def parse(self, cells: list[str]) -> Converted:
        return _each(cells, self._parse, np.float64, self._default)

    def _parse(self, cell: str) -> float:
        mark = decimal_mark(cell)
        value = parse_angle(cell, self._axis, mark) if self._axis else parse_number(cell, mark)
        if not self._least <= value <= self._limit:
            raise ValueError(f"{quoted(cell)} is outside {self._least:g} to {self._limit:g}")
        return value


def parse_target(cell: str) -> int:
    """Read an address, or else a name."""
    try:
        return parse_address(cell)
    except LostDigits:
        raise
    except ValueError:
        if cell.strip().lower() in _NO_NAME:
            raise
    return named(from_text_cell(cell))


ADDRESSES = Categories(parse_target)
ADDRESSES_OR_NONE = Categories(
    lambda cell: NAMELESS if cell.lower() in NO_VALUE else parse_target(cell), default=NAMELESS
)


def id_matcher(ids: Sequence[str]) -> Callable[[str], int | None]:
    """Return what finds a name among ids, forgiving case and a number's lost leading zeros."""

    def loosely(name: str) -> str:
        return name.lstrip("0") if name.isdigit() else name.casefold()

    exact = {name: index for index, name in enumerate(ids)}

    def find(name: str) -> int | None:
        if name in exact:
            return exact[name]
        similar = [index for other, index in exact.items() if loosely(other) == loosely(name)]
        return similar[0] if len(similar) == 1 else None

    return find


def stations(ids: Sequence[str]) -> Categories:
    """Match cells to a site's stations."""
    find = id_matcher(ids)

    def parse(cell: str) -> int:
        if (index := find(name := from_text_cell(cell))) is None:
            raise ValueError(f"station {quoted(name)} is not in the site")
        return index

    return Categories(parse)


def to_text_cell(text: str) -> str:
    """Return a CSV cell that a spreadsheet shows as text and never runs as a formula."""
    cell = "'" + text if text.startswith(_FORMULA_START) else text
    return '"' + cell.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', cell) else cell


def from_text_cell(cell: str) -> str:
    text = cell.strip()
    if not text:
        raise ValueError("the cell is empty")
    return re.sub(GUARDED, r"\1", text)
