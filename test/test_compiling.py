"""The fast path, the fallback and their cache, tried with the smallest kernels."""

import ast
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import mlat_ros
from helpers import ROOT
from mlat_ros.jit import NUMBA_PROBLEM, cache, entry_points
from mlat_ros.jit.importing import numba
from mlat_ros.tracking import loop

if NUMBA_PROBLEM:
    pytest.skip(NUMBA_PROBLEM, allow_module_level=True)

PACKAGE = Path(mlat_ros.__file__).parent
PRIVATE = {"internals", "linking", "workers"}
fast_path = pytest.mark.skipif(
    not entry_points._TRIED.fullmatch(numba.__version__), reason="this Numba takes the fallback"
)

DOT = """
from mlat_ros.jit import kernel
from mlat_ros.estimation.vectors import dot
print(kernel(dot, ((0.0,) * 3,) * 2)((1.0, 2.0, 3.0), (4.0, 5.0, 6.0)))
"""
# A tracker in small: one loop, and two filters whose state is a tuple of records.
TOY = """
from typing import Any, NamedTuple
import numpy as np
from mlat_ros.base.records import Record, blank, blanks, real
from mlat_ros.estimation.vectors import dot
from mlat_ros.jit import EntryPoint, compiled, handle, inline_step, opened, step

class Mean(Record):
    value = real()

class Core(NamedTuple):
    memory: Any

@step
def smooth(state, measured):
    means, gain = state
    means[1].value += gain.value * (measured - means[1].value)
    return means[1].value

@inline_step
def square(state, measured):
    return dot((measured, 0.0, 0.0), (measured, 0.0, 0.0))

@step
def run(update, core, values):
    total = 0.0
    for value in values:
        total += update(core.memory, value)
    return total

def by_handle(update, kind):
    def adapted(memory, measured):
        return update(opened(memory, kind), measured)
    return adapted

def track(*filters):
    means, gain, values = blanks(Mean, 2), blank(Mean), np.array([4.0, 8.0])
    gain.value = 0.5
    core = Core(handle((means, gain)))
    callbacks = [EntryPoint(own, (core.memory, 0.0), (), 0.0, by_handle) for own in filters]
    kernels = compiled([EntryPoint(run, (core, values), (own,)) for own in callbacks])
    print(*(kernel(core, values) for kernel in kernels), means[1].value)
"""
SMOOTH = "import toy; toy.track(toy.smooth)\n"


@pytest.fixture
def start(tmp_path):
    """Run a program, with a cache of its own. Check what it prints, and return its log."""
    (tmp_path / "toy.py").write_text(TOY)

    def run(program, printed, install=PACKAGE.parent, **variables):
        own = {
            "PYTHONPATH": os.pathsep.join([str(tmp_path), str(install)]),
            "NUMBA_CACHE_DIR": str(tmp_path / "cache"),
            "MLAT_NUMBA_FALLBACK": "0",
        }
        logged = "import logging; logging.basicConfig(level='INFO')\n"
        done = subprocess.run(
            [sys.executable, "-c", logged + program],
            env=os.environ | own | variables,
            cwd=tmp_path,
            capture_output=True,
            text=True,
        )
        assert (done.stdout, "Traceback" in done.stderr) == (printed + "\n", False), done.stderr
        return done.stderr

    return run


def warnings_in(log):
    return [line for line in log.splitlines() if not line.startswith("INFO")]


def test_only_jit_imports_numba_and_only_three_modules_its_private_api():
    for path in (ROOT / "mlat_ros").rglob("*.py"):
        text, names = path.read_text(), []
        for node in ast.walk(ast.parse(text)):
            if isinstance(node, ast.Import | ast.ImportFrom):
                parent = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                names += (parent + alias.name for alias in node.names)
        if path.parent.name != "jit":
            assert not any(map(re.compile(r"numba|llvmlite|mlat_ros\.jit\.\w+\.").match, names)), (
                path
            )
        elif path.stem not in PRIVATE:
            used = set(re.findall(r"\bnumba\.(\w+)", text))
            assert used <= {"__version__", "config", "extending", "njit", "typeof"}, path


@pytest.mark.parametrize("fallback", [pytest.param("0", marks=fast_path), "1"])
def test_the_cache_follows_the_sources_and_survives_damage_and_a_move(start, tmp_path, fallback):
    def start_in(install, program=SMOOTH, printed="7.0 5.0"):
        return start(program, printed, tmp_path / install, MLAT_NUMBA_FALLBACK=fallback)

    for install in ("here", "there"):
        ignore = shutil.ignore_patterns("*.so")
        shutil.copytree(PACKAGE, tmp_path / install / "mlat_ros", ignore=ignore)
    log = start_in("here")
    assert (log.count("later runs need not repeat"), warnings_in(log)) == (1, [])

    (file,) = (tmp_path / "cache/mlat_ros").glob("run-*.code")
    cache.write(file, cache.read(file)[:-9])  # Its checksum is good.
    (warning,) = warnings_in(start_in("here"))
    assert f"{file} is damaged" in warning
    assert start_in("there") == ""

    with (tmp_path / "there/mlat_ros/estimation/vectors.py").open("a") as source:
        source.write("# Edited.\n")
    assert "compiling" in start_in("there")


