"""Compiles the hot path with Numba. Without Numba, the same source runs as Python."""

import contextlib
import functools
import hashlib
import logging
import os
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

try:
    import numba
    from numba.extending import register_jitable
except ImportError:
    numba = None  # type: ignore[assignment, unused-ignore]

F = TypeVar("F", bound=Callable[..., Any])

_COMPILED = ("base", "calibration", "estimation", "tracking")
_log = logging.getLogger(__name__)
# NaN keeps its meaning under these flags: it marks a missing altitude and a failed fix.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc", "nsz"}}


def step(function: F) -> F:
    """Mark a function that kernels call and that allocates nothing.

    Reference counting is switched off in it, since it would cost more than the arithmetic.
    Called from Python it stays a Python function, which is how tests reach it.
    """
    return cast(F, register_jitable(_nrt=False, **_OPTIONS)(function)) if numba else function


def array_step(function: F) -> F:
    """Mark a function that kernels call and that makes new arrays."""
    return cast(F, register_jitable(_nrt=True, **_OPTIONS)(function)) if numba else function


def kernel(function: F) -> F:
    """Mark an entry point: compiled at its first call, and cached on disk."""

    @functools.cache
    def compiled() -> Any:
        if numba is None:
            _warn_uncompiled()
            return np.errstate(all="ignore")(function)  # As compiled code: NaN, not a warning.
        folder = _cache_folder()
        config: Any = numba.config
        users_folder, config.CACHE_DIR = config.CACHE_DIR, str(folder or "")
        try:
            dispatcher = numba.njit(cache=folder is not None, **_OPTIONS)(function)
        finally:
            config.CACHE_DIR = users_folder
        if not (folder and any(folder.glob(f"*/*.{function.__name__}-*.nbi"))):
            _log.info("compiling the tracker; this happens once and can take a minute")
        return dispatcher

    @functools.wraps(function)
    def call(*arguments: Any) -> Any:
        return compiled()(*arguments)

    return cast(F, call)


@functools.cache
def _warn_uncompiled() -> None:
    _log.warning("Numba is not installed, so the tracker runs uncompiled and far slower")


@functools.cache
def _cache_folder() -> Path | None:
    """Return a writable folder, outside the install, that is named after the compiled sources.

    Numba checks only the entry point's file for changes, so the name covers the files it calls.
    """
    package = Path(__file__).parents[1]
    sources = sorted(path for name in _COMPILED for path in (package / name).rglob("*.py"))
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        folder = Path(base, "mlat_ros", digest)
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    _log.warning("no writable cache folder, so every start compiles; set NUMBA_CACHE_DIR")
    return None
