"""The Dask graph of one block: prepare, then the scales and any learned model, then fuse."""

import functools
import pickle

from dask.task_spec import Task, TaskRef
from distributed import Client, Future

from sled_dask._util.replacing import Say
from sled_dask.cluster.driver import Block, Work
from sled_dask.pipeline.finishing import give_up
from sled_dask.pipeline.stages import Context
from sled_dask.pipeline.tasks import (
    fuse_block,
    isolated_block,
    learned_block,
    prepare_block,
    scale_block,
)


def work_for(context: Context, warn: Say) -> Work:
    """Tell the driver how to submit a block, and what becomes of an image that kills workers."""

    def submit(client: Client, block: Block, serial: int, in_one_task: bool) -> Future:
        return (submit_isolated if in_one_task else submit_block)(client, context, block, serial)

    return Work(context.requirements, submit, functools.partial(give_up, context, warn))


def submit_block(client: Client, context: Context, block: Block, serial: int) -> Future:
    """Submit a block with one task for each scale. The future holds its outcomes.

    `serial` counts the run's submissions. It keeps keys apart, and earlier blocks go first,
    so that their pixels leave memory before more are decoded.
    """
    shared = _pickled(context)
    prepare = Task(_key("preprocess", context, serial), prepare_block, shared, _pickled(block))
    scales = [
        Task(
            _key(f"scale_{scale}", context, serial),
            scale_block,
            shared,
            scale,
            TaskRef(prepare.key),
        )
        for scale in context.store.settings.scales
    ]
    if context.store.settings.learned:
        key = _key("learned", context, serial)
        scales.append(Task(key, learned_block, shared, TaskRef(prepare.key)))
    inputs = [TaskRef(task.key) for task in (prepare, *scales)]
    fuse = Task(_key("fuse", context, serial), fuse_block, shared, *inputs)
    graph = {task.key: task for task in (prepare, *scales, fuse)}
    return client.get(graph, fuse.key, sync=False, priority=-serial)


def submit_isolated(client: Client, context: Context, block: Block, serial: int) -> Future:
    task = Task(
        _key("isolate", context, serial),
        isolated_block,
        _pickled(context),
        _pickled(block),
    )
    return client.get({task.key: task}, task.key, sync=False)


def _pickled(value: object) -> Task:
    """Wrap a value as bytes, which the client need not hash by parts, nor the scheduler unpack."""
    return Task(None, pickle.loads, pickle.dumps(value))


def _key(stage: str, context: Context, serial: int) -> tuple[str, int]:
    # The dashboard shows the part before the dash.
    return f"{stage}-{context.requirements.key}", serial
