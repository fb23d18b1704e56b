"""The fast path: loads kernels, and compiles the missing ones in a process for each core."""

import contextlib
import functools
import gc
import logging
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from types import ModuleType
from typing import Any

from numba.core import event

from mlat_ros.jit import cache, internals
from mlat_ros.jit.decorators import STEPS
from mlat_ros.jit.entry_points import EntryPoint
from mlat_ros.jit.internals import Unit

_log = logging.getLogger(__name__)
_PROGRESS_PERIOD = 5.0  # Seconds.
_START, _MACHINE_CODE = 12.0, 0.3  # What a worker, and a step's code, cost against reading a step.
_MOST_WORKERS = 4  # Each takes up to a gigabyte, and more gain little.
_PROGRAM = f"""import sys
sys.path[:] = sys.argv[1:]
import mlat_ros
del sys.path[0]  # The folder that holds the package may hold another Numba too.
from {__name__} import work
work()"""

_loaded: dict[Unit, Any] = {}


def _steps(function: Callable[..., Any], found: set[Any]) -> set[Any]:
    """Add the marked functions that a function calls, however indirectly."""
    found.add(function)
    names, scope = function.__code__.co_names, function.__globals__
    modules = [vars(scope[name]) for name in names if isinstance(scope.get(name), ModuleType)]
    for value in (space.get(name) for space in (scope, *modules) for name in names):
        if callable(value) and value in STEPS and value not in found:
            _steps(value, found)
    return found


class _Job:
    """The units of one worker, which reads the steps that they share only once."""

    def __init__(self) -> None:
        self.paths: dict[Unit, Path] = {}
        self.steps: set[Any] = set()
        self.cost = self.done = 0.0
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False

    def cost_with(self, steps: set[Any]) -> float:
        return (self.cost or _START) + len(steps - self.steps) + _MACHINE_CODE * len(steps)

    def run(self) -> None:
        if self._stopped:
            return
        package_root, said = Path(__file__).parents[2], b""
        with subprocess.Popen(
            [sys.executable, "-c", _PROGRAM, package_root, *sys.path],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
        ) as self._process:
            assert self._process.stdin
            assert self._process.stdout
            with contextlib.suppress(BrokenPipeError), self._process.stdin as pipe:
                pipe.write(pickle.dumps(list(self.paths.items())))
            for count, line in enumerate(self._process.stdout):
                self.done, said = _START + min(count, len(self.steps)), line.strip() or said
        if status := self._process.returncode:
            raise ChildProcessError(said.decode(errors="replace") or f"exit status {status}")
        self.done = self.cost

    def stop(self) -> None:
        self._stopped = True
        if self._process:
            self._process.kill()


def _schedule(paths: dict[Unit, Path]) -> list[_Job]:
    """Give each unit, the largest first, to the worker that would then finish soonest."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = [_Job() for _ in range(min(cores or 1, _MOST_WORKERS))]
    needs = {unit: _steps(unit.step, set()) for unit in paths}
    for unit, steps in sorted(needs.items(), key=lambda need: -len(need[1])):
        job = min(jobs, key=lambda job: job.cost_with(steps))
        job.cost, job.steps = job.cost_with(steps), job.steps | steps
        job.paths[unit] = paths[unit]
    return [job for job in jobs if job.paths]


def _run(jobs: Sequence[_Job]) -> None:
    began, total = time.monotonic(), sum(job.cost for job in jobs)
    _log.info("compiling, which later runs need not repeat")
    with ThreadPoolExecutor(len(jobs)) as pool:
        try:
            futures = [pool.submit(job.run) for job in jobs]
            while wait(futures, _PROGRESS_PERIOD).not_done:
                _log.info("compiling: %.0f%%", 100 * sum(job.done for job in jobs) / total)
        finally:
            for job in jobs:
                job.stop()
    for future in futures:
        future.result()
    _log.info("compiled in %.0f s", time.monotonic() - began)


def load(entries: Sequence[EntryPoint]) -> list[Any]:
    groups, missing = list(map(internals.units_of, entries)), {}
    for unit in dict.fromkeys(unit for group in groups for unit in group if unit not in _loaded):
        name = unit.file_name()
        if code := cache.load(name, functools.partial(internals.rebuild, unit)):
            _loaded[unit] = code
        else:
            missing[unit] = cache.writable_path(name)
    if missing:
        _run(_schedule(missing))
    for unit, path in missing.items():
        _loaded[unit] = internals.rebuild(unit, cache.read(path))
    return [
        functools.partial(_loaded[kernel], *(_loaded[own] for own in callbacks))
        for kernel, *callbacks in groups
    ]


class _ProgressListener(event.Listener):
    """Writes an empty line for each step. That also ends a worker whose parent has gone."""

    def __init__(self) -> None:
        self._seen: set[Any] = set()

    def on_start(self, _event: Any) -> None:
        pass

    def on_end(self, ended: Any) -> None:
        function = ended.data["dispatcher"].py_func
        if function in STEPS and function not in self._seen:
            self._seen.add(function)
            try:
                os.write(1, b"\n")
            except OSError:
                os._exit(1)


@contextlib.contextmanager
def _locked(path: Path) -> Iterator[None]:
    """Wait for any other process that is making this file, as nodes that start together do."""
    path.with_suffix(".lock").touch(0o600)
    with open(path.with_suffix(".lock"), "wb") as lock:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def work() -> None:
    """Be a worker: compile the units on standard input."""
    gc.disable()  # Compiling makes millions of objects, which are costly to search.
    event.register("numba:compile", _ProgressListener())
    for unit, path in pickle.load(sys.stdin.buffer):
        if unit.file_name() != path.name:
            sys.exit("a worker imported another mlat_ros, Numba, llvmlite or NumPy than its parent")
        with _locked(path):
            if not path.exists():
                cache.write(path, internals.compile_to_bytes(unit))
    os._exit(0)
