"""The cache of compiled code, tried with the smallest kernel."""

import os
import pickle
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mlat_ros
from helpers import ROOT
from mlat_ros.jit import NUMBA_PROBLEM

if NUMBA_PROBLEM:
    pytest.skip(NUMBA_PROBLEM, allow_module_level=True)

from mlat_ros.jit import cache, compiler
from mlat_ros.tracking import loop

PROGRAM = """
import logging
logging.basicConfig(level="INFO")
from mlat_ros.jit import kernel
from mlat_ros.estimation.vectors import dot
print(kernel(dot, ((0.0,) * 3,) * 2)((1.0, 2.0, 3.0), (4.0, 5.0, 6.0)))
"""


def test_the_cache_follows_the_sources_and_survives_damage_and_a_move(tmp_path):
    def start(install):
        own = {"PYTHONPATH": str(tmp_path / install), "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        done = subprocess.run(
            [sys.executable, "-c", PROGRAM],
            env=os.environ | own,
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert (done.stdout, "Traceback" in done.stderr) == ("32.0\n", False), done.stderr
        return done.stderr

    for install in ("here", "there"):
        shutil.copytree(
            Path(mlat_ros.__file__).parent,
            tmp_path / install / "mlat_ros",
            ignore=shutil.ignore_patterns("*.so"),
        )
    assert start("here").count("later runs need not repeat") == 1
    assert "compil" not in start("there")
    (file,) = (tmp_path / "cache/mlat_ros").glob("*.code")
    sound = file.read_bytes()
    for damaged in (b"", sound[:-9], sound[:900] + b"?" + sound[901:]):
        file.write_bytes(damaged)
        assert not cache.Stored(file).content()
    assert "is damaged" in start("there")
    assert cache.Stored(file).content()
    with (tmp_path / "there/mlat_ros/estimation/vectors.py").open("a") as source:
        source.write("# Edited.\n")
    assert "compiling" in start("there")


def test_the_digest_covers_every_module_that_the_loop_draws_on():
    assert {
        "mlat_ros.base.values",
        "mlat_ros.calibration.online",
        "mlat_ros.tracking.ghosts",
    } <= set(cache.sources(loop.__name__, {}))


def run_beside(folder, *command):
    """Run with a folder of other modules first on the path, and an empty cache."""
    paths = os.pathsep.join([str(folder), str(Path(mlat_ros.__file__).parents[1])])
    own = {"PYTHONPATH": paths, "NUMBA_CACHE_DIR": str(folder / "cache")}
    return subprocess.run(command, env=os.environ | own, cwd=folder, capture_output=True, text=True)


def test_it_compiles_beside_a_coverage_that_numba_cannot_import(tmp_path, monkeypatch):
    # As in 7.4, whose `types` has no `Tracer`.
    (tmp_path / "coverage.py").write_text("class types: pass")
    then = "import coverage; print(coverage.types.__name__)"
    done = run_beside(tmp_path, sys.executable, "-c", PROGRAM + then)
    assert (done.stdout, "compiled in" in done.stderr) == ("32.0\ntypes\n", True), done.stderr
    # If a worker dies, its parent compiles instead, and only the time would show it.
    monkeypatch.setenv("MLAT_IMPORT_PATH", os.pathsep.join([str(tmp_path), *sys.path]))
    worker = [sys.executable, "-c", compiler._WORKER]
    subprocess.run(worker, input=pickle.dumps([]), cwd=tmp_path, check=True)


@pytest.mark.parametrize("error", ["AttributeError", "ImportError", "OSError"])
def test_any_failure_to_import_numba_gets_one_line_with_the_remedy(tmp_path, error):
    (tmp_path / "numba.py").write_text(f"raise {error}('its cause,\\n on two lines')")
    done = run_beside(tmp_path, sys.executable, "-c", PROGRAM)
    (line,) = done.stderr.splitlines()
    assert (done.stdout, f"{error}: its cause, on two lines" in line) == ("32.0\n", True)
    assert line.endswith("--upgrade numba llvmlite")


@pytest.mark.skipif(not shutil.which("cmake"), reason="there is no cmake")
def test_the_build_goes_on_with_a_warning_if_compiling_fails(tmp_path):
    (tmp_path / "numba.py").write_text("raise AttributeError('its cause')")
    script = ROOT / "scripts/compile.cmake"
    done = run_beside(tmp_path, "cmake", f"-DPYTHON={sys.executable}", "-P", script)
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "not compiled" in line, "its cause" in line) == (0, True, True)
