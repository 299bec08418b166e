"""One job from start to end: find the images, run the blocks, and write the table and report."""

import functools
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import asdict
from datetime import UTC, datetime
from pathlib import Path

import msgspec

from sled_dask._util.display import Display, Pace
from sled_dask._util.errors import OutputError
from sled_dask._util.signals import signals_held
from sled_dask.cluster.workers import Health, Workers
from sled_dask.evaluation.groups import column_named
from sled_dask.evaluation.summary import Summary, Tally
from sled_dask.inputs.datasets.synthetic import write_sample
from sled_dask.inputs.discover import Case, Discovery, discover
from sled_dask.io import layout
from sled_dask.outputs.columns import COLUMNS, extra_columns
from sled_dask.outputs.folder import locked
from sled_dask.outputs.records import all_records
from sled_dask.outputs.run_record import write_run_record
from sled_dask.outputs.store import Store
from sled_dask.outputs.table import write_table
from sled_dask.pipeline.client.displaced import displacement_warning
from sled_dask.pipeline.client.driver import Driver
from sled_dask.pipeline.client.plan import Plan
from sled_dask.pipeline.client.resume import keep_unvisited_edits, open_store, plan_job
from sled_dask.pipeline.client.spool import RowSpool
from sled_dask.pipeline.client.stored_settings import folder_settings, under_folder_settings
from sled_dask.pipeline.client.trial import try_out
from sled_dask.pipeline.client.watchdog import heartbeat_seconds, subscribed
from sled_dask.pipeline.job import Job
from sled_dask.pipeline.worker.context import NEWS, Context, build_id
from sled_dask.pipeline.worker.heartbeat import HEARTBEAT
from sled_dask.report.page import tiles_from, write_report
from sled_dask.review.decisions import has_decisions
from sled_dask.review.drafts import move_old_drafts
from sled_dask.review.state import Progress, Review

SYNTHETIC = (
    "No input was given, so this runs on a SYNTHETIC sample: generated pictures, not skin. Its "
    "scores say nothing about real accuracy."
)


def find_cases(job: Job, display: Display, known_in: Path) -> Discovery:
    """The job's images, under the ids that they have in the folder `known_in`. Tells the user."""
    if not job.inputs:
        display.say(SYNTHETIC)
    inputs = job.inputs or [write_sample(job.out / layout.SAMPLE)]
    found = discover(inputs, job.truth, job.limit, job.metadata, known_in, job.guesses_in(known_in))
    convention = None if job.truth_values else found.guesses.convention
    for note in found.notes + (convention.notes() if convention else []):
        display.say(note)
    if job.by:
        column_named(job.by, [*COLUMNS, *extra_columns(found.extras).values()])
    return found


@contextmanager
def claimed(job: Job, found: Discovery, display: Display) -> Iterator["Run"]:
    """Lock the output folder and check that the job may use it, before any worker starts."""
    for line in try_out(job, found):
        display.say(line)
    folder_settings(job)  # A refusal leaves no trace.
    if warning := displacement_warning(job.out, found.cases):
        display.warn(warning)
    with locked(job.out) as token, closing(RowSpool(found, token.parent)) as spool:
        yield Run(job, found, display, token, spool)


