"""Slurm."""

import math
import os
import re
from collections.abc import Collection, Sequence
from typing import Any, ClassVar

from sled_dask._util.errors import ClusterError
from sled_dask.cluster.remote.commands import call
from sled_dask.cluster.remote.launcher import RUNNING
from sled_dask.cluster.remote.queues.system import QueueSystem

#: sbatch ranks these above the script. The first belong to flags, the others are always ours.
_FLAG_VARIABLES = {
    "queue": "SBATCH_PARTITION",
    "account": "SBATCH_ACCOUNT",
    "walltime": "SBATCH_TIMELIMIT",
    "memory": "SBATCH_MEM_PER_",
}
_OUR_VARIABLES = ("SBATCH_JOB_NAME", "SBATCH_OUTPUT", "SBATCH_ERROR", "SBATCH_ARRAY", "SBATCH_WAIT")
_EXCLUDE = re.compile(r"(?:-x|--exclude)[= ]*(\S+)")


class Slurm(QueueSystem):
    kind = "slurm"
    rivals: ClassVar = {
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
            skipped = self.site_list("job-directives-skip", "header-skip")
            changes |= {"job-directives-skip": [*skipped, "--mem="], "header-skip": None}
            if self.options.memory:
                directives.append(f"--mem-per-cpu={math.ceil(memory / cores / 2**20)}M")
        if self.options.account:
            changes |= {"account": self.options.account, "project": None}
        return changes | (dict.fromkeys(("job-cpu", "job-mem")) if self.is_resized else {})

    def _counts_memory_by_core(self) -> bool:
        directives = self.site_list("job-extra-directives", "job-extra")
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
