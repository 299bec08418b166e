"""Mapping work over the cluster, for the job and every other command.

It feeds blocks of images to the workers, a bounded number at a time, and survives their deaths.
"""

import functools
import itertools
import math
import pickle
import queue
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from concurrent.futures import Future as Fetch
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from dask.task_spec import Task
from dask.tokenize import normalize_token
from distributed import Future, KilledWorker

from sled_dask._util.display import Display
from sled_dask._util.errors import ClusterError, ImageError, SledError
from sled_dask.cluster.choice import Cluster, workers_of
from sled_dask.cluster.tasks import HEARTBEAT, NEWS, Requirements, cause_of, step
from sled_dask.cluster.watchdog import Stall, Watchdog, subscribed
from sled_dask.cluster.workers import Health, Workers

#: Enough that no worker waits for the client, few enough that memory does not grow with the job.
BLOCKS_PER_THREAD = 2
POLL_SECONDS = 0.25
#: A graph costs the scheduler more than its tasks, so a large cluster gets several blocks in one:
#: one more for so many threads, up to the limit.
THREADS_PER_BLOCK = 16
MOST_BLOCKS_IN_GRAPH = 32
#: The run stops at this many stalls with no image done in between.
MOST_STALLS = 3
#: The images in a task of `map_images`. A full-size crop is tens of megabytes.
BATCH = 4
#: Four small images are less work than their task, so it takes more of them, up to these limits.
BATCH_PIXELS = 2_000_000
LARGEST_BATCH = 64


class Block(NamedTuple):
    """The images that one task works on, by their slot. Each has an `image_id`."""

    number: int
    cases: dict[int, Any]


class Results(NamedTuple):
    """A block's results. Dask would send a bare list item by item, which burdens the scheduler."""

    items: list[Any]


class Work(NamedTuple):
    """A kind of work for the driver: the tasks of a block, and how to give up on an image."""

    requirements: Requirements
    #: Takes a block, a serial number for keys, and whether all must happen in one task. The last
    #: task gives the block's `Results`.
    tasks: Callable[[Block, int, bool], list[Task]]
    #: Takes a block, a slot and a cause. Gives the result of an image that no worker survives.
    give_up: Callable[[Block, int, str], Any]
    in_order: bool = False  #: then no block starts far ahead of the oldest unfinished one


def pickled(value: object) -> Task:
    """Wrap a value as bytes, which the scheduler need not unpack."""
    return Task(None, pickle.loads, pickle.dumps(value))


class _Graph(dict[Any, Task]):
    """A graph whose keys are unique, so that Dask need not hash its tasks to name it."""


normalize_token.register(_Graph, list)


class Attempt(NamedTuple):
    block: Block
    #: If the block is one image of a larger one that killed a worker: the images after it.
    #: They share its chunks, so they go one after the other.
    rest: tuple[Block, ...] | None = None
    alone: bool = False  #: nothing else was running


