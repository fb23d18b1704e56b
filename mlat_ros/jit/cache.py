"""Keeps compiled code between runs, in folders that no other user can write."""

import atexit
import contextlib
import functools
import hashlib
import inspect
import logging
import os
import re
import shutil
import stat
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

from mlat_ros.jit.importing import numba

_log = logging.getLogger(__name__)
_IMPORT = re.compile(r"^from (mlat_ros[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_CHECKSUM_BYTES = hashlib.sha256().digest_size


@functools.cache
def _is_private_group(user_id: int, group_id: int) -> bool:
    """Tell whether a group is a user's own, as Ubuntu gives to each along with umask 002."""
    import grp
    import pwd

    try:
        name, group = pwd.getpwuid(user_id).pw_name, grp.getgrgid(group_id)
    except KeyError:
        return False
    primary = (user.pw_name for user in pwd.getpwall() if user.pw_gid == group_id)
    return {group.gr_name, *group.gr_mem, *primary} == {name}


def _others_can_write(path: Path, is_parent: bool) -> bool:
    try:
        status = path.lstat()
    except FileNotFoundError:  # Another process is making it again.
        return False
    if status.st_uid not in (0, os.geteuid()):
        return True
    if is_parent and status.st_mode & stat.S_ISVTX:  # Sticky, as /tmp: none can replace ours.
        return False
    if status.st_mode & (stat.S_IWGRP | stat.S_IWOTH) != stat.S_IWGRP:
        return bool(status.st_mode & stat.S_IWOTH)
    with contextlib.suppress(AttributeError, OSError):
        if "system.posix_acl_access" in os.listxattr(path):  # The group's bits are then a mask.
            return True
    return not _is_private_group(status.st_uid, status.st_gid)


@functools.cache
def _safe_folder(base: str) -> Path | None:
    """Make the folder under `base` and return it, unless loading from it would be a risk."""
    folder = Path(os.path.realpath(Path(base, "mlat_ros")))
    try:
        for path in (*reversed(folder.parents), folder):
            path.mkdir(0o755, exist_ok=True)
        files = [path for path in folder.iterdir() if path.suffix == ".code"]
        for path in (*folder.parents, folder, *files) if os.name == "posix" else ():
            if _others_can_write(path, path in folder.parents):
                _log.warning(
                    f"the cache {folder} is not used, since another user can write {path}; "
                    "delete the cache and let only yourself or root write there (chown, "
                    "chmod go-w), or set NUMBA_CACHE_DIR to another folder"
                )
                return None
    except OSError:
        return None
    return folder


@functools.cache
def _temporary_folder() -> Path:
    _log.warning("no writable cache folder, so every start compiles; set NUMBA_CACHE_DIR")
    atexit.register(shutil.rmtree, folder := tempfile.mkdtemp(), ignore_errors=True)
    return Path(folder)


def _folders() -> Iterator[Path]:
    """Yield the folders to search, of which only the last is writable."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for base in (os.environ.get("NUMBA_CACHE_DIR"), home):
        if base and (folder := _safe_folder(base)):
            yield folder
            if os.access(folder, os.W_OK):
                return
    yield _temporary_folder()


def lasting_folders() -> list[Path]:
    """Return the cache's folders, or none if new code would be kept for this run only."""
    folders = list(_folders())
    return [] if _temporary_folder.cache_info().currsize else folders


def writable_path(name: str) -> Path:
    return list(_folders())[-1] / name


@functools.cache
def source(module: str) -> str:
    return Path(inspect.getfile(sys.modules[module])).read_text(encoding="utf-8")


def sources(modules: Iterable[str]) -> dict[str, str]:
    """Return the modules' sources, and those of all ours that they import, however indirectly."""
    found, waiting = {}, list(modules)
    while waiting:
        if (module := waiting.pop()) not in found and module in sys.modules:
            found[module] = source(module)
            for parent, names in _IMPORT.findall(found[module]):
                waiting += (parent, *(f"{parent}.{name}" for name in re.findall(r"\w+", names)))
    return found


def file_name(step: Callable[..., Any], modules: Iterable[str], *details: Any) -> str:
    """Name a file after all that its code depends on, of which no path or date is a part."""
    versions = [sys.modules[name].__version__ for name in ("numba", "llvmlite", "numpy")]
    made_of = (
        (step.__module__, step.__qualname__, sorted(sources(modules).items()), details),
        (versions, sys.version_info[:2], numba.config.BOUNDSCHECK),
    )
    return f"{step.__name__}-{hashlib.sha256(repr(made_of).encode()).hexdigest()[:20]}.code"


def _checksum(path: Path, content: bytes) -> bytes:
    return hashlib.sha256(path.name.encode() + content).digest()


def read(path: Path) -> bytes:
    data = path.read_bytes()
    if _checksum(path, data[_CHECKSUM_BYTES:]) != data[:_CHECKSUM_BYTES]:
        raise ValueError("its checksum is wrong")
    return data[_CHECKSUM_BYTES:]


def write(path: Path, content: bytes) -> None:
    partial = Path(f"{path}.{os.getpid()}")
    try:
        partial.touch(0o644)
        partial.write_bytes(_checksum(path, content) + content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def load(name: str, rebuild: Callable[[bytes], Any]) -> Any:
    """Rebuild code from the first file of this name that loads. Return None if none does."""
    failures = {}
    for path in (folder / name for folder in _folders()):
        try:
            return rebuild(read(path))
        except Exception as error:  # Unpickling can raise anything.
            if os.path.exists(path):
                failures[path] = error
    for path, cause in failures.items():
        _log.warning("%s is damaged or unreadable (%.100r), so it is made again", path, cause)
        with contextlib.suppress(OSError):
            path.unlink()
    return None
