"""Compiles the hot path with Numba. Without Numba, the same source runs as Python."""

import contextlib
import functools
import gc
import hashlib
import inspect
import logging
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

try:
    import numba
    from numba.extending import register_jitable
except ImportError:
    numba = None  # type: ignore[assignment, unused-ignore]

F = TypeVar("F", bound=Callable[..., Any])

_log = logging.getLogger(__name__)
# NaN keeps its meaning under these flags: it marks a missing altitude and a failed fix.
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}
_IMPORT = re.compile(r"^from (mlat_ros[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_allocating: set[Callable[..., Any]] = set()
_compiled: dict[object, Any] = {}


def step(function: F) -> F:
    """Mark a function that kernels call and that allocates nothing.

    Reference counting is switched off in it, since it would cost more than the arithmetic.
    Called from Python it stays a Python function, which is how tests reach it.
    """
    return cast(F, register_jitable(_nrt=False, **_OPTIONS)(function)) if numba else function


def inline_step(function: F) -> F:
    """Mark a step that is handed a large part of the state, which a real call would copy."""
    options = {"_nrt": False, "forceinline": True, **_OPTIONS}
    return cast(F, register_jitable(**options)(function)) if numba else function


def array_step(function: F) -> F:
    """Mark a function that kernels call and that makes new arrays."""
    _allocating.add(function)
    return cast(F, register_jitable(_nrt=True, **_OPTIONS)(function)) if numba else function


def kernel(function: F, arguments: tuple[Any, ...]) -> F:
    """Compile a step as an entry point, or load it from the cache.

    The result checks no types, which would cost more than a small batch does. It must be given
    values like these, in the same layout.
    """
    if not _compiles():
        return np.errstate(all="ignore")(function)  # As compiled code: NaN, no warning.
    key = (function, tuple(map(numba.typeof, arguments)))
    if key not in _compiled:
        with _compiling(function) as cache:
            _compiled[key] = numba.njit(cache=cache, **_OPTIONS)(function)
            _compiled[key].compile(key[1])
    return cast(F, _compiled[key].get_overload(key[1]))


def plug(function: F, arguments: tuple[Any, ...], result: Any) -> F:
    """Compile a step by itself, for values like these, so that a kernel can take it as an argument.

    The kernel then calls it by address, and is compiled once for all steps of the same types.
    """
    if not _compiles():
        return function
    if function not in _compiled:
        signature = numba.typeof(result)(*map(numba.typeof, arguments))
        with _compiling(function) as cache:
            compiler = numba.cfunc(signature, cache=cache, _nrt=function in _allocating, **_OPTIONS)
            _compiled[function] = compiler(function)
    return cast(F, _compiled[function])


@functools.cache
def _compiles() -> bool:
    if numba is None:
        _log.warning("Numba is not installed, so the tracker runs uncompiled and far slower")
        return False
    warnings.filterwarnings("ignore", "First-class function type feature is experimental")
    return not cast(Any, numba.config).DISABLE_JIT


@contextlib.contextmanager
def _compiling(function: Callable[..., Any]) -> Iterator[bool]:
    """Point Numba at the function's cache, and tell whether there is one."""
    folder, config = _cache_folder(function.__module__), cast(Any, numba.config)
    if not (folder and any(folder.glob(f"*/*.{function.__name__}-*.nbi"))):
        _announce()
    users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
    collecting = gc.isenabled()
    gc.disable()  # Compiling makes millions of objects, which are costly to search.
    try:
        yield folder is not None
    finally:
        config.CACHE_DIR = users_folder
        if collecting:
            gc.enable()


@functools.cache
def _announce() -> None:
    _log.info("compiling the tracker; this happens once and can take a minute")


def _gather_sources(module: str, sources: dict[str, str]) -> None:
    """Add a module's source, and that of each of ours that it imports."""
    if module in sources or module not in sys.modules:
        return
    sources[module] = Path(inspect.getfile(sys.modules[module])).read_text(encoding="utf-8")
    for parent, names in _IMPORT.findall(sources[module]):
        for name in (parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))):
            _gather_sources(name, sources)


@functools.cache
def _cache_folder(module: str) -> Path | None:
    """Return a writable folder, outside the install, that is named after the compiled sources.

    Numba checks only the entry point's file for changes, so the name covers the files it calls.
    """
    sources: dict[str, str] = {}
    _gather_sources(module, sources)
    digest = hashlib.sha256(repr(sorted(sources.items())).encode()).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        folder = Path(base, "mlat_ros", digest)
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    _warn_uncached()
    return None


@functools.cache
def _warn_uncached() -> None:
    _log.warning("no writable cache folder, so every start compiles; set NUMBA_CACHE_DIR")
