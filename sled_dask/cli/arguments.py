"""Parse the command line. The flags are made from each command's classes of options."""

import argparse
from typing import Any, NamedTuple

from sled_dask import __version__
from sled_dask._util.options import Option, options_of
from sled_dask.cluster.options import ClusterOptions
from sled_dask.commands.options import (
    CompareOptions,
    EvaluateOptions,
    ExplainOptions,
    ExportOptions,
    FetchOptions,
    ImportOptions,
    LearnOptions,
    ReportOptions,
    ReviewOptions,
    RunMode,
    RunOptions,
)
from sled_dask.method.settings import PresetOption, Settings
from sled_dask.pipeline.job import Job

Groups = dict[str, tuple[type, ...]]
_CLUSTER: Groups = {"the cluster": (ClusterOptions,)}
_METHOD: Groups = {"the method": (PresetOption, Settings)}


class Command(NamedTuple):
    #: It is imported on use, and given its options and then the `Display`. Whatever it returns
    #: says whether anything `failed`.
    function: str
    about: str
    options: Groups  #: their classes, under the headings of `--help`


COMMANDS = {
    "run": Command(
        "cli.run:run",
        "outline the lesions in images, zip, tar, HDF5, Parquet or NumPy files",
        {"": (RunMode,), "the job": (Job, RunOptions), **_CLUSTER, **_METHOD},
    ),
    "review": Command(
        "webapp.command:serve_review",
        "check and mend a run's outlines on a local page",
        {"": (ReviewOptions,)},
    ),
    "learn": Command(
        "commands.learn:learn_model",
        "learn from reviewed outlines, for a better run of the same archive",
        {"": (LearnOptions,), **_CLUSTER},
    ),
    "import": Command(
        "commands.importing:import_labels",
        "take another tool's labels as corrections or proposals",
        {"": (ImportOptions,), **_CLUSTER},
    ),
    "export": Command(
        "commands.export:export",
        "write the final set, with the corrections, for other tools",
        {"": (ExportOptions,), **_CLUSTER},
    ),
    "evaluate": Command(
        "commands.evaluate:evaluate",
        "score any tool's outlines against the truth",
        {"": (EvaluateOptions,), **_CLUSTER},
    ),
    "compare": Command(
        "commands.summarise:compare_runs",
        "set runs side by side, as in the paper's tables",
        {"": (CompareOptions,)},
    ),
    "report": Command(
        "commands.summarise:rebuild_report", "rebuild a run's report.html", {"": (ReportOptions,)}
    ),
    "explain": Command(
        "commands.explain:explain_image",
        "draw why an image gets its outline",
        {"": (ExplainOptions,), **_METHOD},
    ),
    "fetch": Command(
        "commands.fetch:fetch_dataset",
        "download an official ISIC data set into the cache",
        {"": (FetchOptions,)},
    ),
}
#: The commands with so many flags that `--help` leaves the rare ones to `--help-all`.
_SHORT_USAGES = {
    "run": "%(prog)s [INPUT ...] [--out DIR] [--cluster [KIND]] [options]",
    "explain": "%(prog)s [IMAGE] [--out FILE] [options]",
}
_RUN_EPILOG = (
    "Example: sled run images.zip --truth masks.zip --out results. "
    "Exit status: 0 all done, 1 some failed or stopped early, 2 wrong usage, 130 interrupted."
)


def parse(argv: list[str]) -> argparse.Namespace:
    """Parse `argv`. What is not given is None, so that a job file's value or a default holds."""
    parser = argparse.ArgumentParser(
        prog="sled",
        description="Outline skin lesions without training. For research, not diagnosis.",
    )
    parser.add_argument("--version", action="version", version=f"sled-dask {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (_, about, groups) in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=about,
            description=f"{about[0].upper()}{about[1:]}.",
            usage=_SHORT_USAGES.get(name),
            epilog=_RUN_EPILOG if name == "run" else None,
            allow_abbrev=False,  # Otherwise every new flag could break somebody's script.
        )
        command.set_defaults(command=name)
        if name in _SHORT_USAGES:
            command.add_argument("--help-all", action="help", help="list every flag")
        is_brief = name in _SHORT_USAGES and "--help-all" not in argv
        for title, classes in groups.items():
            group = command.add_argument_group(title) if title else command
            for declared in options_of(*classes).values():
                _add(command if declared.is_positional else group, declared, is_brief)
    if argv and argv[0] in commands.choices:  # Only this way may paths come between flags.
        return commands.choices[argv[0]].parse_intermixed_args(argv[1:])
    return parser.parse_args(argv or ["--help"])


def _add(parser: Any, option: Option, is_brief: bool) -> None:
    about = argparse.SUPPRESS if is_brief and option.is_rare else option.about
    flag = f"--{option.name.rstrip('_').replace('_', '-')}"  # `as_` is `--as`.
    kind = whole_numbers if option.kind is tuple else option.kind
    how: dict[str, Any] = {"help": about, "type": kind, "metavar": option.metavar}
    if option.is_positional:
        several = "+" if option.is_required else "*"
        one = None if option.is_required else "?"
        parser.add_argument(option.name, nargs=several if option.repeats else one, **how)
    elif option.kind is bool:
        action = argparse.BooleanOptionalAction if option.has_opposite else "store_true"
        parser.add_argument(flag, action=action, default=None, help=about)
    else:
        how |= {"action": "append"} if option.repeats else {}
        how |= {"nargs": "?", "const": option.alone} if option.alone else {}
        how |= {"required": option.is_required, "choices": option.choices}
        parser.add_argument(flag, dest=option.name, **how)


def whole_numbers(text: str) -> tuple[int, ...]:
    return tuple(map(int, text.split(",")))
