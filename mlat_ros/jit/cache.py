"""Keeps compiled code between runs, wherever the package is installed."""

import atexit
import contextlib
import functools
import hashlib
import inspect
import logging
import os
import pickle
import re
import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys

from mlat_ros.jit.decorators import EntryPoint

_log = logging.getLogger(__name__)
_IMPORT = re.compile(r"^from (mlat_ros[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SEAL = hashlib.sha256().digest_size


@functools.cache
def folder() -> Path:
    """Return a writable folder outside the install, or else one that lasts for this run."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in filter(None, (os.environ.get("NUMBA_CACHE_DIR"), home)):
        with contextlib.suppress(OSError):
            Path(base, "mlat_ros").mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=Path(base, "mlat_ros")).close()
            return Path(base, "mlat_ros")
    _log.warning("no writable cache folder, so every start compiles; set NUMBA_CACHE_DIR")
    atexit.register(shutil.rmtree, passing := tempfile.mkdtemp(), ignore_errors=True)
    return Path(passing)


def is_temporary() -> bool:
    return folder().name != "mlat_ros"


@functools.cache
def _source(module: str) -> str:
    return Path(inspect.getfile(sys.modules[module])).read_text(encoding="utf-8")


def sources(module: str, found: dict[str, str]) -> dict[str, str]:
    """Add a module's source, and that of each of ours that it imports, however indirectly."""
    if module not in found and module in sys.modules:
        found[module] = _source(module)
        for parent, names in _IMPORT.findall(found[module]):
            for name in (parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names))):
                sources(name, found)
    return found


def path_of(entry: EntryPoint) -> Path:
    """Name the file after all that its code depends on, of which no path or date is a part."""
    made_of = (
        sorted(sources(entry.step.__module__, {}).items()),
        _source("mlat_ros.jit.compiler"),
        entry.adapter and _source(entry.adapter.__module__),
        str((entry.arguments, entry.result, entry.state)),
        (numba.__version__, np.__version__, sys.version_info[:2], numba.config.BOUNDSCHECK),  # type: ignore[attr-defined, unused-ignore]
        cpu_target.target_context.codegen().magic_tuple(),
    )
    digest = hashlib.sha256(repr(made_of).encode()).hexdigest()[:20]
    return folder() / f"{entry.step.__name__}-{digest}.code"


class Stored:
    """One entry's file, as Numba's dispatchers expect of a cache. It begins with its checksum."""

    def __init__(self, path: Path) -> None:
        self.cache_path = path

    def content(self) -> bytes:
        """Return nothing if the file is missing or damaged."""
        try:
            data = self.cache_path.read_bytes()
        except OSError:
            return b""
        return data[_SEAL:] if hashlib.sha256(data[_SEAL:]).digest() == data[:_SEAL] else b""

    def load_overload(self, _signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # All that loading needs. `refresh` would take a second more.
        content = self.content()
        return CompileResult._rebuild(context, *pickle.loads(content)) if content else None

    def save_overload(self, _signature: Any, result: Any) -> None:
        content, partial = serialize.dumps(result._reduce()), f"{self.cache_path}.{os.getpid()}"
        try:
            Path(partial).write_bytes(hashlib.sha256(content).digest() + content)
            os.replace(partial, self.cache_path)
        except OSError as error:
            _log.warning("%s: cannot be written: %s", self.cache_path, error.strerror)
            with contextlib.suppress(OSError):
                os.unlink(partial)
