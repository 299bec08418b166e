"""Working through a run's images on Dask workers, a few at a time, with the results in order."""

import time
import uuid
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from distributed import Future, KilledWorker

from sled_dask._util.display import Display
from sled_dask._util.errors import ClusterError
from sled_dask.cluster.workers import Workers
from sled_dask.pipeline.client.driver import BLOCKS_PER_THREAD, POLL_SECONDS
from sled_dask.pipeline.client.watchdog import Watchdog, subscribed
from sled_dask.pipeline.worker.batch import OfImage, make_batch
from sled_dask.pipeline.worker.heartbeat import HEARTBEAT

#: Images a task. A full-size crop is tens of megabytes.
BATCH = 4
FETCH_SECONDS = 60


def in_order(
    make: Callable[[Any], Any], items: Sequence[OfImage], workers: Workers, display: Display
) -> Iterator[Any]:
    """What `make` gives for each item, or its `ImageError`."""
    key = uuid.uuid4().hex
    starts = deque(range(0, len(items), BATCH))
    done = 0
    running: deque[Future] = deque()
    watchdog = Watchdog(workers, key)
    with display.meter("images") as show, subscribed(workers, HEARTBEAT, watchdog.hear):
        while starts or running:
            health = workers.health()
            show(done, len(items), health.remark)
            while starts and len(running) < BLOCKS_PER_THREAD * max(health.threads, 1):
                start = starts.popleft()
                batch = items[start : start + BATCH]
                task_key = f"{make.__name__}-{key}", start
                running.append(workers.client.submit(make_batch, make, batch, key=task_key))
            if not _is_done_soon(running[0]):
                if not health.threads:
                    watchdog.reset()
                elif stall := watchdog.stall():
                    raise ClusterError(stall.account)
                continue
            try:
                made = running[0].result(timeout=FETCH_SECONDS)
            except TimeoutError:
                continue  # Its worker has gone since, so it is being made again.
            except KilledWorker as error:
                names = ", ".join(item.image.image_id for item in items[done : done + BATCH])
                raise ClusterError(f"workers keep dying, at or near {names}") from error
            running.popleft().release()
            watchdog.reset()
            done += len(made)
            yield from made
        show(done, len(items), "")


def _is_done_soon(future: Future) -> bool:
    """A short timeout of Dask's own can strike while it fetches, and then ends in a crash."""
    deadline = time.monotonic() + POLL_SECONDS
    while not future.done() and time.monotonic() < deadline:
        time.sleep(0.005)
    return bool(future.done())
