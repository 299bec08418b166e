"""What a run has stored about each of its images, and whether the photograph is still the same."""

from dataclasses import dataclass
from typing import Self

from sled_dask._util.errors import ImageError
from sled_dask.io.location import Digests, Location, digests_of
from sled_dask.results.completion import CompletionRecord
from sled_dask.results.table import Row, needs_review

#: The columns that `RunImage.of` reads.
IMAGE_COLUMNS = (
    "image_id",
    "source",
    "truth_source",
    "status",
    "was_example",
    "mask_checksum",
    "photo_digest",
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
    mask_checksum: int | None = None
    #: These are from its completion record, which a failed image and a bare copy lack.
    store_row: int | None = None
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
            digests=Digests(row.get("photo_digest") or ""),
            mask_checksum=row.get("mask_checksum"),
        )

    @classmethod
    def recorded(cls, record: CompletionRecord) -> Self:
        image = cls.of(record.row)
        image.add_record(record)
        return image

    def add_record(self, record: CompletionRecord) -> None:
        self.photo_stamp = record.image_stamp
        self.digests = record.digests
        self.store_row = record.store_row
        self.mask_checksum = record.mask_checksum
        self.mask_stamp = record.mask_stamp

    @property
    def photo(self) -> Location:
        return Location.parse(self.source)

    def complete_digests(self) -> Digests:
        """Read the photograph if either digest is lacking, unless it is another photograph now."""
        if not all(self.digests):
            self._confirm()
        return self.digests

    def photo_state(self) -> str:
        """Compare the file with the run's photograph: `UNCHANGED`, `CHANGED` or `OUT_OF_REACH`."""
        stamp = self.photo.stamp()
        if not stamp:
            return OUT_OF_REACH
        is_same = stamp == self.photo_stamp or not any(self.digests) or self._confirm()
        return UNCHANGED if is_same else CHANGED

    def require_photo(self) -> None:
        """Raise `ImageError` unless the run's photograph is there."""
        state = self.photo_state()
        if state == OUT_OF_REACH:
            raise ImageError(
                f"{self.source} is not there. If the photographs have moved, run the job again "
                "with their new path and the same --out; masks and decisions are kept."
            )
        if state == CHANGED:
            raise ImageError(f"{self.source} has changed since the run. Run the job again first.")

    def _confirm(self) -> bool:
        """Read the file. If it is the run's photograph, keep its stamp, so that it is read once."""
        stamp = self.photo.stamp()
        digests = digests_of(self.photo)
        is_same = bool(digests.same_as(self.digests) if any(self.digests) else any(digests))
        if is_same:
            self.photo_stamp = stamp
            self.digests = digests
        return is_same
