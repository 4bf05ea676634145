"""Typed settings that check themselves, whether they come from Python, TOML or the command line."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import MISSING, dataclass, fields, is_dataclass
from functools import cache
from numbers import Real
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin, get_type_hints

import numpy as np

from apneabench.recordings.errors import InputError, unknown_name

T = TypeVar("T")

#: How ``None`` is written in TOML and on the command line: the generator chooses the value.
AUTO = "auto"


@dataclass(frozen=True)
class Within:
    """The limits of a number, both included."""

    low: float
    high: float = math.inf


Share = Annotated[float, Within(0, 1)]
PerHour = Annotated[float, Within(0, 200)]


@dataclass(frozen=True)
class Checked:
    """A base class whose fields are converted to their declared types, or refused."""

    def __post_init__(self) -> None:
        for name, hint, default in _declared(type(self)):
            if (value := getattr(self, name)) is not default:
                object.__setattr__(self, name, _convert(value, hint, name))


def build(cls: type[T], values: Mapping[str, Any]) -> T:
    """Make a settings dataclass from plain values, refusing unknown and missing keys."""
    hints = _hints(cls)
    for name in values:
        if name not in hints:
            raise unknown_name("setting", str(name), hints)
    for field in fields(cls):  # type: ignore[arg-type]
        if field.name not in values and field.default is field.default_factory is MISSING:
            raise InputError(f"{field.name} is missing.")
    return cls(**{name: _convert(value, hints[name], name) for name, value in values.items()})


def to_plain(value: Any) -> Any:
    """Return settings as the dicts, lists and scalars that `build` reads."""
    if is_dataclass(value):
        return {field.name: to_plain(getattr(value, field.name)) for field in fields(value)}
    if isinstance(value, tuple):
        return [to_plain(item) for item in value]
    return AUTO if value is None else value


def _read_hints(cls: type) -> dict[str, Any]:
    hints = get_type_hints(cls, include_extras=True)
    return {field.name: hints[field.name] for field in fields(cls)}


def _read_declared(cls: type) -> list[tuple[str, Any, Any]]:
    return [(field.name, _hints(cls)[field.name], field.default) for field in fields(cls)]


_hints: Callable[[type], dict[str, Any]] = cache(_read_hints)
_declared: Callable[[type], list[tuple[str, Any, Any]]] = cache(_read_declared)


def _convert(value: Any, hint: Any, name: str) -> Any:
    if type(value) is hint and (hint is not float or math.isfinite(value)):
        return value
    origin, arguments = get_origin(hint), get_args(hint)
    if origin in (Union, UnionType):
        if value is None or (isinstance(value, str) and value == AUTO):
            return None
        return _convert(value, next(part for part in arguments if part is not NoneType), name)
    if origin is Annotated:
        return _limited(_convert(value, arguments[0], name), arguments[1], name)
    if origin is Literal:
        if value not in arguments:
            raise unknown_name(f"{name.split('[')[0]} value", str(value), map(str, arguments))
        return value
    if origin is tuple:
        items = value.replace(",", " ").split() if isinstance(value, str) else value
        if isinstance(items, Mapping) or not isinstance(items, Iterable):
            raise InputError(f"{name} must be a list, not {value!r}.")
        return tuple(_convert(item, arguments[0], f"{name}[{i}]") for i, item in enumerate(items))
    if isinstance(hint, type) and is_dataclass(hint):
        return _group(value, hint, name)
    return _scalar(value, hint, name)


def _group(value: Any, cls: type, name: str) -> Any:
    if isinstance(value, cls):
        return value
    if not isinstance(value, Mapping):
        raise InputError(f"{name} must be a table of settings, not {value!r}.")
    try:
        return build(cls, value)
    except InputError as error:
        raise InputError(f"In {name}: {error}") from None


def _limited(number: float, limits: Within, name: str) -> float:
    if not limits.low <= number <= limits.high:
        upper = "or more" if limits.high == math.inf else f"to {limits.high:g}"
        raise InputError(f"{name} must be {limits.low:g} {upper}, not {number:g}.")
    return number


def _scalar(value: Any, hint: type, name: str) -> Any:
    if hint is bool:
        if str(value).lower() in ("true", "false"):
            return str(value).lower() == "true"
    elif hint is str:
        if isinstance(value, str):
            return value
    elif isinstance(value, Real | str) and not isinstance(value, bool | np.bool_):
        if hint is int and str(value).isdecimal() and len(str(value)) < 30:
            return int(str(value))  # A float would round a large seed.
        try:
            number = float(value)
        except (ValueError, OverflowError):
            number = math.nan
        if math.isfinite(number) and (hint is float or number.is_integer()):
            return hint(number)
    wanted = {bool: "true or false", str: "text", int: "a whole number"}.get(hint, "a number")
    raise InputError(f"{name} must be {wanted}, not {value!r}.")
