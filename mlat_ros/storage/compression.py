"""The compressions. An input's is told from its bytes, and an output's from its name."""

import bz2
import contextlib
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any, Literal, NamedTuple

from mlat_ros.storage.optional import import_optional


class Compression(NamedTuple):
    suffixes: tuple[str, ...]
    magic: bytes
    """A pattern for the first bytes."""
    open: Callable[[IO[bytes], Literal["rb", "wb"], Path], Any]
    """Wraps a file, in mode rb or wb. Compressed pieces may be joined end to end."""


def _open_xz(file: IO[bytes], mode: str, _path: Path) -> Any:
    """The default preset takes 94 MB to write, and is slow."""
    return lzma.LZMAFile(file, mode, preset=1 if mode == "wb" else None)


_COMPRESSIONS = (
    Compression(
        (".gz", ".gzip"), rb"\x1f\x8b", lambda file, mode, _: gzip.GzipFile("", mode, 6, file, 0)
    ),
    Compression(
        (".bz2",), rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", lambda file, mode, _: bz2.BZ2File(file, mode)
    ),
    Compression((".xz",), rb"\xfd7zXZ\x00", _open_xz),
    Compression(
        (".zst", ".zstd"),
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
        lambda file, mode, path: import_optional("Zstandard", path).open(file, mode),
    ),
)
ZIP = ".zip"


def compression_of(head: bytes) -> Compression | None:
    return next((own for own in _COMPRESSIONS if re.match(own.magic, head)), None)


def compression_named(path: Path) -> Compression | None:
    return next((own for own in _COMPRESSIONS if path.suffix.lower() in own.suffixes), None)


def content_suffix(path: Path) -> str:
    """Return the suffix that names what is inside any compression: .csv for a.CSV.gz."""
    compressed = compression_named(path) or path.suffix.lower() == ZIP
    return (Path(path.stem) if compressed else path).suffix.lower()


@contextlib.contextmanager
def compressing(file: IO[bytes], path: Path) -> Iterator[IO[bytes]]:
    """Give a file that compresses into another as `path` says, if it says so."""
    if compression := compression_named(path):
        with compression.open(file, "wb", path) as inner:
            yield inner
    elif path.suffix.lower() == ZIP:
        with (
            zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive,
            archive.open(path.stem, "w", force_zip64=True) as inner,
        ):
            yield inner
    else:
        yield file
