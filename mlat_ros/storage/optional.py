"""Libraries that only some formats need."""

import contextlib
import importlib
from pathlib import Path
from typing import Any

from mlat_ros.base.errors import InputError

_EXTRAS = {
    "Parquet": ("fast", "pyarrow", ["pyarrow.parquet"]),
    "a workbook": ("xlsx", "openpyxl", ["openpyxl"]),
    "Zstandard": ("zstd", "backports.zstd", ["compression.zstd", "backports.zstd"]),
}
"""For each format: our extra, the package in it, and the modules of which one will do."""


def import_optional(kind: str, path: Path) -> Any:
    """Return the module that reads and writes a format, or say what to install."""
    extra, package, modules = _EXTRAS[kind]
    for module in modules:
        with contextlib.suppress(ImportError):
            return importlib.import_module(module)
    raise InputError(f"{path}: {kind} needs the extra '{extra}': pip install {package}")
