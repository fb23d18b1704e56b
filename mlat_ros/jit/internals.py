"""Compiles, serialises and loads one entry point through Numba's private API."""

import pickle
import warnings
from collections.abc import Callable, Iterator
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from numba.core import serialize
from numba.core.ccallback import CFunc
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from mlat_ros.jit import cache, linking
from mlat_ros.jit.decorators import OPTIONS, STEPS, array_step, inline_step, register
from mlat_ros.jit.entry_points import EntryPoint, opened
from mlat_ros.jit.importing import numba

warnings.filterwarnings("ignore", "First-class function type feature is experimental")

_ARRAY_FIELDS = ("meminfo", "parent", "nitems", "itemsize", "data", "shape", "strides")


class Unit(NamedTuple):
    """An entry point in Numba's types. A kernel calls callbacks by address, so all can share it."""

    step: Callable[..., Any]
    arguments: tuple[Any, ...]
    result: Any = None
    adapter: Callable[..., Any] | None = None
    state: Any = None

    def function(self) -> Callable[..., Any]:
        return self.adapter(self.step, self.state) if self.adapter else self.step

    def file_name(self) -> str:
        return cache.file_name(
            self.step,
            (__name__, self.step.__module__),
            self.adapter and cache.source(self.adapter.__module__),
            str((self.arguments, self.result, self.state)),
            cpu_target.target_context.codegen().magic_tuple(),
        )


def units_of(entry: EntryPoint) -> list[Unit]:
    """Return a kernel's unit, and then those of its callbacks."""
    callbacks = [
        Unit(
            own.step,
            tuple(map(numba.typeof, own.arguments)),
            numba.typeof(own.result),
            own.adapter,
            numba.typeof(own.arguments[0].state),
        )
        for own in entry.callbacks
    ]
    addresses = [numba.types.FunctionType(own.result(*own.arguments)) for own in callbacks]
    return [Unit(entry.step, (*addresses, *map(numba.typeof, entry.arguments))), *callbacks]


def _build(unit: Unit, load: Callable[..., Any], save: Callable[..., Any] | None = None) -> Any:
    """Build a unit, with two functions in the place of Numba's cache."""
    hooks = SimpleNamespace(load_overload=load, save_overload=save, cache_path=None)
    if unit.result is None:
        kernel = numba.njit(no_cfunc_wrapper=True, nogil=True, **OPTIONS)(unit.function())
        kernel._cache = hooks
        return kernel.compile(unit.arguments)
    options = {"_nrt": STEPS[unit.step] is array_step, **OPTIONS}
    callback: Any = CFunc(unit.function(), (unit.arguments, unit.result), {}, options)
    callback._cache = hooks
    callback.compile()
    return callback


def rebuild(unit: Unit, content: bytes) -> Any:
    def load(_signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # All that loading needs. `refresh` would take a second more.
        return CompileResult._rebuild(context, *pickle.loads(content))

    return _build(unit, load)


def compile_to_bytes(unit: Unit) -> bytes:
    """Only a worker may call this, since it leaves Numba unfit to run what it compiles."""
    for step, mark in list(STEPS.items()):
        # Reference counting would cost more than the arithmetic.
        inlined = {"forceinline": True} if mark is inline_step else {}
        register(step, _nrt=mark is array_step, no_cfunc_wrapper=True, **inlined)
    linking.optimise_once(unit.function().__qualname__)
    results = []
    _build(unit, lambda *_: None, lambda _, own: results.append(serialize.dumps(own._reduce())))
    return results[0]


def memory_layout(state: Any) -> Iterator[int]:
    """Yield the words in which compiled code holds a tuple of arrays and records."""
    if isinstance(state, tuple):
        for part in state:
            yield from memory_layout(part)
    elif isinstance(state, np.ndarray):
        yield from (0, 0, state.size, state.itemsize, state.ctypes.data)
        yield from (*state.shape, *state.strides)
    else:
        yield np.frombuffer(state, np.uint8).ctypes.data


@numba.extending.type_callable(opened)  # type: ignore[untyped-decorator, unused-ignore]
def _type_opened(_context: Any) -> Any:
    return lambda handle, kind: kind.instance_type


@numba.extending.lower_builtin(opened, numba.types.Array, numba.types.TypeRef)  # type: ignore[untyped-decorator, unused-ignore]
def _lower_opened(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    assert context.data_model_manager[signature.args[0]]._fields == _ARRAY_FIELDS
    words = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    layout = context.get_value_type(signature.return_type)
    return builder.load(builder.bitcast(words, layout.as_pointer()))
