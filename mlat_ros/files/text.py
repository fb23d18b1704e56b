"""The one place where bytes become text, however the file was saved."""

import codecs
import gzip
import logging
import re
import zlib
from pathlib import Path

from mlat_ros.base.errors import InputError

MEGABYTE = 1 << 20

_log = logging.getLogger(__name__)
_STRAY_BYTE = re.compile("[\udc80-\udcff]")
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path, max_bytes: int) -> str:
    """Return a file's text with Unix line ends. Gzip and the encoding are told from its bytes."""
    text = _decode(_read_bytes(path, max_bytes), path)
    if "\0" in text:
        raise InputError(f"{path}: this is not a text file")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.replace("\ufeff", "").rstrip("\x1a")
    if not text or text.isspace():
        raise InputError(f"{path}: the file is empty")
    return text


def _read_bytes(path: Path, max_bytes: int) -> bytes:
    too_large = InputError(f"{path}: larger than the limit of {max_bytes // MEGABYTE} MB")
    try:
        if path.stat().st_size > max_bytes:
            raise too_large
        with path.open("rb") as file:
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            blocks: list[bytes] = []
            while block := stream.read(MEGABYTE):
                blocks.append(block)
                if len(blocks) * MEGABYTE > max_bytes:
                    raise too_large
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path}: the gzip data is damaged or cut short ({error})") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    return b"".join(blocks)


def _decode(data: bytes, path: Path) -> str:
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{path}: this is a workbook or an archive; save it as CSV or text")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    head = data[:200]
    if encoding is None and head.count(0) > len(head) // 3:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding or b"\0" in head:
            raise InputError(f"{path}: byte {error.start}: not valid text") from None
    _log.warning("%s: not UTF-8, so read as Windows-1252; save as UTF-8 if names look wrong", path)
    mixed = data.decode("utf-8", "surrogateescape")
    stray = len(_STRAY_BYTE.findall(mixed))
    if len(data) - len(mixed) > 2 * stray:  # It is UTF-8 after all, with a few bytes pasted in.
        return _STRAY_BYTE.sub(lambda byte: _legacy(bytes([ord(byte[0]) & 0xFF])), mixed)
    return _legacy(data)


def _legacy(data: bytes) -> str:
    return data.decode("cp1252", "replace")
