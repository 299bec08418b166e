"""One job from start to end: find the images, run the blocks, and write the table and report."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError, ModelError, OutputError, UsageError
from sled_dask._util.files import write_atomically
from sled_dask._util.messages import printable
from sled_dask._util.processes import gc_paused
from sled_dask._util.signals import signals_held
from sled_dask.cluster.driver import Driver
from sled_dask.cluster.tasks import Requirements
from sled_dask.cluster.workers import Health, Workers
from sled_dask.dataset.case import Case
from sled_dask.dataset.discovery import Discovery, discover
from sled_dask.dataset.ids import Known
from sled_dask.dataset.synthetic import write_sample
from sled_dask.io import layout
from sled_dask.io.decoding import photo_for
from sled_dask.io.location import input_paths
from sled_dask.learn.model import model_of
from sled_dask.method.baselines import check_ready
from sled_dask.method.network import loaded
from sled_dask.method.segment import analyse
from sled_dask.method.settings import Settings
from sled_dask.pipeline.graph import work_for
from sled_dask.pipeline.job import Job
from sled_dask.pipeline.plan import Plan
from sled_dask.pipeline.resume import (
    folder_settings,
    keep_unvisited_edits,
    loss_warnings,
    open_store,
    plan_job,
    truth_reader,
    under_folder_settings,
)
from sled_dask.pipeline.stages import Context
from sled_dask.pipeline.tasks import set_up_worker
from sled_dask.report.gallery import tile_min_pixels
from sled_dask.report.page import write_report
from sled_dask.review.status import Review, ReviewProgress
from sled_dask.scoring.groups import column_named
from sled_dask.scoring.summary import Tally, Totals
from sled_dask.store.folder import locked
from sled_dask.store.former_masks import keep_former_masks
from sled_dask.store.images import all_records
from sled_dask.store.record import RunRecord, read_record, write_record
from sled_dask.store.run import StoredRun
from sled_dask.store.scores import Store
from sled_dask.store.table import COLUMNS, Results, named, table_rows, user_names

SYNTHETIC = (
    "No input was given, so this runs on a SYNTHETIC sample: generated pictures, not skin. Its "
    "scores say nothing about real accuracy."
)
#: An ONNX model is tried on up to this many images, until one can be read.
MOST_TRIED = 5


def find_cases(job: Job, display: Display, known: Known) -> Discovery:
    """Find the job's images, and tell the user what was found."""
    if not job.inputs:
        display.say(SYNTHETIC)
    inputs = job.inputs or [write_sample(job.out / layout.SAMPLE)]
    with gc_paused(freeze=False):  # It would go through an archive's names again and again.
        found = discover(inputs, job.truth, job.limit, job.metadata, known, job.labels)
    for note in found.notes:
        display.say(note)
    try:
        if job.by:
            column_named(job.by, user_names(found.manifest.headings).values())
    except UsageError as error:
        hints = (f". To join a table, give --metadata {table}" for table in found.unjoined[:1])
        raise UsageError(f"{error}{''.join(hints)}") from error
    return found


@contextmanager
def claim_folder(job: Job, found: Discovery, display: Display) -> Iterator["Execution"]:
    """Lock the output folder and check that the job may use it, before any worker starts."""
    for line in check_on_one_image(job, found):
        display.say(line)
    folder_settings(job)  # A refusal leaves no trace.
    display.warn(*loss_warnings(job.out, found))
    with locked(job.out) as token:
        yield Execution(job, found, display, token)


