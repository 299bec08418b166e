"""Grid Engine."""

import re
from collections.abc import Collection, Sequence
from typing import Any, ClassVar
from xml.etree import ElementTree

from sled_dask._util.errors import ClusterError
from sled_dask.cluster.remote.commands import call
from sled_dask.cluster.remote.launcher import RUNNING
from sled_dask.cluster.remote.queues.system import QueueSystem

_MEMORY = r"\b(\w*mem\w*|h_data|h_rss)=[\w.]+"


class SGE(QueueSystem):
    kind = "sge"
    cores_per_job = 1  # There is no standard way to ask for more.
    rivals: ClassVar = {"queue": r"-q", "account": r"-P", "walltime": r"-l\s*h_rt=[^,]*$"}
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
            spec = re.sub(_MEMORY, rf"\1={slot}", spec)
        if not spec or (self.options.memory and not re.search(_MEMORY, spec)):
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
