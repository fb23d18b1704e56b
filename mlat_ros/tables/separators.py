"""Decides whether 1,210 and 1.210 have a decimal mark or a thousands separator.

Every other number can be read only one way, and those are the evidence.
"""

import contextlib
import logging
import math
import re
from collections.abc import Callable, Collection, Iterable, Mapping
from statistics import median

from mlat_ros.base.errors import quoted
from mlat_ros.base.values import parse_number

_Columns = Mapping[str, list[str]]
_Place = Callable[[int, str], str]  # Words where a row's cell of a column is.
_OTHER = {".": ",", ",": "."}
_SIGN, _END = r"^[^\S\n]*[+\u2212-]?", r"[^\S\n]*$"
_SAME_SIZE = 3.0  # The ratio within which two numbers are taken to be alike.

_log = logging.getLogger(__name__)


def _patterns(body: str) -> dict[str, re.Pattern[str]]:
    """Match whole lines, for each mark. In `body`, M is that mark and O the other."""
    bodies = {m: body.replace("M", f"[{m}]").replace("O", f"[{_OTHER[m]}]") for m in _OTHER}
    return {mark: re.compile(_SIGN + own + _END, re.M) for mark, own in bodies.items()}


_AMBIGUOUS = _patterns(r"[1-9]\d{0,2}M\d{3}")
_THOUSANDS = _patterns(r"[1-9]\d{0,2}M\d{3}(?:(?:M\d{3})+(?:O\d*)?|O\d*)")
_NOT_AMBIGUOUS = r"(?![1-9]\d{0,2}M\d{3}" + _END + ")"
_DECIMAL = _patterns(
    _NOT_AMBIGUOUS + r"(?:\d(?:[\d'\u2019 \u00a0\u202f]|O)*)?M\d+(?:[eE][+-]?\d+)?"
)


def plain_number(cell: str) -> float:
    """Read a number in which a lone point or comma is the decimal mark."""
    return parse_number(cell, decimal_mark(cell))


def decimal_mark(cell: str) -> str:
    last = "," if cell.rfind(",") > cell.rfind(".") else "."
    return _OTHER[last] if cell.count(last) > 1 else last


def _size(cells: Iterable[str]) -> float:
    """Return the median magnitude of the numbers that are not zero, or NaN."""
    sizes = []
    for cell in cells:
        with contextlib.suppress(ValueError):
            sizes.append(abs(plain_number(cell)))
    return median([size for size in sizes if size] or [math.nan])


class Separators:
    """Takes a table's columns of numbers, block after block."""

    def __init__(self, delimiter: str) -> None:
        self._delimiter = delimiter
        self._decimal: dict[str, set[str]] = {".": set(), ",": set()}
        """For each mark, the columns in which it was certainly the decimal mark."""
        self._guessed: dict[tuple[str, str], bool] = {}
        """By column and mark, whether it was taken to separate thousands."""

    @property
    def expects_points(self) -> bool:
        """Whether numbers with no comma among them need no look, as in a program's CSV."""
        return self._delimiter == "," and not self._decimal[","] and not self._guessed

    def resolved(
        self, columns: _Columns, large: Collection[str], place: _Place
    ) -> dict[str, list[str]]:
        """Return the columns without the thousands separators that pass for decimal marks.

        Only the `large` columns can reach a thousand.
        """
        texts, result = {name: "\n".join(own) for name, own in columns.items()}, dict(columns)
        if self.expects_points and not any("," in text for text in texts.values()):
            return result
        marked = [(name, mark) for name in texts for mark in _OTHER if mark in texts[name]]
        for name, mark in marked:
            if name not in large or _DECIMAL[mark].search(texts[name]):
                self._decimal[mark].add(name)
        for name, mark in marked:
            is_open = name in large and _AMBIGUOUS[mark].search(texts[name])
            if is_open and self._separates(name, mark, texts, columns, place):
                result[name] = [
                    cell.replace(mark, "") if _AMBIGUOUS[mark].fullmatch(cell) else cell
                    for cell in result[name]
                ]
        return result

    def _separates(
        self, name: str, mark: str, texts: Mapping[str, str], columns: _Columns, place: _Place
    ) -> bool:
        """Tell whether a mark separates thousands in a column. Warn if that is a guess."""
        if (name, mark) in self._guessed:
            return self._guessed[name, mark]
        own, other = self._decimal[mark], self._decimal[_OTHER[mark]]
        if _THOUSANDS[mark].search(texts[name]):
            if other and not own:
                return True
        elif (name in own and name not in other) or (
            not other and (own or (mark, self._delimiter) == (".", ","))
        ):
            return False
        cells = columns[name]
        row = next((n for n, cell in enumerate(cells) if _AMBIGUOUS[mark].fullmatch(cell)), None)
        if row is None:  # It was a line inside a quoted cell.
            return False
        self._guessed[name, mark] = separates = self._guess(mark, cells, "\n".join(texts.values()))
        _log.warning(
            "%s: %s is ambiguous; it was read as %.10g, and its column alike; "
            "write numbers with one decimal mark and no thousands separators",
            place(row, name),
            quoted(cells[row].strip()),
            plain_number(cells[row]) * (1000 if separates else 1),
        )
        return separates

    def _guess(self, mark: str, cells: list[str], table: str) -> bool:
        """Go by the size of the column's other numbers, and else by the table's usual mark."""
        if mark == "." and self._delimiter != ";" and not self._decimal[","]:
            return False  # Nothing suggests a country that groups with points.
        is_ambiguous = _AMBIGUOUS[mark].fullmatch
        if self._decimal[mark]:  # A cell that is grouped with it may be the one that is wrong.
            cells = [cell for cell in cells if not _THOUSANDS[mark].fullmatch(cell)]
        ratio = _size(c for c in cells if not is_ambiguous(c)) / _size(filter(is_ambiguous, cells))
        if 1 / _SAME_SIZE < ratio < _SAME_SIZE:
            return False
        if mark == self._delimiter and not self._decimal[mark]:
            return True
        is_ungrouped = any(re.match(r"\W*\d{4}", cell) for cell in cells)  # As 1800 shows.
        if ratio > math.sqrt(1000) and (self._decimal[_OTHER[mark]] or not is_ungrouped):
            return True
        votes = {m: len(_DECIMAL[m].findall(table) + _AMBIGUOUS[m].findall(table)) for m in _OTHER}
        return votes[_OTHER[mark]] > votes[mark]
