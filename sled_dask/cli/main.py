"""The `sled` command: from a command line to an exit status."""

import argparse
import gc
import itertools
import pkgutil
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import Any, NoReturn

from sled_dask._util.display import Display
from sled_dask._util.errors import SledError, UsageError
from sled_dask._util.options import built
from sled_dask._util.processes import gc_paused
from sled_dask._util.signals import interruptible
from sled_dask.cli.arguments import COMMANDS, parse
from sled_dask.cluster.environment import fork_server
from sled_dask.io.names import IMAGE_SUFFIXES
from sled_dask.method.settings import PresetOption, Settings, check_model_is_used, chosen_settings

STOPPED = 1
WRONG_USAGE = 2
INTERRUPTED = 130
#: The module that the workers' fork server imports.
PRELOAD = "sled_dask.pipeline.preload"
_RESUME = " Finished work is kept: run the same command again to resume"


def program(*leading: str) -> NoReturn:
    """Run the process's command line, after any `leading` words, and exit with its status."""
    status = _run_command(parse([*leading, *sys.argv[1:]]), owns_process=True)
    gc.freeze()  # Collecting all the libraries' objects on the way out takes a while.
    sys.exit(status)


def main(argv: Sequence[str]) -> int:
    """Run a command line within another program, and return its exit status."""
    return _run_command(parse(list(argv)), owns_process=False)


def _may_start_local_workers(arguments: argparse.Namespace) -> bool:
    if arguments.command in ("export", "import", "learn", "evaluate"):
        return arguments.cluster in (None, "auto", "local")
    if arguments.command != "run" or arguments.dry_run or arguments.write_manifest:
        return False
    one_image = [path.suffix.lower() in IMAGE_SUFFIXES for path in arguments.inputs] == [True]
    return arguments.cluster in ("auto", "local") or (arguments.cluster is None and not one_image)


def _run_command(arguments: argparse.Namespace, owns_process: bool) -> int:
    forking = owns_process and _may_start_local_workers(arguments)
    resume = ""
    if arguments.command in ("run", "fetch"):
        resume = _RESUME + (
            ", without --overwrite." if getattr(arguments, "overwrite", None) else "."
        )
    try:
        with (
            interruptible(then_ignore=owns_process),
            fork_server(PRELOAD) if forking else nullcontext(),
        ):
            load = _loaded_quickly if owns_process else _function_of
            return _call(load(arguments.command), arguments)
    except KeyboardInterrupt:
        print(f"Interrupted.{resume}", file=sys.stderr)
        return INTERRUPTED
    except UsageError as error:
        print(f"error: {error}", file=sys.stderr)
        return WRONG_USAGE
    except (SledError, OSError) as error:
        print(
            f"error: {error}\n{resume.strip() if arguments.command == 'run' else ''}".strip(),
            file=sys.stderr,
        )
        return STOPPED


def _call(function: Callable[..., Any], arguments: argparse.Namespace) -> int:
    """Call a command's function with its classes of options, filled in from the flags."""
    values = vars(arguments)
    if arguments.command == "run":  # Its flags are first laid over a job file.
        return function(values, Display())
    classes = itertools.chain(*COMMANDS[arguments.command].options.values())
    options = [_filled_in(cls, values) for cls in classes if cls is not PresetOption]
    outcome = function(*options, Display())
    return STOPPED if outcome and outcome.failed else 0


def _filled_in(cls: type, values: dict[str, Any]) -> Any:
    if cls is not Settings:
        return built(cls, values)
    check_model_is_used([values])
    return Settings(**chosen_settings(values))


def _loaded_quickly(name: str) -> Callable[..., Any]:
    with gc_paused():
        return _function_of(name)


def _function_of(name: str) -> Callable[..., Any]:
    return pkgutil.resolve_name(f"sled_dask.{COMMANDS[name].function}")
