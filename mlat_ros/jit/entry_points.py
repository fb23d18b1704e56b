"""Turns steps into kernels: by the fast path, by the fallback, or as plain Python."""

import functools
import importlib
import logging
import os
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import numpy as np

from mlat_ros.jit.decorators import F
from mlat_ros.jit.importing import compiles, numba

_TRIED = re.compile(r"0\.6[2-8]\.\d+")  # The releases of Numba that take the fast path.

_log = logging.getLogger(__name__)
_kernels: dict[Any, Callable[..., Any]] = {}
_fast_path_failed = False


class EntryPoint(NamedTuple):
    """A kernel, which Python calls, or a callback, which a kernel calls."""

    step: Callable[..., Any]
    arguments: tuple[Any, ...]
    """Values like those that it will be given. A callback's first is a `handle`."""
    callbacks: tuple["EntryPoint", ...] = ()
    """A kernel's step gets these before its arguments."""
    result: Any = None
    """A value like those that a callback returns."""
    adapter: Callable[..., Any] | None = None
    """Given a callback's step and its state's type, returns a function that opens the handle."""


class Handle(np.ndarray[Any, Any]):
    state: Any


def handle(state: Any) -> Any:
    """Hide the type of a tuple of arrays and records, so that one kernel can carry any of them.

    The result may be an argument of a kernel, or a field of one. Only the fast path hides anything.
    """
    if not (compiles() and _fast_path()):
        return state
    from mlat_ros.jit.internals import memory_layout

    hidden = np.array(list(memory_layout(state)), np.intp).view(Handle)
    hidden.state = state
    return hidden


def opened(handle: Any, kind: Any) -> Any:
    """In an adapter, return the state behind a handle, given its type."""
    return handle.state


def _without_handles(value: Any) -> Any:
    if isinstance(value, tuple) and Handle in map(type, value):
        return cast(Any, value)._make(map(_without_handles, value))
    return value.state if isinstance(value, Handle) else value


def _kind(value: Any) -> Any:
    """Return what decides a value's type in Numba, which itself takes milliseconds to tell."""
    if isinstance(value, tuple):
        return type(value), *map(_kind, value)
    if isinstance(value, np.ndarray | np.void):
        return type(value), value.dtype, value.ndim, value.flags.c_contiguous, value.flags.writeable
    return type(value)


@functools.cache
def _fast_path() -> Any:
    """Return the module that loads kernels through Numba's private API, or None."""
    if os.environ.get("MLAT_NUMBA_FALLBACK", "0") in ("", "0"):
        try:
            if _TRIED.fullmatch(numba.__version__):
                return importlib.import_module("mlat_ros.jit.workers")
        except Exception as error:
            _give_up_fast_path(error)
    return None


def _give_up_fast_path(error: Exception) -> None:
    global _fast_path_failed
    _fast_path_failed = True
    cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
    _log.warning("the fast path failed (%s), so Numba's slower public API is used", cause)


def compiled(entries: Sequence[EntryPoint]) -> list[Any]:
    """Return kernels with their callbacks bound. Those that the cache lacks are compiled first.

    A kernel may check no types, which would cost more than a small batch does. It must be given
    values like those that it was compiled for, in the same layout.
    """
    steps = [(entry.step, *(own.step for own in entry.callbacks)) for entry in entries]
    if not compiles():
        quiet = np.errstate(all="ignore")  # As compiled code: NaN, and no warning.
        return [functools.partial(quiet(step), *callbacks) for step, *callbacks in steps]
    types = [tuple(_kind(_without_handles(v)) for v in own.arguments) for own in entries]
    keys = list(zip(steps, types, strict=True))
    missing = {key: entry for key, entry in zip(keys, entries, strict=True) if key not in _kernels}
    if missing and _fast_path() and not _fast_path_failed:
        try:
            _kernels.update(zip(missing, _fast_path().load(list(missing.values())), strict=True))
        except Exception as error:
            _give_up_fast_path(error)
    for key, entry in missing.items():
        if key not in _kernels:
            from mlat_ros.jit import fallback

            _kernels[key] = fallback.load(key[0], entry.arguments)
    return [_kernels[key] for key in keys]


def kernel(function: F, arguments: tuple[Any, ...]) -> F:
    """Return a step compiled for values like these."""
    return cast(F, compiled([EntryPoint(function, arguments)])[0])
