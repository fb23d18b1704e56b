"""Writes columns of numbers as text with array operations, several times faster than `%` does.

The text is the same. Each column becomes words of four bytes, padded with zeros that are taken out
at the end.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mlat_ros.base.data import Booleans, Floats, Integers

Words = list[NDArray[np.uint32]]

_GROUP = 10_000


def _packed(texts: Sequence[str]) -> NDArray[np.uint32]:
    """Return a row of words for each text."""
    data = [text.encode(errors="replace") for text in texts]
    width = (max(map(len, data), default=0) + 3) // 4 or 1
    return np.array(data, f"S{4 * width}").view(np.uint32).reshape(len(data), width)


_PADDED = [f"{n:04d}" for n in range(_GROUP)]
# The second half is for a group that has only zeros before it, or after it.
_LEADING = _packed(_PADDED + [text.lstrip("0") for text in _PADDED])[:, 0]
_LAST = _packed(_PADDED + list(map(str, range(_GROUP))))[:, 0]
_TRAILING = _packed(_PADDED + [text.rstrip("0") for text in _PADDED])[:, 0]
_SHORT = {size: _packed([f".{n:0{size}d}" for n in range(10**size)])[:, 0] for size in (1, 2, 3)}
_SIGNS, _POINTS = _packed([",", ",-"])[:, 0], _packed(["", "."])[:, 0]
_POWERS = 10 ** np.arange(13)


def _whole(numbers: Integers, negative: Booleans) -> Words:
    words, table = [], _LAST
    for _ in range((len(str(numbers.max(initial=0))) + 3) // 4):
        higher = numbers // _GROUP
        words.append(table[numbers - (higher - (higher == 0)) * _GROUP])
        numbers, table = higher, _LEADING
    return [_SIGNS[negative.view(np.uint8)], *words[::-1]]


def _except(words: Words, odd: Booleans, values: NDArray[Any], layout: str) -> Words:
    """Leave some rows to Python."""
    if odd.any():
        texts = _packed([f",{layout}" % value for value in values[odd].tolist()]).T
        words += [np.zeros(len(odd), np.uint32) for _ in range(len(texts) - len(words))]
        for number, word in enumerate(words):
            word[odd] = texts[number] if number < len(texts) else 0
    return words


def _rounded(scaled: Floats) -> tuple[Integers, Booleans]:
    """Also mark what is too large, or so near a half that the scaling may have tipped it."""
    nearest = np.rint(scaled)
    with np.errstate(invalid="ignore"):
        odd = ~(0.5 - np.abs(scaled - nearest) > scaled * 1e-15)
    nearest[odd] = 0
    return nearest.astype(np.int64), odd


def integers(values: Integers) -> Words:
    """As `%d`."""
    return _whole(np.abs(values.astype(np.int64)), values < 0)


def fixed(values: Floats, decimals: int) -> Words:
    """As `%.4f`, for any number of decimals."""
    values = np.ascontiguousarray(values)
    numbers, odd = _rounded(np.minimum(np.abs(values), 1e20) * 10.0**decimals)
    after = []
    for _ in range(decimals // 4):
        higher = numbers // _GROUP
        after.append(_LAST[numbers - higher * _GROUP])
        numbers = higher
    if short := decimals % 4:
        higher = numbers // 10**short
        after.append(_SHORT[short][numbers - higher * 10**short])
        numbers = higher
    else:
        after.append(np.full(len(values), _POINTS[1]))
    return _except(_whole(numbers, np.signbit(values)) + after[::-1], odd, values, f"%.{decimals}f")


def significant(values: Floats) -> Words:
    """As `%.7g`."""
    sizes = np.abs(values)
    usual = (sizes >= 1e-4) & (sizes < 9_999_999)
    sizes[~usual] = 1.0
    decimals = 6 - np.floor(np.log10(sizes)).astype(np.int64)
    numbers, odd = _rounded(sizes * _POWERS[decimals])
    whole, rest = np.divmod(numbers, _POWERS[decimals])
    rest *= _POWERS[12 - decimals]
    words = [*_whole(whole, values < 0), _POINTS[(rest > 0).view(np.uint8)]]
    for power in (_GROUP**2, _GROUP, 1):
        group = rest // power
        rest = rest - group * power
        words.append(_TRAILING[group + (rest == 0) * _GROUP])
    return _except(words, odd | ~usual, values, "%.7g")


def texts(values: NDArray[Any], word: Callable[[Any], str]) -> Words:
    """For a column with few distinct values, each of which `word` turns into a cell."""
    if len(values) and (values == values[0]).all():
        distinct, which = values[:1], np.zeros(len(values), np.int64)
    else:
        distinct, which = np.unique(values, return_inverse=True)
    return [own[which] for own in _packed([f",{word(value)}" for value in distinct.tolist()]).T]


def blanked(words: Words, empty: Booleans) -> Words:
    """Leave some cells of a column empty."""
    return [
        np.where(empty, 0 if n else _SIGNS[0], own).astype(np.uint32) for n, own in enumerate(words)
    ]


def lines(*columns: Words) -> bytes:
    """Join columns into lines of CSV."""
    words = [word for column in columns for word in column]
    ends = np.full(len(words[0]), _packed(["\n"])[0, 0])
    table = np.stack([*words, ends]).T.copy().view(np.uint8)
    table[:, 0] = 0  # The first column's comma.
    return table.tobytes().translate(None, b"\0")
