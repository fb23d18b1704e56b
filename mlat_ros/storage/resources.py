"""Finds shipped files in a checkout, a colcon install or a wheel."""

from pathlib import Path


def shipped(name: str, folder: str = "config") -> Path:
    """Return the path of a file in the project's `config` or `msg` folder."""
    package = Path(__file__).parents[1]
    installed = package / "share" / folder
    return (installed if installed.is_dir() else package.parent / folder) / name
