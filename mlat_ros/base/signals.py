"""The signals that ask a process to stop."""

import contextlib
import signal
from collections.abc import Iterator
from typing import Any


def stop_signals() -> list[int]:
    """Return Ctrl-C, SIGTERM, and the hangup of a terminal unless `nohup` ignores that."""
    hangs_up = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if hangs_up else [])]


def handle_stops(handler: Any, *more: int) -> dict[int, Any]:
    """Give those signals, and `more`, a handler. Return the ones that they had."""
    return {number: signal.signal(number, handler) for number in (*stop_signals(), *more)}


@contextlib.contextmanager
def noting_stops(*more: int) -> Iterator[list[int]]:
    """Collect those signals in a list instead of stopping."""
    caught: list[int] = []
    before = handle_stops(lambda number, _: caught.append(number), *more)
    try:
        yield caught
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
