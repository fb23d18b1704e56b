"""Writes files whole or not at all, and never over an input."""

import contextlib
import gzip
import os
import secrets
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO

from mlat_ros.base.errors import InputError


def check_outputs(outputs: Iterable[Path], inputs: Iterable[Path | str | None] = ()) -> None:
    """Make the outputs' folders, and refuse outputs that cannot or must not be written."""
    sources = [Path(path) for path in inputs if path and os.path.exists(path)]
    for output in outputs:
        try:
            for source in sources:
                same = output.exists() and output.samefile(source)
                if same or source.resolve() in output.resolve().parents:
                    raise InputError(f"{output}: this would overwrite the input {source}")
            if output.is_dir():
                raise InputError(f"{output}: this is a folder; give a file name")
            if not _is_stream(output):
                output.parent.mkdir(parents=True, exist_ok=True)
                tempfile.TemporaryFile(dir=output.parent).close()
        except OSError as error:
            cause = "it is a file" if isinstance(error, FileExistsError) else error.strerror
            raise InputError(f"{output.parent}: cannot write to this folder: {cause}") from None


def _is_stream(path: Path) -> bool:
    """Tell a pipe or device, such as /dev/stdout, which must be written to and not replaced."""
    return path.exists() and not path.is_file()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[IO[bytes]]:
    """Open a temporary file that takes the place of `path` only once it is complete."""
    target = Path(os.path.realpath(path))
    partial = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        if _is_stream(path):
            with path.open("wb") as stream:
                yield stream
            return
        with partial.open("xb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def appending(path: Path) -> Iterator[Callable[[bytes], None]]:
    """Give a function that adds to a file at once, for a run that may never end cleanly."""

    def write(content: bytes) -> None:
        try:
            file.write(gzip.compress(content) if content and path.suffix == ".gz" else content)
            file.flush()
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None

    try:
        file = path.open("ab")
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    try:
        yield write
    finally:
        with contextlib.suppress(OSError):  # `write` has already complained of what is left.
            file.close()


def write_text(path: Path, pieces: str | Iterable[str | bytes]) -> None:
    """Write UTF-8 text, compressed if the name ends in .gz."""
    with replacing(path) as file, contextlib.ExitStack() as stack:
        packed = path.suffix == ".gz"
        target = stack.enter_context(gzip.GzipFile("", "wb", 6, file, 0)) if packed else file
        for piece in [pieces] if isinstance(pieces, str) else pieces:
            target.write(piece.encode(errors="replace") if isinstance(piece, str) else piece)


def write_bytes(path: Path, content: bytes) -> None:
    with replacing(path) as file:
        file.write(content)
