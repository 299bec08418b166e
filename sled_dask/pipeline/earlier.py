"""What earlier runs have finished of a job, told from their records and the files' stamps alone."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from sled_dask.dataset.case import Case
from sled_dask.io.layout import STORE, overlay_path
from sled_dask.labels.reading import LabelReader
from sled_dask.pipeline.job import Job
from sled_dask.pipeline.stages import has_current_score
from sled_dask.store.folder import mask_location
from sled_dask.store.images import CompletionRecord, RunImage, all_records
from sled_dask.store.rows import Row, named
from sled_dask.store.scores import Store


@dataclass
class Earlier:
    """The recorded images of an output folder, as they bear on a job."""

    row_ids: list[str] = field(default_factory=list)  #: in each row of the store; "" if it is free
    #: The job's images whose every file has its recorded stamp. No worker sees them.
    kept: set[str] = field(default_factory=set)
    rows: dict[str, int] = field(default_factory=dict)  #: the store's, of its other recorded images
    done: set[str] = field(default_factory=set)  #: those of them that seem done; workers make sure
    others: list[RunImage] = field(default_factory=list)  #: the images that the job lacks

    @property
    def finished(self) -> int:
        return len(self.kept) + len(self.done)

    def __contains__(self, image_id: object) -> bool:
        """Tell whether one of the job's images has a record."""
        return image_id in self.kept or image_id in self.rows


def earlier_results(
    job: Job,
    cases: Sequence[Case],
    reader: LabelReader,
    block_size: int | None,
    keep: Callable[[Row], None] = lambda row: None,
) -> Earlier:
    """Go through the records of `block_size`, and hand each row that stands as it is to `keep`."""
    earlier = Earlier()
    if not block_size:
        return earlier
    unplaced = {case.image_id: case for case in cases}
    store_stamp = functools.cache(Store(job.out / STORE, job.settings, block_size).stamp)
    for record in all_records(job.out, block_size):
        case = unplaced.pop(record.row["image_id"], None)
        earlier.row_ids += [""] * (record.store_row + 1 - len(earlier.row_ids))
        earlier.row_ids[record.store_row] = case.image_id if case else record.row["image_id"]
        if not case:
            earlier.others.append(RunImage.recorded(record))
            continue
        mask_stamp = mask_location(job.out, case.image_id).stamp()
        is_same = record.image_stamp == case.photo_stamp and has_current_score(record, case, reader)
        is_done = is_same and bool(mask_stamp)
        is_stored = record.store_stamp == store_stamp(record.store_row // block_size)
        if is_done and is_stored and _is_untouched(job, case, record, mask_stamp):
            earlier.kept.add(case.image_id)
            keep(record.table_row)
        else:
            earlier.rows[case.image_id] = record.store_row
            earlier.done.update([case.image_id] * is_done)
    return earlier


def _is_untouched(job: Job, case: Case, record: CompletionRecord, mask_stamp: str) -> bool:
    """Tell whether an image's mask, row and overlay are what a worker would leave."""
    return (
        record.mask_stamp == mask_stamp
        and "fingerprint" in record.row
        and record.row == named(record.row, case)
        and (not job.overlays or overlay_path(job.out, case.image_id).exists())
    )
