"""Calling a queue system's commands."""

import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

from sled_dask._util.errors import ClusterError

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
    """The command's output. Raises `ClusterError` with its own words if it fails.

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


def words_of(command: Sequence[str]) -> str:
    """What the command says, whether or not it fails."""
    try:
        return call(command, timeout=60)
    except ClusterError as error:
        return str(error)
