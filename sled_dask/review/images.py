"""What a run has stored about each of its images: its row, and the signs in its record."""

from collections.abc import Container, Iterator
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from sled_dask._util.errors import ImageError, UsageError
from sled_dask._util.messages import counted
from sled_dask.io.layout import TABLE, is_output_folder
from sled_dask.io.location import Digests, Location, digests_of
from sled_dask.io.orientation import turns
from sled_dask.outputs.folder import stored_run
from sled_dask.outputs.records import Record, all_records
from sled_dask.outputs.run_record import is_learned, read_run_record
from sled_dask.outputs.table import Row, needs_review, table_rows
from sled_dask.review.decisions import Decision

_COLUMNS = (
    "image_id",
    "source",
    "truth_source",
    "status",
    "error",
    "confidence",
    "needs_review",
    "exif_orientation",
    "width",
    "height",
    "lesion_area",
)
UNCHANGED = "unchanged"
CHANGED = "changed"
OUT_OF_REACH = "out of reach"


@dataclass(kw_only=True, slots=True)
class RunImage:
    image_id: str
    source: str
    truth_source: str | None = None
    error: str | None = None
    flagged: bool = True
    confidence: float | None = None
    orientation: int | None = None
    shape: tuple[int, int] | None = None  #: of its mask; None if the run made none
    area: int | None = None
    was_example: bool = False  #: of the run's learned model
    photo_stamp: str = ""
    digests: Digests = Digests()  # noqa: RUF009 (a tuple)
    #: These are from its record. A failed image has none, nor has a copy without `.sled`.
    store_row: int | None = None
    mask_checksum: int | None = None
    mask_stamp: str = ""

    @classmethod
    def of(cls, row: Row) -> Self:
        has_mask = row["confidence"] is not None
        return cls(
            image_id=row["image_id"],
            source=row["source"],
            truth_source=row["truth_source"],
            error=row["error"],
            flagged=needs_review(row),
            confidence=row["confidence"],
            orientation=row["exif_orientation"],
            shape=(row["height"], row["width"]) if has_mask else None,
            area=row["lesion_area"],
            was_example=bool(row.get("was_example")),
        )

    @classmethod
    def recorded(cls, record: Record) -> Self:
        image = cls.of(record.row)
        image.take_signs(record)
        return image

    def take_signs(self, record: Record) -> None:
        self.photo_stamp = record.image_stamp
        self.digests = record.digests
        self.store_row = record.store_row
        self.mask_checksum = record.mask_checksum
        self.mask_stamp = record.mask_stamp

    @property
    def photo(self) -> Location:
        return Location.parse(self.source)

    def read_digests(self) -> None:
        """Fill in what the record lacks from the file, unless that is another photograph now."""
        stamp = self.photo.stamp()
        digests = digests_of(self.photo)
        if any(digests) and digests.same_as(self.digests) is not False:
            self.photo_stamp = stamp
            self.digests = digests

    def decision(self, verdict: str, tag: int | None, upright: bool, **more: Any) -> Decision:
        """One about this photograph, whose EXIF `tag` the run applies if it is `upright`."""
        return Decision(
            image_id=self.image_id,
            verdict=verdict,
            photo_stamp=self.photo_stamp,
            photo_digest=self.digests.sha,
            photo_crc=self.digests.crc,
            orientation=tag,
            turned=upright and turns(tag),
            **more,
        )

    def check_photo(self) -> str:
        """`UNCHANGED`, `CHANGED` or `OUT_OF_REACH`, against the photograph that the run saw."""
        stamp = self.photo.stamp()
        if not stamp:
            return OUT_OF_REACH
        if stamp == self.photo_stamp or not any(self.digests):
            return UNCHANGED
        is_same = digests_of(self.photo).same_as(self.digests)
        if is_same:
            self.photo_stamp = stamp  # so that it is read only once
            return UNCHANGED
        return CHANGED


def check_photo(image: RunImage) -> None:
    state = image.check_photo()
    if state == OUT_OF_REACH:
        raise ImageError(
            f"{image.source} is not there. If the photographs have moved, run the job again with "
            "their new path and the same --out; masks and decisions are kept."
        )
    if state == CHANGED:
        raise ImageError(f"{image.source} has changed since the run. Run the job again first.")


def read_run(out: Path) -> dict[str, Any]:
    """The record of the run in `out`. Raises `UsageError` for any other folder."""
    if "predictions" in read_run_record(out):
        raise UsageError(
            f"{out} holds the scores of another tool's masks, not a run; `sled compare` shows those"
        )
    if not is_output_folder(out):
        next(table_rows(out, _COLUMNS), None)  # A table alone will do; this says if there is none.
        return read_run_record(out)
    return stored_run(out)


def read_images(out: Path, run: dict[str, Any]) -> tuple[dict[str, RunImage], list[RunImage]]:
    """The run's images by id, in the input's order, and those that only earlier runs had.

    The records are ahead of the table until a run has ended.
    """
    is_running = run.get("state") == "running"
    has_table = (out / TABLE).exists() or not is_running
    rows = table_rows(out, None if is_learned(run) else _COLUMNS) if has_table else ()
    images = {row["image_id"]: RunImage.of(row) for row in rows}
    former = []
    for record in all_records(out, run.get("block_size", 0)):
        image_id = record.row["image_id"]
        if is_running and (image_id in images or not has_table):
            images[image_id] = RunImage.recorded(record)
        elif image_id not in images:
            former.append(RunImage.recorded(record))
        elif images[image_id].shape:
            images[image_id].take_signs(record)
    return images, former


def images_in_table(out: Path, but: Container[str] = ()) -> Iterator[RunImage]:
    """Those of the last run that wrote a table, `but` for some ids; none if it cannot be read."""
    with suppress(UsageError):
        rows = table_rows(out, _COLUMNS) if (out / TABLE).exists() else ()
        yield from (RunImage.of(row) for row in rows if row["image_id"] not in but)


def why_unfinished(run: dict[str, Any], images: int) -> str | None:
    asked = run.get("summary", {}).get("images", images)
    if run.get("state", "complete") == "complete":
        return None
    return (
        f"The run is unfinished: it has {images:,} of its {counted(asked, 'image')}. Give the same "
        "sled run command again, without --overwrite, to finish it."
    )
