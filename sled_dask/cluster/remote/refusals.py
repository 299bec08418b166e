"""Backing off from a queue that refuses jobs, and knowing when it will never take one."""

import re
import time

from sled_dask._util.errors import ClusterError

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 60.0
#: How long refusals may go on while we have no job: if none was ever taken, and if one was.
UNPROVEN_SECONDS = 60
PROVEN_SECONDS = 900
_MISTAKE = re.compile(
    r"invalid|unknown|illegal|no such|there is no|does not exist|can ?not be satisfied",
    re.IGNORECASE,
)


class Refusals:
    def __init__(self) -> None:
        self.last: ClusterError | None = None  #: if the latest submission was refused
        self.has_accepted = False
        self.pause = FIRST_PAUSE
        self.since = 0.0
        self.due = 0.0

    def may_submit(self) -> bool:
        return time.monotonic() >= self.due

    def accepted(self) -> None:
        self.last = None
        self.has_accepted = True
        self.pause = FIRST_PAUSE

    def refused(self, error: ClusterError) -> None:
        self.since = self.since if self.last else time.monotonic()
        self.last = error
        self.due = time.monotonic() + self.pause
        self.pause = min(2 * self.pause, LONGEST_PAUSE)

    def give_up_if_hopeless(self) -> None:
        """For when there is no job left. A request that was once taken is no mistake."""
        patience = PROVEN_SECONDS if self.has_accepted else UNPROVEN_SECONDS
        is_mistake = not self.has_accepted and _MISTAKE.search(str(self.last))
        if self.last and (is_mistake or time.monotonic() - self.since > patience):
            raise self.last
