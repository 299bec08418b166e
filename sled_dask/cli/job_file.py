"""TOML job files. Their keys are the flags' names, and paths are relative to the file."""

import itertools
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import suggestion
from sled_dask._util.options import Option, built, options_of
from sled_dask.cluster.options import ClusterOptions
from sled_dask.io.names import written_path
from sled_dask.labels.options import LabelOptions
from sled_dask.method.settings import PresetOption, Settings, chosen_settings

_METHOD = options_of(PresetOption, Settings)
#: The settings whose value is a file.
FILE_SETTINGS = {"model", "learned"}
_NAMES_OR_NUMBERS = ("lesion_class", "annotator")
_KIND_NAMES = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text in quotes",
}


def read_job_file(path: Path, options: dict[str, Option]) -> dict[str, Any]:
    """Read a job file's values by option name, with "notes" for the user.

    "sweep", if there, is a list of changes to the settings.
    """
    from sled_dask.io.location import Location
    from sled_dask.io.text import TextFile

    text = TextFile.at(Location(str(path)))
    try:
        job = _values(_parse(text.read()), options, path.parent) | {"notes": text.notes()}
        _check(job)
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from error
    return job


def whole_numbers(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split(",")))


def _check(job: dict[str, Any]) -> None:
    """Check the values now, so that an error can name the file."""
    built(ClusterOptions, job)
    built(LabelOptions, job)
    for changes in job.get("sweep", [{}]):
        # A flag may yet name a model, so the settings are checked as if none were needed.
        settings = job | changes | {"learned": ""}
        if settings.get("method") == "onnx":
            settings["method"] = "sled"
        chosen_settings(settings)


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text.replace("\N{NO-BREAK SPACE}", " "))
    except tomllib.TOMLDecodeError as error:
        line = re.search(r"line (\d+)", str(error))
        source = text.split("\n")[int(line[1]) - 1].strip() if line else ""
        hint = ""
        if "\\" in source:
            hint = "; write a path with / or put it in single quotes"
        elif re.search("[\u2018\u2019\u201c\u201d]", source):
            hint = "; use straight quotes"
        raise UsageError(f"not valid TOML: {error}: {source}{hint}") from error


def _values(document: dict[str, Any], options: dict[str, Option], folder: Path) -> dict[str, Any]:
    if not document:
        raise UsageError("the job file is empty")
    values: dict[str, Any] = {}
    for key, value in _entries(document):
        if key in values:
            raise UsageError(f"{key} is given twice")
        if key == "sweep":
            values[key] = [
                {k: _converted(options[k], v, folder) for k, v in variant.items()}
                for variant in _sweep(value)
            ]
        elif key in options:
            values[key] = _converted(options[key], value, folder)
        else:
            raise UsageError(f"unknown key {key!r}{suggestion(key, [*options, 'sweep'])}")
    return values


def _entries(table: dict[str, Any]) -> list[tuple[str, Any]]:
    """List a table's items with normalised keys, flattening `[settings]` and `[cluster]`."""
    entries = []
    for written, value in table.items():
        key = written.strip().lower().replace("-", "_")
        is_heading = key in ("settings", "cluster") and isinstance(value, dict)
        entries += _entries(value) if is_heading else [(key, value)]
    return entries


def _converted(option: Option, value: Any, folder: Path) -> Any:
    if option.name in FILE_SETTINGS and value != "":
        return str(_path(option.name, value, folder))
    if option.name in _METHOD:
        return value  # `Settings` checks these.
    if option.repeats:
        items = value if isinstance(value, list) else [value]
        return [_converted(option._replace(repeats=False), item, folder) for item in items]
    if option.kind is Path:
        return _path(option.name, value, folder)
    if option.kind is tuple:
        with suppress(ValueError):
            return whole_numbers(
                ",".join(map(str, value)) if isinstance(value, list) else str(value)
            )
        raise UsageError(f"{option.name} must be whole numbers, as in [1, 2], not {value!r}")
    if option.name == "cluster" and isinstance(value, bool):
        return "auto" if value else "local"
    if type(value) is int and (option.kind is float or option.name in _NAMES_OR_NUMBERS):
        return option.kind(value)
    if type(value) is not option.kind:
        raise UsageError(f"{option.name} must be {_KIND_NAMES[option.kind]}, not {value!r}")
    if option.name == "cluster" and (folder / str(value)).is_file():
        return str(folder / str(value))
    return value.strip() if isinstance(value, str) else value


def _path(name: str, value: Any, folder: Path) -> Path:
    if not isinstance(value, str) or not value.strip():
        raise UsageError(f"{name} must be a path in quotes, not {value!r}")
    if re.search(r"[\x00-\x1f]", value):  # "data\test" holds a tab.
        raise UsageError(
            f"{name} = {value!r}: a backslash is an escape here; use / or single quotes"
        )
    return written_path(value, folder)


def _sweep(tables: Any) -> list[dict[str, Any]]:
    """Expand a sweep into variants: all combinations within a table, one table after another."""
    names = list(_METHOD)
    variants = []
    for table in tables if isinstance(tables, list) and tables else [tables]:
        if not isinstance(table, dict) or not table:
            raise UsageError("sweep must be a table of lists, as in [sweep] scales = [200, 400]")
        axes = dict(_entries(table))
        for key, values in axes.items():
            if key not in names:
                raise UsageError(
                    f"only settings can be swept, and {key!r} is not one{suggestion(key, names)}"
                )
            if not isinstance(values, list) or not values:
                raise UsageError(f"sweep.{key} must be a list of values, not {values!r}")
        variants += [
            dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())
        ]
    return variants
