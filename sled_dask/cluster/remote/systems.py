"""What differs between Slurm, PBS, Grid Engine and LSF. Their job scripts are dask-jobqueue's."""

import functools
import math
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, ClassVar
from xml.etree import ElementTree

import dask

from sled_dask._util.errors import ClusterError
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.remote.launcher import RUNNING, call, output_of

#: sbatch ranks these above the script. The first belong to flags, the others are always ours.
_FLAG_VARIABLES = {
    "queue": "SBATCH_PARTITION",
    "account": "SBATCH_ACCOUNT",
    "walltime": "SBATCH_TIMELIMIT",
    "memory": "SBATCH_MEM_PER_",
}
_OUR_VARIABLES = ("SBATCH_JOB_NAME", "SBATCH_OUTPUT", "SBATCH_ERROR", "SBATCH_ARRAY", "SBATCH_WAIT")
_EXCLUDE = re.compile(r"(?:-x|--exclude)[= ]*(\S+)")
_PBS_WAITING = {
    "Q": "queued",
    "H": "held",
    "W": "waiting",
    "T": "in transit",
    "M": "moved",
    "S": "suspended",
    "U": "suspended",
}
_SGE_MEMORY = r"\b(\w*mem\w*|h_data|h_rss)=[\w.]+"
_LSF_STATES = {
    "RUN": RUNNING,
    "UNKWN": RUNNING,  # Its node is silent. The supervisor drops it if its workers stay away.
    **dict.fromkeys(("PEND", "WAIT", "PROV"), "queued"),
    **dict.fromkeys(("PSUSP", "USUSP", "SSUSP"), "suspended"),
    **dict.fromkeys(("DONE", "EXIT", "ZOMBI")),
}


class QueueSystem:
    kind: ClassVar[str]
    cores_per_job: ClassVar[int] = 4
    #: For each of our flags, a pattern for the site's directives that would overrule it.
    overridden: ClassVar[dict[str, str]]
    submit: ClassVar[list[str]]

    def __init__(self, options: ClusterOptions) -> None:
        self.options = options
        self.is_resized = bool(options.cores or options.memory)

    def site(self, key: str) -> Any:
        return dask.config.get(f"jobqueue.{self.kind}.{key}", None)

    def site_list(self, key: str) -> list[str]:
        return list(self.site(key) or ())

    def site_directives(self) -> list[str]:
        """List the site's job directives that no flag of ours overrules."""
        overridden = [
            pattern for flag, pattern in self.overridden.items() if getattr(self.options, flag)
        ]
        directives = self.site_list("job-extra-directives")
        return [
            line for line in directives if not any(re.match(p, line.strip()) for p in overridden)
        ]

    def walltime(self) -> str:
        return self.options.walltime or str(self.site("walltime"))

    def configuration(self, cores: int, memory: int, avoided: Collection[str]) -> dict[str, Any]:
        """Return changes to the site's configuration, for a job of `cores` and `memory` bytes."""
        raise NotImplementedError

    def submission(self, script: Path) -> list[str]:
        """Build the submitting command, which also gets the script on its standard input."""
        return self.submit

    def remedy(self, refusal: str) -> str:
        """Suggest what to do about a refusal, if the system's own message does not say."""
        return ""

    def overruled_variables(self) -> tuple[str, ...]:
        """List the environment variables to drop, since they would overrule the job script."""
        return ()

    def job_id(self, answer: str) -> str:
        match = re.search(r"job <?(\d+)", answer, re.IGNORECASE)
        if not match:
            raise ClusterError(f"{self.submit[0]} gave no job id: {answer.strip()}")
        return match[1]

    def states(self, ids: Sequence[str]) -> dict[str, str]:
        """Query the jobs as `Launcher.states` does. If the queue is silent, none has ended."""
        raise NotImplementedError

    def cancel_commands(self, ids: Sequence[str], force: bool) -> list[list[str]]:
        raise NotImplementedError

    def cancel_by_name(self, name: str) -> list[list[str]]:
        return []


