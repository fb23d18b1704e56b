"""Writes files whole or not at all, and never over an input."""

import contextlib
import errno
import io
import os
import secrets
import tempfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import IO

from mlat_ros.base.errors import InputError
from mlat_ros.storage.compression import ZIP, compressing
from mlat_ros.storage.input import STANDARD_STREAM

NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_outputs(
    outputs: Iterable[Path], inputs: Iterable[Path | str | None] = (), may_be_full: bool = False
) -> None:
    """Make the outputs' folders, and refuse outputs that cannot or must not be written."""
    given = [Path(path) for path in inputs if path]
    # Standard input may be redirected from a file.
    sources = [Path("/dev/stdin") if path == STANDARD_STREAM else path for path in given]
    sources = [path for path in sources if os.path.exists(path)]
    if (outputs := list(outputs)).count(STANDARD_STREAM) > 1:
        raise InputError("-: standard output can take only one of the outputs")
    for output in outputs:
        if output == STANDARD_STREAM:
            continue
        if output.parent == STANDARD_STREAM:
            raise InputError("-: several files cannot go to standard output; give a folder")
        compressed(b"", output)  # Its library may be missing.
        try:
            for source in sources:
                same = output.is_file() and output.samefile(source)
                if same or source.resolve() in output.resolve().parents:
                    raise InputError(f"{output}: this would overwrite the input {source}")
            if output.is_dir():
                raise InputError(f"{output}: this is a folder; give a file name")
            if not is_stream(output):
                output.parent.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=output.parent).close()
        except OSError as error:
            if may_be_full and error.errno in NO_ROOM:
                continue
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"{output.parent}: cannot write to this folder: {cause}") from None


def is_stream(path: Path) -> bool:
    """Tell a pipe or device, such as /dev/stdout, which must be written to and not replaced."""
    return path == STANDARD_STREAM or (path.exists() and not path.is_file())


def _opened(path: Path) -> IO[bytes]:
    return open(1, "wb", closefd=False) if path == STANDARD_STREAM else path.open("wb")


def compressed(content: bytes, path: Path) -> bytes:
    with compressing(whole := io.BytesIO(), path) as file:
        file.write(content)
    return whole.getvalue()


@contextlib.contextmanager
def _writing(path: Path) -> Iterator[None]:
    """Name the file in the system's errors. That standard output has closed is for the caller."""
    try:
        yield
    except OSError as error:
        if isinstance(error, BrokenPipeError) and (path == STANDARD_STREAM or not is_stream(path)):
            raise
        raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a temporary file that takes the place of `path` only once it is complete.

    What is written is compressed if the name says so.
    """
    if is_stream(path):
        with _writing(path), _opened(path) as stream, compressing(stream, path) as inner:
            yield inner
        return
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        with _writing(path):
            with partial.open("xb") as file:
                with compressing(file, path) as inner:
                    yield inner
                file.flush()
                os.fsync(file.fileno())
            partial.replace(target)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def check_appendable(path: Path) -> None:
    if path.suffix.lower() == ZIP:
        instead = f"{Path(path.stem).suffix}.gz"
        raise InputError(f"{path}: a zip cannot grow as the run goes; end the name in {instead}")


def write_file(path: Path, content: str | bytes | Iterable[str | bytes]) -> None:
    """Text is written as UTF-8."""
    with replacing(path) as file:
        for piece in [content] if isinstance(content, str | bytes) else content:
            file.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)
