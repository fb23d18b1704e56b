"""NumPy records, in which compiled code keeps its state, declared so that mypy checks each field.

class Clock(Record):
    offset = drift = real()

clocks = blanks(Clock, 4)  # A structured array.
clocks[0].offset = 1.0
clocks[Clock.drift]  # A whole column.
"""

from collections.abc import Iterator
from operator import itemgetter
from typing import TYPE_CHECKING, Any, ClassVar, Generic, NewType, Protocol, TypeVar, cast, overload

import numpy as np
from numpy.typing import NDArray

T = TypeVar("T")
R = TypeVar("R", bound="Record")
Column = NewType("Column", str)


class Field(Generic[T]):
    """On a record it reads as a `T`, and on the record's class as the name of its column."""

    def __init__(self, code: str, shape: tuple[int, ...] = ()) -> None:
        self.layout = code, shape

    if TYPE_CHECKING:

        @overload
        def __get__(self, record: None, kind: type) -> Column: ...
        @overload
        def __get__(self, record: "Record", kind: type) -> T: ...
        def __get__(self, record: Any, kind: type) -> Any: ...
        def __set__(self, record: "Record", value: T) -> None: ...


def integer() -> Field[int]:
    return Field("i8")


def real() -> Field[float]:
    return Field("f8")


def integers(*shape: int) -> Field[NDArray[np.int64]]:
    return Field("i8", shape)


def reals(*shape: int) -> Field[NDArray[np.float64]]:
    return Field("f8", shape)


class Record:
    """A declaration. The values are elements of an array of its `dtype`, and never instances."""

    dtype: ClassVar[np.dtype[Any]] = np.dtype([])

    def __init_subclass__(cls) -> None:
        own = {name: field for name, field in vars(cls).items() if isinstance(field, Field)}
        inherited = [field for base in cls.__bases__ for field in base.dtype.descr]  # type: ignore[attr-defined]
        fields = [*inherited, *((name, *field.layout) for name, field in own.items())]
        # Uncompiled code reads fields through these. `np.record` is slower.
        scalar = type(cls.__name__, (np.void,), {name: _attribute(name) for name, *_ in fields})
        cls.dtype = np.dtype((scalar, np.dtype(fields, align=True)))
        for name in own:
            setattr(cls, name, name)


def _attribute(name: str) -> property:
    return property(itemgetter(name), lambda record, value: record.__setitem__(name, value))


class Records(np.ndarray[Any, Any], Generic[R]):
    """A one-dimensional structured array, as mypy is to see it."""

    if TYPE_CHECKING:

        @overload  # type: ignore[override]
        def __getitem__(self, index: int) -> R: ...
        @overload
        def __getitem__(self, index: Column) -> NDArray[Any]: ...
        @overload
        def __getitem__(self, index: slice | NDArray[Any]) -> "Records[R]": ...
        def __getitem__(self, index: Any) -> Any: ...
        def __setitem__(self, index: int | Column | NDArray[Any], value: Any) -> None: ...  # type: ignore[override]
        def __iter__(self) -> Iterator[R]: ...  # type: ignore[override]


class Grid(Protocol[R]):
    """A two-dimensional one, usually by track and station."""

    @overload
    def __getitem__(self, index: int) -> Records[R]: ...
    @overload
    def __getitem__(self, index: Column) -> NDArray[Any]: ...


def as_records(kind: type[R], rows: NDArray[Any]) -> Records[R]:
    return cast(Records[R], rows.view(kind.dtype))


def blanks(kind: type[R], count: int) -> Records[R]:
    """Return records of zeros. Their pages cost no memory until they are used."""
    return cast(Records[R], np.zeros(count, kind.dtype))


def blank(kind: type[R]) -> R:
    return blanks(kind, 1)[0]


def blank_grid(kind: type[R], rows: int, columns: int) -> Grid[R]:
    return cast(Grid[R], np.zeros((rows, columns), kind.dtype))
