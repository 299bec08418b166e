"""Workers on the nodes of the Slurm allocation that this process runs in: a job step a node."""

import os
import re
import socket
import subprocess
import sys
from collections.abc import Collection, Sequence
from pathlib import Path

from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.remote import worker
from sled_dask.cluster.remote.launcher import NODE, RUNNING, Contact, call, environment

STOP_SECONDS = 5


def cores_per_node(text: str) -> list[int]:
    """Expand Slurm's "8(x2),4" to [8, 8, 4]."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", text)
    return [int(cores) for cores, repeats in groups for _ in range(int(repeats or 1))]


def share_out(workers: int, cores: Sequence[int]) -> list[int]:
    """Spread workers over nodes in proportion to their cores."""
    counts = [0] * len(cores)
    for _ in range(workers):
        counts[min(range(len(cores)), key=lambda node: counts[node] / cores[node])] += 1
    return counts


class AllocationLauncher:
    def __init__(self, options: ClusterOptions) -> None:
        if "SLURM_JOB_ID" not in os.environ:
            raise UsageError(
                "this is not inside a Slurm allocation; start one with sbatch or salloc"
            )
        nodes, cores = _allocated()
        counts = share_out(options.workers or sum(cores), cores)
        self.nodes = [
            (node, has) for node, has, count in zip(nodes, cores, counts, strict=True) if count
        ]
        self.sizes: Sequence[int] = [count for count in counts if count]
        only_here = nodes == [socket.gethostname().partition(".")[0]]
        self.interface = options.interface or ("lo" if only_here else None)
        self.scheduler_options = {"interface": self.interface} if self.interface else {}
        self.description = (
            f"{counted(sum(counts), 'worker')} on {counted(len(self.nodes), 'node')} of "
            f"Slurm allocation {os.environ['SLURM_JOB_ID']}"
        )
        self.steps: dict[str, subprocess.Popen[bytes]] = {}

    def command(self, slot: int, name: str, contact: Contact) -> list[str]:
        node, cores = self.nodes[slot]
        # --overlap shares the cores with the step, if any, that this process runs in.
        command = ["srun", "--overlap", "--nodes=1", "--ntasks=1", f"--nodelist={node}"]
        command += [f"--cpus-per-task={cores}", "--cpu-bind=none", "--mem=0"]
        command += ["--export=ALL", "--job-name=sled-workers"]
        command += [sys.executable, "-m", worker.__name__, contact.address]
        command += ["--keys", str(contact.keys), "--name", name]
        command += ["--nworkers", str(self.sizes[slot]), "--nthreads", "1"]
        # Slurm enforces the memory limit; Dask would guess it from the whole node's cores.
        command += ["--memory-limit", "0", "--death-timeout", "60"]
        if self.interface:
            return [*command, "--interface", self.interface]
        peer = next((other for other, _ in self.nodes if other != node), node)
        return [*command, "--peer", peer]

    def start(self, slot: int, name: str, contact: Contact, avoided: Collection[str]) -> str | None:
        if (node := self.nodes[slot][0]) in avoided:
            return None
        with self.logs(name, contact)[0].open("wb", buffering=0) as log:
            log.write(f"{NODE}{node}\n".encode())
            self.steps[name] = subprocess.Popen(
                self.command(slot, name, contact),
                env=environment(),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )
        return name

    def states(self, ids: Sequence[str]) -> dict[str, str]:
        return {name: RUNNING for name in ids if self.steps[name].poll() is None}

    def cancel(self, ids: Sequence[str], force: bool = False) -> None:
        for name in ids:
            self.steps[name].terminate()  # srun then kills its step.
        for name in ids:
            try:
                self.steps[name].wait(1 if force else STOP_SECONDS)
            except subprocess.TimeoutExpired:
                self.steps[name].kill()

    def cancel_strays(self, contact: Contact) -> None:
        """Do nothing: every step is a process of ours, so there are no strays."""

    def logs(self, job_id: str, contact: Contact) -> list[Path]:
        return [contact.logs / f"{job_id}.log"]


def _allocated() -> tuple[list[str], list[int]]:
    """List the allocation's nodes, and the cores that it has on each."""
    if not {"SLURM_JOB_NODELIST", "SLURM_JOB_CPUS_PER_NODE"} <= os.environ.keys():
        raise UsageError(
            "SLURM_JOB_ID is set but the job's nodes are not, as after ssh to a node; run this "
            "from the job's own shell, or use --cluster local"
        )
    nodes = call(["scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]]).split()
    return nodes, cores_per_node(os.environ["SLURM_JOB_CPUS_PER_NODE"])
