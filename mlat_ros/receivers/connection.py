"""One receiver's TCP stream, read in a thread of its own so that it can stall no other."""

import socket
import threading
import time
from collections import deque

from mlat_ros.base.values import parse_endpoint

MOST_QUEUED, MOST_TAKEN = 1 << 21, 1 << 17
"""Bytes that may wait, a minute of a busy receiver; and that one `take` hands over."""

_CONNECT_SECONDS = 5.0
_FIRST_RETRY, _LONGEST_RETRY = 0.5, 10.0  # Seconds, doubling.
_REST = 0.02  # Seconds between reads. It bounds a flood, and spares a wake-up for every frame.


class Connection:
    """One receiver's stream, read in a thread of its own so that it can stall no other.

    `patience` is the silence, in seconds, after which the other end is taken to be gone.
    """

    def __init__(self, address: str, patience: float) -> None:
        self.address, self._patience = address, patience
        self.trouble = "connecting"
        """Why it is not connected, or else empty."""
        self.dropped = 0
        self._chunks: deque[bytes] = deque()  # An empty one marks a break in the stream.
        self._queued, self._lock, self._closed = 0, threading.Lock(), threading.Event()
        threading.Thread(target=self._run, daemon=True).start()

    def take(self) -> tuple[bytes, bool]:
        """Return the next bytes, and whether the stream breaks after them."""
        parts, size, broken = [], 0, False
        with self._lock:
            while self._chunks and size < MOST_TAKEN and not broken:
                parts.append(self._chunks.popleft())
                size, broken = size + len(parts[-1]), not parts[-1]
            self._queued -= size
        return b"".join(parts), broken

    def close(self) -> None:
        self._closed.set()

    def _put(self, chunk: bytes) -> None:
        with self._lock:
            if self._queued + len(chunk) > MOST_QUEUED:
                self.dropped, chunk = self.dropped + len(chunk), b""
            if chunk or not self._chunks or self._chunks[-1]:
                self._chunks.append(chunk)
                self._queued += len(chunk)

    def _run(self) -> None:
        retry = _FIRST_RETRY
        while not self._closed.is_set():
            began = time.monotonic()
            try:
                self._read()
                self.trouble = "it closed the connection"
            except TimeoutError:
                silent = f"it sent nothing for {self._patience:g} s"
                self.trouble = "it does not answer" if self.trouble else silent
            except (OSError, UnicodeError) as error:
                self.trouble = str(getattr(error, "strerror", None) or error).lower()
            self._put(b"")
            lasted = time.monotonic() - began > _LONGEST_RETRY
            retry = _FIRST_RETRY if lasted else min(2 * retry, _LONGEST_RETRY)
            self._closed.wait(retry)

    def _read(self) -> None:
        with socket.create_connection(parse_endpoint(self.address), _CONNECT_SECONDS) as stream:
            stream.settimeout(self._patience)
            self.trouble = ""
            while not self._closed.wait(_REST) and (chunk := stream.recv(1 << 16)):
                self._put(chunk)
