"""Reads ROS parameter files and arguments, the same way for the nodes and for the command."""

import functools
import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from mlat_ros.base.errors import InputError, closest, quoted, suggestion
from mlat_ros.base.settings import Settings, Spec, convert
from mlat_ros.config.node_settings import NODE_SETTINGS, FusionSettings
from mlat_ros.files.sites import read_site
from mlat_ros.site.model import Site
from mlat_ros.storage.resources import shipped
from mlat_ros.storage.yaml_document import Entry, read_document

S = TypeVar("S", bound=Settings)

_log = logging.getLogger(__name__)
_SECTION = "ros__parameters"
_ROS_OWN = ("qos_overrides", "start_type_description_service")
_USUAL_NODES = (*NODE_SETTINGS, "tracker_ekf")
ALL_NAMES = {name for kinds in NODE_SETTINGS.values() for kind in kinds for name in kind.specs()}


_PARAMETER_FLAGS = ("--params-file", "-p", "--param")


class Assignment(NamedTuple):
    """A parameter's value as text, and the way to complain about it."""

    name: str
    value: str | list[str]
    error: Callable[[str], InputError]
    shared: bool = False
    """It was addressed to every node, so it may be meant for another of ours."""
    foreign: bool = False
    """It may be meant for any node of the stack, so its name is never an error."""


def _sections(entry: Entry, prefix: str) -> Iterator[tuple[str, Entry]]:
    for key, inner in entry.mapping().items():
        if key == _SECTION:
            yield prefix or "/**", inner
        elif closest(key, [_SECTION]):
            raise inner.error(f"did you mean '{_SECTION}', with two underscores?")
        elif inner.is_mapping:
            yield from _sections(inner, f"{prefix}/{key.strip('/')}")
        elif not inner.is_blank:
            raise inner.error(f"a parameter must stand under '{_SECTION}'")


def _addresses(pattern: str, node: str) -> bool:
    """Match as ROS does, except that a bare node name also holds inside a namespace."""
    parts = pattern.strip("/").split("/")
    wildcards = {"**": "(/[^/]+)*", "*": "/[^/]+"}
    parts = ["**", *parts] if len(parts) == 1 else parts
    return bool(re.fullmatch("".join(wildcards.get(p, "/" + re.escape(p)) for p in parts), node))


def _text(entry: Entry) -> str | list[str]:
    return [item.text() for item in entry.items()] if entry.is_list else entry.text()


def read_parameters(path: Path, node: str) -> list[Assignment]:
    """Return what a file gives to the node with this full name. It may also be a plain mapping."""
    document = read_document(path)
    if document is None:
        return []
    nested = any(entry.is_mapping for entry in document.mapping().values())
    given = []
    for pattern, section in _sections(document, "") if nested else [("/**", document)]:
        last = pattern.rsplit("/", 1)[1]
        if _addresses(pattern, node):
            for name, entry in ({} if section.is_blank else section.mapping()).items():
                if not entry.is_blank and name.split(".")[0] not in _ROS_OWN:
                    foreign = nested and "*" in last
                    unread = foreign and name not in (*ALL_NAMES, "use_sim_time")
                    value = "" if unread else _text(entry)
                    given.append(Assignment(name, value, entry.error, "*" in last, foreign))
        elif last not in _USUAL_NODES and closest(last, _USUAL_NODES) == node.rsplit("/", 1)[1]:
            _log.warning("%s", section.error(f"no effect on {node}: is {quoted(last)} misspelt?"))
    return given


class Configuration:
    """One node's settings, from values of which the later win. Empty text counts as not given."""

    def __init__(self, kind: str, node: str, given: Sequence[Assignment]) -> None:
        self._kinds = NODE_SETTINGS[kind]
        self.specs = {name: spec for kind in self._kinds for name, spec in kind.specs().items()}
        self.values: dict[str, Any] = {name: default for name, (default, _) in self.specs.items()}
        self.use_sim_time = False
        self.files: list[Path] = []
        for item in given:
            if item.name == "defaults" and not item.foreign:
                self._take(item)
        for name in self.values["defaults"]:
            for inner in read_parameters(shipped(name), node):
                self._take(inner)
        for item in given:
            if item.name == "params" and isinstance(item.value, str) and item.value:
                self.files.append(Path(item.value))
                for inner in read_parameters(Path(item.value), node):
                    self._take(inner)
            self._take(item)
        self.check(self.values)

    @functools.cached_property
    def site(self) -> Site:
        return read_site(self.values["site"])

    @functools.cached_property
    def sensed_site(self) -> Site:
        """The site with the sensors that a node's own parameters add to it."""
        is_told = FusionSettings in self._kinds
        return self.get(FusionSettings).added_to(self.site) if is_told else self.site

    @property
    def inputs(self) -> list[Any]:
        """The user's files, which no output may replace."""
        return [self.values["site"], *self.files]

    def _take(self, item: Assignment) -> None:
        if item.foreign and item.name == "defaults":
            return
        if item.name in self.specs or item.name == "use_sim_time":
            try:
                if item.name == "use_sim_time":
                    self.use_sim_time = convert(item.value or self.use_sim_time, False, Spec(""))
                elif item.value != "":
                    self.values[item.name] = convert(item.value, *self.specs[item.name])
            except ValueError as error:
                raise item.error(str(error)) from None
        elif not (item.shared and item.name in ALL_NAMES):
            known = ALL_NAMES if item.shared else self.specs
            hint = suggestion(item.name, [*known, "use_sim_time"])
            if not item.foreign and (hint or not item.shared):
                raise item.error(f"unknown parameter{hint}")
            _log.warning("%s", item.error(f"not a parameter of mlat_ros, ignored{hint}"))

    def check(self, values: Mapping[str, Any]) -> None:
        """Refuse values that are wrong together."""
        try:
            for kind in self._kinds:
                kind(**{name: values[name] for name in kind.specs()})
        except InputError as error:
            raise InputError("".join(f"{path}: " for path in self.files) + str(error)) from None

    def get(self, kind: type[S]) -> S:
        return kind(**{name: self.values[name] for name in kind.specs()})


def from_flag(name: str, value: object, origin: str) -> Assignment:
    """Return a value from the command line. None counts as not given."""
    text = value if isinstance(value, list) else "" if value is None else str(value)
    return Assignment(name, text, lambda cause: InputError(f"{origin}: {cause}"))


def split_arguments(arguments: Sequence[str]) -> tuple[list[str], list[tuple[str, str]]]:
    """Return what is left for rcl, and each parameter flag with its value.

    rcl's reader fails on a byte-order mark, turns the address 123E45 into a number, and never
    notices a misspelt name.
    """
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


def parameters_for(taken: Sequence[tuple[str, str]], node: str) -> list[Assignment]:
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
            item = from_flag(name, items if is_list else _unquoted(value), f"parameter '{name}'")
            stray = not owner and name != "defaults" and (launched or not closest(name, ALL_NAMES))
            given.append(item._replace(shared=stray, foreign=stray))
    return given


def _unquoted(text: str) -> str:
    text = text.strip()
    return text[1:-1] if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"" else text
