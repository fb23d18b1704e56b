"""The cache of compiled code, tried with the smallest kernel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("numba")

import mlat_ros
from mlat_ros.base import cache
from mlat_ros.tracking import loop

PROGRAM = """
import logging
logging.basicConfig(level="INFO")
from mlat_ros.base.jit import kernel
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
        "mlat_ros.calibration.network",
        "mlat_ros.tracking.twins",
    } <= set(cache.sources(loop.__name__, {}))
