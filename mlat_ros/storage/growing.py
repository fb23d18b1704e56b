"""Outputs that grow as a live run goes. None stops the run, and each counts what it loses."""

import contextlib
import io
import logging
import math
import os
import select
import stat
import threading
import time
from collections import Counter, deque
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from mlat_ros.base.errors import InputError
from mlat_ros.storage.input import STANDARD_STREAM
from mlat_ros.storage.output import NO_ROOM, check_appendable, compressed, is_stream

Write = Callable[[bytes], None]

STANDARD_NAMES = {1: "standard output", 2: "standard error"}
MOST_QUEUED = 1 << 23
"""Bytes that may wait for a pipe or terminal: 25 s of the tracks of a very busy site."""
PATIENCE = 3.0
"""Seconds at the end of a run, for which a pipe or terminal may take nothing."""

_WARN_AGAIN = 60.0  # Seconds. On a disk that is nearly full, writes fail and succeed in turn.
_UNITS: dict[str, Callable[[bytes], int]] = {
    "bytes": len,
    "lines": lambda piece: piece.count(b"\n"),
    "blocks": lambda _: 1,
}
_STALLED = "it is not being read"

_log = logging.getLogger(__name__)


class Losses:
    """What a run's outputs could not take."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        """By unit, output and cause. Other threads add to it, so iterate over a copy."""
        self.closed: set[str] = set()
        """The pipes whose reader has gone."""

    def sentences(self) -> list[str]:
        return [f"could not write {count} {what}" for what, count in dict(self.counts).items()]

    def check(self) -> None:
        """Fail a run that has lost output."""
        if self.counts:
            raise InputError("; ".join(self.sentences()))


class _Output:
    """Adds each piece to a file whole, or else counts it as lost."""

    def __init__(self, path: Path, name: str, unit: str, losses: Losses, header: bytes) -> None:
        self._path, self._name, self._unit, self._losses = path, name, unit, losses
        self._header, self._has_header = header, False
        self._torn: tuple[int, int] | None = None  # A file's inode, and where half a piece begins.
        self._has_warned, self._warned_at = False, -math.inf

    def add(self, file: io.FileIO, piece: bytes) -> None:
        self._mend(file)
        status = os.fstat(file.fileno())
        is_file = stat.S_ISREG(status.st_mode)
        is_new = not self._has_header or (is_file and not status.st_size)
        content = self._header * is_new + piece
        data, done = memoryview(content and compressed(content, self._path)), 0
        try:
            while done < len(data):
                if (written := file.write(data[done:])) is None:  # Inherited as non-blocking.
                    select.select([], [file], [])
                done += written or 0
        except OSError:
            if is_file and done:
                self._torn = status.st_ino, file.tell() - done
                with contextlib.suppress(OSError):  # Some file systems need room even for this.
                    self._mend(file)
            raise
        self._has_header = True

    def _mend(self, file: io.FileIO) -> None:
        if self._torn and self._torn[0] == (status := os.fstat(file.fileno())).st_ino:
            file.seek(file.truncate(min(self._torn[1], status.st_size)))
        self._torn = None

    @contextlib.contextmanager
    def counting(self, piece: bytes) -> Iterator[None]:
        """Count the piece as lost if the system refuses it."""
        try:
            yield
        except OSError as error:
            if isinstance(error, BrokenPipeError):
                self._losses.closed.add(self._name)
            self.lose(piece, str(error.strerror or error).lower())
        else:
            self._losses.closed.discard(self._name)  # A named pipe may get a new reader.
            if self._has_warned:
                self._has_warned = False
                _log.info("%s: is being written again", self._name)

    def lose(self, piece: bytes, cause: str) -> None:
        count = max(_UNITS[self._unit](piece), 1)
        self._losses.counts[f"{self._unit} of {self._name} ({cause})"] += count
        if not self._has_warned and time.monotonic() - self._warned_at > _WARN_AGAIN:
            self._has_warned, self._warned_at = True, time.monotonic()
            _log.warning("%s: cannot be written: %s", self._name, cause)


class _Queue:
    """Writes to a pipe or device in a thread, since its reader may stall."""

    def __init__(self, output: _Output, file: io.FileIO) -> None:
        self._output, self._file, self._pieces = output, file, deque[bytes]()
        self._size, self._is_open, self._changed = 0, True, threading.Condition()
        threading.Thread(target=self._run, daemon=True).start()

    def put(self, piece: bytes) -> None:
        with self._changed:
            if self._size < MOST_QUEUED:
                self._pieces.append(piece)
                self._size += len(piece)
                self._changed.notify_all()
                return
        self._output.lose(piece, _STALLED)

    def _run(self) -> None:
        with self._file:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._pieces or not self._is_open)
                    if not self._is_open:
                        return
                    piece = self._pieces[0]
                with self._output.counting(piece):
                    self._output.add(self._file, piece)
                with self._changed:
                    self._size -= len(self._pieces.popleft())
                    self._changed.notify_all()

    def close(self) -> bool:
        """Wait while the reader goes on reading. Tell whether it has stalled."""
        with self._changed:
            while self._pieces and self._changed.wait(PATIENCE):
                pass
            self._is_open, left = False, list(self._pieces)
            self._changed.notify_all()
        for piece in left:
            self._output.lose(piece, _STALLED)
        return bool(left)


def output_name(target: Path | int) -> str:
    """Return what messages and `Losses` call a file or a descriptor."""
    if isinstance(target, int):
        return STANDARD_NAMES.get(target, f"descriptor {target}")
    return STANDARD_NAMES[1] if target == STANDARD_STREAM else str(target)


@contextlib.contextmanager
def appending(
    target: Path | int,
    unit: str,
    losses: Losses,
    header: bytes = b"",
    part: Callable[[], Path] | None = None,
) -> Iterator[Write]:
    """Give a function that adds to a file or a descriptor, for a run that may never end cleanly.

    Losses are counted in `unit`: bytes, lines or blocks. Each file begins with `header`.
    If the file rotates, `part` gives the path that is in use. Pipes and devices do not rotate.
    """
    target = 1 if target == STANDARD_STREAM else target
    path = target if isinstance(target, Path) else STANDARD_STREAM
    output = _Output(path, name := output_name(target), unit, losses, header)
    check_appendable(path)

    def to_path(piece: bytes) -> None:
        """It is opened each time, so that deleting it frees its room and loses nothing more."""
        own = part() if part else path
        own.parent.mkdir(parents=True, exist_ok=True)
        try:
            with io.FileIO(own, "a") as file:
                output.add(file, piece)
        except OSError:
            with contextlib.suppress(OSError):  # Leave no empty part, which readers would refuse.
                if part and not own.stat().st_size:
                    own.unlink()
            with contextlib.suppress(OSError):
                if own.parent != path.parent:
                    own.parent.rmdir()
            raise

    def write(piece: bytes) -> None:
        if piece and queue:
            queue.put(piece)
        elif piece:
            with output.counting(piece):
                add(piece)

    add: Write = to_path
    queue = None
    try:
        if is_stream(path):
            file = io.FileIO(target, "a" if target is path else "w", closefd=target is path)
            is_file = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
            if not (is_file or file.closefd):  # A stalled thread may outlive the caller's number.
                file = io.FileIO(os.dup(file.fileno()), "w")
            add = partial(output.add, file) if is_file else (queue := _Queue(output, file)).put
        if header or (add is to_path and not part):
            add(b"")
    except OSError as error:  # A run may begin on a full disk, but not with a wrong path.
        if error.errno not in NO_ROOM:
            raise InputError(f"{name}: cannot be written: {error.strerror}") from None
    try:
        yield write
    finally:
        if queue and queue.close() and isinstance(target, int):
            os.dup2(os.open(os.devnull, os.O_WRONLY), target)  # Or the last words would wait too.