class Execution:
    """A job that holds its output folder."""

    def __init__(self, job: Job, found: Discovery, display: Display, token: Path) -> None:
        self.found = found
        self.display = display
        self.token = token
        self.job, self.stored = under_folder_settings(job, display)
        self.started = datetime.now(UTC)
        self.earlier_seconds = read_record(job.out).seconds if self.stored.block_size else 0
        self.results = Results(found.manifest)
        self.tally = Tally()
        self.tiles: dict[str, bytes] = {}
        self.reused = 0
        self.review: ReviewProgress | None = None

    def execute(self, workers: Workers) -> Totals:
        """Do the work and write the report. However it ends, the table holds what is done."""
        job, self.started = self.job, datetime.now(UTC)
        plan = plan_job(job, self.found, workers.expected, self.stored.block_size)
        starts_over = self.stored.block_size is None
        if starts_over:
            keep_former_masks(StoredRun(job.out))
        for line in keep_unvisited_edits(job.out, plan, starts_over):
            self.display.warn(line)
        store = open_store(job, plan, self.stored)
        write_atomically(job.out / layout.MANIFEST, self.found.manifest.content, durable=True)
        if plan.finished:
            self.display.say(f"Resuming: {plan.finished:,} already done, to be checked and kept.")
        work = work_for(self._context(store, plan), self.display.warn)
        try:
            self._write_record(plan, workers, "running", Tally())
            self._work(Driver(workers, work, plan.blocks), plan)
        except BaseException as error:
            state = "interrupted" if isinstance(error, KeyboardInterrupt) else "stopped"
            with signals_held(), suppress(OutputError):  # The first error is the one to report.
                self._write_results(plan, workers, state)
            raise
        with signals_held():
            summary = self._write_results(plan, workers, "complete")
        if layout.has_decisions(job.out):
            self.review = Review(StoredRun(job.out)).progress()
        write_report(StoredRun(job.out), self.review, self.tiles, job.by)
        return summary

    def _context(self, store: Store, plan: Plan) -> Context:
        cases = self.found.cases
        # The token exists while this job holds the folder, so a dead job's workers stop writing.
        paths = {self.token: f"the output folder {self.job.out}"}
        paths |= input_paths((case.photo for case in cases), (case.truth for case in cases))
        return Context(
            out=self.job.out,
            store=store,
            reader=truth_reader(self.job, self.found),
            overlays=self.job.overlays,
            tile_min_pixels=tile_min_pixels(plan.images),
            requirements=Requirements(paths, set_up_worker),
        )

    def _work(self, driver: Driver, plan: Plan) -> None:
        workers = driver.workers
        total = len(self.found.cases)
        seen = Tally()
        unchecked = plan.finished  # They count as done meanwhile.
        workers.dashboard_figures |= {"out": printable(str(self.job.out))}
        workers.dashboard_figures["is_agreement"] = self.found.reader.is_agreement

        def on_status(health: Health) -> None:
            show(seen.rows + unchecked, total, health.remark)
            workers.dashboard_figures |= _figures(
                seen, unchecked, total, show.rate, health, workers.expected
            )

        with (
            self.display.meter("images") as show,
            closing(driver.results(self.display, on_status)) as outcomes,
        ):
            for outcome in outcomes:
                self.results.put(outcome.row)
                unchecked -= plan.recorded.get(outcome.row["image_id"], False)
                seen.count(outcome.row, 1)
                # A block that this run has had to repeat finds its own masks too.
                self.reused += outcome.reused and outcome.row["image_id"] in plan.recorded
                if outcome.tile:
                    self.tiles[outcome.row["image_id"]] = outcome.tile
            on_status(Health(int(workers.dashboard_figures.get("workers") or 0)))

    def _write_results(self, plan: Plan, workers: Workers, state: str) -> Totals:
        results, out = self.results, self.job.out
        for record in all_records(out, plan.block_size) if state != "complete" else ():
            image_id = record.row["image_id"]
            if plan.recorded.get(image_id) and image_id not in results:
                results.put(named(record.table_row, self.found.cases[results.index[image_id]]))
        results.write(out)
        self.tally = Tally(table_rows(out, COLUMNS))
        return self._write_record(plan, workers, state, self.tally)

    def _write_record(self, plan: Plan, workers: Workers, state: str, tally: Tally) -> Totals:
        job = self.job
        summary = tally.summary(len(self.found.cases), self.reused, self.found.reader.is_agreement)
        record = RunRecord(
            state=state,
            started=self.started.isoformat(timespec="seconds"),
            seconds=round(
                self.earlier_seconds + (datetime.now(UTC) - self.started).total_seconds(), 2
            ),
            inputs=list(map(os.path.abspath, job.inputs)),
            truth=list(map(os.path.abspath, job.truth)),
            metadata=[str(path.absolute()) for path in (*job.metadata, *job.lost_tables)],
            **vars(self.found.reader.options),
            encoding=self.found.reader.encoding,
            class_files=sorted(self.found.reader.class_files),
            by=job.by,
            limit=job.limit,
            found=self.found.total,
            synthetic=not job.inputs,
            settings=job.settings.to_dict(),
            inherited=self.stored.inherited,
            block_size=plan.block_size,
            cluster=workers.description,
            summary=asdict(summary),
        )
        write_record(job.out, record)
        return summary


def _figures(
    tally: Tally, kept: int, total: int, rate: float | None, health: Health, expected: int
) -> dict[str, float | None]:
    """Collect the figures that the dashboard shows. `kept` images are yet to be checked."""
    return {
        "done": tally.ok + kept,
        "total": total,
        "failed": tally.failed,
        "flagged": tally.needs_review,
        "rate": rate,
        "left": (total - tally.rows - kept) / rate if rate else None,
        "workers": health.threads,
        "expected": expected,
        "queued": health.queued,
        "scored": tally.with_truth,
        "jaccard": 100 * tally.sums["jaccard"] / tally.with_truth if tally.with_truth else None,
    }


def check_on_one_image(job: Job, found: Discovery) -> list[str]:
    """Try the settings and return notes. Raise `UsageError` for what would fail on every image."""
    settings = job.settings
    check_ready(settings)
    if model := model_of(settings):
        examples = len(model.examples)
        return [f"With the model {settings.learned}, which learnt from {examples:,} examples."]
    if settings.method != "onnx":
        return []
    from sled_dask.method.baselines.onnx import describe_network

    try:
        any(_is_analysed(case, settings) for case in found.cases[:MOST_TRIED])
        return describe_network(settings, settings.model_output != Settings.model_output)
    except ModelError as error:
        outputs = loaded(settings.model, settings.model_digest).outputs
        listed = f". Its outputs are {', '.join(outputs)}" if len(outputs) > 1 else ""
        raise UsageError(f"{settings.model}: {error}{listed}") from error


def _is_analysed(case: Case, settings: Settings) -> bool:
    try:
        analyse(photo_for(case.photo, settings).pixels, settings)
    except ModelError:
        raise
    except ImageError:
        return False  # Its row will name the cause.
    return True
