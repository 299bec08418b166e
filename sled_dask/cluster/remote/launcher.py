"""The interface for starting workers on other nodes, with helpers for commands and job logs."""

import os
import re
import subprocess
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from sled_dask._util.errors import ClusterError
from sled_dask.cluster.remote.worker import BLIND

RUNNING = "running"
#: Every job's log names its node after this.
NODE = "sled-dask node: "
#: An enclosing job's requests, which `sbatch` and `srun` would take for our own.
_INHERITED = (
    "SLURM_CPU_BIND",
    "SLURM_CPUS_PER_TASK",
    "SLURM_TRES_PER_TASK",
    "SLURM_NTASKS",
    "SLURM_NPROCS",
    "SLURM_MEM_PER_",
    "SLURM_DISTRIBUTION",
)
#: Filters that would hide our jobs from us.
_FILTERS = ("SQUEUE_", "SCANCEL_")


@dataclass(frozen=True)
class Contact:
    """The scheduler's address and the folders of the keys and logs, which a worker is given."""

    address: str
    keys: Path
    logs: Path


class Launcher(Protocol):
    description: str
    sizes: Sequence[int]  #: the worker processes in each job
    scheduler_options: dict[str, Any]  #: Dask's, from flags and the site

    def start(self, slot: int, name: str, contact: Contact, avoided: Collection[str]) -> str | None:
        """Start the job for `sizes[slot]`, with workers called `name`, and return its id.

        None if it could run only on an `avoided` node. Raises `ClusterError` if it is refused.
        """

    def states(self, ids: Sequence[str]) -> dict[str, str]:
        """Map each job that has not ended to `RUNNING`, or to the reason why it waits."""

    def cancel(self, ids: Sequence[str], force: bool = False) -> None:
        """Cancel jobs. `force` is for those whose node may never answer."""

    def cancel_strays(self, contact: Contact) -> None:
        """Cancel the run's jobs by name: a submission that seemed to fail may have got through."""

    def logs(self, job_id: str, contact: Contact) -> list[Path]: ...


def environment(without: tuple[str, ...] = ()) -> dict[str, str]:
    dropped = (*_INHERITED, *_FILTERS, *without)
    return {name: value for name, value in os.environ.items() if not name.startswith(dropped)}


def call(
    command: Sequence[str],
    *,
    script: str = "",
    folder: Path | None = None,
    timeout: float = 120,
    without: tuple[str, ...] = (),
) -> str:
    """Run a command and return its output. If it fails, raise `ClusterError` with its message.

    `without` names variables of the environment that it is not to see.
    """
    try:
        # A session of its own keeps Ctrl-C from cutting a submission or a cancellation short.
        done = subprocess.run(
            command,
            input=script,
            cwd=folder,
            env=environment(without),
            capture_output=True,
            text=True,
            errors="replace",
            timeout=timeout,
            start_new_session=True,
        )
    except FileNotFoundError:
        raise ClusterError(
            f"there is no {command[0]} on this machine; is it a login node?"
        ) from None
    except subprocess.TimeoutExpired:
        raise ClusterError(f"{command[0]} did not answer within {timeout:g} s") from None
    if done.returncode:
        raise ClusterError(f"{command[0]} failed: {(done.stderr + done.stdout).strip()}")
    return done.stdout


def output_of(command: Sequence[str]) -> str:
    """Run a command and return its output, or the error message if it fails."""
    try:
        return call(command, timeout=60)
    except ClusterError as error:
        return str(error)


def node_in(logs: Sequence[Path]) -> str | None:
    nodes = re.findall(rf"^{NODE}([\w.-]+)", _text(logs), re.MULTILINE)
    return nodes[-1] if nodes else None


def post_mortem(logs: Sequence[Path], contact: Contact) -> str:
    """Explain why a job's workers never connected, quoting the log's most telling lines."""
    lines = [line for line in _text(logs).splitlines() if line.strip() and NODE not in line]
    text = "\n".join(lines)
    if BLIND in text:
        cause = f"{BLIND}; it must be on a shared file system"
    elif re.search(r"Timed out|TimeoutError|start timed out|Name or service not known", text):
        cause = (
            f"could not connect to the scheduler at {contact.address}; try --interface, or run "
            "inside an allocation"
        )
    elif text:
        cause = "could not start"
    else:
        cause = (
            "could not start, and left no log: their job was cancelled, or cannot see the "
            "output folder"
        )
    # A traceback's first error is its cause, and the lines after it are often only its clean-up.
    errors = list(
        dict.fromkeys(line for line in lines if re.match(r"[\w.]*(Error|Exception)\b", line))
    )
    quoted = "".join(f"\n  | {line}" for line in errors[:3] or lines[-4:])
    where = max(logs, key=lambda log: log.stat().st_size, default=contact.logs)
    return f"{cause}. Log: {where}{quoted}"


def _text(logs: Sequence[Path]) -> str:
    return "".join(log.read_text(errors="replace") for log in logs)
