"""The Dask graph of one block: prepare, then the scales and any learned model, then fuse."""

import functools
from collections.abc import Callable

from dask.task_spec import Task

from sled_dask._util.replacing import Say
from sled_dask.cluster.driver import Block, Work, pickled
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
    """Tell the driver a block's tasks, and what becomes of an image that kills workers."""
    tasks = functools.partial(_tasks, context, pickled(context))
    return Work(context.requirements, tasks, functools.partial(give_up, context, warn))


def _tasks(context: Context, shared: Task, block: Block, serial: int, in_one: bool) -> list[Task]:
    """Make a block's tasks, with one for each scale. `shared` gives the context on a worker."""

    def task(stage: str, function: Callable[..., object], *arguments: object) -> Task:
        # The dashboard shows the part of a key before the dash.
        return Task((f"{stage}-{context.requirements.key}", serial), function, shared, *arguments)

    if in_one:
        return [task("isolate", isolated_block, pickled(block))]
    settings = context.store.settings
    prepare = task("preprocess", prepare_block, pickled(block))
    stages = [task(f"scale_{one}", scale_block, one, prepare.ref()) for one in settings.scales]
    if settings.learned:
        stages.append(task("learned", learned_block, prepare.ref()))
    fuse = task("fuse", fuse_block, prepare.ref(), *(stage.ref() for stage in stages))
    return [prepare, *stages, fuse]
