"""`sled run`: run one job or a sweep of them, or only show what that would do."""

import shlex
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask._util.messages import counted
from sled_dask._util.replacing import replacing
from sled_dask.cluster.choice import Cluster, ClusterChoice, workers_of
from sled_dask.cluster.options import ClusterOptions
from sled_dask.cluster.workers import Workers
from sled_dask.dataset.discovery import discover
from sled_dask.dataset.manifest_files import check_destination, write_manifest
from sled_dask.dataset.pairing import CURE
from sled_dask.io import layout
from sled_dask.pipeline.earlier import earlier_results
from sled_dask.pipeline.execution import Execution, check_on_one_image, claim_folder, find_cases
from sled_dask.pipeline.job import Job
from sled_dask.pipeline.plan import describe
from sled_dask.pipeline.resume import (
    known_images,
    loss_warnings,
    plan_job,
    truth_reader,
    under_folder_settings,
    with_stored_tables,
)
from sled_dask.review.status import review_lines
from sled_dask.scoring.groups import figures_by
from sled_dask.scoring.summary import Totals, summary_lines
from sled_dask.store.description import Description
from sled_dask.store.folder import locked
from sled_dask.store.run import StoredRun


def list_in_manifest(job: Job, path: Path, display: Display) -> None:
    """Write the job's manifest for the user to edit, with the spare masks in its last rows."""
    if not job.inputs:
        raise UsageError("--write-manifest needs the images that it is to list")
    check_destination(path)
    job = with_stored_tables(job, display)
    known = known_images(job)
    found = discover(job.inputs, job.truth, job.limit, job.metadata, known, is_draft=True)
    write_manifest(path, found.manifest, found.spare)
    spare = f" Its last rows have {counted(len(found.spare), 'mask')} without an image."
    lines = [line for line in found.notes if line != CURE] + [
        f"Wrote {path}.{spare * bool(found.spare)}"
    ]
    display.say("\n".join([*lines, f"Edit it, and then: sled run {shlex.quote(str(path))}"]))


def show_plan(job: Job, jobs: list[Job], options: ClusterOptions, display: Display) -> None:
    first = with_stored_tables(jobs[0], display)
    with tempfile.TemporaryDirectory() as scratch:  # for the synthetic sample
        found = find_cases(replace(first, out=Path(scratch)), display, known_images(first))
    choice = ClusterChoice(options, job.out, len(found.cases))
    for variant in jobs:
        for line in (
            check_on_one_image(variant, found)
            if variant.settings.model or variant.settings.learned
            else ()
        ):
            display.say(line)
        variant, stored = under_folder_settings(variant, display)
        display.warn(*loss_warnings(variant.out, found))
        reader = truth_reader(variant, found)
        earlier = earlier_results(variant, found.cases, reader, stored.block_size)
        plan = plan_job(variant, found, earlier, choice.workers, stored.block_size)
        display.say("\n".join(describe(variant, plan, len(found.cases), earlier.finished)))
    display.say(
        "\n".join([*choice.preview(), "This was a dry run: nothing was written or submitted."])
    )


def run_jobs(
    out: Path,
    jobs: list[Job],
    cluster: Cluster,
    display: Display,
    performance_report: Path | None = None,
) -> list[Totals]:
    """Run jobs that differ in their settings, one after another on one cluster."""
    first = with_stored_tables(jobs[0], display)
    jobs = [replace(first, out=job.out, settings=job.settings) for job in jobs]
    found = find_cases(replace(first, out=out), display, known_images(first))
    workers_of(cluster, out, len(found.cases), display)  # This only checks the options.
    with ExitStack() as stack:
        if jobs[0].out != out:
            stack.enter_context(locked(out))  # A sweep keeps its cluster's keys here.
        runs = [stack.enter_context(claim_folder(job, found, display)) for job in jobs]
        if not (pending := max(run.pending for run in runs)):
            display.say("Nothing is new, so no workers are started.")
            return [_finish(run, None, display) for run in runs]
        # Only a job of one image runs in this process, which a decoder's crash would end.
        images = max(pending, min(len(found.cases), 2))
        workers = stack.enter_context(workers_of(cluster, out, images, display))
        for note in workers.notes:
            display.say(note)
        if performance_report:
            stack.enter_context(_reporting_performance(workers, performance_report, display))
        return _finish_all(runs, workers, display)


def _finish_all(runs: list[Execution], workers: Workers, display: Display) -> list[Totals]:
    """Run the jobs in turn, and tell the dashboard which is running and how all has ended."""
    board = workers.dashboard_figures
    board["end"] = None
    totals = []
    try:
        for number, run in enumerate(runs, 1):
            board["variant"] = f"{number} of {len(runs)}" if runs[1:] else None
            totals.append(_finish(run, workers, display))
    except BaseException as error:
        board.end("interrupted" if isinstance(error, KeyboardInterrupt) else "stopped")
        raise
    board.end("complete")
    return totals


def _finish(run: Execution, workers: Workers | None, display: Display) -> Totals:
    start = time.monotonic()
    out = run.job.out
    tally = run.execute(workers)
    summary = run.totals(tally)
    is_in_review = run.review and run.review.has_begun  # Then the review counts the flagged.
    lines = summary_lines(
        summary, tally, Description.of(StoredRun(out)), not is_in_review
    ) + review_lines(run.review)
    if run.job.by:
        lines.append(f"\n{figures_by(out, run.job.by)}")
    lines.append(f"Took {time.monotonic() - start:,.1f} s. In {out}:")
    folders = [layout.MASKS, layout.OVERLAYS] if run.job.overlays else [layout.MASKS]
    files = [layout.TABLE, layout.STORE, layout.RUN_RECORD, layout.REPORT]
    lines.append("  " + "  ".join([*(f"{folder}/" for folder in folders), *files]))
    if run.review.flagged_left if run.review else summary.needs_review:
        lines.append(f"To check the flagged ones: sled review {shlex.quote(str(out))}")
    display.say("\n".join(lines))
    return summary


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
