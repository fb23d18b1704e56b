"""What several commands need: settings, warnings and progress bars."""

import contextlib
import sys
import time
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from mlat_ros.base.progress import Progress
from mlat_ros.config.parameters import Configuration, from_flag

EXAMPLE = "no --site was given, so the example airport was used, at 45 N, 10 E"

_LINE_SECONDS = 5.0  # Between lines of progress in a log.


def configure(node: str, *files: Path | None, **flags: object) -> Configuration:
    """Return a node's settings from parameter files and then flags, as a launch file gives them."""
    given = [from_flag("params", path, "--params") for path in files if path]
    given += [from_flag(name, value, f"--{name}") for name, value in flags.items()]
    return Configuration(node.removesuffix("_ekf"), f"/{node}", given)


def _progress_lines(label: str) -> Progress:
    due = time.monotonic() + _LINE_SECONDS

    def show(done: int, total: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LINE_SECONDS
            print(f"{label}: {done / max(total, 1):.0%}", file=sys.stderr)

    return show


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Show a bar once the work has taken half a second. A log gets a line now and then."""
    if not sys.stderr.isatty():
        yield _progress_lines(label)
        return
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(desc=label, delay=0.5, leave=False, bar_format=layout) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show