def test_the_digest_covers_every_module_that_the_loop_draws_on():
    assert {
        "mlat_ros.base.values",
        "mlat_ros.calibration.online",
        "mlat_ros.jit.decorators",
        "mlat_ros.tracking.ghosts",
    } <= set(cache.sources([loop.__name__]))


def test_an_untried_numba_runs_compiled_without_our_private_modules(start):
    program = f"""
import sys, mlat_ros.jit, numba, toy
numba.__version__ = "0.99.0"
def report_python(frame, event, _):
    if event == "call" and frame.f_code in (toy.run.__code__, toy.smooth.__code__):
        print("uncompiled")
toy.track(toy.smooth, toy.square)
sys.setprofile(report_python)
toy.track(toy.smooth)
sys.setprofile(None)
print([name for name in {PRIVATE} if "mlat_ros.jit." + name in sys.modules])"""
    assert not warnings_in(start(program, "7.0 80.0 5.0\n7.0 5.0\n[]"))


def test_the_fallback_keeps_no_code_whose_source_was_edited_after_its_import(start, tmp_path):
    program = "import toy; open('toy.py', 'a').write('# Edited.'); toy.track(toy.smooth)"
    assert "compiled in" in start(program, "7.0 5.0", MLAT_NUMBA_FALLBACK="1")
    assert not list((tmp_path / "cache/mlat_ros").iterdir())


@fast_path
@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ("del numba.core.codegen.JITCodeLibrary", "ImportError"),
        ("del numba.core.compiler.CompileResult._rebuild", "AttributeError"),
    ],
)
def test_private_api_that_has_changed_costs_one_warning(start, change, cause):
    program = f"import mlat_ros.jit, numba; {change}\n{SMOOTH}{DOT}"
    (warning,) = warnings_in(start(program, "7.0 5.0\n32.0"))
    assert f"the fast path failed ({cause}" in warning


@fast_path
def test_a_worker_with_another_library_than_its_parent_writes_nothing(start, tmp_path):
    program = f"import llvmlite; llvmlite.__version__ += '.1'\n{DOT}"
    (warning,) = warnings_in(start(program, "32.0"))
    assert "a worker imported another" in warning
    assert len(list((tmp_path / "cache/mlat_ros").glob("*.code"))) == 1  # The fallback's.


@fast_path
def test_a_worker_passes_over_a_numba_that_lies_beside_the_package(start, tmp_path):
    shutil.copytree(PACKAGE, tmp_path / "other/mlat_ros", ignore=shutil.ignore_patterns("*.so"))
    (tmp_path / "other/numba.py").write_text("raise ImportError")
    program = f"import sys, mlat_ros; sys.path.remove({str(tmp_path / 'other')!r})\n{DOT}"
    assert not warnings_in(start(program, "32.0", tmp_path / "other"))


def test_it_compiles_beside_a_coverage_that_numba_cannot_import(start, tmp_path):
    # As in 7.4, whose `types` has no `Tracer`.
    (tmp_path / "coverage.py").write_text("class types: pass")
    log = start(DOT + "import coverage; print(coverage.types.__name__)", "32.0\ntypes")
    assert ("compiled in" in log, warnings_in(log)) == (True, [])


@pytest.mark.parametrize("error", ["AttributeError", "ImportError", "OSError"])
def test_any_failure_to_import_numba_gets_one_line_with_the_remedy(start, tmp_path, error):
    (tmp_path / "numba.py").write_text(f"raise {error}('its cause,\\n on two lines')")
    (line,) = start(SMOOTH, "7.0 5.0").splitlines()
    assert f"{error}: its cause, on two lines" in line
    assert line.endswith("--upgrade numba llvmlite")


@pytest.mark.skipif(not shutil.which("cmake"), reason="there is no cmake")
def test_the_build_goes_on_with_a_warning_if_compiling_fails(tmp_path):
    (tmp_path / "numba.py").write_text("raise AttributeError('its cause')")
    done = subprocess.run(
        ["cmake", f"-DPYTHON={sys.executable}", "-P", ROOT / "scripts/compile.cmake"],
        env=os.environ | {"PYTHONPATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    (line,) = done.stderr.splitlines()
    assert (done.returncode, "not compiled" in line, "its cause" in line) == (0, True, True)
