"""The signals that ask a process to stop."""

import signal


def stop_signals() -> list[int]:
    """Return Ctrl-C, SIGTERM, and the hangup of a terminal unless `nohup` ignores that."""
    hangs_up = hasattr(signal, "SIGHUP") and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if hangs_up else [])]
