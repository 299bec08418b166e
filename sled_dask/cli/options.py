"""The options of a run. Flags and job files are both made from this one list."""

import argparse
from dataclasses import fields
from pathlib import Path
from typing import Any, NamedTuple

from sled_dask._util.errors import UsageError
from sled_dask.method.settings import PRESETS, Settings


class Option(NamedTuple):
    name: str
    kind: type  #: `list` means one path or several, and `tuple` whole numbers
    about: str
    value: str | None = None  #: what `--help` calls its value


BASE_URL = Option("base_url", str, "where data sets are downloaded from (or $SLED_BASE_URL)", "URL")
TRUTH_VALUES = Option(
    "truth_values", tuple, "the truth's values that are lesion, as in 1,2", "LIST"
)
DISTANCES = Option("distances", bool, "also score the borders, by HD95 and ASSD")
REVIEWER = Option("reviewer", str, "recorded with each decision (default: your login name)", "NAME")
BY = Option("by", str, "give the figures for each value of this column", "COLUMN")
JOB = (
    Option("out", Path, "the output folder (default: results)", "DIR"),
    Option("truth", list, "a file, folder or zip of truth masks or shapes; repeatable", "PATH"),
    Option("dataset", str, "an ISIC set to download, such as isic2018-test", "NAME"),
    BASE_URL,
    TRUTH_VALUES,
    DISTANCES,
    Option("metadata", list, "a table to join by image id; repeatable", "TABLE"),
    BY,
    Option("limit", int, "only the first N images", "N"),
    Option("overlays", bool, "also draw each outline over its photograph"),
    Option("overwrite", bool, "remove the folder's earlier results first"),
    Option("block_size", int, "images a task, up to 192 (default: automatic)", "N"),
    Option("performance_report", Path, "save Dask's performance report", "FILE"),
)
CLUSTER = (
    Option(
        "cluster",
        str,
        "alone: choose for this machine. Or local, allocation, slurm, pbs, sge, lsf, a "
        "scheduler's address or a scheduler file (default: local)",
        "KIND|ADDRESS",
    ),
    Option("workers", int, "processes (default: one a core; 8 on a queue)", "N"),
    Option("queue", str, "the queue or partition", "NAME"),
    Option("account", str, "the account or project to charge", "NAME"),
    Option("walltime", str, "of each job, as the queue system writes it", "TIME"),
    Option("cores", int, "cores, and so workers, in each job", "N"),
    Option("memory", str, "of each job, such as 8GB", "SIZE"),
    Option("interface", str, "the network that joins the nodes, such as ib0", "NAME"),
    Option("dashboard_address", str, "default: 127.0.0.1:8787, or another free port", "HOST:PORT"),
)


def _setting(spec: Any) -> Option:
    is_list = isinstance(spec.default, tuple)
    kind = str if is_list else type(spec.default)
    value = (
        "NAME"
        if spec.metadata["among"]
        else {int: "N", float: "X", str: "LIST" if is_list else "TEXT"}.get(kind)
    )
    shown = ",".join(map(str, spec.default)) if is_list else spec.default
    shown = {"True": "on", "False": "off"}.get(str(shown), shown)
    among = f": {', '.join(spec.metadata['among'])}" if spec.metadata["among"] else ""
    return Option(
        spec.name,
        kind,
        f"{spec.metadata['about']}{among}" + f" (default: {shown})" * (shown != ""),
        {"model": "FILE.onnx", "learned": "FILE"}.get(spec.name, value),
    )


METHOD = (
    Option(
        "preset",
        str,
        f"the settings to start from: {' or '.join(PRESETS)}",
        "NAME",
    ),
    *map(_setting, fields(Settings)),
)


#: What `--help` leaves to `--help-all`.
RARE = {"base_url", "block_size", "performance_report", "dashboard_address", "interface"} | {
    option.name
    for option in METHOD
    if option.name not in ("preset", "method", "model", "learned", "exif")
}


def add_flags(
    parser: argparse.ArgumentParser, title: str, options: tuple[Option, ...], brief: bool = False
) -> None:
    """A flag that is not given stays None, so that a job file's value can show through."""
    group = parser.add_argument_group(title)
    for option in options:
        how: dict[str, Any] = {"type": option.kind, "metavar": option.value}
        if option.kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
        elif option.kind is list:
            how |= {"type": Path, "action": "append"}
        elif option.kind is tuple:
            how |= {"type": whole_numbers}
        elif option.name == "cluster":
            how |= {"nargs": "?", "const": "auto"}
        about = argparse.SUPPRESS if brief and option.name in RARE else option.about
        group.add_argument(f"--{option.name.replace('_', '-')}", help=about, **how)


def positive(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def whole_numbers(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split(",")))


def picked(values: dict[str, Any], options: tuple[Option, ...]) -> dict[str, Any]:
    """The values that were given for `options`."""
    return {
        option.name: values[option.name]
        for option in options
        if values.get(option.name) is not None
    }


def chosen_in(values: dict[str, Any]) -> dict[str, Any]:
    """The settings that `values` give, directly or by their preset, once they are checked."""
    changes = picked(values, METHOD)
    preset = str(changes.pop("preset", "default")).strip().lower()
    Settings.preset(preset, **changes)
    return PRESETS[preset] | changes


def settings_from(values: dict[str, Any]) -> Settings:
    return Settings(**chosen_in(values))


def check_model_is_used(variants: list[dict[str, Any]]) -> None:
    """`variants` are the values of a job, or of each job of a sweep."""
    if any(str(values.get("method")).strip().lower() == "onnx" for values in variants):
        return
    if model := next(filter(None, (values.get("model") for values in variants)), None):
        raise UsageError(
            f"--model {model} would not be used. For an ONNX network, add --method onnx; a model "
            "of sled learn is given as --learned"
        )


def flags_for(values: dict[str, Any]) -> list[str]:
    """The words of a command line that give these options' values."""
    words = []
    for name, value in values.items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{flag}" if value else f"--no-{flag}")
        else:
            text = ",".join(map(str, value)) if isinstance(value, list | tuple) else str(value)
            words += [f"--{flag}={text}"] if text.startswith("-") else [f"--{flag}", text]
    return words
