"""Making an output folder ready for a plan, keeping what an earlier run finished."""

import itertools
import shutil
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from sled_dask._util.files import writing_to
from sled_dask.inputs.discover import Case, Discovery
from sled_dask.inputs.truth.reading import Reading
from sled_dask.io import layout
from sled_dask.outputs.folder import clear, remove_image_files, stored_run
from sled_dask.outputs.records import Record, all_records, remove_records, write_records
from sled_dask.outputs.store import Store, stored_ids
from sled_dask.pipeline.client.plan import Plan, choose_block_size, make_plan
from sled_dask.pipeline.client.stored_settings import FolderSettings
from sled_dask.pipeline.job import Job
from sled_dask.review.edits import HandEdits
from sled_dask.review.images import RunImage, images_in_table


def plan_job(job: Job, found: Discovery, workers: int, stored_size: int | None) -> Plan:
    """`stored_size` is the block size of the results to keep, if there are any."""
    records = all_records(job.out, stored_size) if stored_size else ()
    block_size = choose_block_size(job, len(found.cases), workers, stored_size)
    return make_plan(found.cases, records, block_size, job.reading(found.guesses))


def keep_unvisited_edits(out: Path, plan: Plan, starts_over: bool) -> Iterator[str]:
    """Keep the edits that no worker will meet with their record, and say what was kept.

    Those are of images that failed, were renamed or have lost their record, and of all images if
    the job `starts_over`. Then their files are removed too.
    """
    run = stored_run(out)
    edits = HandEdits(out, Reading.of(run).upright)
    cases = {case.image_id: case for block in plan.blocks for case in block.cases.values()}
    for image in _earlier_images(out, run.get("block_size", 0), cases, starts_over):
        if image.image_id in plan.recorded or "/" in image.image_id:
            continue
        if news := edits.keep(image):
            yield news
        # A worker would take the file for an edit of whichever photograph has that id now.
        if starts_over or (news and image.image_id in cases):
            remove_image_files(out, image.image_id)


def _earlier_images(
    out: Path, block_size: int, cases: dict[str, Case], with_unfinished: bool
) -> Iterator[RunImage]:
    """Each image that may have a file in `masks/`, by the best account of it that is left."""
    seen = set()
    for record in all_records(out, block_size):
        seen.add(record.row["image_id"])
        yield RunImage.recorded(record)
    for image in images_in_table(out, but=seen):
        seen.add(image.image_id)
        if image.image_id in cases and not image.photo.stamp():  # The photographs have moved.
            image.source = str(cases[image.image_id].image)
        yield image
    for image_id in stored_ids(out / layout.STORE) if with_unfinished else ():
        if image_id not in seen and image_id not in cases:
            yield RunImage(image_id=image_id, source="")


def open_store(job: Job, plan: Plan, stored: FolderSettings) -> Store:
    """Create or extend the store. The folder must be locked."""
    store = Store(job.out / layout.STORE, job.settings, plan.block_size)
    stored_size = stored.block_size
    with writing_to(job.out):
        if stored_size is None:
            clear(job.out)
        (job.out / layout.REPORT).unlink(missing_ok=True)  # It would describe another run.
        for folder in (layout.records_folder(job.out), job.out / layout.MASKS):
            folder.mkdir(exist_ok=True)
        if stored_size not in (None, plan.block_size):
            _reblock(replace(store, block_size=stored_size), store, plan.row_ids, job.out, stored)
        store.create(plan.row_ids, stored.defaults)
        remove_records(job.out, keep_block_size=plan.block_size)
    return store


def _reblock(old: Store, new: Store, row_ids: list[str], out: Path, stored: FolderSettings) -> None:
    """Copy the finished rows into chunks of another size, then swap the stores."""
    draft = replace(new, path=out / layout.STATE / "reblocked.zarr")
    shutil.rmtree(draft.path, ignore_errors=True)
    old.create(row_ids, stored.defaults)
    draft.create(row_ids, stored.defaults)
    records = all_records(out, old.block_size)
    by_block = itertools.groupby(records, lambda record: record.store_row // new.block_size)
    for block, group in by_block:
        members = list(group)
        _copy_rows(old, draft, block, members)
        write_records(out, new.block_size, block, members)
    retired = draft.path.with_name("retired.zarr")
    shutil.rmtree(retired, ignore_errors=True)
    old.path.rename(retired)
    draft.path.rename(new.path)
    shutil.rmtree(retired)


def _copy_rows(old: Store, new: Store, block: int, records: list[Record]) -> None:
    results = {}
    rows = (record.store_row for record in records)
    for source, group in itertools.groupby(rows, lambda row: row // old.block_size):
        for slot, scales in old.read_block(source, [row % old.block_size for row in group]).items():
            results[(source * old.block_size + slot) % new.block_size] = scales
    for index, scale in enumerate(new.settings.scales):
        new.write_labels(block, scale, {slot: scales[index] for slot, scales in results.items()})
    new.write_small_arrays(block, results)
