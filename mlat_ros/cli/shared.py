"""What several commands need: settings, and progress bars."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from tqdm import tqdm

from mlat_ros.files.parameters import Configuration, Given, typed
from mlat_ros.files.table import Progress


def configure(kind: str, node: str, *files: Path | None, **flags: object) -> Configuration:
    """Return a node's settings from parameter files and then flags, as a launch file gives them."""
    given: list[Given] = []
    for path in filter(None, files):
        given.append(typed("params", path, "--params"))
    given += [typed(name, value, f"--{name}") for name, value in flags.items()]
    return Configuration(kind, f"/{node}", given)


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Progress]:
    """Show a bar on a terminal, once the work has taken half a second."""
    layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
    with tqdm(desc=label, delay=0.5, leave=False, disable=None, bar_format=layout) as bar:

        def show(done: int, total: int) -> None:
            bar.total = total
            bar.update(done - bar.n)

        yield show
