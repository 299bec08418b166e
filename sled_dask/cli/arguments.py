"""Parse the command line. Each command's flags are made from its function's parameters."""

import argparse
import inspect
from collections.abc import Callable
from typing import Any

from sled_dask import __version__
from sled_dask._util.options import Option, options_of
from sled_dask.api import jobs, reviewing, showing
from sled_dask.cli.job_file import whole_numbers
from sled_dask.cli.run_command import run
from sled_dask.cluster.options import ClusterOptions
from sled_dask.method.settings import PresetOption, Settings

COMMANDS: dict[str, Callable[..., Any]] = {
    "run": run,
    "review": reviewing.review,
    "learn": reviewing.learn,
    "import": reviewing.import_labels,
    "export": reviewing.export,
    "evaluate": jobs.evaluate,
    "compare": showing.compare,
    "report": showing.report,
    "explain": showing.explain,
    "fetch": jobs.fetch,
}
_HEADINGS = {ClusterOptions: "the cluster", PresetOption: "the method", Settings: "the method"}


def parse(argv: list[str]) -> tuple[str, dict[str, Any]]:
    """Return the command's name, and the values that were given for its options."""
    parser = argparse.ArgumentParser(
        prog="sled",
        description="Outline skin lesions, with no labels from you. For research, not diagnosis.",
    )
    parser.add_argument("--version", action="version", version=f"sled-dask {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name, function in COMMANDS.items():
        about = (inspect.getdoc(function) or "").partition("\n\nParameters")[0]
        # With abbreviations, every new flag could break somebody's script.
        commands.add_parser(
            name, help=about.partition("\n")[0], description=about, allow_abbrev=False
        )
    name, *words = argv or ["--help"]
    if name not in COMMANDS:
        parser.parse_args([name])  # It prints the help, the version or the mistake, and exits.
    command = commands.choices[name]
    _add_options(command, name, is_brief="--help-all" not in words)
    values = vars(command.parse_intermixed_args(words))  # So paths may come between flags.
    return name, {key: value for key, value in values.items() if value not in (None, [])}


def _add_options(command: argparse.ArgumentParser, name: str, is_brief: bool) -> None:
    options = list(options_of(COMMANDS[name]).values())
    if has_settings := any(option.owner is Settings for option in options):
        command.usage = (
            "%(prog)s [INPUT ...] [options]" if name == "run" else "%(prog)s [IMAGE] [options]"
        )
        command.add_argument("--help-all", action="help", help="list every flag")
    positional = {"run": ["inputs"], "import": ["out", "path"]}.get(name, [options[0].name])
    groups = {
        title: command.add_argument_group(title) for title in dict.fromkeys(_HEADINGS.values())
    }
    for option in options:
        if name == "run":  # A job file may give any of them, and a flag overrule it.
            option = option._replace(is_required=False)
        is_hidden = has_settings and is_brief and option.is_rare
        group = groups.get(_HEADINGS.get(option.owner, ""), command)
        has_opposite = has_settings and option.name != "dry_run"  # to overrule a file or a preset
        about = argparse.SUPPRESS if is_hidden else option.about.replace("%", "%%")
        _add(group, option._replace(about=about), option.name in positional, has_opposite)


def _add(parser: Any, option: Option, is_positional: bool, has_opposite: bool) -> None:
    flag = f"--{option.name.rstrip('_').replace('_', '-')}"  # `as_` is `--as`.
    kind = whole_numbers if option.kind is tuple else option.kind
    how: dict[str, Any] = {"help": option.about, "type": kind}
    if is_positional:
        one, several = (None, "+") if option.is_required else ("?", "*")
        count = several if option.repeats else one
        parser.add_argument(option.name, nargs=count, metavar=option.name.upper(), **how)
    elif option.kind is bool:
        action = argparse.BooleanOptionalAction if has_opposite else "store_true"
        parser.add_argument(flag, action=action, default=None, help=option.about)
    else:
        how |= {"action": "append"} if option.repeats else {}
        how |= {"nargs": "?", "const": option.alone} if option.alone else {}
        how |= {"required": option.is_required, "choices": option.choices}
        parser.add_argument(flag, dest=option.name, metavar=option.metavar, **how)
