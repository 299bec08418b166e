"""Outline an archive, fetch one, or score another tool's outlines."""

from pathlib import Path
from typing import TYPE_CHECKING

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask.api.keywords import (
    Cluster,
    Labels,
    Method,
    OnePath,
    Paths,
    label_options,
    path_of,
    paths_of,
    settings_of,
)
from sled_dask.method.settings import warn_of_unused_model
from sled_dask.pipeline.job import Job

if TYPE_CHECKING:
    from sled_dask.api.summary import Summary


def run_job(
    inputs: Paths,
    out: OnePath,
    *,
    truth: Paths | None = None,
    metadata: Paths | None = None,
    by: str | None = None,
    distances: bool = False,
    limit: int | None = None,
    block_size: int | None = None,
    overlays: bool = False,
    overwrite: bool = False,
    settings: Method = None,
    client: Cluster = None,
    progress: bool = False,
    **labels: Labels,
) -> "Summary":
    """Outline the lesions in `inputs`. What is finished in `out` already is kept.

    Parameters
    ----------
    inputs : path or iterable of paths
        Images, folders, manifests, or zip, tar, HDF5, Parquet and NumPy files; or their URLs.
    out : path
        The output folder. On the command line, the default is results.
    truth : path or iterable of paths, optional
        Masks or shapes to score against.
    metadata : path or iterable of paths, optional
        Tables to join by image id.
    by : str, optional
        A column, for each value of which the figures are shown.
    distances : bool
        Also score the borders, by HD95 and ASSD.
    limit : int, optional
        Take only the first so many images.
    block_size : int, optional
        The images in one task, up to 192.
    overlays : bool
        Also draw each outline over its photograph.
    overwrite : bool
        Redo all masks. Decisions are kept.
    settings : Settings or str, optional
        Or a preset's name.
    client : distributed.Client, optional
        Your own cluster, which stays open. Without one, local workers are started.
    progress : bool
        Print what the command prints. Otherwise only warnings are logged.
    **labels
        How the truth is read, as by the flags of these names: `truth_values`, the masks' values
        that are lesion; `lesion_class`, the classes that are, by name or number; `empty`,
        "no-lesion" or "unlabelled"; `min_confidence`, below which shapes are dropped; and
        `annotator`, whose label to take where an image has several.

    Returns
    -------
    Summary
        Images that fail are counted there.

    Raises
    ------
    SledError
        For whatever stops the whole job.

    Examples
    --------
    >>> summary = run_job("archive/images", "results", truth="archive/masks", limit=2)
    >>> summary.ok, summary.metrics["jaccard"] > 0.8, len(summary.run)
    (2, True, 2)
    """
    from sled_dask.api.summary import Summary
    from sled_dask.pipeline.jobs import run_jobs

    job = Job(
        inputs=paths_of(inputs, may_be_urls=True),
        out=path_of(out),
        truth=paths_of(truth, may_be_urls=True),
        metadata=paths_of(metadata, may_be_urls=True),
        by=by,
        distances=distances,
        limit=limit,
        block_size=block_size,
        overlays=overlays,
        overwrite=overwrite,
        settings=settings_of(settings),
        labels=label_options(labels),
    )
    if not job.inputs:
        raise UsageError("inputs is empty")
    warn_of_unused_model(job.settings)
    (totals,) = run_jobs(job.out, [job], client, Display(quiet=not progress))
    summary = Summary(**vars(totals))
    summary._out = job.out
    return summary


def evaluate(
    predictions: OnePath,
    truth: Paths,
    out: OnePath | None = None,
    *,
    metadata: Paths | None = None,
    by: str | None = None,
    distances: bool = False,
    resize: bool = False,
    only_predicted: bool = False,
    client: Cluster = None,
    progress: bool = False,
    **labels: Labels,
) -> "Summary":
    """Score any tool's outlines against the truth.

    Parameters
    ----------
    predictions : path
        Masks or shapes, in a file, folder or zip; or a run's folder, for its automatic masks.
    truth : path or iterable of paths
        The masks or shapes to score against. One without a prediction counts as 0.
    out : path, optional
        The folder for metrics.parquet. The default is the predictions' name plus -scores.
    metadata : path or iterable of paths, optional
        Tables to join by image id.
    by : str, optional
        A column, for each value of which the figures are shown.
    distances : bool
        Also score the borders, by HD95 and ASSD.
    resize : bool
        Scale predictions to their truth's size.
    only_predicted : bool
        Score only the images that both sides have, as for two readers' agreement.
    client, progress, labels
        As for `run_job`.

    Returns
    -------
    Summary

    Examples
    --------
    >>> evaluate("archive/masks", "archive/masks", "scores").metrics["dice"]
    1.0
    """
    from sled_dask.api.summary import Summary
    from sled_dask.scoring.evaluate import Evaluation

    display = Display(quiet=not progress)
    scoring = Evaluation(
        path_of(predictions), paths_of(truth), path_of(out) if out else None, display
    )
    scoring.pair(label_options(labels), paths_of(metadata), by)
    rows = scoring.score(client, distances, resize)
    summary = Summary(**vars(scoring.write(rows, only_predicted, by)))
    summary._out = scoring.out.absolute()
    return summary


def fetch(
    dataset: str, *, base_url: str | None = None, progress: bool = False
) -> tuple[Path, Path]:
    """Download an official ISIC data set into the cache, unless that has it.

    Parameters
    ----------
    dataset : str
        isic2016-train, isic2016-test, isic2017-train, isic2017-val, isic2017-test,
        isic2018-train, isic2018-val or isic2018-test.
    base_url : str, optional
        Another address to download from. $SLED_BASE_URL sets one too.
    """
    from sled_dask.dataset.fetch import download

    display = Display(quiet=not progress)
    images, masks = download(dataset, base_url, display)
    display.say(f"Images: {images}\nTruth:  {masks}\nUse them with: sled run --dataset {dataset}")
    return images, masks