class Slurm(QueueSystem):
    kind = "slurm"
    overridden: ClassVar = {
        "queue": r"-p|--partition",
        "account": r"-A|--account",
        "walltime": r"-t|--time[= ]",
        "cores": r"-c|--cpus-per-task",
        "memory": r"--mem(-per-cpu)?[= ]",
    }
    submit: ClassVar = ["sbatch", "--parsable"]
    #: The arguments that reach our jobs, if a directive has sent them to another cluster.
    elsewhere: tuple[str, ...] = ()

    def walltime(self) -> str:
        return self.options.walltime or os.environ.get("SBATCH_TIMELIMIT") or super().walltime()

    def configuration(self, cores: int, memory: int, avoided: Collection[str]) -> dict[str, Any]:
        directives = self.site_directives()
        if avoided:
            theirs = [match[1] for line in directives if (match := _EXCLUDE.match(line))]
            directives.append(f"--exclude={','.join([*theirs, *avoided])}")
        changes: dict[str, Any] = {"job-extra-directives": directives}
        if self._counts_memory_by_core():  # Slurm refuses a script that has both.
            skipped = self.site_list("job-directives-skip")
            changes |= {"job-directives-skip": [*skipped, "--mem="], "header-skip": None}
            if self.options.memory:
                directives.append(f"--mem-per-cpu={math.ceil(memory / cores / 2**20)}M")
        if self.options.account:
            changes |= {"account": self.options.account, "project": None}
        return changes | (dict.fromkeys(("job-cpu", "job-mem")) if self.is_resized else {})

    def _counts_memory_by_core(self) -> bool:
        directives = self.site_list("job-extra-directives")
        is_directed = any("--mem-per-cpu" in line for line in directives)
        return is_directed or "SBATCH_MEM_PER_CPU" in os.environ

    def remedy(self, refusal: str) -> str:
        if not re.search(r"--mem|\bmemory", refusal, re.IGNORECASE):
            return ""
        return (
            "Ask for another size with --memory. If this site takes memory only by the core, set "
            "SBATCH_MEM_PER_CPU=1500M, or put --mem-per-cpu among the job-extra-directives."
        )

    def overruled_variables(self) -> tuple[str, ...]:
        given = (name for flag, name in _FLAG_VARIABLES.items() if getattr(self.options, flag))
        return (*given, *_OUR_VARIABLES)

    def job_id(self, answer: str) -> str:
        match = re.search(r"^(\d+)(?:;(\S+))?$", answer, re.MULTILINE)
        if not match:
            return super().job_id(answer)  # A site's wrapper may ignore --parsable.
        self.elsewhere = (f"--clusters={match[2]}",) if match[2] else ()
        return match[1]

    def states(self, ids: Sequence[str]) -> dict[str, str]:
        try:
            answer = call(
                ["squeue", *self.elsewhere, "--noheader", "--all", "--me", "--format=%i %t %r"]
            )
        except ClusterError as error:
            return dict.fromkeys(ids, str(error))
        return {
            job_id: RUNNING if state == "R" else reason.replace("None", "pending")
            for job_id, state, reason in re.findall(r"^(\d+) (\w+) (.*)", answer, re.MULTILINE)
            if job_id in ids and state != "CG"  # On a dead node, completing takes for ever.
        }

    def cancel_commands(self, ids: Sequence[str], force: bool) -> list[list[str]]:
        return [["scancel", *self.elsewhere, *ids]]

    def cancel_by_name(self, name: str) -> list[list[str]]:
        return [["scancel", *self.elsewhere, "--me", f"--name={name}"]]


class PBS(QueueSystem):
    kind = "pbs"
    overridden: ClassVar = {
        "queue": r"-q",
        "account": r"-A",
        "walltime": r"-l\s*walltime=[^,]*$",
        "memory": r"-l\s*mem=[^,]*$",
    }
    submit: ClassVar = ["qsub"]

    @functools.cached_property
    def is_torque(self) -> bool:
        """PBS Professional and OpenPBS answer with "pbs_version = ..."."""
        try:
            return "pbs_version" not in call(["qstat", "--version"], timeout=15)
        except ClusterError:
            return False

    def configuration(self, cores: int, memory: int, avoided: Collection[str]) -> dict[str, Any]:
        changes: dict[str, Any] = {"job-extra-directives": ["-V", *self.site_directives()]}
        if self.options.account:
            changes |= {"account": self.options.account, "project": None}
        if (spec := self.site("resource-spec")) and self.is_resized:
            spec = re.sub(r"\b(ncpus|ppn)=\d+", rf"\1={cores}", spec)
            changes["resource-spec"] = re.sub(r"\b(v?mem)=\w+", rf"\1={memory // 2**20}mb", spec)
        elif not spec and self.is_torque:  # It would ignore `select`.
            changes["resource-spec"] = f"nodes=1:ppn={cores},mem={memory // 2**20}mb"
        return changes

    def job_id(self, answer: str) -> str:
        """Parse the job id with its server's name, adding "@server" for another server's queue."""
        match = re.search(r"^\d+(\.\S+)?$", answer, re.MULTILINE)
        _, at, server = (self.options.queue or self.site("queue") or "").partition("@")
        return match[0] + at + server if match else super().job_id(answer)

    def states(self, ids: Sequence[str]) -> dict[str, str]:
        states = {job_id: read_pbs_state(output_of(["qstat", "-f", job_id])) for job_id in ids}
        return {job_id: state for job_id, state in states.items() if state}

    def cancel_commands(self, ids: Sequence[str], force: bool) -> list[list[str]]:
        may_force = force and not self.is_torque  # There, only an operator may.
        return [["qdel", *ids], *[["qdel", "-W", "force", *ids]] * may_force]


