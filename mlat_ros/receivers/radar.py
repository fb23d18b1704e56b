"""Listens for ASTERIX CAT010 over UDP. It never waits, and one poll's work is bounded."""

import contextlib
import socket

import numpy as np

from mlat_ros.base.data import NO_DETECTIONS, Rows
from mlat_ros.base.errors import InputError
from mlat_ros.base.values import parse_endpoint
from mlat_ros.formats.cat010_detections import PROBLEMS, Cat010Reader
from mlat_ros.site.model import Site

_LARGEST_DATAGRAM, _BUFFER_BYTES = 65_535, 1 << 20
_MOST_DATAGRAMS, _MOST_BYTES = 500, 50_000  # In one poll. The system drops what then piles up.
_MOST_ADVICE = 3


class RadarFeed(contextlib.ExitStack):
    def __init__(self, site: Site, address: str) -> None:
        super().__init__()
        if all(own.sac is None for own in site.sensors):
            raise InputError(
                f"site {site.name}: to take CAT010, one of its 'sensors' needs a 'sac' and a 'sic'"
            )
        self._reader, self._overloads = Cat010Reader(site), 0
        try:
            found = socket.getaddrinfo(*parse_endpoint(address), type=socket.SOCK_DGRAM)[0]
            self._socket = self.enter_context(socket.socket(*found[:3]))
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _BUFFER_BYTES)
            self._socket.bind(found[4])
        except (OSError, ValueError) as error:
            self.close()
            raise InputError(f"{address}: cannot listen there for CAT010: {error}") from None
        self._socket.setblocking(False)

    def poll(self, now_ns: int) -> Rows:
        """Return the `DETECTION` rows that have come. The present in UTC tells their day."""
        parts, size = [NO_DETECTIONS], 0
        with contextlib.suppress(OSError):
            while len(parts) <= _MOST_DATAGRAMS and size < _MOST_BYTES:
                datagram = self._socket.recv(_LARGEST_DATAGRAM)
                parts.append(self._reader.take(datagram, now_ns))
                size += len(datagram)
            self._overloads += 1
        return np.concatenate(parts)

    def sentences(self) -> list[str]:
        """Say what has been skipped so far, and what the site lacks."""
        reader = self._reader
        said = [f"skipped {count} {PROBLEMS[name]}" for name, count in (+reader.problems).items()]
        said += [reader.advice(*source) for source, _ in reader.unusable.most_common(_MOST_ADVICE)]
        flood = f"CAT010 came faster than it could be read {self._overloads} times"
        return said + [flood] * bool(self._overloads)
