"""Imports Numba, or says why it cannot."""

import functools
import importlib
import logging
import sys
import time
from typing import Any, cast

IMPORTED_AT = time.time()

_log = logging.getLogger(__name__)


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


@functools.cache
def compiles() -> bool:
    if numba is None:
        _log.warning("%s", NUMBA_PROBLEM)
        return False
    return not numba.config.DISABLE_JIT
