"""An operation's options are its function's parameters. Flags and job files follow from them.

A parameter's type is its annotation, and its help is in the docstring. Options that operations
share are the fields of a dataclass, which a parameter names as `Annotated[..., ThatClass]`.
"""

import inspect
import math
import numbers
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import field, fields, is_dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, TypeVar, get_args, get_origin

from sled_dask._util.errors import UsageError

T = TypeVar("T")


class Option(NamedTuple):
    """One option. Its flag is its name, with dashes."""

    name: str
    kind: type  #: `tuple` means whole numbers with commas between them
    repeats: bool = False
    choices: tuple[str, ...] | None = None
    about: str = ""
    metavar: str | None = None
    alone: str | None = None  #: what the flag means without a value
    is_required: bool = False
    is_rare: bool = False  #: then only `--help-all` lists it
    owner: Any = None  #: the function or dataclass that declares it


def option(default: Any, about: str, metavar: str | None = None, **more: Any) -> Any:
    """Declare a field of a shared dataclass. `more` are further fields of `Option`."""
    return field(default=default, metadata={"about": about, "metavar": metavar, **more})


def options_of(*owners: Any) -> dict[str, Option]:
    """List the options of functions and dataclasses, by name."""
    return {
        one.name: one
        for owner in owners
        for one in (_of_class if is_dataclass(owner) else _of_function)(owner)
    }


def _of_class(cls: Any) -> Iterator[Option]:
    for spec in fields(cls):
        stated = {key: value for key, value in spec.metadata.items() if key in Option._fields}
        yield _typed(spec.name, spec.type)._replace(owner=cls, **stated)


def _of_function(function: Any) -> Iterator[Option]:
    from docstring_parser.numpydoc import parse

    helps = {one.arg_name: one.description for one in parse(function.__doc__).params}
    for name, parameter in inspect.signature(function).parameters.items():
        if shared := getattr(parameter.annotation, "__metadata__", ()):
            yield from options_of(*shared).values()
        elif name != "progress":  # A command always shows it.
            about = helps.get(name) or ""
            is_required = parameter.default is parameter.empty
            typed = _typed(name, parameter.annotation)
            yield typed._replace(about=about, is_required=is_required, owner=function)


def _typed(name: str, annotation: Any) -> Option:
    """Read an annotation. Of the types that Python's callers may pass, a flag takes the widest."""
    parts = list(_parts_of(annotation))
    origins = {get_origin(part): get_args(part) for part in parts}
    repeats = not origins.keys().isdisjoint((tuple, Iterable))
    if os.PathLike in origins:
        return Option(name, Path, repeats, metavar="PATH")
    if Literal in origins:
        return Option(name, str, choices=origins[Literal])
    kind = next(kind for kind in (str, float, int, bool) if kind in parts)
    if kind is int:
        return Option(name, tuple if repeats else int, metavar="N")
    return Option(name, kind, repeats)


def _parts_of(annotation: Any) -> Iterator[Any]:
    yield annotation
    for inner in get_args(annotation):
        yield from _parts_of(inner)


def given(owner: Any, values: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the values that were given for the options of a function or class."""
    return {name: values[name] for name in options_of(owner) if values.get(name) is not None}


def built(cls: type[T], values: Mapping[str, Any]) -> T:
    """Build a shared dataclass from flags. Those not given keep their defaults."""
    return cls(**given(cls, values))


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


def check_choice(name: str, value: Any, literal: Any) -> None:
    """Raise `UsageError` unless `value` is None or one of the words of a `Literal`."""
    if value is not None and value not in get_args(literal):
        raise UsageError(f"{name} must be one of {', '.join(get_args(literal))}, not {value!r}")
