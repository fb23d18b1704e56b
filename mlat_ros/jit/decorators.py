"""Marks the functions that kernels call. Called from Python, each stays a Python function."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

from mlat_ros.jit.importing import numba

F = TypeVar("F", bound=Callable[..., Any])

# NaN keeps its meaning under these flags: it marks a missing altitude and a failed fix.
OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract", "reassoc", "nsz", "arcp"},
}
STEPS: dict[Callable[..., Any], Callable[..., Any]] = {}
"""Every marked function, and the decorator that marked it."""


def step(function: F) -> F:
    """Mark a function that allocates nothing, and so needs no reference counting."""
    STEPS[function] = step
    return function


def inline_step(function: F) -> F:
    """Mark a step that is handed a large part of the state, which a real call would copy."""
    STEPS[function] = inline_step
    return function


def array_step(function: F) -> F:
    """Mark a function that makes new arrays."""
    STEPS[function] = array_step
    return function


@functools.cache
def register(function: Callable[..., Any], **options: Any) -> None:
    """Let compiled code call a step. Only a process that compiles need do so."""
    numba.extending.register_jitable(**OPTIONS, **options)(function)
