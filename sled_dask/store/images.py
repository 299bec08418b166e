"""A run's images, and the completion records that prove which of them are finished.

The records are one file a block, written after everything else of that block.
"""

import functools
import json
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self, TypeVar

import msgspec

from sled_dask._util.errors import ImageError
from sled_dask._util.files import write_atomically
from sled_dask.dataset.case import Case
from sled_dask.io.layout import STATE, records_folder
from sled_dask.io.location import Digests, digests_of
from sled_dask.store import migrate
from sled_dask.store.rows import Row, needs_review

#: The columns that `RunImage.of` takes.
IMAGE_COLUMNS = (
    "image_id",
    "source",
    "truth_source",
    "source_folder",
    "status",
    "error",
    "needs_review",
    "review_reason",
    "confidence",
    "exif_orientation",
    "height",
    "width",
    "lesion_area",
    "was_example",
    "mask_checksum",
    "photo_digest",
    "copy_group",
)
UNCHANGED = "unchanged"
CHANGED = "changed"
OUT_OF_REACH = "out of reach"
MOVED = (
    "If the photographs have moved, run the job again with their new path and the same --out; "
    "masks and decisions are kept"
)
T = TypeVar("T")


class _Proofs(msgspec.Struct, kw_only=True):
    """The stamps and checksums of a finished image, which a later run checks."""

    store_row: int
    image_stamp: str
    image_digest: str
    truth_stamp: str | None
    mask_checksum: int
    store_checksum: int
    image_crc: str = ""
    mask_stamp: str = ""  #: while the file has this stamp, it is the run's own and is not read
    store_stamp: int | None = None  #: likewise, of all its block's chunks

    @property
    def digests(self) -> Digests:
        return migrate.digests(self.image_digest, self.image_crc, self.image_stamp)


class _Named(msgspec.Struct):
    image_id: str


class BriefRecord(_Proofs, kw_only=True):
    """A completion record with only the id of its row. It is much quicker to read."""

    row: _Named


class CompletionRecord(_Proofs, kw_only=True):
    """The record of a finished image."""

    row: Row  #: its row in the table

    @property
    def table_row(self) -> Row:
        """The row with its mask's checksum and photo's digest, for a copy without `.sled/`."""
        digests = {"mask_checksum": self.mask_checksum, "photo_digest": self.digests.sha or None}
        return self.row | digests


def write_records(
    out: Path, block_size: int, block: int, records: Iterable[CompletionRecord]
) -> None:
    content = json.dumps([msgspec.structs.asdict(record) for record in records]).encode()
    write_atomically(_path(out, block_size, block), content, scratch=out / STATE)


def read_block_records(out: Path, block_size: int, block: int) -> dict[str, CompletionRecord]:
    """Read a block's records, by image id."""
    records = _decoded(_path(out, block_size, block), list[CompletionRecord])
    for record in records:
        record.row = migrate.row(record.row)
    return {record.row["image_id"]: record for record in records if "image_id" in record.row}


def all_records(out: Path, block_size: int) -> Iterator[CompletionRecord]:
    """Yield all records in the order of the store's rows, reading a block at a time."""
    for block in _blocks(out, block_size):
        records = read_block_records(out, block_size, block).values()
        yield from sorted(records, key=lambda record: record.store_row)


def brief_records(out: Path, block_size: int, holding: str = "") -> Iterator[BriefRecord]:
    """Yield the records, at least of each block whose file is `holding` a text."""
    for block in _blocks(out, block_size):
        yield from _decoded(_path(out, block_size, block), list[BriefRecord], holding)


def _blocks(out: Path, block_size: int) -> list[int]:
    files = records_folder(out).glob(f"{block_size}-*.json")
    names = (path.stem.partition("-")[2] for path in files)
    return sorted(int(name) for name in names if name.isdigit())


def remove_records(out: Path, keep_block_size: int | None = None) -> None:
    for path in list(records_folder(out).glob("*.json")):
        if not path.name.startswith(f"{keep_block_size}-"):
            path.unlink()


