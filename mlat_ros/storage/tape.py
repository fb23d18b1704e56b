"""Holds any number of Python objects on disk, to be read again in either order."""

import pickle
from collections.abc import Iterator
from typing import Generic, TypeVar

from mlat_ros.storage.scratch import ScratchFile

T = TypeVar("T")


class Tape(Generic[T]):
    def __init__(self) -> None:
        self._file, self._ends = ScratchFile(), [0]

    def __len__(self) -> int:
        return len(self._ends) - 1

    def append(self, item: T) -> None:
        data = pickle.dumps(item, pickle.HIGHEST_PROTOCOL)
        self._file.write(self._ends[-1], data)
        self._ends.append(self._ends[-1] + len(data))

    def __getitem__(self, index: int) -> T:
        start, end = self._ends[index], self._ends[index + 1]
        item: T = pickle.loads(self._file.read(start, end - start))
        return item

    def __iter__(self) -> Iterator[T]:
        return map(self.__getitem__, range(len(self)))
