import importlib.util
import os

import pytest

from isolation import isolate

isolate()
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

QUICK_UNCOMPILED = (
    "display",
    "files",
    "formats",
    "maps",
    "project",
    "site",
    "tables",
    "trust",
    "view_node",
)
NEEDS = {
    "rosbags": ["command"],
    "filterpy": ["estimation"],
    "asterix": ["export", "live", "service"],
    "rs1090": ["live", "live_wait", "receivers", "service"],
}
"""Libraries that rosdep does not have, and the files that `colcon test` leaves out without them."""
MISSING = [library for library in NEEDS if not importlib.util.find_spec(library)]

collect_ignore = sorted({f"test_{name}.py" for library in MISSING for name in NEEDS[library]})


def pytest_terminal_summary(terminalreporter):
    if MISSING:
        terminalreporter.line(f"not run: {', '.join(collect_ignore)}; see requirements/test.txt")


def pytest_collection_modifyitems(items):
    from mlat_ros.jit import NUMBA_PROBLEM

    if NUMBA_PROBLEM:
        for item in items:
            if item.path.stem.removeprefix("test_") not in QUICK_UNCOMPILED:
                item.add_marker(pytest.mark.skip(reason="without Numba it would take hours"))


@pytest.fixture
def graph(tmp_path, monkeypatch):
    from ros_helpers import Graph

    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path / "log"))
    with Graph(tmp_path) as running:
        yield running


@pytest.fixture
def mlat(capsys):
    """Run the command, check its exit status, and return what it printed."""
    from mlat_ros.cli.main import main

    def run(*arguments, status=0):
        actual = main([str(argument) for argument in arguments])
        printed = "".join(capsys.readouterr())
        assert actual == status, printed
        return printed

    return run


@pytest.fixture
def recorded(mlat, tmp_path):
    """A simulated recording, with the tracks that the command makes of it."""
    mlat("simulate", "--duration", 20, "--output", tmp_path)
    mlat("track", tmp_path / "arrivals.csv", "--output", tmp_path / "expected.csv")
    return {"recording": tmp_path / "arrivals.csv", "truth": tmp_path / "truth.csv"}
