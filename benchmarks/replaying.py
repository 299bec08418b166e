"""Many workers in one process, whose tasks hand back a first image's result for every image.

It imports only what every release has. It takes the scheduler's address, and the numbers of workers
and of threads in each.
"""

import asyncio
import functools
import logging
import sys
import threading
from typing import Any

import dask
from distributed import Worker

from sled_dask.cluster.environment import CONFIG
from sled_dask.pipeline import tasks

REAL = tasks.prepare_block, tasks.scale_block, tasks.fuse_block
first: list[Any] = []
once = threading.Lock()


def fuse(context: Any, block: Any, *_scales: None) -> Any:
    with once:
        if not first:
            prepared = REAL[0](context, block._replace(cases={0: block.cases[0]}))
            scales = (REAL[1](context, one, prepared) for one in context.store.settings.scales)
            first.append(REAL[2](context, prepared, *scales))
    (outcome,) = first[0].items
    rows = (renamed(outcome, case.image_id) for case in block.cases.values())
    return first[0]._replace(items=list(map(type(outcome), rows)))


def renamed(outcome: Any, name: str) -> Any:
    is_dict = hasattr(outcome, "row")  # as in 0.4.0
    return outcome.row | {"image_id": name} if is_dict else (name, *outcome.cells[1:])


async def serve(address: str, count: int, threads: int) -> None:
    start = functools.partial(Worker, address, nthreads=threads, host="127.0.0.1", memory_limit=0)
    for _ in range(count):
        await start(dashboard_address="127.0.0.1:0")
    await asyncio.Event().wait()


if __name__ == "__main__":
    vars(tasks).update(
        prepare_block=lambda _context, block: block, scale_block=lambda *_: None, fuse_block=fuse
    )
    logging.disable(logging.WARNING)
    with dask.config.set(CONFIG):
        asyncio.run(serve(sys.argv[1], *map(int, sys.argv[2:])))