class Driver:
    """The loop that runs blocks, and finds the image that is to blame when workers die.

    Dask holds a death against every task that the worker had. So a block that fails that way
    is run again image by image, and an image that fails again gets a last try when nothing
    else is running. Only then is it marked as failed.
    """

    def __init__(self, workers: Workers, work: Work, blocks: Iterable[Block]) -> None:
        self.workers = workers
        self.work = work
        self.waiting = deque(Attempt(block) for block in blocks)
        self.suspects: deque[Block] = deque()
        self.running: dict[Fetch, tuple[Future, Attempt]] = {}
        self.ended: queue.SimpleQueue[Fetch] = queue.SimpleQueue()
        self.serials = itertools.count()
        self.watchdog = Watchdog(workers, work.requirements.key)
        self.stalls = 0
        self.has_hung: set[str] = set()

    def results(
        self, display: Display, on_status: Callable[[Health], None]
    ) -> Generator[Any, None, None]:
        """Yield each image's result as it comes. `on_status` gets the workers' `Health`."""
        with (
            subscribed(self.workers, NEWS, functools.cache(display.warn)),
            subscribed(self.workers, HEARTBEAT, self.watchdog.hear),
        ):
            try:
                for results in self._rounds(on_status):
                    while self.workers.news:
                        display.warn(self.workers.news.pop(0))
                    yield from results
            finally:
                for future, _ in self.running.values():
                    future.release()

    def _rounds(self, on_status: Callable[[Health], None]) -> Iterator[list[Any]]:
        while self.waiting or self.running or self.suspects:
            health = self.workers.health()
            on_status(health)
            self._fill(max(health.threads, self.workers.expected))
            try:
                fetch = self.ended.get(timeout=POLL_SECONDS)
            except queue.Empty:
                fetch = None
            results = self._collect(fetch) if fetch in self.running else []
            if results:
                self.stalls = 0
                self.watchdog.has_results = True
            stall = self.watchdog.stall() if health.threads and not results else None
            yield self._recover_from_stall(stall) if stall else results
            if results or not health.threads:  # The wait for workers has limits of its own.
                self.watchdog.reset()

    def _fill(self, threads: int) -> None:
        room = BLOCKS_PER_THREAD * threads
        at_once = min(1 + threads // THREADS_PER_BLOCK, MOST_BLOCKS_IN_GRAPH)
        while self.waiting and len(self.running) + at_once <= room and not self._is_far_ahead(room):
            self._submit([self.waiting.popleft() for _ in range(min(at_once, len(self.waiting)))])
        if self.suspects and not self.running:
            self._submit([Attempt(self.suspects.popleft(), rest=(), alone=True)])

    def _is_far_ahead(self, room: int) -> bool:
        """Tell whether the next block's results would have to wait long for an earlier one's."""
        if not self.work.in_order:
            return False
        unfinished = [*(attempt.block for _, attempt in self.running.values()), *self.suspects]
        return any(self.waiting[0].block.number >= block.number + room for block in unfinished)

    def _submit(self, attempts: list[Attempt]) -> None:
        """Submit blocks as one graph, and have their results fetched as they come.

        Earlier graphs go first, so that their pixels leave memory before more are decoded.
        """
        graph = _Graph()
        keys = []
        for attempt in attempts:
            serial = next(self.serials)
            tasks = self.work.tasks(attempt.block, serial, attempt.rest is not None)
            graph |= {task.key: task for task in tasks}
            keys.append(tasks[-1].key)
        futures = self.workers.client.get(graph, keys, sync=False, priority=-serial)
        for future, attempt in zip(futures, attempts, strict=True):
            fetch = self.workers.in_loop(future.result)
            self.running[fetch] = future, attempt
            fetch.add_done_callback(self.ended.put)

    def _collect(self, fetch: Fetch) -> list[Any]:
        future, attempt = self.running.pop(fetch)
        try:
            results: list[Any] = fetch.result().items
        except KilledWorker:
            results = self._blame(attempt)
        except SledError:
            raise
        except Exception as error:
            raise ClusterError(
                f"the cluster could not run a task ({cause_of(error)}). The scheduler and "
                f"workers must be up, and run sled-dask {self.work.requirements.build}"
            ) from error
        future.release()
        if attempt.rest:
            self._one_by_one(attempt.rest)
        return results

    def _blame(self, attempt: Attempt) -> list[Any]:
        number, cases = attempt.block
        if attempt.rest is None and cases:
            self._one_by_one(tuple(Block(number, {slot: case}) for slot, case in cases.items()))
        elif not attempt.alone:
            self.suspects.append(attempt.block)
        else:
            cause = "it killed its worker every time (a crash, or too little memory)"
            return [self.work.give_up(attempt.block, slot, cause) for slot in cases]
        return []

    def _recover_from_stall(self, stall: Stall) -> list[Any]:
        """Replace the workers, and start their blocks again without the images that hang twice."""
        hopeless = self.has_hung.intersection(stall.images)
        self.has_hung.update(stall.images)
        self.stalls = 0 if hopeless else self.stalls + 1
        if self.stalls >= MOST_STALLS or not self.workers.replace(stall.workers):
            raise ClusterError(stall.explanation)
        self.workers.news.append(f"Replacing workers, since {stall.explanation}.")
        results = []
        for future, attempt in reversed(self.running.values()):
            future.release()
            number, cases = attempt.block
            kept = {slot: case for slot, case in cases.items() if case.image_id not in hopeless}
            lost = cases.keys() - kept
            results += [
                self.work.give_up(attempt.block, one, "work on it hung twice") for one in lost
            ]
            self.waiting.appendleft(attempt._replace(block=Block(number, kept), alone=False))
        self.running.clear()
        return results

    def _one_by_one(self, singles: tuple[Block, ...]) -> None:
        self.waiting.appendleft(Attempt(singles[0], rest=singles[1:]))


class ImageMap(NamedTuple):
    """A function to call on the workers for each of some items, which have an `image_id`."""

    function: Callable[[Any], Any]
    items: Sequence[Any]
    paths: dict[Path, str]  #: as in `Requirements`
    shapes: Sequence[tuple[int, int] | None] = ()  #: of the images, as far as they are known

    def blocks(self) -> Iterator[Block]:
        """Cut the items into batches, of a size that suits the largest image."""
        known = filter(None, self.shapes)
        most_pixels = max(map(math.prod, known), default=BATCH_PIXELS)
        size = max(BATCH, min(BATCH_PIXELS // most_pixels, LARGEST_BATCH))
        for number, start in enumerate(range(0, len(self.items), size)):
            yield Block(number, dict(enumerate(self.items[start : start + size], start)))


@contextmanager
def map_images(
    task: ImageMap, cluster: Cluster, home: Path, display: Display
) -> Iterator[Iterator[Any]]:
    """Start a cluster, and yield an iterator of each item's result or its `ImageError`, in order.

    The cluster's keys and logs go into the folder `home`, which the workers must see.
    """
    with workers_of(cluster, home, max(len(task.items), 1), display, is_job=False) as workers:
        results = _in_order(task, workers, display)
        with closing(results):
            yield results


def _in_order(task: ImageMap, workers: Workers, display: Display) -> Generator[Any, None, None]:
    requirements = Requirements(task.paths)

    def tasks(block: Block, serial: int, _in_one_task: bool) -> list[Task]:
        name = getattr(task.function, "func", task.function).__name__  # It may be a partial.
        key = f"{name}-{requirements.key}", serial
        return [Task(key, _map_block, requirements, task.function, pickled(block))]

    def give_up(block: Block, slot: int, cause: str) -> tuple[int, ImageError]:
        return slot, ImageError(f"{block.cases[slot].image_id}: {cause}")

    total = len(task.items)
    driver = Driver(workers, Work(requirements, tasks, give_up, in_order=True), task.blocks())
    early = {}
    done = 0
    with (
        display.meter("images") as show,
        closing(
            driver.results(display, lambda health: show(done, total, health.remark))
        ) as results,
    ):
        for slot, result in results:
            early[slot] = result
            while done in early:
                yield early.pop(done)
                done += 1
        show(done, total, "")


def _map_block(requirements: Requirements, function: Callable[[Any], Any], block: Block) -> Results:
    requirements.get_ready()
    results = []
    for slot, item in block.cases.items():
        with step(item.image_id):
            try:
                results.append((slot, function(item)))
            except ImageError as error:
                results.append((slot, ImageError(str(error))))  # without its traceback's pixels
            except SledError:
                raise
            except Exception as error:
                results.append((slot, ImageError(f"{item.image_id}: {cause_of(error)}")))
    return Results(results)
