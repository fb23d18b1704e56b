"""Compiles entries side by side, in a process for each core, and tells how far they are."""

import contextlib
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

import numba
import numpy as np
from numba.core import event
from numba.core.ccallback import CFunc

from mlat_ros.jit import cache, linking
from mlat_ros.jit.decorators import ALLOCATES, OPTIONS, EntryPoint

_log = logging.getLogger(__name__)
_TELL_EVERY = 5.0  # Seconds.
_START, _MACHINE_CODE = 12.0, 0.3  # What a worker, and a step's code, cost against reading a step.
_MOST_WORKERS = 4  # Each takes up to a gigabyte, and more gain little.


def _steps(function: Callable[..., Any], found: set[Any]) -> set[Any]:
    """Add the marked functions that a function calls, however indirectly."""
    found.add(function)
    names, scope = function.__code__.co_names, function.__globals__
    modules = [vars(scope[name]) for name in names if isinstance(scope.get(name), ModuleType)]
    for value in (space.get(name) for space in (scope, *modules) for name in names):
        if callable(value) and value in ALLOCATES and value not in found:
            _steps(value, found)
    return found


def _built(entry: EntryPoint, path: Path) -> Any:
    """Load an entry from its file. If that fails, compile it here and write the file."""
    built: Any
    if entry.result is None:
        built = numba.njit(no_cfunc_wrapper=True, nogil=True, **OPTIONS)(entry.function())
        built._cache = cache.Stored(path)
        return built.compile(entry.arguments)
    options = {"_nrt": ALLOCATES[entry.step], **OPTIONS}
    built = CFunc(entry.function(), (entry.arguments, entry.result), {}, options)
    built._cache = cache.Stored(path)
    built.compile()
    return built


class _Job:
    """The entries of one worker, which reads the steps that they share only once."""

    def __init__(self) -> None:
        self.orders: list[tuple[EntryPoint, Path]] = []
        self.steps: set[Any] = set()
        self.size = self.done = 0.0
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False

    def size_with(self, steps: set[Any]) -> float:
        return (self.size or _START) + len(steps - self.steps) + _MACHINE_CODE * len(steps)

    def run(self) -> None:
        """A job that fails leaves no file, so `_built` compiles it and shows what went wrong."""
        paths = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
        if self._stopped:
            return
        with (
            contextlib.suppress(OSError),
            subprocess.Popen(
                [sys.executable, "-c", _WORKER],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"MLAT_IMPORT_PATH": paths, "OPENBLAS_NUM_THREADS": "1"},
            ) as self._process,
        ):
            assert self._process.stdin
            assert self._process.stdout
            self._process.stdin.write(pickle.dumps(self.orders))
            self._process.stdin.close()
            for count, _ in enumerate(self._process.stdout):
                self.done = _START + min(count, len(self.steps))
        self.done = self.size

    def stop(self) -> None:
        self._stopped = True
        if self._process:
            self._process.kill()


_WORKER = f"""import os, sys
sys.path[:] = os.environ["MLAT_IMPORT_PATH"].split(os.pathsep)
import mlat_ros.jit  # It must be the first to import Numba.
from {__name__} import work
work()"""


def _shared_out(orders: Sequence[tuple[EntryPoint, Path]]) -> list[_Job]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    jobs = [_Job() for _ in range(min(cores or 1, _MOST_WORKERS))]
    needs = [(_steps(order[0].step, set()), order) for order in orders]
    for steps, order in sorted(needs, key=lambda need: -len(need[0])):
        job = jobs[int(np.argmin([job.size_with(steps) for job in jobs]))]
        job.size, job.steps = job.size_with(steps), job.steps | steps
        job.orders.append(order)
    return [job for job in jobs if job.orders]


def _run(jobs: Sequence[_Job]) -> None:
    began, total = time.monotonic(), sum(job.size for job in jobs)
    _log.info("compiling, which later runs need not repeat")
    with ThreadPoolExecutor(len(jobs)) as pool:
        try:
            waiting = [pool.submit(job.run) for job in jobs]
            while wait(waiting, _TELL_EVERY).not_done:
                _log.info("compiling: %.0f%%", 100 * sum(job.done for job in jobs) / total)
        finally:
            for job in jobs:
                job.stop()
    _log.info("compiled in %.0f s", time.monotonic() - began)


def load(entries: Sequence[EntryPoint]) -> list[Any]:
    paths, orders = list(map(cache.path_of, entries)), []
    for entry, path in zip(entries, paths, strict=True):
        if not cache.Stored(path).content():
            if path.exists():
                _log.warning("%s is damaged, so it is made again", path)
            orders.append((entry, path))
    if orders:
        _run(_shared_out(orders))
    return list(map(_built, entries, paths))


class _Teller(event.Listener):
    """Writes a line for each step. That also ends a worker whose parent has gone."""

    def __init__(self) -> None:
        self._told: set[Any] = set()

    def on_start(self, _event: Any) -> None:
        pass

    def on_end(self, happened: Any) -> None:
        function = happened.data["dispatcher"].py_func
        if function in ALLOCATES and function not in self._told:
            self._told.add(function)
            try:
                os.write(1, b"\n")
            except OSError:
                os._exit(1)


@contextlib.contextmanager
def _alone_with(path: Path) -> Iterator[None]:
    """Wait for any other process that is making this file, as nodes that start together do."""
    with open(path.with_suffix(".lock"), "wb") as lock:
        with contextlib.suppress(ImportError, OSError):
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


def work() -> None:
    """Be a worker: compile the entries on standard input."""
    gc.disable()  # Compiling makes millions of objects, which are costly to search.
    event.register("numba:compile", _Teller())
    for entry, path in pickle.load(sys.stdin.buffer):
        linking.optimise_once(entry.function().__qualname__)
        with _alone_with(path):
            if not cache.Stored(path).content():
                _built(entry, path)
    os._exit(0)
