"""`sled run`: from flags and a job file to one job, or to a sweep of them on one cluster."""

import os
import re
import shlex
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask._util.replacing import replacing
from sled_dask.cli.job_file import read_job_file
from sled_dask.cli.messages import review_lines, summary_lines
from sled_dask.cli.options import CLUSTER, check_model_is_used, chosen_in, picked
from sled_dask.cli.tools import download
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.start import ClusterChoice
from sled_dask.cluster.workers import Workers
from sled_dask.evaluation.groups import group_table
from sled_dask.inputs.datasets.fetch import dataset_paths
from sled_dask.inputs.discover import Discovery, write_found
from sled_dask.io import layout
from sled_dask.io.names import unique_ids
from sled_dask.method.baselines import why_unavailable
from sled_dask.outputs.folder import locked
from sled_dask.outputs.table import table_rows
from sled_dask.pipeline.client.displaced import displacement_warning
from sled_dask.pipeline.client.plan import describe
from sled_dask.pipeline.client.resume import plan_job
from sled_dask.pipeline.client.run import Run, claimed, find_cases
from sled_dask.pipeline.client.stored_settings import under_folder_settings
from sled_dask.pipeline.client.trial import try_out
from sled_dask.pipeline.job import Job

_AS_GIVEN = ("truth_values", "distances", "by", "limit", "block_size", "overlays", "overwrite")
_FILE_SETTINGS = {"model", "learned"}


def run(arguments: Namespace) -> int:
    display = Display()
    values = read_job_file(arguments.job) if arguments.job else {}
    for note in values.get("notes", []):
        display.say(note)
    flags = {name: value for name, value in vars(arguments).items() if value not in (None, [])}
    if {"inputs", "dataset"} & flags.keys():  # Other images replace the file's, and their truth.
        values = {
            name: value
            for name, value in values.items()
            if name not in ("inputs", "dataset", "truth")
        }
    values |= flags
    options = ClusterOptions(**picked(values, CLUSTER))
    if options.cluster in ("auto", "allocation") and os.environ.get("SLURM_PROCID", "0") != "0":
        display.say("This is not the step's first task. That one runs the job, on all the nodes.")
        return 0
    sweep = [values | changes for changes in values.get("sweep", [{}])]
    check_model_is_used(sweep)
    job = _job(sweep[0])
    variants = _by_folder_name(values.get("sweep", []))
    for name, changes in list(variants.items()):
        if (reason := why_unavailable((values | changes).get("method", ""))) and len(variants) > 1:
            display.say(f"Skipping {name}: {reason}")
            del variants[name]
    chosen = {name: chosen_in(values | changes) for name, changes in variants.items()}
    if name := values.get("dataset", ""):
        if arguments.dry_run and not all(path.exists() for path in dataset_paths(name)):
            display.say(
                f"{name} would be downloaded first. For a full plan, run: sled fetch {name}"
            )
            return 0
        images, masks = download(name, values.get("base_url"), display)
        job = replace(job, inputs=(*job.inputs, images), truth=(*job.truth, masks))
    jobs = [
        replace(job, out=job.out / name, chosen=settings) for name, settings in chosen.items()
    ] or [job]
    if arguments.write_manifest:
        return _write_manifest(jobs[0], arguments.write_manifest, display)
    if arguments.dry_run:
        return _dry_run(job, jobs, options, display)
    found = find_cases(job, display, jobs[0].out)
    choice = ClusterChoice(options, job.out, len(found.cases))
    failed = _execute(job.out, jobs, found, choice, values.get("performance_report"), display)
    if variants:
        from sled_dask.report.sweep import conclude_sweep

        has_truth = any(case.truth for case in found.cases)
        table = conclude_sweep(job.out, variants, has_truth, display.say)
        display.say(
            f"\n{table.text()}Table: {job.out / layout.SWEEP_TABLE}\nPlot:  "
            f"{job.out / layout.SWEEP_PLOT}"
        )
    return int(failed)


def _job(values: dict[str, Any]) -> Job:
    has_input = values.get("inputs") or "dataset" in values
    if "truth" in values and not has_input:
        raise UsageError("there is a truth but no input; name the images too")
    return Job(
        inputs=tuple(values.get("inputs", ())),
        out=values.get("out", Path("results" if has_input else "results-demo")),
        truth=tuple(values.get("truth", ())),
        metadata=tuple(values.get("metadata", ())),
        chosen=chosen_in(values),
        **{name: values[name] for name in _AS_GIVEN if name in values},
    )


