"""Compiles a kernel through Numba's public API alone, together with its callbacks.

Numba's own cache misses an edit of an imported module, depends on the install's path, and must be
writable. So it is only lent a temporary folder, whose files are kept as one file of our cache.
"""

import logging
import os
import pickle
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from llvmlite.binding import get_host_cpu_name

from mlat_ros.jit import cache
from mlat_ros.jit.decorators import OPTIONS, STEPS, register
from mlat_ros.jit.entry_points import Handle
from mlat_ros.jit.importing import IMPORTED_AT, numba

_log = logging.getLogger(__name__)


class _Wrapper:
    """The source of a kernel that calls a step, and that is passed each tuple field by field.

    Given a large tuple, Numba before 0.61 takes milliseconds and leaks memory at every call.
    """

    def __init__(self, steps: Sequence[Callable[..., Any]], arguments: tuple[Any, ...]) -> None:
        self.scope: dict[str, Any] = {f"step{index}": step for index, step in enumerate(steps)}
        self.fields: dict[str, Any] = {}  # Where each is in the arguments, and its type.
        step, *given = self.scope
        given += (self._expression(own, f"arguments[{i}]") for i, own in enumerate(arguments))
        parameters = (f"field{index + 1}" for index in range(len(self.fields)))
        self.source = f"({', '.join(parameters)}): return {step}({', '.join(given)})"

    def _expression(self, value: Any, place: str) -> str:
        """Return source that puts a value together again."""
        if isinstance(value, Handle):
            return self._expression(value.state, f"{place}.state")
        if not isinstance(value, tuple):
            self.fields[place] = numba.typeof(value)
            return f"field{len(self.fields)}"
        parts = "".join(self._expression(own, f"{place}[{i}]") + "," for i, own in enumerate(value))
        if type(value) is tuple:
            return f"({parts})"
        self.scope[name := f"{type(value).__name__}{len(self.scope)}"] = type(value)
        return f"{name}({parts})"


def _compile(name: str, wrapper: _Wrapper, files: dict[str, bytes]) -> Any:
    """Return the kernel. `files` has Numba's cache of it, if any, and is brought up to date."""
    symbol = Path(name).stem.replace("-", "_")  # No two kernels in a process may share one.
    text, types = f"def {symbol}{wrapper.source}", tuple(wrapper.fields.values())
    with tempfile.TemporaryDirectory() as folder:
        module, cached = Path(folder, "kernel.py"), Path(folder, "__pycache__")
        module.write_text(text)
        os.utime(module, (0, 0))  # Numba takes another date for an edit.
        cached.mkdir()
        for file, content in files.items():
            (cached / file).write_bytes(content)
        scope = wrapper.scope | {"__name__": __name__}
        exec(compile(text, module, "exec"), scope)
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, ""  # That is, beside the module.
        try:
            kernel = numba.njit([types], cache=True, nogil=True, **OPTIONS)(scope[symbol])
        finally:
            numba.config.CACHE_DIR = usual
        files.update((path.name, path.read_bytes()) for path in cached.iterdir())
    return eval(f"lambda *arguments: kernel({', '.join(wrapper.fields)})", {"kernel": kernel})


def load(steps: Sequence[Callable[..., Any]], arguments: tuple[Any, ...]) -> Any:
    """Return a kernel that calls the first step with the others and with its own arguments."""
    modules = [__name__, *(step.__module__ for step in steps)]
    processor = numba.config.CPU_NAME or get_host_cpu_name()
    callbacks = [(step.__module__, step.__qualname__) for step in steps[1:]]
    wrapper = _Wrapper(steps, arguments)
    types = list(map(str, wrapper.fields.values()))
    name = cache.file_name(steps[0], modules, callbacks, wrapper.source, types, processor)

    def rebuild(content: bytes) -> Any:
        kernel = _compile(name, wrapper, files := pickle.loads(content))
        if files != pickle.loads(content):
            raise ValueError("Numba did not accept it")
        return kernel

    if kernel := cache.load(name, rebuild):
        return kernel
    began, files = time.monotonic(), dict[str, bytes]()
    _log.info("compiling %s, which later runs need not repeat", steps[0].__name__)
    for step in list(STEPS):
        register(step)
    kernel, path = _compile(name, wrapper, files), cache.writable_path(name)
    _log.info("compiled in %.0f s", time.monotonic() - began)
    try:
        dates = [os.path.getmtime(str(sys.modules[own].__file__)) for own in cache.sources(modules)]
        # After an edit, the name may stand for other code than was imported and compiled.
        if not any(IMPORTED_AT < date <= time.time() for date in dates):
            cache.write(path, pickle.dumps(files))
    except OSError as error:
        _log.warning("%s: cannot be written: %s", path, error.strerror)
    return kernel
