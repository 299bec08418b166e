"""What a task is given to work on, and how its images appear in the table."""

from typing import NamedTuple

from sled_dask._util.messages import printable
from sled_dask.inputs.discover import Case
from sled_dask.inputs.truth.reading import Reading
from sled_dask.outputs.records import Record
from sled_dask.outputs.table import Row
from sled_dask.review.images import RunImage


class Block(NamedTuple):
    """The images that share a chunk of the store, by their slot in it."""

    number: int
    cases: dict[int, Case]


def naming_columns(case: Case) -> Row:
    return {
        "image_id": case.image_id,
        "source": str(case.image),
        "source_folder": printable(case.image.folders[-1]),
        "truth_source": case.truth and str(case.truth),
    }


def has_current_score(record: Record, case: Case, reading: Reading) -> bool:
    """Whether the recorded row was scored, and against the truth that the image now has."""
    return record.row["status"] == "ok" and record.truth_stamp == reading.stamp(case.truth)


def as_last_run(case: Case, record: Record | None) -> RunImage:
    """The image as its record has it, or else only its id and source."""
    if record:
        return RunImage.recorded(record)
    return RunImage(image_id=case.image_id, source=str(case.image))
