"""Feeding blocks to the workers, a bounded number at a time, and surviving their deaths."""

import itertools
import queue
from collections import deque
from collections.abc import Callable, Generator, Sequence
from typing import NamedTuple

from distributed import Future, KilledWorker

from sled_dask._util.errors import ClusterError, SledError
from sled_dask.cluster.workers import Health, Workers
from sled_dask.evaluation.metrics import failure
from sled_dask.inputs.discover import Case
from sled_dask.outputs.folder import remove_image_files
from sled_dask.outputs.records import read_block_records
from sled_dask.pipeline.client.watchdog import Stall, Watchdog
from sled_dask.pipeline.graph import submit_block, submit_isolated
from sled_dask.pipeline.worker.block import Block, as_last_run, naming_columns
from sled_dask.pipeline.worker.context import Context
from sled_dask.pipeline.worker.stages import Outcome
from sled_dask.review.edits import HandEdits

#: Enough that no worker waits for the client, few enough that memory does not grow with the job.
BLOCKS_PER_THREAD = 2
POLL_SECONDS = 0.25
FETCH_SECONDS = 5
#: The run stops at this many stalls with no image done in between.
MOST_STALLS = 3


class Attempt(NamedTuple):
    block: Block
    #: If the block is one image of a larger one that killed a worker: the images after it.
    #: They share its chunks, so they go one after the other.
    rest: tuple[Block, ...] | None = None
    alone: bool = False  #: nothing else was running


class Driver:
    """Runs blocks, and finds the image that is to blame when workers die.

    Dask holds a death against every task that the worker had. So a block that fails that way
    is run again image by image, and an image that fails again gets a last try when nothing
    else is running. Only then is it marked as failed.
    """

    def __init__(self, workers: Workers, context: Context, blocks: Sequence[Block]) -> None:
        self.workers = workers
        self.context = context
        self.waiting = deque(Attempt(block) for block in blocks)
        self.suspects: deque[Block] = deque()
        self.running: dict[Future, Attempt] = {}
        self.ended: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self.serials = itertools.count()
        self.watchdog = Watchdog(workers, context.key)
        self.stalls = 0
        self.has_hung: set[str] = set()

    def outcomes(self, on_status: Callable[[Health], None]) -> Generator[Outcome, None, None]:
        """Yield each image's outcome as it comes. `on_status` hears how the workers are."""
        try:
            while self.waiting or self.running or self.suspects:
                health = self.workers.health()
                on_status(health)
                self._fill(BLOCKS_PER_THREAD * max(health.threads, self.workers.expected))
                try:
                    future = self.ended.get(timeout=POLL_SECONDS)
                except queue.Empty:
                    future = None
                if future in self.running and (outcomes := self._collect(future)):
                    self.stalls = 0
                    self.watchdog.has_results = True
                    self.watchdog.reset()
                    yield from outcomes
                elif not health.threads:
                    self.watchdog.reset()  # The wait for workers is shown, and has its own limits.
                elif stall := self.watchdog.stall():
                    yield from self._unstick(stall)
        finally:
            for future in self.running:
                future.release()

    def _fill(self, room: int) -> None:
        while self.waiting and len(self.running) < room:
            self._submit(self.waiting.popleft())
        if self.suspects and not self.running:
            self._submit(Attempt(self.suspects.popleft(), rest=(), alone=True))

    def _submit(self, attempt: Attempt) -> None:
        submit = submit_block if attempt.rest is None else submit_isolated
        future = submit(self.workers.client, self.context, attempt.block, next(self.serials))
        self._watch(future, attempt)

    def _watch(self, future: Future, attempt: Attempt) -> None:
        self.running[future] = attempt
        future.add_done_callback(self.ended.put)

    def _collect(self, future: Future) -> list[Outcome]:
        attempt = self.running.pop(future)
        try:
            outcomes: list[Outcome] = future.result(timeout=FETCH_SECONDS).items
        except KilledWorker:
            outcomes = self._blame(attempt)
        except SledError:
            raise
        except Exception as error:
            if isinstance(error, TimeoutError) and future.status != "error":
                # Its worker left with the result. Waiting here would keep us from replacing that.
                self._watch(future, attempt)
                return []
            raise ClusterError(
                f"the cluster could not run a task ({type(error).__name__}: {error}). The "
                f"scheduler and workers must be up, and run sled-dask {self.context.build}"
            ) from error
        future.release()
        if attempt.rest:
            self._one_by_one(attempt.rest)
        return outcomes

    def _blame(self, attempt: Attempt) -> list[Outcome]:
        number, cases = attempt.block
        if attempt.rest is None and cases:
            self._one_by_one(tuple(Block(number, {slot: case}) for slot, case in cases.items()))
        elif not attempt.alone:
            self.suspects.append(attempt.block)
        else:
            cause = "it killed its worker every time (a crash, or too little memory)"
            return [self._failed(number, case, cause) for case in cases.values()]
        return []

    def _unstick(self, stall: Stall) -> list[Outcome]:
        """Replace the workers, and start their blocks again without the images that hang twice."""
        hopeless = self.has_hung.intersection(stall.images)
        self.has_hung.update(stall.images)
        self.stalls = 0 if hopeless else self.stalls + 1
        if self.stalls >= MOST_STALLS or not self.workers.replace(stall.workers):
            raise ClusterError(stall.account)
        self.workers.news.append(f"Replacing workers, since {stall.account}.")
        outcomes = []
        for future, attempt in self.running.items():
            future.release()
            number, cases = attempt.block
            kept = {slot: case for slot, case in cases.items() if case.image_id not in hopeless}
            outcomes += [
                self._failed(number, cases[slot], "work on it hung twice")
                for slot in cases.keys() - kept
            ]
            self.waiting.appendleft(attempt._replace(block=Block(number, kept), alone=False))
        self.running.clear()
        return outcomes

    def _failed(self, block: int, case: Case, cause: str) -> Outcome:
        out = self.context.out
        record = read_block_records(out, self.context.store.block_size, block).get(case.image_id)
        if news := HandEdits(out, self.context.reading.upright).keep(as_last_run(case, record)):
            self.workers.news.append(news)
        remove_image_files(out, case.image_id)
        return Outcome(naming_columns(case) | failure(f"{case.image}: {cause}"))

    def _one_by_one(self, singles: tuple[Block, ...]) -> None:
        self.waiting.appendleft(Attempt(singles[0], rest=singles[1:]))
