"""`mlat serve`: plays a recording of receivers at its own pace, as the receivers did."""

import contextlib
import ipaddress
import socket
import time
from argparse import Namespace
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from mlat_ros.base.errors import InputError
from mlat_ros.base.values import parse_endpoint
from mlat_ros.export.senders import listen
from mlat_ros.files.sites import read_site
from mlat_ros.formats import beast
from mlat_ros.receivers.captures import capture_files, chunks, is_capture
from mlat_ros.receivers.stream import GPS, kind_of_clock
from mlat_ros.site.model import Site

_PERIOD, _GATHERING = 0.02, 3.0  # Seconds between sends, and for the other clients after the first.
_LONGEST_GAP = 600.0  # Seconds. A longer one, or one back, is a clock's restart or midnight.


def _timed(path: Path, clock: str) -> Iterator[tuple[float, bytes]]:
    """Yield a stream's timed Mode S frames, each with the seconds since the first."""
    unframer, elapsed, before = beast.Unframer(Counter()), 0.0, np.nan
    with path.open("rb") as raw:
        for chunk in chunks(path, raw):
            frames = unframer.frames(chunk)
            frames = frames[np.isin(frames["kind"], (beast.SHORT, beast.LONG))]
            clock = clock or kind_of_clock(frames, True)
            for stamp, kind, head, tail, _ in frames[frames["stamp"] > 0].tolist():
                now = (stamp >> 30) + stamp % 2**30 * 1e-9 if clock == GPS else stamp / 12e6
                elapsed = elapsed + (now - before if -2 < now - before < _LONGEST_GAP else 0)
                before = now
                payload = bytes.fromhex(beast.payload_hex(head, tail, kind))
                yield elapsed, beast.encode(kind, stamp, payload)


class _Port(contextlib.ExitStack):
    def __init__(self, address: str, frames: Iterator[tuple[float, bytes]]) -> None:
        super().__init__()
        self._server, self._frames = self.enter_context(listen(address)), frames
        self.upcoming, self.clients = next(frames, None), list[socket.socket]()

    def accept(self) -> None:
        with contextlib.suppress(OSError):
            self.clients.append(self.enter_context(self._server.accept()[0]))
            self.clients[-1].settimeout(1.0)

    def play(self, seconds: float) -> None:
        due = []
        while self.upcoming and self.upcoming[0] <= seconds:
            due.append(self.upcoming[1])
            self.upcoming = next(self._frames, None)
        for client in list(self.clients) if due else ():
            try:
                client.sendall(b"".join(due))
            except OSError:
                self.clients.remove(client)
                client.close()


def _local_address(site: Site, name: str) -> str:
    address = site.station_feeds.get(name, "")
    with contextlib.suppress(ValueError):
        if ipaddress.ip_address(parse_endpoint(address)[0]).is_loopback:
            return address
    example = "beast: 127.0.0.1:31001"
    raise InputError(f"station {name}: to be served it needs an address like {example}")


def play(folder: Path, site: Site, speed: float, ready: Callable[[], object]) -> None:
    """Wait for a client, and play the recording once."""
    with contextlib.ExitStack() as stack:
        ports = []
        for index, path in capture_files(folder, site).items():
            name = site.station_ids[index]
            frames = _timed(path, site.station_clocks.get(name, ""))
            ports.append(stack.enter_context(_Port(_local_address(site, name), frames)))
        ready()
        start = np.inf
        while any(port.upcoming for port in ports):
            time.sleep(_PERIOD)
            for port in ports:
                port.accept()
            if any(connected := [bool(port.clients) for port in ports]):
                start = min(start, time.monotonic() + _GATHERING * (not all(connected)))
            for port in ports:
                port.play((time.monotonic() - start) * speed)


def serve(options: Namespace) -> None:
    folder, speed = options.recording, options.speed
    if not is_capture(folder):
        raise InputError(f"{folder}: not a folder of .beast files")
    if not 0.01 <= speed <= 1000:
        raise InputError(f"--speed: {speed:g} is outside 0.01 to 1000")
    site_file = options.site or folder / "site.yaml"
    words = f"Serving {folder}. Now run: mlat live --site {site_file}"
    play(folder, read_site(site_file), speed, lambda: print(words, flush=True))
