"""Detecting a stalled run, and finding out what its workers are waiting for."""

import time
from collections.abc import Callable, Iterator
from concurrent.futures import wait
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

from sled_dask._util.messages import some
from sled_dask.cluster.tasks import busy_with, stall_seconds
from sled_dask.cluster.workers import Workers

#: A stall is a silence of at least `stall_seconds`, and of this many times the longest step so far.
STEP_FACTOR = 20
#: Until an image is done there is no telling how long steps take, so silence may last longer.
FIRST_FACTOR = 5
ASK_SECONDS = 10


class Stall(NamedTuple):
    workers: list[str]  #: those that hold our tasks
    images: list[str]  #: the ids that they are stuck on
    explanation: str  #: a description for the user


class Watchdog:
    """A timer that detects stalls. `key` is a part of the key of each of the run's tasks."""

    def __init__(self, workers: Workers, key: str) -> None:
        self.workers = workers
        self.key = key
        self.least = stall_seconds()
        self.longest_step = 0.0
        self.has_results = False
        self.heard = time.monotonic()

    def reset(self) -> None:
        self.heard = time.monotonic()

    def stall(self) -> Stall | None:
        """Find what the run is stuck on; None if it has not stalled."""
        silence = time.monotonic() - self.heard
        least = self.least if self.has_results else self.least * FIRST_FACTOR
        if silence < max(least, STEP_FACTOR * self.longest_step):
            return None
        tasks = self._answers({"scheduler": self.workers.client.processing}).get("scheduler", {})
        ours = [worker for worker, keys in tasks.items() if any(self.key in str(k) for k in keys)]
        ask = partial(self.workers.client.run, busy_with)
        answers = self._answers({worker: partial(ask, workers=[worker]) for worker in ours})
        busy = {worker: answer.get(worker) for worker, answer in answers.items()}
        images = [image for ids in busy.values() for image in ids or ()]
        self.reset()
        if not images and any(self.key not in str(key) for keys in tasks.values() for key in keys):
            self.workers.news.append("Waiting for the cluster to finish other people's tasks.")
            return None
        waits = [f"worker {worker} {_doing(busy.get(worker))}" for worker in ours]
        what = some(waits) or "no worker has a task of ours, and no result arrives"
        return Stall(ours, images, f"nothing has finished for {silence:.0f} s: {what}")

    def hear(self, seconds: float) -> None:
        """Note that a worker has finished a step that took `seconds`."""
        self.longest_step = max(self.longest_step, seconds)
        self.reset()

    def _answers(self, calls: dict[str, Any]) -> dict[str, Any]:
        """Make the calls at once, and return the results of those that succeed in time."""
        futures = {name: self.workers.in_loop(call) for name, call in calls.items()}
        done, late = wait(futures.values(), ASK_SECONDS)
        for future in late:
            future.cancel()
        return {
            name: future.result()
            for name, future in futures.items()
            if future in done and not future.exception()
        }


@contextmanager
def subscribed(workers: Workers, topic: str, hear: Callable[[Any], object]) -> Iterator[None]:
    workers.client.subscribe_topic(topic, lambda event: hear(event[1]))
    try:
        yield
    finally:
        with suppress(Exception):  # The scheduler may be gone.
            workers.client.unsubscribe_topic(topic)


def _doing(images: list[str] | None) -> str:
    if images is None:
        return "does not answer"
    if images:
        return f"is stuck on {some(images)}"
    return "waits for a file, or for another worker's data"
