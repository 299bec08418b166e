"""The `sled` command: from a command line to an exit status."""

import argparse
import gc
import importlib
import keyword
import sys
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from typing import NoReturn

from sled_dask._util import startup
from sled_dask._util.errors import SledError, UsageError
from sled_dask._util.signals import interruptible
from sled_dask.cli.arguments import parse
from sled_dask.cluster.local.fork_server import fork_server
from sled_dask.io.names import IMAGE_SUFFIXES

STOPPED = 1
WRONG_USAGE = 2
INTERRUPTED = 130
MODULES = {
    "run": "run",
    "review": "review",
    "export": "export",
    "import": "importing",
    "learn": "learn",
}
_RESUME = " Finished work is kept: run the same command again to resume"


def program(*leading: str) -> NoReturn:
    """Be the process: run the command line, after any `leading` words, and exit."""
    status = _carry_out(parse([*leading, *sys.argv[1:]]), owns_process=True)
    gc.freeze()  # Collecting all the libraries' objects on the way out takes a while.
    sys.exit(status)


def main(argv: Sequence[str]) -> int:
    """Run a command line within another program, and return its exit status."""
    return _carry_out(parse(list(argv)), owns_process=False)


def _may_start_local_workers(arguments: argparse.Namespace) -> bool:
    if arguments.command in ("export", "import", "learn"):
        return arguments.cluster in (None, "auto", "local")
    if arguments.command != "run" or arguments.dry_run or arguments.write_manifest:
        return False
    one_image = [path.suffix.lower() in IMAGE_SUFFIXES for path in arguments.inputs] == [True]
    return arguments.cluster in ("auto", "local") or (arguments.cluster is None and not one_image)


def _carry_out(arguments: argparse.Namespace, owns_process: bool) -> int:
    forking = owns_process and _may_start_local_workers(arguments)
    resume = ""
    if arguments.command in ("run", "fetch"):
        resume = _RESUME + (
            ", without --overwrite." if getattr(arguments, "overwrite", None) else "."
        )
    try:
        with interruptible(then_ignore=owns_process), fork_server() if forking else nullcontext():
            load = _loaded_quickly if owns_process else _command
            return int(load(arguments.command)(arguments))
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


def _loaded_quickly(name: str) -> Callable[[argparse.Namespace], int]:
    with startup.uncollected():
        command = _command(name)
        if name == "run":
            with startup.making_colour_table():
                startup.load_numba()
                startup.load_pyarrow()
    return command


def _command(name: str) -> Callable[[argparse.Namespace], int]:
    module = importlib.import_module(f"sled_dask.cli.{MODULES.get(name, 'tools')}")
    return getattr(module, f"{name}_" if keyword.iskeyword(name) else name)
