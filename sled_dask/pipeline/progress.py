"""A job's counts while it runs, for the terminal, the dashboard and `run.json`."""

import time
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

from sled_dask.cluster.workers import Health
from sled_dask.scoring.summary import Totals
from sled_dask.store.rows import COLUMNS

#: `run.json` is written again after so many seconds: if the counts have changed, and in any case.
SOON = 1
SIGN_OF_LIFE = 10
_COUNTED = itemgetter(
    *map(list(COLUMNS).index, ("status", "needs_review", "truth_source", "was_example", "jaccard"))
)


@dataclass
class Progress:
    images: int
    ok: int = 0
    failed: int = 0
    reused: int = 0
    flagged: int = 0
    scored: int = 0
    jaccards: float = 0  #: their sum
    unchecked: int = 0  #: those that seem done, and count as that until a worker has seen them
    _reported: tuple[float, int] = (0, 0)  #: when, and how many were done then

    def add(self, cells: tuple[Any, ...], is_reused: bool) -> None:
        status, is_flagged, truth, was_example, jaccard = _COUNTED(cells)
        self.ok += status == "ok"
        self.failed += status != "ok"
        self.reused += is_reused
        self.flagged += is_flagged
        if truth and not was_example:
            self.scored += 1
            self.jaccards += jaccard or 0

    @property
    def done(self) -> int:
        return self.ok + self.failed + self.unchecked

    def is_due(self) -> bool:
        """Tell whether it is time to write the counts again, and if so note that."""
        then, done = self._reported
        is_due = time.monotonic() - then > (SIGN_OF_LIFE if done == self.done else SOON)
        if is_due:
            self._reported = time.monotonic(), self.done
        return is_due

    def totals(self) -> Totals:
        return Totals(
            images=self.images,
            ok=self.ok + self.unchecked,
            failed=self.failed,
            reused=self.reused,
            needs_review=self.flagged,
            with_truth=self.scored,
            metrics={},
        )

    def figures(self, rate: float | None, health: Health, expected: int) -> dict[str, float | None]:
        """Collect the figures that the dashboard shows."""
        return {
            "done": self.ok + self.unchecked,
            "total": self.images,
            "failed": self.failed,
            "flagged": self.flagged,
            "rate": rate,
            "left": (self.images - self.done) / rate if rate else None,
            "workers": health.threads,
            "expected": expected,
            "queued": health.queued,
            "scored": self.scored,
            "jaccard": 100 * self.jaccards / self.scored if self.scored else None,
        }
