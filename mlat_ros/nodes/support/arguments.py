"""Takes parameters out of the ROS arguments, to read them with our own reader.

rcl's reader fails on a byte-order mark, turns the address 123E45 into a number, and never
notices a misspelt name.
"""

from collections.abc import Sequence
from pathlib import Path

from mlat_ros.base.errors import InputError, closest, quoted
from mlat_ros.config.parameters import ALL_NAMES, Given, read_parameters, typed

_PARAMETER_FLAGS = ("--params-file", "-p", "--param")


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[tuple[str, str]]]:
    """Return what is left for rcl, and each parameter flag with its value."""
    rest, taken, for_ros, words = [], [], False, iter(arguments)
    for word in words:
        for_ros = word == "--ros-args" or (for_ros and word != "--")
        if for_ros and word in _PARAMETER_FLAGS:
            taken.append((word, next(words, "")))
        elif for_ros or word == "--":
            rest.append(word)
        else:
            raise InputError(f"unknown argument {quoted(word)}; use --ros-args -p NAME:=VALUE")
    return rest, taken


def given_parameters(taken: Sequence[tuple[str, str]], node: str) -> list[Given]:
    """Return, in order, the values for the node with this full name."""
    given = []
    # A launch file passes on the whole stack's parameters as -p, and always adds a file of its own.
    launched = any(flag == "--params-file" for flag, _ in taken)
    for flag, text in taken:
        if flag == "--params-file":
            given += read_parameters(Path(text), node)
            continue
        target, assigns, value = text.partition(":=")
        if not assigns:
            raise InputError(f"{flag} {text}: expected NAME:=VALUE")
        owner, _, name = target.rpartition(":")
        if owner.strip("/") in ("", node.strip("/"), node.rsplit("/", 1)[1]):
            is_list = value.startswith("[") and value.endswith("]")
            items = [_unquoted(item) for item in value[1:-1].split(",")]
            item = typed(name, items if is_list else _unquoted(value), f"parameter '{name}'")
            stray = not owner and name != "defaults" and (launched or not closest(name, ALL_NAMES))
            given.append(item._replace(shared=stray, foreign=stray))
    return given


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
