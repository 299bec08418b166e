"""IBM Spectrum LSF."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, ClassVar

from sled_dask.cluster.remote.commands import words_of
from sled_dask.cluster.remote.launcher import RUNNING
from sled_dask.cluster.remote.queues.system import QueueSystem

_STATES = {
    "RUN": RUNNING,
    "UNKWN": RUNNING,  # Its node is silent. The keeper gives it up if its workers stay away.
    **dict.fromkeys(("PEND", "WAIT", "PROV"), "queued"),
    **dict.fromkeys(("PSUSP", "USUSP", "SSUSP"), "suspended"),
    **dict.fromkeys(("DONE", "EXIT", "ZOMBI")),
}


class LSF(QueueSystem):
    kind = "lsf"
    rivals: ClassVar = {
        "queue": r"-q",
        "account": r"-P",
        "walltime": r"-W\s",
        "cores": r"-n\s",
        "memory": r"-M",
    }
    submit: ClassVar = ["bsub"]

    def walltime(self) -> str:
        """LSF takes no seconds, so a time in the form of the other systems loses them."""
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
        """Some sites' bsub reads the directives only from a file that it is given."""
        if self.site("use-stdin") is not False:
            return self.submit
        script.chmod(0o700)
        return [*self.submit, f"./{script.name}"]

    def states(self, ids: Sequence[str]) -> dict[str, str]:
        return read_states(words_of(["bjobs", "-noheader", "-o", "jobid stat", *ids]), ids)

    def cancel_commands(self, ids: Sequence[str], force: bool) -> list[list[str]]:
        return [["bkill", *["-r"] * force, *ids]]

    def cancel_by_name(self, name: str) -> list[list[str]]:
        return [["bkill", "-J", name, "0"]]


def read_states(answer: str, ids: Sequence[str]) -> dict[str, str]:
    """From `bjobs`. A job that it passes over in silence has not been seen to end."""
    listed = dict(re.findall(r"(\d+) +([A-Z]+)\s*$", answer, re.MULTILINE))
    listed |= dict.fromkeys(re.findall(r"Job <(\d+)> is not found", answer), "DONE")
    states = {job_id: _STATES.get(listed.get(job_id, ""), "no word from bjobs") for job_id in ids}
    return {job_id: state for job_id, state in states.items() if state}
