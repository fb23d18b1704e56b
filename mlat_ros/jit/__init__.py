"""All that knows Numba."""

from mlat_ros.jit.decorators import (
    NUMBA_PROBLEM,
    EntryPoint,
    array_step,
    compiled,
    compiles,
    handle,
    inline_step,
    kernel,
    opened,
    step,
    type_of,
)

__all__ = [
    "NUMBA_PROBLEM",
    "EntryPoint",
    "array_step",
    "compiled",
    "compiles",
    "handle",
    "inline_step",
    "kernel",
    "opened",
    "step",
    "type_of",
]