class Run:
    """A job that holds its output folder."""

    def __init__(
        self, job: Job, found: Discovery, display: Display, token: Path, spool: RowSpool
    ) -> None:
        self.found = found
        self.display = display
        self.token = token
        self.job, self.stored = under_folder_settings(job, display)
        self.started = datetime.now(UTC)
        self.spool = spool
        self.tally = Tally()
        self.tiles: dict[str, bytes] = {}
        self.reused = 0
        self.review: Progress | None = None

    def execute(self, workers: Workers) -> Summary:
        """Do the work and write the report. However it ends, the table holds what is done."""
        job = self.job
        plan = plan_job(job, self.found, workers.expected, self.stored.block_size)
        for line in keep_unvisited_edits(job.out, plan, self.stored.block_size is None):
            self.display.warn(line)
        move_old_drafts(job.out)
        store = open_store(job, plan, self.stored)
        for record in all_records(job.out, plan.block_size):
            if plan.recorded.get(record.row["image_id"]):
                self.spool.put(record.row)
        if plan.finished:
            self.display.say(f"Resuming: {plan.finished:,} already done, to be checked and kept.")
        context = self._context(store, plan)
        try:
            self._write_record(plan, workers, "running", self.spool.tally)
            self._work(Driver(workers, context, plan.blocks), plan)
        except BaseException as error:
            state = "interrupted" if isinstance(error, KeyboardInterrupt) else "stopped"
            with signals_held(), suppress(OutputError):  # The first error is the one to report.
                self._write_results(plan, workers, state)
            raise
        with signals_held():
            summary = self._write_results(plan, workers, "complete")
        if has_decisions(job.out):
            self.review = Review(job.out).progress()
        write_report(job.out, self.review, self.tiles)
        return summary

    def _context(self, store: Store, plan: Plan) -> Context:
        return Context(
            out=self.job.out,
            store=store,
            reading=self.job.reading(self.found.guesses),
            overlays=self.job.overlays,
            tiles_from=tiles_from(plan.images),
            token=self.token,
            input_paths=_input_paths(self.found.cases),
            build=build_id(),
            heartbeat_seconds=heartbeat_seconds(),
        )

    def _work(self, driver: Driver, plan: Plan) -> None:
        workers = driver.workers
        total = len(self.found.cases)
        pace = Pace("images")
        tell_once = functools.cache(self.display.warn)

        def on_status(health: Health) -> None:
            while workers.news:
                self.display.warn(workers.news.pop(0))
            show(self.spool.tally.rows, total, health.remark)
            workers.board |= _figures(self.spool.tally, total, pace, health, workers.expected)

        with (
            self.display.meter("images") as show,
            subscribed(workers, NEWS, tell_once),
            subscribed(workers, HEARTBEAT, driver.watchdog.hear),
            closing(driver.outcomes(on_status)) as outcomes,
        ):
            for outcome in outcomes:
                self.spool.put(outcome.row)
                # A block that this run has had to repeat finds its own masks too.
                self.reused += outcome.reused and outcome.row["image_id"] in plan.recorded
                if outcome.tile:
                    self.tiles[outcome.row["image_id"]] = outcome.tile
            on_status(Health(int(workers.board.get("workers") or 0)))

    def _write_results(self, plan: Plan, workers: Workers, state: str) -> Summary:
        rows = self.tally.counting(self.spool.rows())
        write_table(self.job.out, rows, self.spool.columns.values())
        return self._write_record(plan, workers, state, self.tally)

    def _write_record(self, plan: Plan, workers: Workers, state: str, tally: Tally) -> Summary:
        job = self.job
        summary = tally.summary(len(self.found.cases), self.reused)
        write_run_record(
            job.out,
            state=state,
            started=self.started.isoformat(timespec="seconds"),
            seconds=round((datetime.now(UTC) - self.started).total_seconds(), 2),
            inputs=[str(path.absolute()) for path in job.inputs],
            truth=[str(path.absolute()) for path in job.truth],
            metadata=[str(path.absolute()) for path in job.metadata],
            truth_values=job.truth_values,
            guesses=msgspec.to_builtins(self.found.guesses),
            by=job.by,
            limit=job.limit,
            synthetic=not job.inputs,
            settings=job.settings.to_dict(),
            defaults=self.stored.defaults,
            block_size=plan.block_size,
            cluster=workers.description,
            summary=asdict(summary),
        )
        return summary


def _input_paths(cases: list[Case]) -> tuple[Path, ...]:
    """A folder or archive of the images, and of the truth, that is there to be seen."""
    paths = []
    for places in ((case.image for case in cases), (case.truth for case in cases)):
        if first := next((place for place in places if place and place.stamp()), None):
            paths.append(Path(first.path) if first.member else Path(first.path).parent)
    return tuple(paths)


def _figures(
    tally: Tally, total: int, pace: Pace, health: Health, expected: int
) -> dict[str, float | None]:
    """For the dashboard."""
    rate = pace.rate(tally.rows, bool(health.remark))
    return {
        "done": tally.rows,
        "total": total,
        "failed": tally.failed,
        "flagged": tally.needs_review,
        "rate": rate,
        "left": (total - tally.rows) / rate if rate else None,
        "workers": health.threads,
        "expected": expected,
        "queued": health.queued,
        "scored": tally.with_truth,
        "jaccard": 100 * tally.sums["jaccard"] / tally.with_truth if tally.with_truth else None,
    }
