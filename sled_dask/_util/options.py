"""Declare an option once, as a field of a dataclass. Flags and job files follow from it."""

import math
import numbers
import types
import typing
from collections.abc import Mapping
from dataclasses import MISSING, Field, field, fields
from typing import Any, NamedTuple, TypeVar

from sled_dask._util.errors import UsageError

T = TypeVar("T")


def option(default: Any, about: str, metavar: str | None = None, **more: Any) -> Any:
    """Declare a flag. `about` is its help, and `more` are further fields of `Option`."""
    return field(default=default, metadata={"about": about, "metavar": metavar, **more})


def required(about: str, metavar: str | None = None, **more: Any) -> Any:
    """Declare a flag that must be given."""
    return option(MISSING, about, metavar, is_required=True, **more)


def positional(about: str, metavar: str, default: Any = MISSING) -> Any:
    """Declare an argument that is given without a flag."""
    return option(default, about, metavar, is_positional=True, is_required=default is MISSING)


class Option(NamedTuple):
    """One option, as its dataclass field declares it. Its flag is its name, with dashes."""

    name: str
    kind: type  #: `tuple` means whole numbers with commas between them
    repeats: bool
    about: str
    metavar: str | None = None
    choices: tuple[str, ...] | None = None
    alone: str | None = None  #: what the flag means without a value
    is_positional: bool = False
    is_required: bool = False
    is_rare: bool = False  #: then only `--help-all` lists it
    has_opposite: bool = False  #: `--no-...`, which overrules a job file or a default


def options_of(*classes: Any) -> dict[str, Option]:
    """List the options that dataclasses declare, by name."""
    declared = (spec for cls in classes for spec in fields(cls) if spec.metadata)
    return {spec.name: _option(spec) for spec in declared}


def _option(spec: Field[Any]) -> Option:
    kind: Any = spec.type
    if isinstance(kind, types.UnionType):  # with None
        kind = typing.get_args(kind)[0]
    repeats = False
    if typing.get_origin(kind) is tuple:
        item = typing.get_args(kind)[0]
        kind, repeats = (tuple, False) if item is int else (item, True)
    stated = {key: value for key, value in spec.metadata.items() if key in Option._fields}
    return Option(spec.name, kind, repeats, "")._replace(**stated)


def given(cls: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the values that were given for a class's options."""
    return {name: values[name] for name in options_of(cls) if values.get(name) is not None}


def built(cls: type[T], values: Mapping[str, Any]) -> T:
    """Build an options dataclass from parsed flags. Those not given keep their defaults."""
    chosen = given(cls, values).items()
    return cls(**{name: tuple(v) if isinstance(v, list) else v for name, v in chosen})


def as_flags(values: Mapping[str, Any]) -> list[str]:
    """Write options' values as the words of a command line."""
    words = []
    for name, value in values.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
    return words


def checked_number(name: str, value: Any, kind: type, low: float, high: float = math.inf) -> Any:
    """Return `value` as `kind`; raise `UsageError` unless it is one from `low` to `high`."""
    fits = isinstance(value, numbers.Integral if kind is int else numbers.Real)
    if not fits or isinstance(value, bool) or not low <= value <= high:
        what = "a whole number" if kind is int else "a number"
        bounds = f"of at least {low}" if high == math.inf else f"from {low} to {high}"
        raise UsageError(f"{name} must be {what} {bounds}, not {value!r}")
    return kind(value)


def check_choices(options: Any) -> None:
    """Raise `UsageError` for a value that is none of its option's choices, as argparse would."""
    for name, declared in options_of(options).items():
        value = getattr(options, name)
        if declared.choices and value is not None and value not in declared.choices:
            raise UsageError(f"{name} must be one of {', '.join(declared.choices)}, not {value!r}")
