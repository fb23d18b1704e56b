"""Finds fonts for names in scripts that Matplotlib's own font lacks."""

import contextlib
import functools

from matplotlib import font_manager
from matplotlib.ft2font import FT2Font


@functools.cache
def _installed() -> list[str]:
    """Plain upright faces come first."""
    paths = font_manager.findSystemFonts()
    return sorted(paths, key=lambda path: ("Regular" not in path, "Sans" not in path, path))


def _covers(path: str, text: str) -> bool:
    with contextlib.suppress(OSError, RuntimeError):
        font = FT2Font(path)
        return bool(font.scalable) and all(font.get_char_index(ord(c)) for c in text if c != " ")
    return False


@functools.cache
def font_for(text: str) -> font_manager.FontProperties | None:
    """Return a font that has every letter, or None if this machine has none."""
    usual = font_manager.FontProperties()
    if text.isascii() or _covers(str(font_manager.findfont(usual)), text):
        return usual
    path = next((path for path in _installed() if _covers(path, text)), None)
    return font_manager.FontProperties(fname=path) if path else None
