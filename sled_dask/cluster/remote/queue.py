"""Submitting jobs of one-thread workers. The site's Dask configuration fills in for flags."""

import importlib
import re
import shlex
import sys
from collections.abc import Collection, Sequence
from contextlib import suppress
from pathlib import Path

import dask
from dask.utils import parse_bytes

from sled_dask._util.errors import ClusterError, UsageError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import counted
from sled_dask._util.signals import handled_by
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.remote import worker
from sled_dask.cluster.remote.launcher import NODE, Contact, call, output_of
from sled_dask.cluster.remote.systems import LSF, PBS, SGE, Slurm

WORKERS = 8
BYTES_PER_CORE = 1.5e9
SYSTEMS = {system.kind: system for system in (Slurm, PBS, SGE, LSF)}
SHORTEST_WALLTIME = 60


class QueueLauncher:
    def __init__(self, kind: str, options: ClusterOptions, images: int) -> None:
        with handled_by(None):  # This import replaces the SIGINT handler with a silent exit.
            module = importlib.import_module(f"dask_jobqueue.{kind}")
        self.job_class = getattr(module, f"{kind.upper()}Job")
        self.options = options
        self.system = system = SYSTEMS[kind](options)
        self.cores = int(options.cores or system.site("cores") or system.cores_per_job)
        workers = options.workers or min(max(WORKERS, self.cores), images)
        self.sizes: Sequence[int] = [
            min(self.cores, workers - first) for first in range(0, workers, self.cores)
        ]
        self.bytes_per_core = self._bytes_per_core()
        self.lifetime = lifetime_arguments(walltime_seconds(system.walltime(), kind))
        self.interface = options.interface or system.site("interface")
        self.scheduler_options = dict(system.site("scheduler-options") or {})
        is_bound = {"host", "interface"} & self.scheduler_options.keys()
        if options.interface or (self.interface and not is_bound):
            self.scheduler_options |= {"interface": self.interface, "host": None}
        self.description = (
            f"{counted(workers, 'worker')} in {counted(len(self.sizes), kind + ' job')} of "
            f"{system.walltime()}"
        )

    def script(self, slot: int, name: str, contact: Contact, avoided: Collection[str] = ()) -> str:
        system = self.system
        size = self.sizes[slot]
        memory = int(size * self.bytes_per_core)
        arguments = ["--keys", str(contact.keys), "--nworkers", str(size), *self.lifetime]
        changes = {
            # dask-jobqueue joins the command without quotes.
            "python": system.site("python") or shlex.quote(sys.executable),
            "worker-extra-args": [
                *map(shlex.quote, arguments),
                *system.site_list("worker-extra-args"),
            ],
            # Directives cannot be quoted, so the job is submitted from the folder of its logs.
            "log-directory": system.site("log-directory") or ".",
            "job-script-prologue": [
                f'echo "{NODE}${{SLURMD_NODENAME:-$(hostname)}}" >&2',
                f"cd {shlex.quote(str(Path.cwd()))} 2>/dev/null",
                *system.site_list("job-script-prologue"),
            ],
            **dict.fromkeys(("extra", "env-extra", "job-extra")),  # now under their new names
            **system.configuration(size, memory, sorted(avoided)),
        }
        with dask.config.set({f"jobqueue.{system.kind}.{key}": v for key, v in changes.items()}):
            job = self.job_class(
                scheduler=contact.address,
                name=name,
                job_name=contact.logs.name,
                cores=size,
                processes=size,
                memory=f"{memory}B",
                queue=self.options.queue,
                walltime=system.walltime(),
                interface=self.interface,
                worker_command=worker.__name__,
            )
        return f"{job.job_script()}"

    def start(self, slot: int, name: str, contact: Contact, avoided: Collection[str]) -> str:
        script = self.script(slot, name, contact, avoided)
        system = self.system
        path = contact.logs / f"{name}.sh"
        write_atomically(path, script.encode())
        self._log_folder(contact).mkdir(parents=True, exist_ok=True)
        without = system.overruled_variables()
        try:
            answer = call(
                system.submission(path), script=script, folder=contact.logs, without=without
            )
        except ClusterError as error:
            raise ClusterError(f"{error}\n{system.remedy(str(error))}".strip()) from error
        return system.job_id(answer)

    def states(self, ids: Sequence[str]) -> dict[str, str]:
        return self.system.states(ids) if ids else {}

    def cancel(self, ids: Sequence[str], force: bool = False) -> None:
        for command in self.system.cancel_commands(ids, force) if ids else ():
            output_of(command)  # It complains of the jobs that have ended already.

    def cancel_strays(self, contact: Contact) -> None:
        for command in self.system.cancel_by_name(contact.logs.name):
            output_of(command)

    def logs(self, job_id: str, contact: Contact) -> list[Path]:
        named = re.compile(rf"(^|-|\.[oe]){re.split(r'[.@]', job_id)[0]}(\.|$)")
        return [
            path for path in sorted(self._log_folder(contact).iterdir()) if named.search(path.name)
        ]

    def _log_folder(self, contact: Contact) -> Path:
        return contact.logs / (self.system.site("log-directory") or "")

    def _bytes_per_core(self) -> float:
        site = self.system.site
        if self.options.memory:
            # What was asked for is for a whole job, even where there are few workers.
            memory = self.options.memory
            cores = self.sizes[0]
        elif site("memory"):
            memory = site("memory")
            cores = site("cores") or self.cores
        else:
            return BYTES_PER_CORE
        with suppress(ValueError):
            if (per_core := parse_bytes(memory) / cores) >= 5e8:
                return float(per_core)
        raise UsageError(
            f"memory must be a size such as 8GB, with at least 500MB for each of a job's {cores} "
            f"cores, not {memory!r}"
        )


def walltime_seconds(text: str, kind: str) -> int:
    """Convert a walltime to seconds, as the queue system `kind` reads it."""
    match = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", text)
    if not match or (match[1] and kind != "slurm") or (kind == "lsf" and text.count(":") > 1):
        example = "2:00" if kind == "lsf" else "02:00:00"
        raise UsageError(f"{text!r} is not a walltime for {kind}; two hours are {example}")
    parts = [int(part) for part in match[2].split(":")]
    if match[1] or len(parts) == 3 or (kind == "lsf" and len(parts) == 2):
        units = [3600, 60, 1]
    else:
        units = [1] if kind in ("pbs", "sge") and len(parts) == 1 else [60, 1]
    seconds = int(match[1] or 0) * 86400 + sum(
        part * unit for part, unit in zip(parts, units, strict=False)
    )
    if seconds < SHORTEST_WALLTIME:
        raise UsageError(f"a walltime of {text} leaves the workers no time; give at least a minute")
    return seconds


def lifetime_arguments(walltime: int) -> list[str]:
    """Build the flags that retire a worker before its job's walltime ends.

    The margin allows for start-up and retiring. The stagger is plus or minus, so it comes off too.
    """
    margin = min(max(walltime // 10, 25), 300)
    stagger = margin // 5
    return ["--lifetime", f"{walltime - margin - stagger}s", "--lifetime-stagger", f"{stagger}s"]
