"""ROS parameter files, read the same way by the nodes and by the command."""

import logging
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from mlat_ros.base.errors import InputError, closest, quoted, suggestion
from mlat_ros.base.settings import Settings, Spec, convert
from mlat_ros.config.node_settings import NODE_SETTINGS
from mlat_ros.storage.resources import shipped
from mlat_ros.storage.yaml_document import Entry, read_document

S = TypeVar("S", bound=Settings)

_log = logging.getLogger(__name__)
_SECTION = "ros__parameters"
_ROS_OWN = ("qos_overrides", "start_type_description_service")
_USUAL_NODES = (*NODE_SETTINGS, "tracker_ekf")
ALL_NAMES = {name for kinds in NODE_SETTINGS.values() for kind in kinds for name in kind.specs()}


class Given(NamedTuple):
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


def read_parameters(path: Path, node: str) -> list[Given]:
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
                    given.append(Given(name, value, entry.error, "*" in last, foreign))
        elif last not in _USUAL_NODES and closest(last, _USUAL_NODES) == node.rsplit("/", 1)[1]:
            _log.warning("%s", section.error(f"no effect on {node}: is {quoted(last)} misspelt?"))
    return given


class Configuration:
    """One node's settings, from values of which the later win. Empty text counts as not given."""

    def __init__(self, kind: str, node: str, given: Sequence[Given]) -> None:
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

    def _take(self, item: Given) -> None:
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


def typed(name: str, value: object, origin: str) -> Given:
    """Return a value from the command line. None counts as not given."""

    def error(cause: str) -> InputError:
        return InputError(f"{origin}: {cause}")

    return Given(
        name, value if isinstance(value, list) else str("" if value is None else value), error
    )
