"""The one error that users are meant to see."""

import difflib
from collections.abc import Iterable


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause, and needs no traceback."""


def closest(word: str, known: Iterable[str]) -> str | None:
    """Return the known word that `word` is probably a misspelling of."""
    matches = difflib.get_close_matches(word.lower(), list(known), n=1, cutoff=0.8)
    return matches[0] if matches else None


def suggestion(word: str, known: Iterable[str]) -> str:
    """Return a clause to append to a message about an unknown `word`."""
    match = closest(word, known)
    return f"; did you mean '{match}'?" if match else ""


def quoted(text: object) -> str:
    """Quote a user's value for a one-line message, however long or odd it is."""
    shown = str(text)
    return repr(shown if len(shown) <= 60 else shown[:57] + "...")
