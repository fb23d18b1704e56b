"""How long work reports its progress."""

from collections.abc import Callable

Progress = Callable[[int, int], None]
"""Told the work done and the total."""


def no_progress(_done: int, _total: int) -> None:
    pass


def stage(progress: Progress | None, begin: float, end: float) -> Progress:
    """Return progress for work that is a share of the whole."""
    if progress is None:
        return no_progress
    return lambda done, total: progress(
        round(1e4 * (begin + (end - begin) * done / max(total, 1))), 10_000
    )
