"""The `sled` command: from a command line to an exit status."""

import gc
import inspect
import sys
from collections.abc import Sequence
from contextlib import nullcontext
from typing import Any, NoReturn

from sled_dask._util.errors import SledError, UsageError
from sled_dask._util.options import built, options_of
from sled_dask._util.signals import interruptible
from sled_dask.cli.arguments import COMMANDS, parse
from sled_dask.cluster.environment import fork_server
from sled_dask.cluster.options import ClusterOptions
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
    status = _run_command(*parse([*leading, *sys.argv[1:]]), owns_process=True)
    gc.freeze()  # Collecting all the libraries' objects on the way out takes a while.
    sys.exit(status)


def main(argv: Sequence[str]) -> int:
    """Run a command line within another program, and return its exit status."""
    return _run_command(*parse(list(argv)), owns_process=False)


def _may_start_local_workers(name: str, flags: dict[str, Any]) -> bool:
    if name != "run":
        is_local = flags.get("cluster") in (None, "auto", "local")
        return is_local and "cluster" in options_of(COMMANDS[name])
    if flags.get("dry_run") or flags.get("write_manifest"):
        return False
    one_image = [path.suffix.lower() in IMAGE_SUFFIXES for path in flags.get("inputs", ())] == [
        True
    ]
    return flags.get("cluster") in ("auto", "local") or not ("cluster" in flags or one_image)


def _run_command(name: str, flags: dict[str, Any], owns_process: bool) -> int:
    forking = owns_process and _may_start_local_workers(name, flags)
    resume = ""
    if name in ("run", "fetch"):
        resume = _RESUME + (", without --overwrite." if flags.get("overwrite") else ".")
    try:
        with (
            interruptible(then_ignore=owns_process),
            fork_server(PRELOAD) if forking else nullcontext(),
        ):
            outcome = COMMANDS[name](**_keywords(name, flags))
    except KeyboardInterrupt:
        print(f"Interrupted.{resume}", file=sys.stderr)
        return INTERRUPTED
    except UsageError as error:
        print(f"error: {error}", file=sys.stderr)
        return STOPPED if error.is_passing else WRONG_USAGE
    except (SledError, OSError) as error:
        print(f"error: {error}\n{resume.strip() if name == 'run' else ''}".strip(), file=sys.stderr)
        return STOPPED
    return STOPPED if _has_failures(name, outcome) else 0


def _keywords(name: str, flags: dict[str, Any]) -> dict[str, Any]:
    """Gather the flags of the cluster and of the method into the one parameter that each is."""
    parameters = inspect.signature(COMMANDS[name]).parameters
    keywords = dict(flags)
    if "progress" in parameters:
        keywords["progress"] = True
    if "client" in parameters:
        keywords["client"] = built(ClusterOptions, flags)
    if "settings" in parameters:
        check_model_is_used([flags])
        keywords["settings"] = Settings(**chosen_settings(flags))
    gathered = options_of(ClusterOptions, PresetOption, Settings) if name != "run" else ()
    return {key: value for key, value in keywords.items() if key not in gathered}


def _has_failures(name: str, outcome: Any) -> bool:
    if name == "run":
        return bool(outcome)
    return bool(outcome.failed) if name == "evaluate" else name == "import" and "failed" in outcome