def _path(out: Path, block_size: int, block: int) -> Path:
    return records_folder(out) / f"{block_size}-{block}.json"


def _decoded(path: Path, kind: type[list[T]], holding: str = "") -> list[T]:
    try:
        content = path.read_bytes()
        return msgspec.json.decode(content, type=kind) if holding.encode() in content else []
    except (OSError, msgspec.DecodeError, UnicodeError):
        return []  # A damaged record proves nothing, so its images are redone.


@functools.lru_cache(maxsize=256)
def _shared(value: Any) -> Any:
    """Return an equal value that was seen lately, so that an archive's images keep only one."""
    return value


class RunImage(Case):
    """An image with what a run made of it, by its table row and its completion record."""

    error: str | None = None
    flagged: bool = True
    review_reason: str | None = None
    confidence: float | None = None
    orientation: int | None = None
    shape: tuple[int, int] | None = None  #: of its mask; None if the run made none
    area: int | None = None
    was_example: bool = False  #: whether the run's learned model was trained on it
    digests: Digests = Digests()
    mask_checksum: int | None = None
    copy_group: str | None = None
    #: These are from its completion record, which a failed image lacks, as does a copy
    #: of the folder without `.sled/`.
    store_row: int | None = None
    mask_stamp: str = ""

    @classmethod
    def of(cls, row: Row) -> Self:
        get = row.get
        return cls(
            image_id=row["image_id"],
            source=row["source"],
            truth_source=get("truth_source"),
            source_folder=_shared(get("source_folder")),
            error=get("error"),
            flagged=needs_review(row),
            review_reason=_shared(get("review_reason")),
            confidence=get("confidence"),
            orientation=get("exif_orientation"),
            shape=None if get("confidence") is None else _shared((row["height"], row["width"])),
            area=get("lesion_area"),
            was_example=bool(get("was_example")),
            digests=Digests(get("photo_digest") or ""),
            mask_checksum=get("mask_checksum"),
            copy_group=get("copy_group") and sys.intern(row["copy_group"]),
        )

    @classmethod
    def recorded(cls, record: CompletionRecord) -> Self:
        image = cls.of(record.row)
        image.add_record(record)
        return image

    def add_record(self, record: _Proofs) -> None:
        self.photo_stamp = _shared(record.image_stamp)
        self.digests = record.digests
        self.store_row = record.store_row
        self.mask_checksum = record.mask_checksum
        self.mask_stamp = record.mask_stamp

    def complete_digests(self) -> Digests:
        """Return both digests, computing a missing one unless the photograph has changed."""
        if not all(self.digests):
            self._verify_photo()
        return self.digests

    def photo_digest(self) -> str:
        """Return the digest by which the photograph is known under any name; "" if it is gone."""
        return self.digests.sha or self.complete_digests().sha

    def photo_state(self) -> str:
        """Compare the file with the run's photograph: `UNCHANGED`, `CHANGED` or `OUT_OF_REACH`."""
        stamp = self.photo.stamp()
        if not stamp:
            return OUT_OF_REACH
        is_same = stamp == self.photo_stamp or not any(self.digests) or self._verify_photo()
        return UNCHANGED if is_same else CHANGED

    def require_photo(self) -> None:
        """Raise `ImageError` unless the run's photograph is there."""
        state = self.photo_state()
        if state == OUT_OF_REACH:
            if obstacle := self.photo.obstacle():
                raise ImageError(f"{self.source} is out of reach: {obstacle}")
            raise ImageError(f"{self.source} is not there, or is out of reach. {MOVED}")
        if state == CHANGED:
            raise ImageError(f"{self.source} has changed since the run. Run the job again first.")

    def _verify_photo(self) -> bool:
        """Tell whether the file is the run's photograph. If so, keep its stamp to read it once."""
        stamp = self.photo.stamp()
        digests = digests_of(self.photo)
        is_same = bool(digests.same_as(self.digests) if any(self.digests) else any(digests))
        if is_same:
            self.photo_stamp = stamp
            self.digests = digests
        return is_same
