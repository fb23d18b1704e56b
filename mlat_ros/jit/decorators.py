"""Marks the hot path for Numba. Without Numba, the same source runs as Python."""

import functools
import importlib
import logging
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np


def _import_numba() -> tuple[Any, str]:
    """Return Numba, or else None and a line that gives the cause and the remedy.

    As it loads, Numba subclasses a type of `coverage` that Ubuntu 24.04's version lacks. We have no
    use for that, so `coverage` is hidden meanwhile.
    """
    coverage = sys.modules.get("coverage")
    sys.modules["coverage"] = cast(Any, None)
    try:
        importlib.import_module("numba.extending")
        return sys.modules["numba"], ""
    except Exception as error:  # A broken install can raise anything.
        said = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        cause, flags = f"is not installed properly ({said})", " --upgrade numba llvmlite"
        if isinstance(error, ModuleNotFoundError) and error.name == "numba":
            cause, flags = "is not installed", " numba"
        flags = " --user --break-system-packages" * (sys.prefix == sys.base_prefix) + flags
        return None, (
            f"Numba {cause}, so tracking runs uncompiled and is 400 times slower; "
            f"run: {sys.executable} -m pip install{flags}"
        )
    finally:
        del sys.modules["coverage"]
        if coverage:
            sys.modules["coverage"] = coverage


numba, NUMBA_PROBLEM = _import_numba()

F = TypeVar("F", bound=Callable[..., Any])

# NaN keeps its meaning under these flags: it marks a missing altitude and a failed fix.
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}
ALLOCATES: dict[Callable[..., Any], bool] = {}
"""Every marked function, and whether it makes arrays."""

_log = logging.getLogger(__name__)
_compiled: dict["EntryPoint", Any] = {}


def _marked(function: F, allocates: bool, **options: Any) -> F:
    ALLOCATES[function] = allocates
    if numba:
        options |= {"_nrt": allocates, "no_cfunc_wrapper": True, **OPTIONS}
        numba.extending.register_jitable(**options)(function)
    return function


def step(function: F) -> F:
    """Mark a function that kernels call and that allocates nothing.

    Reference counting is switched off in it, since it would cost more than the arithmetic.
    Called from Python it stays a Python function, which is how tests reach it.
    """
    return _marked(function, False)


def inline_step(function: F) -> F:
    """Mark a step that is handed a large part of the state, which a real call would copy."""
    return _marked(function, False, forceinline=True)


def array_step(function: F) -> F:
    """Mark a function that kernels call and that makes new arrays."""
    return _marked(function, True)


@functools.cache
def compiles() -> bool:
    if numba is None:
        _log.warning("%s", NUMBA_PROBLEM)
        return False
    warnings.filterwarnings("ignore", "First-class function type feature is experimental")
    return not numba.config.DISABLE_JIT


class EntryPoint(NamedTuple):
    """What is compiled as a whole: a kernel, which Python calls, or a plug, which a kernel does."""

    step: Callable[..., Any]
    arguments: tuple[Any, ...]
    """Numba's types."""
    result: Any = None
    """Only a plug has one."""
    adapter: Callable[..., Any] | None = None
    """Is given the step and `state`, and returns the function to compile in its place."""
    state: Any = None

    def function(self) -> Callable[..., Any]:
        return self.adapter(self.step, self.state) if self.adapter else self.step


def type_of(value: Any) -> Any:
    if not compiles():
        return None
    if isinstance(value, EntryPoint):
        return numba.types.FunctionType(value.result(*value.arguments))
    return numba.typeof(value)


def compiled(entries: Sequence[EntryPoint]) -> list[Any]:
    """Load entries from the cache. Those that it lacks are compiled first, side by side.

    A kernel checks no types, which would cost more than a small batch does. It must be given
    values like those that it was compiled for, in the same layout.
    """
    if not compiles():
        quiet = np.errstate(all="ignore")  # As compiled code: NaN, and no warning.
        return [own.step if own.adapter else quiet(own.step) for own in entries]
    if missing := [entry for entry in dict.fromkeys(entries) if entry not in _compiled]:
        from mlat_ros.jit import compiler

        _compiled.update(zip(missing, compiler.load(missing), strict=True))
    return [_compiled[entry] for entry in entries]


def kernel(function: F, arguments: tuple[Any, ...]) -> F:
    """Return a step compiled for values like these."""
    return cast(F, compiled([EntryPoint(function, tuple(map(type_of, arguments)))])[0])


def _words(state: Any) -> Iterator[int]:
    if isinstance(state, tuple):
        for part in state:
            yield from _words(part)
    elif isinstance(state, np.ndarray):
        yield from (0, 0, state.size, state.itemsize, state.ctypes.data)
        yield from (*state.shape, *state.strides)
    else:
        yield np.frombuffer(state, np.uint8).ctypes.data


def handle(state: Any) -> Any:
    """Hide the type of a tuple of arrays and records, so that one kernel can carry any of them.

    The handle lays it out as compiled code does. The caller must keep `state` alive.
    """
    return np.array(list(_words(state)), np.intp) if compiles() else state


def opened(handle: Any, kind: Any) -> Any:
    """Return the state behind a handle, given its type."""
    return handle


if numba:
    _ARRAY = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")

    @numba.extending.type_callable(opened)  # type: ignore[untyped-decorator, unused-ignore]
    def _type_opened(_context: Any) -> Any:
        return lambda handle, kind: kind.instance_type

    @numba.extending.lower_builtin(opened, numba.types.Array, numba.types.TypeRef)  # type: ignore[untyped-decorator, unused-ignore]
    def _lower_opened(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        assert context.data_model_manager[signature.args[0]]._fields == _ARRAY
        words = context.make_array(signature.args[0])(context, builder, arguments[0]).data
        layout = context.get_value_type(signature.return_type)
        return builder.load(builder.bitcast(words, layout.as_pointer()))
