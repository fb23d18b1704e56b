"""What several commands need: settings, warnings and progress bars."""

import contextlib
import sys
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from mlat_ros.base.progress import Progress
from mlat_ros.config.parameters import Configuration, from_flag

EXAMPLE = "no --site was given, so the example airport was used, at 45 N, 10 E"


def configure(node: str, *files: Path | None, **flags: object) -> Configuration:
    """Return a node's settings from parameter files and then flags, as a launch file gives them."""
    given = [from_flag("params", path, "--params") for path in files if path]
    given += [from_flag(name, value, f"--{name}") for name, value in flags.items()]
    return Configuration(node.removesuffix("_ekf"), f"/{node}", given)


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
