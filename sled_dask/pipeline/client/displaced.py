"""Warning that a job leaves out images which its output folder's table has."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from sled_dask._util.choosing import sample_evenly
from sled_dask._util.messages import counted, some
from sled_dask.inputs.discover import Case
from sled_dask.io.location import Location, digests_of
from sled_dask.outputs.folder import stored_run
from sled_dask.outputs.records import all_records
from sled_dask.review.images import images_in_table

#: So many photographs are read, to see whether those of the same sizes have only been moved.
CHECKED = 5


def displacement_warning(out: Path, cases: Sequence[Case]) -> str | None:
    """None if the job has all of the table's photographs, wherever they now lie."""
    newcomers = {str(case.image): case for case in cases}
    images = images_in_table(out)
    gone = {image.image_id for image in images if not newcomers.pop(image.source, None)}
    if gone and newcomers:
        gone -= _moved(out, gone, list(newcomers.values()))
    if not gone:
        return None
    return (
        f"Warning: this job leaves out {counted(len(gone), 'image')} of the earlier run in {out}: "
        f"{some(sorted(gone))}. The table, the report and exports will have only this job's. "
        "Decisions are kept; give the earlier inputs again to have those images back, and use "
        "another --out for another archive."
    )


def _moved(out: Path, gone: set[str], newcomers: list[Case]) -> set[str]:
    """Sizes tell which have moved, if a sample bears that out. Without a record, ids do."""
    by_size: dict[str, dict[str, Location]] = defaultdict(dict)
    for case in newcomers:
        by_size[_size_in(case.image.stamp())][case.image_id] = case.image
    moved = gone.intersection(case.image_id for case in newcomers)
    pairs = []
    for record in all_records(out, stored_run(out).get("block_size", 0)):
        name = record.row["image_id"]
        moved.discard(name)
        if name in gone and (alike := by_size.get(_size_in(record.image_stamp))):
            pairs.append((name, record.digests, alike.get(name) or next(iter(alike.values()))))
    if all(
        digests_of(place).same_as(digests) for _, digests, place in sample_evenly(pairs, CHECKED)
    ):
        moved.update(name for name, _, _ in pairs)
    return moved


def _size_in(stamp: str) -> str:
    return stamp.partition(":")[0]
