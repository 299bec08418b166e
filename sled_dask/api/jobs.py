"""`run_job` and `evaluate`, and the `Summary` that both return."""

import functools
from collections.abc import Iterable
from pathlib import Path

from distributed import Client

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask.api.keywords import OnePath, Paths, label_keywords, path_of, paths_of
from sled_dask.api.run import Run, html_table, open_run
from sled_dask.cluster.choice import workers_of
from sled_dask.cluster.options import ClusterOptions
from sled_dask.commands import evaluate as evaluation
from sled_dask.commands.options import EvaluateOptions
from sled_dask.method.settings import Settings, warn_of_unused_model
from sled_dask.pipeline.execution import claim_folder, find_cases
from sled_dask.pipeline.job import Job
from sled_dask.pipeline.resume import earlier_run
from sled_dask.scoring.summary import Totals


class Summary(Totals):
    """The final counts and scores of a job or an evaluation. In Jupyter it shows as a table.

    Attributes
    ----------
    images : int
        The images that were asked for.
    ok, failed : int
        Those that are done, and those that could not be read or scored.
    reused : int
        Those whose masks an earlier run had finished.
    needs_review : int
        The doubtful and the failed.
    with_truth : int
        Those that the figures are of.
    metrics : dict of float
        Means from 0 to 1, such as ``metrics["jaccard"]``. A failed image counts as 0.
    pooled : dict of float
        Dice and Jaccard of all pixels together.
    distances : dict of float
        The means of HD95 and ASSD in pixels, if they were asked for.
    """

    _out: Path | None = None

    @functools.cached_property
    def run(self) -> Run:
        """The job's output folder, which is opened on first use. An evaluation has none."""
        if self._out is None:
            raise UsageError("this summary is of no job, so it has no run")
        return open_run(self._out)

    def __repr__(self) -> str:
        counts = f"{self.ok:,} of {self.images:,} done, {self.failed:,} failed"
        jaccard = f", mean Jaccard {self.metrics['jaccard']:.3f}" if self.metrics else ""
        return f"<Summary: {counts}, {self.needs_review:,} to review{jaccard}>"

    def _repr_html_(self) -> str:
        counts = {name: f"{n:,}" for name, n in vars(self).items() if isinstance(n, int)}
        means = {name: f"{mean:.3f}" for name, mean in (self.metrics | self.distances).items()}
        return html_table("Summary", counts | means)


def run_job(
    inputs: Paths,
    out: OnePath,
    *,
    truth: Paths | None = None,
    settings: Settings | str | None = None,
    client: Client | None = None,
    limit: int | None = None,
    block_size: int | None = None,
    overlays: bool = False,
    overwrite: bool = False,
    progress: bool = False,
    truth_values: Iterable[int] = (),
    metadata: Paths | None = None,
    distances: bool = False,
    lesion_class: str | int | Iterable[str | int] = (),
    empty: str | None = None,
    min_confidence: float | None = None,
    annotator: str | int | None = None,
) -> Summary:
    """Outline the lesions in `inputs` into the folder `out`, as ``sled run`` does.

    What is finished there already is kept.

    Parameters
    ----------
    inputs : path or iterable of paths
        Images, folders, manifests, or containers: zip, tar, HDF5, Parquet and NumPy files.
    out : path
        The output folder.
    truth : path or iterable of paths, optional
        Masks or shapes to score against.
    settings : Settings or str, optional
        Or a preset's name.
    client : distributed.Client, optional
        Your own cluster, which stays open. Without one, local workers are started.
    limit : int, optional
        Take only the first so many images.
    block_size : int, optional
        The images in one task.
    overlays : bool
        Also store each outline drawn over its photograph.
    overwrite : bool
        Remove the folder's earlier results first. Decisions are kept.
    progress : bool
        Print what the command prints. Otherwise only warnings are logged.
    truth_values : iterable of int
        The truth's values that are lesion.
    metadata : path or iterable of paths, optional
        Tables to join by image id.
    distances : bool
        Also score the borders, by HD95 and ASSD.
    lesion_class : str, int or iterable of them
        The classes that are lesion, by name or number. By default, all but plain artefacts.
    empty : {"no-lesion", "unlabelled"}, optional
        What an empty label means.
    min_confidence : float, optional
        Drop less sure shapes. The default is 0.25 for a list of results, and else 0.
    annotator : str or int, optional
        Whose label to take, where a COCO file has several of an image.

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
    settings = Settings.preset(settings) if isinstance(settings, str) else settings
    job = Job(
        inputs=paths_of(inputs),
        out=path_of(out),
        truth=paths_of(truth),
        settings=settings or Settings(),
        **label_keywords(truth_values, lesion_class, empty, min_confidence, annotator),
        metadata=paths_of(metadata),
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
    found = find_cases(job, display, earlier_run(job))
    with (
        claim_folder(job, found, display) as execution,
        workers_of(client or ClusterOptions(), job.out, len(found.cases), display) as workers,
    ):
        summary = Summary(**vars(execution.execute(workers)))
    summary._out = job.out
    return summary


def evaluate(
    predictions: OnePath,
    truth: Paths,
    out: OnePath | None = None,
    *,
    resize: bool = False,
    distances: bool = False,
    only_predicted: bool = False,
    by: str | None = None,
    metadata: Paths | None = None,
    truth_values: Iterable[int] = (),
    lesion_class: str | int | Iterable[str | int] = (),
    empty: str | None = None,
    min_confidence: float | None = None,
    annotator: str | int | None = None,
    client: Client | None = None,
    progress: bool = False,
) -> Summary:
    """Score any tool's predictions against the truth, as ``sled evaluate`` does.

    Parameters
    ----------
    predictions : path
        Masks or shapes, in a file, folder or zip; or a run's folder, for its automatic masks.
    truth : path or iterable of paths
        The masks or shapes to score against. One without a prediction counts as 0.
    out : path, optional
        The folder for ``metrics.parquet``. The default is the predictions' name plus "-scores".
    resize : bool
        Scale predictions to their truth's size.
    only_predicted : bool
        Score only the images that both sides have, as for two readers' agreement.
    by : str, optional
        With `progress`, print the figures for each value of this column.
    distances, metadata, client, progress
        As for `run_job`.
    truth_values, lesion_class, empty, min_confidence, annotator
        As for `run_job`.

    Returns
    -------
    Summary

    Examples
    --------
    >>> evaluate("archive/masks", "archive/masks", "scores").metrics["dice"]
    1.0
    """
    options = EvaluateOptions(
        predictions=path_of(predictions),
        truth=paths_of(truth),
        out=path_of(out) if out else None,
        resize=resize,
        only_predicted=only_predicted,
        by=by,
        metadata=paths_of(metadata),
        distances=distances,
        **label_keywords(truth_values, lesion_class, empty, min_confidence, annotator),
    )
    totals = evaluation.evaluate(options, client or ClusterOptions(), Display(quiet=not progress))
    return Summary(**vars(totals))
