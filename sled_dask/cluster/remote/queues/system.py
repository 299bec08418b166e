"""What differs between queue systems. Their job scripts are dask-jobqueue's."""

import re
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any, ClassVar

import dask

from sled_dask._util.errors import ClusterError
from sled_dask.cluster.options import ClusterOptions


class QueueSystem:
    kind: ClassVar[str]
    cores_per_job: ClassVar[int] = 4
    #: For each of our flags, a pattern for the site's directives that would overrule it.
    rivals: ClassVar[dict[str, str]]
    submit: ClassVar[list[str]]

    def __init__(self, options: ClusterOptions) -> None:
        self.options = options
        self.is_resized = bool(options.cores or options.memory)

    def site(self, key: str) -> Any:
        return dask.config.get(f"jobqueue.{self.kind}.{key}", None)

    def site_list(self, key: str, older_key: str) -> list[str]:
        return list(self.site(key) or self.site(older_key) or ())

    def site_directives(self) -> list[str]:
        """Those that no flag overrules."""
        rivals = [pattern for flag, pattern in self.rivals.items() if getattr(self.options, flag)]
        directives = self.site_list("job-extra-directives", "job-extra")
        return [line for line in directives if not any(re.match(p, line.strip()) for p in rivals)]

    def walltime(self) -> str:
        return self.options.walltime or str(self.site("walltime"))

    def configuration(self, cores: int, memory: int, avoided: Collection[str]) -> dict[str, Any]:
        """Changes to the site's configuration, for a job of so many cores and bytes."""
        raise NotImplementedError

    def submission(self, script: Path) -> list[str]:
        """The command, which is given the script on its standard input too."""
        return self.submit

    def remedy(self, refusal: str) -> str:
        """What the user can do about it, if the system's own words do not say."""
        return ""

    def overruled_variables(self) -> tuple[str, ...]:
        """Those of the environment that would beat the job script, and must not."""
        return ()

    def job_id(self, answer: str) -> str:
        match = re.search(r"job <?(\d+)", answer, re.IGNORECASE)
        if not match:
            raise ClusterError(f"{self.submit[0]} gave no job id: {answer.strip()}")
        return match[1]

    def states(self, ids: Sequence[str]) -> dict[str, str]:
        """As `Launcher.states`. A queue that does not answer says nothing about the jobs."""
        raise NotImplementedError

    def cancel_commands(self, ids: Sequence[str], force: bool) -> list[list[str]]:
        raise NotImplementedError

    def cancel_by_name(self, name: str) -> list[list[str]]:
        return []
