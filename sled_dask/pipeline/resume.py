"""Making an output folder ready for a plan, keeping what an earlier run finished."""

import functools
import itertools
import shutil
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.display import Display
from sled_dask._util.errors import UsageError
from sled_dask._util.files import writing_to
from sled_dask._util.messages import counted, listed, some
from sled_dask.dataset.case import Case
from sled_dask.dataset.discovery import Discovery
from sled_dask.dataset.ids import Known
from sled_dask.dataset.roles import fixed_part
from sled_dask.io import layout, remote, storage
from sled_dask.io.location import Location, digests_of
from sled_dask.labels.options import LabelOptions
from sled_dask.labels.reading import LabelReader, is_our_file
from sled_dask.method.settings import SETTING_NAMES, Settings, usual_preset
from sled_dask.pipeline.earlier import Earlier
from sled_dask.pipeline.job import Job
from sled_dask.pipeline.plan import Plan, choose_block_size, make_plan
from sled_dask.review.hand_edits import HandEdits
from sled_dask.store.folder import check_is_free_or_ours, clear, remove_image_files
from sled_dask.store.images import (
    CompletionRecord,
    RunImage,
    all_records,
    remove_records,
    write_records,
)
from sled_dask.store.record import RunRecord, read_record
from sled_dask.store.rows import METADATA, user_names
from sled_dask.store.run import StoredRun
from sled_dask.store.scores import Store
from sled_dask.store.table import StoredTable

#: The number of photographs read to confirm that files of equal size have only been moved.
MOVES_CHECKED = 5
#: As the truth or the metadata, this drops those of the earlier run.
NONE = "none"


class FolderSettings(NamedTuple):
    """The settings with which a job may go on in its output folder."""

    settings: Settings
    inherited: list[str]  #: as in `run.json`
    block_size: int | None = None  #: of the results to keep, if there are any
    note: str = ""  #: for the user, if `settings` are not what a new folder would get


def folder_settings(job: Job) -> FolderSettings:
    """Settle a job's settings, of which those left at their default may be inherited.

    Changes nothing. Raises `UsageError` where going on would mix results of different settings.
    """
    check_is_free_or_ours(job.out)
    record = read_record(job.out)
    if job.overwrite or not record.block_size:
        return FolderSettings(job.settings, [])
    if unknown := record.settings.keys() - set(SETTING_NAMES):
        raise UsageError(f"{job.out} has the setting {min(unknown)!r}; upgrade sled-dask")
    stored = Settings(**record.settings)
    usual = Settings.preset(usual_preset(job.settings.method))
    left = (one for one in record.inherited if getattr(job.settings, one) == getattr(usual, one))
    meant = replace(job.settings, **{name: record.settings[name] for name in left})
    if stored != meant:  # A model is compared by its digest, and may have moved.
        raise UsageError(
            f"{job.out} holds results of other settings: {_changes(stored, meant)}. Give "
            "those settings to resume, choose another --out, or replace them with --overwrite."
        )
    note = (
        f"The defaults have changed since {job.out} was begun, so it keeps its stored settings; "
        "--overwrite starts again with the new defaults."
    )
    return FolderSettings(
        meant, record.inherited, record.block_size, note * (meant != job.settings)
    )


def under_folder_settings(job: Job, display: Display) -> tuple[Job, FolderSettings]:
    """Return the job with its output folder's settings, and tell the user if they differ."""
    stored = folder_settings(job)
    if stored.note:
        display.say(stored.note)
    return replace(job, settings=stored.settings), stored


def _changes(before: Settings, now: Settings) -> str:
    old, new = before.to_dict(), now.to_dict()
    changed = (key for key in old if old[key] != new[key])
    return "; ".join(f"{key} was {_shown(old[key])}, is now {_shown(new[key])}" for key in changed)


def _shown(value: object) -> object:
    return "not given" if value == "" else value


def known_images(job: Job) -> Known:
    run = StoredRun(job.out)
    known = Known(run.known_ids(holding="__"), run.each_stored_image())
    if not job.lost_tables:
        return known._replace(manifest=job.out / layout.MANIFEST)
    rows = run.table.rows(("image_id", METADATA))
    return known._replace(cells=((row["image_id"], row[METADATA]) for row in rows))


