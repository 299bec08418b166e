"""PBS Professional, OpenPBS and Torque. They share no way to keep a job off a node."""

import functools
import re
from collections.abc import Collection, Sequence
from typing import Any, ClassVar

from sled_dask._util.errors import ClusterError
from sled_dask.cluster.remote.commands import call, words_of
from sled_dask.cluster.remote.launcher import RUNNING
from sled_dask.cluster.remote.queues.system import QueueSystem

_WAITING = {
    "Q": "queued",
    "H": "held",
    "W": "waiting",
    "T": "in transit",
    "M": "moved",
    "S": "suspended",
    "U": "suspended",
}


class PBS(QueueSystem):
    kind = "pbs"
    rivals: ClassVar = {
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
        """With its server's name, and where to ask for it if the queue is another server's."""
        match = re.search(r"^\d+(\.\S+)?$", answer, re.MULTILINE)
        _, at, server = (self.options.queue or self.site("queue") or "").partition("@")
        return match[0] + at + server if match else super().job_id(answer)

    def states(self, ids: Sequence[str]) -> dict[str, str]:
        states = {job_id: read_state(words_of(["qstat", "-f", job_id])) for job_id in ids}
        return {job_id: state for job_id, state in states.items() if state}

    def cancel_commands(self, ids: Sequence[str], force: bool) -> list[list[str]]:
        may_force = force and not self.is_torque  # There, only an operator may.
        return [["qdel", *ids], *[["qdel", "-W", "force", *ids]] * may_force]


def read_state(answer: str) -> str | None:
    """From `qstat -f`; None if the job has ended."""
    if match := re.search(r"^\s*job_state = (\w)", answer, re.MULTILINE):
        return RUNNING if match[1] in "RE" else _WAITING.get(match[1])
    return None if re.search(r"Unknown Job Id|Job has finished", answer, re.IGNORECASE) else answer
