"""Keeps a log that is closed, full or not being read from holding up `mlat live`."""

import contextlib
import io
import logging
import sys
from collections.abc import Iterator
from typing import Literal

from mlat_ros.storage.growing import Losses, Write, appending


class _Log(io.StringIO):
    """Hands on its text in one piece at each flush."""

    def __init__(self, write: Write, encoding: str, is_terminal: bool) -> None:
        super().__init__()
        self._write, self._encoding, self._is_terminal = write, encoding, is_terminal

    def isatty(self) -> bool:
        return self._is_terminal

    def flush(self) -> None:
        text = self.getvalue()
        self.truncate(self.seek(0))
        self._write(text.encode(self._encoding, "backslashreplace"))


@contextlib.contextmanager
def guarding(name: Literal["stdout", "stderr"], losses: Losses) -> Iterator[None]:
    """Make what is printed or logged to a standard stream an output like the others."""
    stream = getattr(sys, name)
    with contextlib.ExitStack() as stack:
        log = stream
        if stream is None:  # It was closed before the start, so nobody wants it.
            log = _Log(lambda _: None, "utf-8", False)
        else:
            with contextlib.suppress(io.UnsupportedOperation):  # Text in memory needs no guard.
                write = stack.enter_context(appending(stream.fileno(), "lines", losses))
                log = _Log(write, stream.encoding, stream.isatty())
        stack.callback(log.flush)
        stack.callback(setattr, sys, name, stream)
        setattr(sys, name, log)
        for handler in logging.getLogger().handlers if name == "stderr" else ():
            if isinstance(handler, logging.StreamHandler) and handler.stream is stream:
                stack.callback(setattr, handler, "stream", stream)
                handler.stream = log
        yield
