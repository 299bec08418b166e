"""One job from start to end: find the images, run the blocks, and write the table and report."""

import dataclasses
import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from sled_dask._util.display import Display
from sled_dask._util.errors import ImageError, ModelError, OutputError, UsageError
from sled_dask._util.messages import as_url, printable
from sled_dask._util.processes import gc_frozen, gc_paused
from sled_dask._util.signals import signals_held
from sled_dask.cluster.driver import Driver
from sled_dask.cluster.tasks import Requirements
from sled_dask.cluster.workers import Health, Workers
from sled_dask.dataset.case import Case
from sled_dask.dataset.discovery import Discovery, discover
from sled_dask.dataset.ids import Known
from sled_dask.dataset.manifest import Manifest, basis_in
from sled_dask.dataset.synthetic import write_sample
from sled_dask.io import layout
from sled_dask.io.decoding import photo_for
from sled_dask.io.location import Location, input_paths
from sled_dask.learn.model import model_of
from sled_dask.method.baselines import check_ready
from sled_dask.method.network import loaded
from sled_dask.method.segment import analyse
from sled_dask.method.settings import Settings
from sled_dask.pipeline.earlier import earlier_results
from sled_dask.pipeline.graph import work_for
from sled_dask.pipeline.job import Job
from sled_dask.pipeline.plan import Plan
from sled_dask.pipeline.progress import Progress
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
from sled_dask.store.results import Results
from sled_dask.store.rows import Row, cells_of, named, user_names
from sled_dask.store.run import StoredRun
from sled_dask.store.scores import Store
from sled_dask.store.table import StoredTable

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
            column_named(job.by, user_names(found.manifest.metadata).values())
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
        self.reader = truth_reader(self.job, found)
        self.results = Results(found.manifest)
        self.progress = Progress(len(found.cases))
        self.record = read_record(job.out) if self.stored.block_size else RunRecord()
        # Failed images are tried again, and then the table is written in any case.
        self.has_table = not self.record.summary.get("failed") and self._is_table_of(found.manifest)
        with gc_paused(freeze=False):
            self.earlier = earlier_results(
                self.job, found.cases, self.reader, self.stored.block_size, self._keep
            )
        self.progress.unchecked = len(self.earlier.done)
        self.started = datetime.now(UTC)
        self.tiles: dict[str, bytes] = {}
        self.review: ReviewProgress | None = None

    @property
    def pending(self) -> int:
        """How many images need a worker."""
        return len(self.found.cases) - len(self.earlier.kept)

    def _is_table_of(self, manifest: Manifest) -> bool:
        """Tell whether the folder's table is of this manifest, and so stands if no work is left."""
        out, digest = self.job.out, manifest.basis.digest
        stamp = Location(str(out / layout.TABLE)).stamp()
        stored = self.record.table_stamp, basis_in(out / layout.MANIFEST).digest
        return manifest.was_read and all(stored) and stored == (stamp, digest)

    def _keep(self, row: Row) -> None:
        cells = cells_of(row)
        if not self.has_table:
            self.results.put(cells)
        self.progress.add(cells, is_reused=True)

    def execute(self, workers: Workers | None) -> Tally:
        """Do the work and write the report. However it ends, the table holds what is done."""
        job, self.started = self.job, datetime.now(UTC)
        expected = workers.expected if workers and self.pending else 0
        plan = plan_job(job, self.found, self.earlier, expected, self.stored.block_size)
        # A job removes the report first, so one that is there shows the results that are there.
        unchanged = self.earlier.kept if (job.out / layout.REPORT).exists() else ()
        store = self._prepare_folder(plan)
        self.record = self._new_record(plan, workers)
        try:
            self._write_record("running")
            if workers and plan.blocks:
                work = work_for(self._context(store), self.display.warn)
                self._work(Driver(workers, work, plan.blocks))
        except BaseException as error:
            state = "interrupted" if isinstance(error, KeyboardInterrupt) else "stopped"
            with signals_held(), suppress(OutputError):  # The first error is the one to report.
                self._write_results(state)
            raise
        with signals_held():
            tally = self._write_results("complete")
        if layout.has_decisions(job.out):
            self.review = Review(StoredRun(job.out)).progress()
        write_report(StoredRun(job.out), self.review, self.tiles, job.by, unchanged=unchanged)
        return tally

    def totals(self, tally: Tally | None) -> Totals:
        """Sum up the job, from its table or else from the counts so far."""
        progress = self.progress
        counts = tally.summary(progress.images, progress.reused) if tally else progress.totals()
        return dataclasses.replace(
            counts, is_agreement=self.reader.is_agreement, absent=len(self.earlier.others)
        )

    def _prepare_folder(self, plan: Plan) -> Store:
        out = self.job.out
        starts_over = self.stored.block_size is None
        if starts_over:
            keep_former_masks(StoredRun(out))
        for line in keep_unvisited_edits(out, plan, self.earlier, starts_over):
            self.display.warn(line)
        store = open_store(self.job, plan, self.stored)
        if not self.has_table:
            self.found.manifest.write(out / layout.MANIFEST)
        if done := self.earlier.finished:
            self.display.say(f"Resuming: {done:,} already done.")
        return store

    def _context(self, store: Store) -> Context:
        cases = self.found.cases
        # The token exists while this job holds the folder, so a dead job's workers stop writing.
        paths = {self.token: f"the output folder {self.job.out}"}
        paths |= input_paths((case.photo for case in cases), (case.truth for case in cases))
        return Context(
            out=self.job.out,
            store=store,
            reader=self.reader,
            overlays=self.job.overlays,
            tile_min_pixels=tile_min_pixels(len(cases)),
            requirements=Requirements(paths, set_up_worker),
        )

    def _work(self, driver: Driver) -> None:
        workers, progress = driver.workers, self.progress
        workers.dashboard_figures |= {"out": printable(str(self.job.out))}
        workers.dashboard_figures["is_agreement"] = self.reader.is_agreement

        def on_status(health: Health) -> None:
            show(progress.done, progress.images, health.remark)
            workers.dashboard_figures |= progress.figures(show.rate, health, workers.expected)
            if progress.is_due():
                self._write_record("running")

        with (
            gc_frozen(),  # Scanning an archive's names took a quarter of the client's time.
            self.display.meter("images") as show,
            closing(driver.results(self.display, on_status)) as outcomes,
        ):
            for outcome in outcomes:
                image_id = outcome.cells[0]
                self.results.put(outcome.cells)
                progress.unchecked -= image_id in self.earlier.done
                # A block that this run has had to repeat finds its own masks too.
                progress.add(outcome.cells, outcome.reused and image_id in self.earlier.rows)
                if outcome.tile:
                    self.tiles[image_id] = outcome.tile
            on_status(Health(int(workers.dashboard_figures.get("workers") or 0)))

    def _write_results(self, state: str) -> Tally:
        out = self.job.out
        if self.pending or not self.has_table:
            self._add_recorded_rows()
            self.results.write(out)
        tally = Tally(StoredTable(out))
        if state == "complete":
            self.record.table_stamp = Location(str(out / layout.TABLE)).stamp()
        self._write_record(state, tally)
        return tally

    def _add_recorded_rows(self) -> None:
        """Add the rows of the finished images that neither a worker nor `_keep` has given."""
        if not (self.progress.unchecked or self.has_table):
            return
        results, finished = self.results, self.earlier.kept | self.earlier.done
        for record in all_records(self.job.out, self.record.block_size):
            case = results.case(record.row["image_id"])
            if case and case.image_id in finished and case.image_id not in results:
                results.put(cells_of(named(record.table_row, case)))

    def _write_record(self, state: str, tally: Tally | None = None) -> None:
        now = datetime.now(UTC)
        record = replace(
            self.record,
            state=state,
            updated=now.isoformat(timespec="seconds"),
            seconds=round(self.record.seconds + (now - self.started).total_seconds(), 2),
            summary=dataclasses.asdict(self.totals(tally)),
        )
        write_record(self.job.out, record)

    def _new_record(self, plan: Plan, workers: Workers | None) -> RunRecord:
        """Describe the job, with the seconds of the runs before it."""
        job = self.job
        return RunRecord(
            started=self.started.isoformat(timespec="seconds"),
            seconds=self.record.seconds,
            inputs=_recorded(job.inputs),
            truth=_recorded(job.truth),
            metadata=_recorded((*job.metadata, *job.lost_tables)),
            **vars(self.reader.options),
            encoding=self.reader.encoding,
            class_files=sorted(self.reader.class_files),
            by=job.by,
            limit=job.limit,
            found=self.found.total,
            synthetic=not job.inputs,
            settings=job.settings.to_dict(),
            inherited=self.stored.inherited,
            block_size=plan.block_size,
            cluster=workers.description if workers else self.record.cluster,
        )


def _recorded(paths: Iterable[Path]) -> list[str]:
    return [as_url(os.path.abspath(path)) for path in paths]  # noqa: PTH100 (links stay)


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
