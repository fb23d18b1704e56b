"""Sockets that carry tracks out. None makes the tracker wait, and each counts what it loses."""

import contextlib
import queue
import socket
import threading
from collections import Counter

from mlat_ros.base.errors import InputError
from mlat_ros.base.values import parse_endpoint

MOST_CLIENTS, MOST_QUEUED = 32, 8
"""Connections, and the periods' lines that may wait for each."""

_PATIENCE, _RETRY = 10.0, 2.0  # Seconds that a consumer may read nothing, and between connects.


class UdpSender:
    def __init__(self, address: str, problems: Counter[str]) -> None:
        self._name, self._problems = f"ASTERIX blocks for {address}", problems
        try:
            found = socket.getaddrinfo(*parse_endpoint(address), type=socket.SOCK_DGRAM)
        except (OSError, UnicodeError) as error:
            raise InputError(f"{address}: cannot send there: {error}") from None
        self._socket, self._target = socket.socket(*found[0][:3]), found[0][4]
        self._socket.setblocking(False)

    def send(self, block: bytes) -> None:
        try:
            self._socket.sendto(block, self._target)
        except OSError:
            self._problems[self._name] += 1

    def close(self) -> None:
        self._socket.close()


class TcpSender:
    """Sends to one consumer: one that has connected, or else one that it keeps connecting to."""

    def __init__(self, address: str, problems: Counter[str], peer: socket.socket | None = None):
        self._name, self._problems = f"batches of BaseStation lines for {address}", problems
        self._queue: queue.Queue[bytes] = queue.Queue(MOST_QUEUED)
        self.closed = threading.Event()
        threading.Thread(target=self._run, args=(address, peer), daemon=True).start()

    def send(self, lines: bytes) -> None:
        """If the consumer lags, the oldest lines go."""
        if self._queue.full():
            with contextlib.suppress(queue.Empty):
                self._queue.get_nowait()
                self._problems[self._name] += 1
        self._queue.put_nowait(lines)

    def _run(self, address: str, peer: socket.socket | None) -> None:
        while not self.closed.is_set():
            with (
                contextlib.suppress(OSError, UnicodeError),
                peer or socket.create_connection(parse_endpoint(address), _PATIENCE) as connection,
            ):
                connection.settimeout(_PATIENCE)
                while not (self.closed.is_set() and self._queue.empty()):
                    with contextlib.suppress(queue.Empty):
                        connection.sendall(self._queue.get(timeout=0.5))
            if peer:
                self.closed.set()
            self.closed.wait(_RETRY)

    def close(self) -> None:
        self.closed.set()


def listen(address: str) -> socket.socket:
    """Return a server's socket, whose `accept` does not wait."""
    host, port = parse_endpoint(address)
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        server = socket.create_server((host, port), family=family)
    except (OSError, UnicodeError) as error:
        raise InputError(f"{address}: cannot listen there: {error}") from None
    server.setblocking(False)
    return server


class TcpServer:
    def __init__(self, address: str, problems: Counter[str]) -> None:
        self._socket, self._problems, self._senders = listen(address), problems, list[TcpSender]()

    def send(self, lines: bytes) -> None:
        self._senders = [sender for sender in self._senders if not sender.closed.is_set()]
        with contextlib.suppress(OSError):
            while len(self._senders) < MOST_CLIENTS:
                peer, (host, *_) = self._socket.accept()
                self._senders.append(TcpSender(host, self._problems, peer))
        for sender in self._senders:
            sender.send(lines)

    def close(self) -> None:
        self._socket.close()
        for sender in self._senders:
            sender.close()
