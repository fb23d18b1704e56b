"""The one place where bytes become text, however the file was saved."""

import codecs
import gzip
import logging
import os
import re
import zlib
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from mlat_ros.base.errors import InputError

MEGABYTE = 1 << 20
BLOCK = MEGABYTE

_log = logging.getLogger(__name__)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TextFile:
    """Gzip and the encoding are told from the file's bytes."""

    def __init__(self, path: Path) -> None:
        self.path, self._warned = path, False
        self.share = 0.0
        """How much of it has been read."""

    def blocks(self) -> Iterator[bytes]:
        """Yield UTF-8 with Unix line ends, cut after a line unless that is longer than a block."""
        rest, blank = b"", True
        for chunk in chain(self._narrow(self._chunks()), [b""]):
            data = rest + chunk
            end = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
            end = end if chunk and (end or len(data) < 16 * BLOCK) else len(data)
            # A power cut leaves zeros at the end of a file, and DOS its own mark.
            block, rest = (
                data[:end] if chunk or (blank and b"\n" not in data) else data.rstrip(b"\0"),
                data[end:],
            )
            if block := self._clean(block if chunk else block.rstrip(b"\x1a")):
                blank = blank and block.isspace()
                yield block
        if blank:
            raise InputError(f"{self.path}: the file is empty")

    def _chunks(self) -> Iterator[bytes]:
        try:
            with self.path.open("rb") as file:
                size = os.fstat(file.fileno()).st_size
                stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
                while chunk := stream.read(BLOCK):
                    self.share = min(file.tell() / size, 1.0) if size and file.seekable() else 0.0
                    yield chunk
        except (gzip.BadGzipFile, EOFError, zlib.error) as error:
            raise InputError(
                f"{self.path}: the gzip data is damaged or cut short ({error})"
            ) from None
        except OSError as error:
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None

    def _narrow(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Turn UTF-16 and UTF-32 into UTF-8."""
        first = next(chunks, b"")
        if first.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            raise InputError(
                f"{self.path}: this is a workbook or an archive; save it as CSV or text"
            )
        encoding, head = (
            next((name for mark, name in _MARKS if first.startswith(mark)), None),
            first[:200],
        )
        if encoding is None and head.rstrip(b"\0").count(0) > len(head) // 3:
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        decoder, done = encoding and codecs.getincrementaldecoder(encoding)(), 0
        for chunk in filter(None, chain([first], chunks)):
            try:
                yield decoder.decode(chunk).encode() if decoder else chunk
            except UnicodeDecodeError as error:
                raise InputError(
                    f"{self.path}: byte {done + error.start}: not valid text"
                ) from None
            done += len(chunk)

    def _clean(self, block: bytes) -> bytes:
        if b"\0" in block:
            raise InputError(f"{self.path}: this is not a text file")
        if b"\r" in block:
            block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if block.isascii():
            return block
        block = block.replace(codecs.BOM_UTF8, b"")
        text = block.decode("utf-8", "surrogateescape")
        if not (stray := len(_STRAY_BYTE.findall(text))):
            return block
        if not self._warned:
            self._warned = True
            _log.warning(
                "%s: not UTF-8, so read as Windows-1252; save as UTF-8 if names look wrong",
                self.path,
            )
        if len(block) - len(text) > 2 * stray:  # It is UTF-8 after all, with a few bytes pasted in.
            return _STRAY_BYTE.sub(
                lambda byte: _legacy(bytes([ord(byte[0]) & 0xFF])), text
            ).encode()
        return _legacy(block).encode()


def _legacy(data: bytes) -> str:
    return data.decode("cp1252", "replace")


def read_text(path: Path, max_bytes: int) -> str:
    """Return a whole file's text."""
    too_large = InputError(f"{path}: larger than the limit of {max_bytes // MEGABYTE} MB")
    if os.path.isfile(path) and os.path.getsize(path) > max_bytes:
        raise too_large
    blocks, size = [], 0
    for block in TextFile(path).blocks():
        blocks.append(block)
        if (size := size + len(block)) > max_bytes:
            raise too_large
    return b"".join(blocks).decode()
