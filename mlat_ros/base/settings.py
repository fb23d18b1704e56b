"""How a setting is declared: once, as a dataclass field with its unit, range and meaning."""

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeVar

from mlat_ros.base.errors import InputError, quoted, suggestion
from mlat_ros.base.names import PREFIX, name_of, named
from mlat_ros.base.values import format_address, parse_address, parse_number

T = TypeVar("T")
S = TypeVar("S", bound="Settings")

_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True)
class Spec:
    """What users are told about a setting, and what is checked."""

    meaning: str
    unit: str = ""
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    tunable: bool = False
    addresses: bool = False


def setting(default: T, meaning: str, unit: str = "", **more: Any) -> T:
    """Declare a field of a `Settings` class. Its type is that of the default."""
    return dataclasses.field(default=default, metadata={"spec": Spec(meaning, unit, **more)})


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Base of all settings: converts and checks every field on construction."""

    def __post_init__(self) -> None:
        for name, (default, spec) in self.specs().items():
            try:
                value = convert(getattr(self, name), default, spec)
            except ValueError as error:
                raise InputError(f"parameter '{name}': {error}") from None
            object.__setattr__(self, name, value)

    @classmethod
    def specs(cls) -> dict[str, tuple[Any, Spec]]:
        """Return each setting's default and description."""
        return {f.name: (f.default, f.metadata["spec"]) for f in dataclasses.fields(cls)}

    def changed(self: S, values: Mapping[str, Any]) -> S:
        """Return a copy with `values`, which may be text, applied."""
        known = self.specs()
        for name in values:
            if name not in known:
                raise InputError(f"unknown parameter {quoted(name)}{suggestion(name, known)}")
        return dataclasses.replace(self, **values)


def convert(value: Any, default: Any, spec: Spec) -> Any:
    """Return a value, which may be text, in the type of `default`, or raise `ValueError`."""
    if isinstance(default, tuple):
        return _convert_list(value, spec)
    if isinstance(default, bool):
        if (word := str(value).strip().lower()) not in _BOOLEANS:
            raise ValueError(f"{quoted(value)} is not true or false")
        return _BOOLEANS[word]
    if isinstance(default, str):
        if isinstance(value, list | tuple | dict):
            raise ValueError("expected one value, not a list")
        value = str(value).lower() if spec.choices else value
        if spec.choices and value not in spec.choices:
            raise ValueError(f"{quoted(value)} is not one of {', '.join(spec.choices)}")
        return str(value)
    number = parse_number(str(value))
    if spec.limits and not spec.limits[0] <= number <= spec.limits[1]:
        low, high = spec.limits
        raise ValueError(f"{number:g} is outside {low:g} to {high:g} {spec.unit}".rstrip())
    if isinstance(default, int):
        if number != int(number):
            raise ValueError(f"{number:g} is not a whole number")
        return int(number)
    return number


def target_of(word: str) -> int:
    """Read an address, or a name that is marked as one."""
    return named(word[len(PREFIX) :]) if word.startswith(PREFIX) else parse_address(word)


def _convert_list(value: Any, spec: Spec) -> tuple[str, ...]:
    items = value.split(",") if isinstance(value, str) else value
    if not isinstance(items, list | tuple) or not all(isinstance(item, str) for item in items):
        raise ValueError(f"{quoted(value)} is not a list of text; put each item in quotes")
    words = [item.strip() for item in items if item.strip()]
    if spec.addresses:
        words = [PREFIX * bool(name_of(own)) + format_address(own) for own in map(target_of, words)]
    return tuple(dict.fromkeys(words))