def _by_folder_name(sweep: list[dict[str, Any]]) -> dict[str, dict[str, Any]]:
    """Each different variant gets a folder of its own."""
    variants = [changes for place, changes in enumerate(sweep) if changes not in sweep[:place]]
    files = {changes[key] for changes in variants for key in changes.keys() & _FILE_SETTINGS}
    names = [_folder_name(changes, files) for changes in variants]
    repeated = [name for name in names if names.count(name) > 1]
    numbered = iter(unique_ids(repeated))
    unique = (next(numbered) if name in repeated else name for name in names)
    return dict(zip(unique, variants, strict=True))


def _folder_name(changes: dict[str, Any], files: set[str]) -> str:
    shown = changes | {
        key: _short_name(changes[key], files) for key in changes.keys() & _FILE_SETTINGS
    }
    return ",".join(
        f"{key}={re.sub(r'[^a-z0-9.]+', '-', str(value).lower()).strip('-')}"
        for key, value in shown.items()
    )


def _short_name(file: str, files: set[str]) -> str:
    """A model's name, after its folder's if another model has that name too."""
    path = Path(file)
    is_shared = sum(Path(other).stem == path.stem for other in files) > 1
    return f"{path.absolute().parent.name}/{path.stem}" if is_shared else path.stem


def _write_manifest(job: Job, path: Path, display: Display) -> int:
    if not job.inputs:
        raise UsageError("--write-manifest needs the images that it is to list")
    lines = write_found(job.inputs, job.truth, path, job.guesses_in(job.out))
    display.say("\n".join([*lines, f"Edit it, and then: sled run {shlex.quote(str(path))}"]))
    return 0


def _dry_run(job: Job, jobs: list[Job], options: ClusterOptions, display: Display) -> int:
    with tempfile.TemporaryDirectory() as scratch:  # for the synthetic sample
        found = find_cases(replace(job, out=Path(scratch)), display, jobs[0].out)
    choice = ClusterChoice(options, job.out, len(found.cases))
    for variant in jobs:
        for line in (
            try_out(variant, found) if variant.settings.model or variant.settings.learned else ()
        ):
            display.say(line)
        variant, stored = under_folder_settings(variant, display)
        if warning := displacement_warning(variant.out, found.cases):
            display.warn(warning)
        plan = plan_job(variant, found, choice.workers, stored.block_size)
        display.say("\n".join(describe(variant, plan)))
    display.say(
        "\n".join([*choice.preview(), "This was a dry run: nothing was written or submitted."])
    )
    return 0


def _execute(
    out: Path,
    jobs: list[Job],
    found: Discovery,
    choice: ClusterChoice,
    performance_report: Path | None,
    display: Display,
) -> bool:
    """Run the jobs one after another on one cluster, and return whether any image failed."""
    with ExitStack() as stack:
        if jobs[0].out != out:
            stack.enter_context(locked(out))  # A sweep keeps its cluster's keys here.
        runs = [stack.enter_context(claimed(job, found, display)) for job in jobs]
        workers = stack.enter_context(choice.start())
        display.say(
            "\n".join([f"Running on {workers.description}{choice.reason}.", *workers.notes])
        )
        if performance_report:
            stack.enter_context(_reporting_performance(workers, performance_report, display))
        return sum(_finish(run, workers, display) for run in runs) > 0


def _finish(run: Run, workers: Workers, display: Display) -> int:
    start = time.monotonic()
    out = run.job.out
    summary = run.execute(workers)
    lines = summary_lines(summary, run.tally, run.review) + review_lines(run.review)
    if run.job.by:
        lines.append(f"\n{group_table(table_rows(out), run.job.by).text()}")
    lines.append(f"Took {time.monotonic() - start:,.1f} s. In {out}:")
    folders = [layout.MASKS, layout.OVERLAYS] if run.job.overlays else [layout.MASKS]
    files = [layout.TABLE, layout.STORE, layout.RUN_RECORD, layout.REPORT]
    lines.append("  " + "  ".join([*(f"{folder}/" for folder in folders), *files]))
    if run.review.flagged_left if run.review else summary.needs_review:
        lines.append(f"To check the flagged ones: sled review {shlex.quote(str(out))}")
    display.say("\n".join(lines))
    return summary.failed


@contextmanager
def _reporting_performance(workers: Workers, path: Path, display: Display) -> Iterator[None]:
    from distributed import performance_report

    if path.is_dir():  # A bad path should fail now, not after a night's work.
        raise UsageError(f"{path} is a folder; the performance report is a file")
    with (
        replacing(path, display.say) as draft,
        workers.client.as_current(),
        performance_report(draft),
    ):
        yield
