"""The job, from Python."""

import os
from collections.abc import Iterable
from contextlib import ExitStack
from pathlib import Path

from distributed import Client

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.start import ClusterChoice
from sled_dask.cluster.workers import borrow
from sled_dask.evaluation.summary import Summary
from sled_dask.method.settings import Settings, warn_of_unused_model
from sled_dask.pipeline.client.run import claimed, find_cases
from sled_dask.pipeline.job import Job

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


def run_job(
    inputs: Paths,
    out: str | os.PathLike[str],
    *,
    truth: Paths | None = None,
    settings: Settings | None = None,
    client: Client | None = None,
    limit: int | None = None,
    block_size: int | None = None,
    overlays: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    truth_values: Iterable[int] = (),
    metadata: Paths | None = None,
    distances: bool = False,
) -> Summary:
    """Segment `inputs` into the folder `out`, as `sled run` does, resuming what is there.

    The work goes to `client`, which stays open. Without one, local workers are started. Images
    that fail are counted in the summary; whatever stops the whole job raises a `SledError`.
    Without `settings`, a folder that an earlier release began keeps that release's defaults.

    >>> summary = run_job("archive/images", "results", truth="archive/masks", limit=2)
    >>> summary.ok, summary.metrics["jaccard"] > 0.8
    (2, True)
    """
    job = Job(
        inputs=_paths(inputs),
        out=Path(out),
        truth=_paths(truth or ()),
        chosen=settings.to_dict() if settings else {},
        truth_values=tuple(truth_values),
        metadata=_paths(metadata or ()),
        distances=distances,
        limit=limit,
        block_size=block_size,
        overlays=overlays,
        overwrite=overwrite,
    )
    if not job.inputs:
        raise UsageError("inputs is empty")
    warn_of_unused_model(job.settings)
    display = Display(quiet=not progress)
    found = find_cases(job, display, job.out)
    with claimed(job, found, display) as run, ExitStack() as stack:
        if client is None:
            workers = stack.enter_context(
                ClusterChoice(ClusterOptions(), job.out, len(found.cases)).start()
            )
        else:
            workers = borrow(client)
        return run.execute(workers)


def _paths(paths: Paths) -> tuple[Path, ...]:
    return (Path(paths),) if isinstance(paths, str | os.PathLike) else tuple(map(Path, paths))
