"""Finds places for labels at which they cover neither each other nor what they name."""

import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from mlat_ros.base.data import Booleans, Floats
from mlat_ros.display.canvas import LETTER_WIDTH

_LINE_HEIGHT = 1.08
_SIDES = np.array([(1, 1), (-1, 1), (1, -1), (-1, -1), (1, 0), (-1, 0), (0, 1), (0, -1)], float)
_WAYS = np.tile(_SIDES, (4, 1))
_REACHES = np.repeat([0.0, 2.2, 4.4, 7.0], len(_SIDES))[:, None] + 0.3  # In letter heights.
_NONE = -1


def ascii_text(text: str) -> str:
    """RViz draws only ASCII, and crashes on a label of nothing but spaces."""
    if not (text.isascii() and text.isprintable()):
        plain = unicodedata.normalize("NFKD", text.replace("©", "(c)").replace("ß", "ss"))
        letters = (c for c in plain if not unicodedata.combining(c))
        text = "".join(" " if c.isspace() else c if " " <= c <= "~" else "?" for c in letters)
    return text.strip()[:120] or "-"


def readable(name: str, otherwise: str) -> str:
    """Return a name in ASCII, or its stand-in if it is in a script that has none."""
    shown = ascii_text(name)
    return otherwise if shown.count("?") > name.count("?") else shown


def half_sizes(texts: Sequence[str], height: float) -> Floats:
    lines = [text.split("\n") for text in texts]
    sizes = [(max(map(len, own)) * LETTER_WIDTH, len(own) * _LINE_HEIGHT) for own in lines]
    return np.reshape(sizes, (-1, 2)) * height / 2


def text_boxes(texts: Sequence[str], middles: Any, height: float) -> Floats:
    return np.column_stack([np.reshape(middles, (-1, 2)), half_sizes(texts, height)])


def overlaps(boxes: Floats, others: Floats) -> Booleans:
    """Compare each with each. A box is its middle and its half sizes."""
    x, y, wide, high = boxes.T[:, :, None]
    in_x = np.abs(x - others[:, 0]) < wide + others[:, 2]
    return in_x & (np.abs(y - others[:, 1]) < high + others[:, 3])


def apart(boxes: Floats) -> list[int]:
    """Return those boxes that cover no earlier one that is kept."""
    kept: list[int] = []
    for index in range(len(boxes)):
        if not overlaps(boxes[index : index + 1], boxes[kept]).any():
            kept.append(index)
    return kept


class LabelPlacer:
    """A label keeps its side for as long as that is free, so that the picture stays calm."""

    def __init__(self) -> None:
        self._choices: dict[Hashable, int] = {}
        self._round = 0

    def place(
        self, keys: Sequence[Hashable], marks: Floats, halves: Floats, fixed: Floats, height: float
    ) -> Floats:
        """Return the middle of each mark's label, or NaN if there is no room. Earlier ones win.

        `marks` and `fixed` are boxes.
        """
        self._round += 1
        choices = np.array([self._choices.get(key, _NONE) for key in keys], int)
        gaps = marks[:, None, 2:] + halves[:, None] + _REACHES * height
        candidates = marks[:, None, :2] + _WAYS * gaps
        boxes = np.column_stack([candidates[np.arange(len(keys)), choices], halves])
        boxes[choices == _NONE] = np.nan
        taken = np.concatenate([marks, fixed])
        blocked = overlaps(boxes, taken).any(axis=1)
        blocked |= np.tril(overlaps(boxes, boxes), -1).any(axis=1)
        boxes[blocked] = np.nan
        # Those that found no room, or only far off, try again now and then.
        turn = (np.arange(len(keys)) + self._round) % 8 == 0
        new = np.array([key not in self._choices for key in keys], bool)
        far = (choices == _NONE) | (choices >= len(_SIDES))
        for index in np.flatnonzero(blocked | new | turn & far):
            boxes[index] = np.nan
            tried = np.column_stack([candidates[index], np.tile(halves[index], (len(_WAYS), 1))])
            free = ~overlaps(tried, np.concatenate([taken, boxes])).any(axis=1)
            choices[index] = free.argmax() if free.any() else _NONE
            boxes[index] = tried[choices[index]] if free.any() else np.nan
        self._choices = dict(zip(keys, choices.tolist(), strict=True))
        return boxes[:, :2]
