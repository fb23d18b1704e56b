"""A temporary file with no name, for working data."""

import tempfile
import weakref
from typing import IO

from mlat_ros.base.errors import InputError


class ScratchFile:
    """It is made at the first write, and is gone when the object is."""

    def __init__(self) -> None:
        self._file: IO[bytes] | None = None

    def write(self, offset: int, data: bytes | memoryview) -> None:
        try:
            if self._file is None:
                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.raw.close)
            self._file.seek(offset)
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"{tempfile.gettempdir()}: cannot keep working data here: {error.strerror}; "
                "set TMPDIR to a folder with room"
            ) from None

    def read(self, offset: int, size: int) -> bytes:
        assert self._file
        self._file.seek(offset)
        return self._file.read(size)