def with_stored_tables(job: Job, display: Display) -> Job:
    """Give a rerun the truth and the metadata of its folder, unless it has others or `NONE`."""
    remote.forget()
    record = read_record(job.out)
    record = record if _is_same_archive(job.inputs, record.inputs) else RunRecord()
    truth = [path for path in map(_path_in, record.truth) if _is_there(path)]
    if truth and not job.truth:
        display.say(f"Keeping the run's truth: {some(truth)}. --truth {NONE} drops it.")
        labels = record.labels if job.labels == LabelOptions() else job.labels
        job = replace(job, truth=tuple(truth), labels=labels)
    tables = [_path_in(path) for path in record.metadata if not is_our_file(Location.parse(path))]
    if tables and not job.metadata:
        display.say(f"Keeping the run's metadata: {some(tables)}. --metadata {NONE} drops it.")
        lost = tuple(path for path in tables if not _is_there(path))
        job = replace(
            job, metadata=tuple(one for one in tables if one not in lost), lost_tables=lost
        )
    return replace(job, truth=_without_none(job.truth), metadata=_without_none(job.metadata))


def _path_in(text: str) -> Path:
    return Path(storage.from_url(text))


def _is_there(path: Path) -> bool:
    return storage.exists(fixed_part(path))


def _is_same_archive(inputs: Sequence[Path], earlier: list[str]) -> bool:
    """Tell whether a job has any of the earlier inputs, a part of one, or their new place."""
    old = {fixed_part(_path_in(path)).resolve() for path in earlier}
    new = {fixed_part(path).resolve() for path in inputs}
    sides = (old, new), (new, old)
    overlap = (ours.intersection([one, *one.parents]) for ours, theirs in sides for one in theirs)
    return bool(new) and (any(overlap) or not any(map(_is_there, old)))


def _without_none(paths: tuple[Path, ...]) -> tuple[Path, ...]:
    return tuple(path for path in paths if path.name != NONE or path.exists())


def truth_reader(job: Job, found: Discovery) -> LabelReader:
    return found.reader._replace(upright=job.settings.exif == "apply", distances=job.distances)


def plan_job(
    job: Job, found: Discovery, earlier: Earlier, workers: int, stored_size: int | None
) -> Plan:
    """Plan a job. `stored_size` is the block size of the results to keep, if there are any."""
    block_size = choose_block_size(job, len(found.cases), workers, stored_size)
    return make_plan(found.cases, earlier, block_size)


def keep_unvisited_edits(
    out: Path, plan: Plan, earlier: Earlier, starts_over: bool
) -> Iterator[str]:
    """Keep the hand edits that no worker will see with their record, and yield a note of each.

    Those are of images that failed, were renamed or have lost their record, and of all images if
    the job `starts_over`.
    """
    run = StoredRun(out)
    edits = HandEdits(out, run.upright)
    cases = {case.image_id: case for block in plan.blocks for case in block.cases.values()}
    others = {image.image_id: image for image in earlier.others}
    unrecorded = run.images_in_table("image_id", but=earlier)
    unvisited = [*others.values(), *(one for one in unrecorded if one.image_id not in others)]
    images = run.each_stored_image() if starts_over else unvisited
    for image in _earlier_images(run, images, cases, starts_over):
        if "/" in image.image_id:
            continue
        if news := edits.keep(image):
            yield news
        # A worker would take the file for an edit of whichever photograph has that id now.
        if starts_over or image.image_id in cases:
            remove_image_files(out, image.image_id)


def _earlier_images(
    run: StoredRun, stored: Iterable[RunImage], cases: dict[str, Case], with_unfinished: bool
) -> Iterator[RunImage]:
    """Yield each image that may have a file in `masks/`, with whatever is still known of it."""
    seen = set()
    for image in stored:
        seen.add(image.image_id)
        has_moved = image.store_row is None and not image.photo.stamp()
        if has_moved and image.image_id in cases:
            image.source = cases[image.image_id].source
        yield image
    for image_id in run.known_ids() if with_unfinished else ():
        if image_id not in seen and image_id not in cases:
            seen.add(image_id)
            yield RunImage(image_id=image_id, source="")


def open_store(job: Job, plan: Plan, stored: FolderSettings) -> Store:
    """Create or extend the store. The folder must be locked."""
    store = Store(job.out / layout.STORE, job.settings, plan.block_size, stored.inherited)
    stored_size = stored.block_size
    with writing_to(job.out):
        if stored_size is None:
            clear(job.out)
        (job.out / layout.REPORT).unlink(missing_ok=True)  # It would describe another run.
        for folder in (layout.records_folder(job.out), job.out / layout.MASKS):
            folder.mkdir(exist_ok=True)
        if stored_size not in (None, plan.block_size):
            _reblock(replace(store, block_size=stored_size), store, plan.row_ids, job.out)
        store.create(plan.row_ids)
        remove_records(job.out, keep_block_size=plan.block_size)
    return store