def read_pbs_state(answer: str) -> str | None:
    """Parse a job's state from the output of `qstat -f`; None if the job has ended."""
    if match := re.search(r"^\s*job_state = (\w)", answer, re.MULTILINE):
        return RUNNING if match[1] in "RE" else _PBS_WAITING.get(match[1])
    return None if re.search(r"Unknown Job Id|Job has finished", answer, re.IGNORECASE) else answer


class SGE(QueueSystem):
    kind = "sge"
    cores_per_job = 1  # There is no standard way to ask for more.
    overridden: ClassVar = {"queue": r"-q", "account": r"-P", "walltime": r"-l\s*h_rt=[^,]*$"}
    submit: ClassVar = ["qsub"]

    def configuration(self, cores: int, memory: int, avoided: Collection[str]) -> dict[str, Any]:
        # Without -S, the queue's own shell runs the script, and that is often csh.
        directives = ["-V", "-S /bin/bash", *self.site_directives()]
        if self.options.cores:
            directives = [re.sub(r"^(-pe \S+) \S+", rf"\1 {cores}", line) for line in directives]
        if cores > 1 and not any(line.startswith("-pe ") for line in directives):
            directives.append(f"-pe smp {cores}")
        if avoided:  # With -w e, a job that no node is left for is refused, not kept waiting.
            directives.append(f"-w e -l h=!({'|'.join(avoided)})")
        slot = f"{memory // cores // 10**6}m"
        spec = self.site("resource-spec")
        if spec and self.options.memory:
            spec = re.sub(_SGE_MEMORY, rf"\1={slot}", spec)
        if not spec or (self.options.memory and not re.search(_SGE_MEMORY, spec)):
            spec = ",".join(filter(None, (spec, f"mem_free={slot}")))
        project = self.options.account or self.site("project")
        return {"job-extra-directives": directives, "resource-spec": spec, "project": project}

    def states(self, ids: Sequence[str]) -> dict[str, str]:
        try:
            jobs = ElementTree.fromstring(call(["qstat", "-xml", "-s", "prs"])).iter("job_list")
        except (ClusterError, ElementTree.ParseError) as error:
            return dict.fromkeys(ids, str(error))
        letters = {job.findtext("JB_job_number", ""): job.findtext("state", "") for job in jobs}
        return {
            job_id: RUNNING if state in ("r", "t", "Rr", "Rt") else state.replace("qw", "queued")
            for job_id, state in letters.items()
            if job_id in ids and not set(state) & set("Ed")  # failed to start, or being deleted
        }

    def cancel_commands(self, ids: Sequence[str], force: bool) -> list[list[str]]:
        return [["qdel", *ids], *[["qdel", "-f", *ids]] * force]

    def cancel_by_name(self, name: str) -> list[list[str]]:
        return [["qdel", name]]


class LSF(QueueSystem):
    kind = "lsf"
    overridden: ClassVar = {
        "queue": r"-q",
        "account": r"-P",
        "walltime": r"-W\s",
        "cores": r"-n\s",
        "memory": r"-M",
    }
    submit: ClassVar = ["bsub"]

    def walltime(self) -> str:
        """Return the walltime without any seconds, which LSF does not take."""
        return re.sub(r"^(\d+:\d+):\d+$", r"\1", super().walltime())

    def configuration(self, cores: int, memory: int, avoided: Collection[str]) -> dict[str, Any]:
        directives = self.site_directives()
        if avoided:
            hosts = " && ".join(f"hname!='{node}'" for node in avoided)
            directives.append(f'-R "select[{hosts}]"')
        changes = {
            "job-extra-directives": directives,
            "project": self.options.account or self.site("project"),
        }
        return changes | (dict.fromkeys(("ncpus", "mem")) if self.is_resized else {})

    def submission(self, script: Path) -> list[str]:
        """Build the bsub command. At some sites it reads directives only from a named file."""
        if self.site("use-stdin") is not False:
            return self.submit
        script.chmod(0o700)
        return [*self.submit, f"./{script.name}"]

    def states(self, ids: Sequence[str]) -> dict[str, str]:
        return read_lsf_states(output_of(["bjobs", "-noheader", "-o", "jobid stat", *ids]), ids)

    def cancel_commands(self, ids: Sequence[str], force: bool) -> list[list[str]]:
        return [["bkill", *["-r"] * force, *ids]]

    def cancel_by_name(self, name: str) -> list[list[str]]:
        return [["bkill", "-J", name, "0"]]


def read_lsf_states(answer: str, ids: Sequence[str]) -> dict[str, str]:
    """Parse the jobs' states from `bjobs`. A job that it does not mention counts as not ended."""
    listed = dict(re.findall(r"(\d+) +([A-Z]+)\s*$", answer, re.MULTILINE))
    listed |= dict.fromkeys(re.findall(r"Job <(\d+)> is not found", answer), "DONE")
    states = {
        job_id: _LSF_STATES.get(listed.get(job_id, ""), "no word from bjobs") for job_id in ids
    }
    return {job_id: state for job_id, state in states.items() if state}
