"""What several commands need: settings, warnings and progress bars."""

import contextlib
import logging
import sys
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from mlat_ros.base.values import format_address
from mlat_ros.files.parameters import Configuration, typed
from mlat_ros.files.table import Progress
from mlat_ros.tracking.labels import Labeller

EXAMPLE = "no --site was given, so the example airport was used, at 45 N, 10 E"

_log = logging.getLogger(__name__)


def configure(kind: str, node: str, *files: Path | None, **flags: object) -> Configuration:
    """Return a node's settings from parameter files and then flags, as a launch file gives them."""
    given = [typed("params", path, "--params") for path in files if path]
    given += [typed(name, value, f"--{name}") for name, value in flags.items()]
    return Configuration(kind, f"/{node}", given)


def log_disagreements(labeller: Labeller) -> None:
    for address, gap in labeller.flagged.items():
        _log.warning(
            "aircraft %s: its ADS-B position is %.0f m from its track", format_address(address), gap
        )


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Show a bar once the work has taken half a second. A log gets a line now and then."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    pause = 0.1 if sys.stderr.isatty() else 5.0
    with tqdm(
        desc=label, delay=max(pause, 0.5), mininterval=pause, leave=False, bar_format=layout
    ) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show
