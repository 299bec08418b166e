"""Choosing the kind of cluster, and starting it."""

import json
import os
import re
import shlex
import shutil
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from pathlib import Path

import psutil
from distributed import Client

from sled_dask._util.display import Display
from sled_dask._util.errors import ClusterError, UsageError
from sled_dask._util.messages import counted, suggestion
from sled_dask.cluster.local import in_process_worker, local_worker_count, local_workers
from sled_dask.cluster.options import KINDS, QUEUE_KINDS, ClusterOptions
from sled_dask.cluster.remote.allocation import AllocationLauncher
from sled_dask.cluster.remote.launcher import Contact, call
from sled_dask.cluster.remote.queue import QueueLauncher
from sled_dask.cluster.remote.supervisor import supervised_workers
from sled_dask.cluster.workers import Workers, borrow, connect
from sled_dask.io.layout import STATE

#: Each system's submitting command, and a question that only a running one answers. Slurm comes
#: first, since it has stand-ins for the commands of PBS.
LOGIN_NODES = {
    "slurm": ("a Slurm", "sbatch", ["scontrol", "ping"]),
    "lsf": ("an LSF", "bsub", ["lsid"]),
    "sge": ("a Grid Engine", "qsub", ["qconf", "-sql"]),
    "pbs": ("a PBS", "qsub", ["pbsnodes", "-l"]),
}


#: The options of a cluster to start or connect to, the user's own client, or None: local workers.
Cluster = ClusterOptions | Client | None


def workers_of(
    cluster: Cluster, out: Path, images: int, display: Display, is_job: bool = True
) -> AbstractContextManager[Workers]:
    """Start the workers for so many images. A user's own client is borrowed, and stays open."""
    if isinstance(cluster, ClusterOptions | None):
        return ClusterChoice(cluster or ClusterOptions(), out, images, is_job).start(display)
    if not isinstance(cluster, Client):
        raise UsageError(f"client must be a distributed.Client, not a {type(cluster).__name__}")
    return nullcontext(borrow(cluster))


class ClusterChoice:
    """The cluster that `options` select on this machine: checked, but not yet started."""

    def __init__(
        self, options: ClusterOptions, out: Path, images: int, is_job: bool = True
    ) -> None:
        self.options = options
        # Only a job shows the dashboard's address, and the dashboard takes 60 MB.
        self.has_dashboard = is_job or options.dashboard_address != ClusterOptions.dashboard_address
        self.state = out / STATE
        self.kind, self.reason = detect() if options.cluster == "auto" else (options.cluster, "")
        self.in_process = images == 1 and options == ClusterOptions()
        if options.interface and options.interface not in (known := psutil.net_if_addrs()):
            raise UsageError(
                f"this machine has no interface {options.interface!r}, only {', '.join(known)}"
            )
        self.launcher: QueueLauncher | AllocationLauncher | None = None
        if self.kind in QUEUE_KINDS:
            self.launcher = QueueLauncher(self.kind, options, images)
        elif self.kind == "allocation":
            self.launcher = AllocationLauncher(options)
        elif self.kind != "local":
            _check_scheduler(self.kind)
        self.workers = (
            sum(self.launcher.sizes) if self.launcher else local_worker_count(options, images)
        )

    @contextmanager
    def start(self, display: Display) -> Iterator[Workers]:
        """Start the cluster, or connect to it, and tell the user."""
        with self._workers() as workers:
            display.say(f"Running on {workers.description}{self.reason}.")
            yield workers

    def _workers(self) -> AbstractContextManager[Workers]:
        if self.launcher:
            return supervised_workers(self.launcher, self.options, self.state)
        if self.kind != "local":
            return connect(self.kind)
        if self.in_process:
            return in_process_worker()
        return local_workers(self.options, self.state, self.workers, self.has_dashboard)

    def preview(self) -> list[str]:
        """Describe what `start` would do, for a dry run."""
        if self.kind == "local":
            return [f"Cluster: {counted(self.workers, 'local worker')}{self.reason}"]
        if not self.launcher:
            return [f"Cluster: the scheduler of {self.kind}{self.reason}"]
        contact = Contact(
            "tls://SCHEDULER:PORT", self.state / "keys-RUN", self.state / "logs" / "sled-RUN"
        )
        if isinstance(self.launcher, QueueLauncher):
            commands = ["Job script:", self.launcher.script(0, "sled-RUN-job0", contact)]
        else:
            commands = ["Job step:", shlex.join(self.launcher.command(0, "sled-RUN-job0", contact))]
        return [f"Cluster: {self.launcher.description}{self.reason}", *commands]


def detect() -> tuple[str, str]:
    """Detect the kind of cluster that suits this machine. Return it and the reason."""
    if "SLURM_JOB_ID" in os.environ:
        return "allocation", ", since this runs inside it"
    if {"PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID"} & os.environ.keys():
        return "local", ", since this runs inside a batch job"
    for kind, (name, submit, question) in LOGIN_NODES.items():
        if shutil.which(submit):
            with suppress(ClusterError):  # Its commands may be installed where it does not run.
                call(question, timeout=15)
                return kind, f", since this is {name} login node"
    return "local", ", since no batch system answers here"


def _check_scheduler(target: str) -> None:
    if re.fullmatch(r"\w+://\S+|[\w.-]+:\d+", target):
        return
    with suppress(OSError, ValueError, TypeError, KeyError):
        if json.loads(Path(target).read_bytes())["address"]:
            return
    hint = "; put inputs before --cluster" if Path(target).exists() else suggestion(target, KINDS)
    raise UsageError(
        f"--cluster {target}: this is none of {', '.join(KINDS)}, a scheduler's address or a "
        f"scheduler file{hint}"
    )