def _reblock(old: Store, new: Store, row_ids: list[str], out: Path) -> None:
    """Copy the finished rows into chunks of another size, then swap the stores."""
    draft = replace(new, path=out / layout.STATE / "reblocked.zarr")
    shutil.rmtree(draft.path, ignore_errors=True)
    old.create(row_ids)
    draft.create(row_ids)
    old_stamp = functools.cache(old.stamp)
    records = all_records(out, old.block_size)
    by_block = itertools.groupby(records, lambda record: record.store_row // new.block_size)
    for block, group in by_block:
        members = list(group)
        _copy_rows(old, draft, block, members)
        stamp = draft.stamp(block)
        for record in members:
            is_sound = record.store_stamp == old_stamp(record.store_row // old.block_size)
            record.store_stamp = stamp if is_sound else None
        write_records(out, new.block_size, block, members)
    retired = draft.path.with_name("retired.zarr")
    shutil.rmtree(retired, ignore_errors=True)
    old.path.rename(retired)
    draft.path.rename(new.path)
    shutil.rmtree(retired)


def _copy_rows(old: Store, new: Store, block: int, records: list[CompletionRecord]) -> None:
    results = {}
    rows = (record.store_row for record in records)
    for source, group in itertools.groupby(rows, lambda row: row // old.block_size):
        for slot, scales in old.read_block(source, [row % old.block_size for row in group]).items():
            results[(source * old.block_size + slot) % new.block_size] = scales
    for index, scale in enumerate(new.settings.scales):
        new.write_labels(block, scale, {slot: scales[index] for slot, scales in results.items()})
    new.write_small_arrays(block, results)


def loss_warnings(out: Path, found: Discovery) -> list[str]:
    """Warn of the images, scores and columns that the earlier run has, and this job lacks."""
    run = StoredRun(out)
    warnings = list(filter(None, [_left_out(out, found.cases)]))
    if run.record.summary.get("with_truth") and not any(one.truth_source for one in found.cases):
        warnings.append(f"Warning: this job has no truth, so {out} will lose its scores.")
    with suppress(UsageError):  # A job mends a table that is missing or damaged.
        kept = {*found.manifest.metadata, *user_names(found.manifest.metadata).values()}
        lost = [heading for heading in StoredTable(out).headings() if heading not in kept]
        title = f"Warning: columns that {out} will lose, since no --metadata table has them"
        warnings += listed({title: lost})
    return warnings


def _left_out(out: Path, cases: Sequence[Case]) -> str | None:
    """Return a warning if the job lacks photographs of the earlier table, even at a new path."""
    if not (out / layout.TABLE).exists():
        return None
    newcomers = {case.source: case for case in cases}
    gone = {image.image_id for image in StoredRun(out).images_in_table("source", but=newcomers)}
    for source in StoredTable(out).cells("source") if gone else ():
        newcomers.pop(source, None)
    if gone and newcomers:
        gone -= _moved(out, gone, list(newcomers.values()))
    if not gone:
        return None
    return (
        f"Warning: this job leaves out {counted(len(gone), 'image')} of the earlier run in {out}: "
        f"{some(sorted(gone))}. The table, the report and exports will have only this job's. "
        "Their decisions are kept, and they return with any job that takes their photographs "
        "again. For another archive, use another --out."
    )


def _moved(out: Path, gone: set[str], newcomers: list[Case]) -> set[str]:
    """Find which of `gone` have only moved: by size if sampled digests agree, or by id."""
    # Ids are used only for the images that have no record.
    by_size: dict[str, dict[str, Location]] = defaultdict(dict)
    for case in newcomers:
        by_size[_size_in(case.photo_stamp)][case.image_id] = case.photo
    moved = gone.intersection(case.image_id for case in newcomers)
    pairs = []
    for record in StoredRun(out).completion_records():
        name = record.row["image_id"]
        moved.discard(name)
        if name in gone and (alike := by_size.get(_size_in(record.image_stamp))):
            pairs.append((name, record.digests, alike.get(name) or next(iter(alike.values()))))
    if all(
        digests_of(place).same_as(digests)
        for _, digests, place in sample_evenly(pairs, MOVES_CHECKED)
    ):
        moved.update(name for name, _, _ in pairs)
    return moved


def _size_in(stamp: str) -> str:
    return stamp.partition(":")[0]
