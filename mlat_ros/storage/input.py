"""Opens a file or standard input, undoes its compression, and tells what is inside."""

import contextlib
import os
import re
import shutil
import sys
import tempfile
import weakref
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO

from mlat_ros.base.errors import InputError, quoted
from mlat_ros.storage.compression import compression_of, content_suffix

STANDARD_STREAM = Path("-")
"""Standard input or standard output."""

_HEAD = 512  # Bytes that tell the format.
_MOST_LAYERS = 3  # Of compression, one inside the other.
_PARQUET = re.compile(rb"PAR1[\x00-\x08\x0e-\x1f]")
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_TABLES = (".csv", ".tsv", ".parquet", ".xlsx")
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an old or encrypted workbook; save it as xlsx or CSV",
    rb"PK\x03\x04.{26}mimetypeapplication/vnd\.oasis": "OpenDocument; save it as xlsx or CSV",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18|.{257}ustar *\x00": "an archive; unpack it first",
    rb"ARROW1\x00\x00": "an Arrow file; save it as Parquet or CSV",
}


class InputFile:
    """The format is told from the bytes, whatever the name."""

    def __init__(self, path: Path) -> None:
        self.path, self._files = path, contextlib.ExitStack()
        self.close = weakref.finalize(self, self._files.close)
        self.format = "text"
        """Or parquet, or workbook."""
        with self.reading():
            self._file = self._stream = self._files.enter_context(self._opened())
            self.is_pipe = not self._file.seekable()
            self._size = 0 if self.is_pipe else os.fstat(self._file.fileno()).st_size
            self._head = self._stream.read(_HEAD)
            self._unpack()

    def _opened(self) -> IO[bytes]:
        if self.path != STANDARD_STREAM:
            return self.path.open("rb")
        if sys.stdin is None or sys.stdin.closed:
            raise InputError("-: standard input can be read only once; give a file instead")
        return sys.stdin.buffer

    @contextlib.contextmanager
    def reading(self) -> Iterator[None]:
        """Name the file in whatever the system or a format's library raises."""
        try:
            yield
        except (InputError, MemoryError):
            raise
        except Exception as error:  # Libraries raise errors of many kinds for damaged data.
            if isinstance(error, OSError) and error.strerror:
                raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None
            cause = " ".join(str(error).split())[:200]
            raise InputError(f"{self.path}: the data is damaged or cut short ({cause})") from None

    def _unpack(self) -> None:
        for _ in range(_MOST_LAYERS + 1):
            for magic, what in _UNREADABLE.items():
                if re.match(magic, self._head, re.DOTALL):
                    raise InputError(f"{self.path}: this is {what}")
            if compression := compression_of(self._head):
                inner = compression.open(self.rewound(), "rb", self.path)
            elif self._head.startswith(_ZIP):
                archive = zipfile.ZipFile(self.rewound())
                if "xl/workbook.xml" in archive.namelist():
                    self.format = "workbook"
                    return
                inner = archive.open(self._member(archive))
            else:
                self.format = "parquet" if _PARQUET.match(self._head) else "text"
                return
            self._stream = self._files.enter_context(inner)
            self._head = self._stream.read(_HEAD)
        raise InputError(f"{self.path}: compressed more than {_MOST_LAYERS} times over")

    def _member(self, archive: zipfile.ZipFile) -> str:
        """Return the archive's only file, or else its only table."""
        names = [n for n in archive.namelist() if not re.search(r"/$|(^|/)\.[^/]+$", n)]
        tables = [name for name in names if content_suffix(Path(name)) in _TABLES] or names
        if len(tables) != 1:
            listed = "".join(f", {quoted(name)}" for name in tables[:5])
            raise InputError(
                f"{self.path}: a zip must hold one table, and this holds {len(tables)}{listed}"
            )
        if archive.getinfo(tables[0]).flag_bits & 1:
            raise InputError(f"{self.path}: the zip is encrypted; unpack it first")
        return tables[0]

    @property
    def head(self) -> bytes:
        """The first bytes of the content, until it is read."""
        return self._head

    def rewound(self) -> IO[bytes]:
        """Return the content as a file that can seek. A stream is copied to a temporary one."""
        is_whole_file = self._stream is self._file and self._file.seekable()
        if self._head and not (is_whole_file and self._file.tell() == len(self._head)):
            copy = self._files.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            copy.write(self._head)
            shutil.copyfileobj(self._stream, copy)
            self._file, self._stream, self._size = copy, copy, copy.tell()
        self._head = b""
        self._file.seek(0)
        return self._file

    def chunks(self, size: int) -> Iterator[bytes]:
        with self.reading():
            chunk = self._head + self._stream.read(max(size - len(self._head), 0))
            while chunk:
                yield chunk
                chunk = self._stream.read(size)

    @property
    def share(self) -> float:
        """How much of it has been read, if that is known."""
        return min(self._file.tell() / self._size, 1.0) if self._size else 0.0
