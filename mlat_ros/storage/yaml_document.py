"""YAML whose scalars stay text until their meaning is known, so that 123E45 stays an address."""

import contextlib
import logging
from collections.abc import Callable, Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import yaml

from mlat_ros.base.errors import InputError, closest, quoted
from mlat_ros.base.values import parse_number
from mlat_ros.storage.text import MEGABYTE, read_text

T = TypeVar("T")

MAX_BYTES = 16 * MEGABYTE
MAX_DEPTH = 32
MAX_VALUES = 1_000_000

Fields = dict[str, "Entry"]
_log = logging.getLogger(__name__)
_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)


@dataclass(frozen=True)
class Entry:
    """A value in a YAML file, which knows where it stands."""

    node: Any
    path: Path
    label: str = ""

    def error(self, cause: str) -> InputError:
        place = f"line {self.node.start_mark.line + 1}" + (f", {self.label}" if self.label else "")
        return InputError(f"{self.path}: {place}: {cause}")

    @property
    def is_mapping(self) -> bool:
        return isinstance(self.node, yaml.MappingNode)

    @property
    def is_list(self) -> bool:
        return isinstance(self.node, yaml.SequenceNode)

    @property
    def is_blank(self) -> bool:
        plain = isinstance(self.node, yaml.ScalarNode) and not self.node.style
        return plain and self.node.value.lower() in ("", "~", "null")

    def text(self) -> str:
        if not isinstance(self.node, yaml.ScalarNode):
            raise self.error("expected a single value")
        return str(self.node.value).strip()

    def parsed(self, parse: Callable[[str], T]) -> T:
        text = self.text()
        try:
            return parse(text)
        except ValueError as error:
            raise self.error(str(error)) from None

    def number(self, low: float = -1e8, high: float = 1e8) -> float:
        value = self.parsed(parse_number)
        if not low <= value <= high:
            raise self.error(f"{value:g} is outside {low:g} to {high:g}")
        return value

    def items(self) -> list["Entry"]:
        if not self.is_list:
            raise self.error("expected a list")
        return [Entry(node, self.path, self.label) for node in self.node.value]

    def mapping(self) -> Fields:
        if not self.is_mapping:
            raise self.error("expected keys with values, such as 'name: value'")
        merged: Fields = {}
        own: Fields = {}
        for key_node, node in self.node.value:
            key = Entry(key_node, self.path, self.label).text()
            entry = Entry(node, self.path, key)
            if key == "<<":
                for source in entry.items() if entry.is_list else [entry]:
                    merged = source.mapping() | merged
            elif key in own:
                raise entry.error("this key is given twice")
            else:
                own[key] = entry
        return merged | own

    def fields(self, required: Collection[str] = (), optional: Collection[str] = ()) -> Fields:
        """Return the keys that have values, refusing missing and misspelt ones."""
        found = {key.lower(): entry for key, entry in self.mapping().items()}
        known = [*required, *optional]
        for key, entry in found.items():
            if key in known:
                continue
            if key.isdigit():
                raise self.error(f"stray {quoted(key)}: inside braces, use a decimal point")
            if match := closest(key, known):
                raise entry.error(f"unknown key; did you mean '{match}'?")
            _log.warning("%s", entry.error("unknown key, ignored"))
        found = {key: entry for key, entry in found.items() if not entry.is_blank}
        for key in required:
            if key not in found:
                raise self.error(f"'{key}' is missing")
        return found


def read_document(path: Path) -> Entry | None:
    """Return the file's top value, or None if it holds only comments."""
    lines = read_text(path, MAX_BYTES).replace("\u00a0", " ").split("\n")
    # A tab stands for whichever indent makes sense of the file.
    for tab_width in (4, 2) if any("\t" in line for line in lines) else ():
        with contextlib.suppress(InputError):
            return _compose(lines, tab_width, path)
    return _compose(lines, 8, path)


def _compose(lines: list[str], tab_width: int, path: Path) -> Entry | None:
    text = "\n".join(_without_leading_tabs(line, tab_width) for line in lines)
    try:
        _check_limits(text, path)
        documents = [Entry(node, path) for node in yaml.compose_all(text, _LOADER)]
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise InputError(f"{path}: line {line}: not valid YAML: {error.problem}") from None
    except yaml.YAMLError as error:
        raise InputError(f"{path}: not valid YAML: {' '.join(str(error).split())}") from None
    documents = [document for document in documents if not document.is_blank]
    if len(documents) > 1:
        raise documents[1].error("a second YAML document; keep one in each file")
    return documents[0] if documents else None


def _without_leading_tabs(line: str, tab_width: int) -> str:
    content = line.lstrip(" \t")
    return line[: len(line) - len(content)].expandtabs(tab_width) + content.rstrip(" \t")


def _check_limits(text: str, path: Path) -> None:
    """Refuse deep nesting, and aliases that multiply a small file, before building anything."""
    values = 0
    sizes: dict[str | None, int] = {}
    open_collections: list[tuple[str | None, int]] = []
    for event in yaml.parse(text, _LOADER):
        cause = ""
        if isinstance(event, yaml.AliasEvent):
            values += sizes.get(event.anchor, 1)
            if any(anchor == event.anchor for anchor, _ in open_collections):
                cause = "an alias refers to itself"
        elif isinstance(event, yaml.CollectionStartEvent):
            open_collections.append((event.anchor, values))
            values += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before = open_collections.pop()
            sizes[anchor] = values - before
        else:
            values += 1
        if len(open_collections) > MAX_DEPTH:
            cause = f"nested deeper than the limit of {MAX_DEPTH} levels"
        if values > MAX_VALUES:
            cause = f"more values than the limit of {MAX_VALUES:,}"
        if cause:
            line = event.start_mark.line + 1 if event.start_mark else 1
            raise InputError(f"{path}: line {line}: {cause}")
