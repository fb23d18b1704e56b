"""Compiles entries side by side, each in a process of its own, and tells how far they are."""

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
from numba.core import event
from numba.core.ccallback import CFunc

from mlat_ros.base import cache, linking
from mlat_ros.base.jit import ALLOCATES, OPTIONS, Entry

_log = logging.getLogger(__name__)
_TELL_EVERY = 5.0  # Seconds.
_LAST_SHARE = 0.25  # Of an entry's time, which goes to machine code after its steps are read.


def _steps(function: Callable[..., Any], found: set[Any]) -> set[Any]:
    """Add the marked functions that a function calls, however indirectly."""
    found.add(function)
    names, scope = function.__code__.co_names, function.__globals__
    modules = [vars(scope[name]) for name in names if isinstance(scope.get(name), ModuleType)]
    for value in (space.get(name) for space in (scope, *modules) for name in names):
        if callable(value) and value in ALLOCATES and value not in found:
            _steps(value, found)
    return found


def _built(entry: Entry, path: Path) -> Any:
    """Load an entry from its file. If that fails, compile it here and write the file."""
    built: Any
    if entry.result is None:
        built = numba.njit(no_cfunc_wrapper=True, **OPTIONS)(entry.function())
        built._cache = cache.Stored(path)
        return built.compile(entry.arguments)
    options = {"_nrt": ALLOCATES[entry.step], **OPTIONS}
    built = CFunc(entry.function(), (entry.arguments, entry.result), {}, options)
    built._cache = cache.Stored(path)
    built.compile()
    return built


class _Job:
    def __init__(self, entry: Entry, path: Path) -> None:
        self._order = pickle.dumps((entry, path))
        self.size, self.done = len(_steps(entry.step, set())), 0.0
        self._process: subprocess.Popen[bytes] | None = None
        self._stopped = False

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
            self._process.stdin.write(self._order)
            self._process.stdin.close()
            for count, _ in enumerate(self._process.stdout):
                self.done = min(count, self.size) * (1 - _LAST_SHARE)
        self.done = self.size

    def stop(self) -> None:
        self._stopped = True
        if self._process:
            self._process.kill()


_WORKER = f"""import os, sys
sys.path[:] = os.environ["MLAT_IMPORT_PATH"].split(os.pathsep)
from {__name__} import work
work()"""


def _run(jobs: Sequence[_Job]) -> None:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    began, total = time.monotonic(), sum(job.size for job in jobs)
    _log.info("compiling, which later runs need not repeat")
    with ThreadPoolExecutor(cores) as pool:
        try:
            waiting = [pool.submit(job.run) for job in sorted(jobs, key=lambda job: -job.size)]
            while wait(waiting, _TELL_EVERY).not_done:
                _log.info("compiling: %.0f%%", 100 * sum(job.done for job in jobs) / total)
        finally:
            for job in jobs:
                job.stop()
    _log.info("compiled in %.0f s", time.monotonic() - began)


def load(entries: Sequence[Entry]) -> list[Any]:
    paths, jobs = list(map(cache.path_of, entries)), []
    for entry, path in zip(entries, paths, strict=True):
        if not cache.Stored(path).content():
            if path.exists():
                _log.warning("%s is damaged, so it is made again", path)
            jobs.append(_Job(entry, path))
    if jobs:
        _run(jobs)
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
    """Be a worker: compile the entry on standard input."""
    gc.disable()  # Compiling makes millions of objects, which are costly to search.
    entry, path = pickle.load(sys.stdin.buffer)
    event.register("numba:compile", _Teller())
    linking.optimise_once(entry.function().__qualname__)
    with _alone_with(path):
        _built(entry, path)
    os._exit(0)
