"""All that knows Numba. `internals`, `linking` and `workers` alone use its private API."""

from mlat_ros.jit.cache import lasting_folders
from mlat_ros.jit.decorators import array_step, inline_step, step
from mlat_ros.jit.entry_points import EntryPoint, compiled, handle, kernel, opened
from mlat_ros.jit.importing import NUMBA_PROBLEM, compiles

__all__ = [
    "NUMBA_PROBLEM",
    "EntryPoint",
    "array_step",
    "compiled",
    "compiles",
    "handle",
    "inline_step",
    "kernel",
    "lasting_folders",
    "opened",
    "step",
]
