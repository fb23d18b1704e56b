"""NumPy records, in which compiled code keeps its state."""

from operator import itemgetter
from typing import Any

import numpy as np

Record = Any
"""One element of a structured array, whose fields read as attributes."""


def record(fields: list[Any]) -> np.dtype[Any]:
    """Return a dtype whose fields read as attributes, also uncompiled. `np.record` is slower."""

    def attribute(name: str) -> property:
        return property(itemgetter(name), lambda own, value: own.__setitem__(name, value))

    scalar = type("Record", (np.void,), {field[0]: attribute(field[0]) for field in fields})
    return np.dtype((scalar, np.dtype(fields, align=True)))


def blank(dtype: np.dtype[Any]) -> Record:
    """Return one record of zeros."""
    return np.zeros(1, dtype)[0]


def integers(*names: str) -> list[tuple[str, str]]:
    return [(name, "i8") for name in names]


def floats(*names: str) -> list[tuple[str, str]]:
    return [(name, "f8") for name in names]
