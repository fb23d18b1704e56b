"""The one place where bytes become text, however the file was saved."""

import codecs
import contextlib
import logging
import os
import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path

from mlat_ros.base.errors import InputError
from mlat_ros.storage.input import STANDARD_STREAM, InputFile

MEGABYTE = 1 << 20
BLOCK = MEGABYTE

_log = logging.getLogger(__name__)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
# The five bytes that Windows-1252 lacks become letters that it lacks too.
_WINDOWS_1252 = {
    byte: bytes([byte]).decode("cp1252", "ignore") or chr(0x100 + byte)
    for byte in range(0x80, 0xA0)
}
# Its no-break space is a letter in DOS Cyrillic, and would be trimmed from the end of a name.
_SPACE_AS_LETTER = re.compile(r"(?<=[^\x00-\x7f\xa0])(?<=[^\x00-\x7f]{2})\xa0")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class TextFile:
    """The encoding is told from the file's bytes."""

    def __init__(self, source: InputFile) -> None:
        self._source, self.path, self._warned = source, source.path, False

    def blocks(self) -> Iterator[bytes]:
        """Yield UTF-8 with Unix line ends, cut after a line unless that is longer than a block."""
        rest, blank = b"", True
        for chunk in chain(self._narrow(self._source.chunks(BLOCK)), [b""]):
            data = rest + chunk
            end = data.rfind(b"\n") + 1 or data.rstrip(b"\r").rfind(b"\r") + 1
            end = end if chunk and (end or len(data) < 16 * BLOCK) else len(data)
            # A power cut leaves zeros at the end of a file, and DOS its own mark.
            block = data[:end] if chunk or (blank and b"\n" not in data) else data.rstrip(b"\0")
            rest = data[end:]
            if block := self._clean(block if chunk else block.rstrip(b"\x1a")):
                blank = blank and block.isspace()
                yield block
        if blank:
            raise InputError(f"{self.path}: the file is empty")

    def _narrow(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        """Turn UTF-16 and UTF-32 into UTF-8."""
        first = next(chunks, b"")
        encoding = next((name for mark, name in _MARKS if first.startswith(mark)), None)
        head = first[:200]
        if encoding is None and head.rstrip(b"\0").count(0) > len(head) // 3:
            encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
        decoder, done = encoding and codecs.getincrementaldecoder(encoding)(), 0
        for chunk in filter(None, chain([first], chunks)):
            try:
                yield decoder.decode(chunk).encode() if decoder else chunk
            except UnicodeDecodeError as error:
                place = done + error.start
                raise InputError(f"{self.path}: byte {place}: not valid text") from None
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
            advice = "save as UTF-8 if names look wrong"
            _log.warning("%s: not UTF-8, so read as Windows-1252; %s", self.path, advice)
        if len(block) - len(text) > 2 * stray:  # It is UTF-8 after all, with a few bytes pasted in.
            text = _STRAY_BYTE.sub(lambda byte: _legacy(bytes([ord(byte[0]) & 0xFF])), text)
            return text.encode()
        return _legacy(block).encode()


def _legacy(data: bytes) -> str:
    """Keep different bytes different, so that names in another code page never become one."""
    text = data.decode("latin-1").translate(_WINDOWS_1252)
    return _SPACE_AS_LETTER.sub("\u01a0", text)


def read_text(path: Path, max_bytes: int) -> str:
    """Return a whole file's text."""
    too_large = InputError(f"{path}: larger than the limit of {max_bytes // MEGABYTE} MB")
    if path != STANDARD_STREAM and os.path.isfile(path) and os.path.getsize(path) > max_bytes:
        raise too_large
    blocks, size = [], 0
    with contextlib.closing(InputFile(path)) as source:
        if source.format != "text":
            raise InputError(f"{path}: this is a table, where a text file is expected")
        for block in TextFile(source).blocks():
            blocks.append(block)
            if (size := size + len(block)) > max_bytes:
                raise too_large
    return b"".join(blocks).decode()
