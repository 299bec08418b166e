"""Completion records: one file a block, written after everything that it vouches for."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path

import msgspec

from sled_dask._util.files import write_atomically
from sled_dask.io.layout import STATE, records_folder
from sled_dask.io.location import Digests
from sled_dask.results.table import Row, filled_in


class CompletionRecord(msgspec.Struct):
    """An image whose mask was written, and the signs by which a later run checks it."""

    store_row: int
    image_stamp: str
    image_digest: str
    truth_stamp: str | None
    mask_checksum: int
    store_checksum: int
    row: Row  #: its row in the table
    image_crc: str = ""
    mask_stamp: str = ""  #: while it stays, the mask need not be read to know that it is ours

    @property
    def table_row(self) -> Row:
        """The row with the two digests that a copy without `.sled/` still needs."""
        digests = {"mask_checksum": self.mask_checksum, "photo_digest": self.digests.sha or None}
        return self.row | digests

    @property
    def digests(self) -> Digests:
        return Digests.stored(self.image_digest, self.image_crc, self.image_stamp)


_ADDED_LATER = dict.fromkeys(("version", "source_folder"))
_DECODER = msgspec.json.Decoder(list[CompletionRecord])


def write_records(
    out: Path, block_size: int, block: int, records: Iterable[CompletionRecord]
) -> None:
    content = json.dumps([msgspec.structs.asdict(record) for record in records]).encode()
    write_atomically(_path(out, block_size, block), content, scratch=out / STATE)


def read_block_records(out: Path, block_size: int, block: int) -> dict[str, CompletionRecord]:
    """A block's records by image id."""
    return _read(_path(out, block_size, block))


def all_records(out: Path, block_size: int) -> Iterator[CompletionRecord]:
    """In the order of the store's rows, a block at a time."""
    names = (
        path.stem.partition("-")[2] for path in records_folder(out).glob(f"{block_size}-*.json")
    )
    for block in sorted(int(name) for name in names if name.isdigit()):
        records = read_block_records(out, block_size, block).values()
        yield from sorted(records, key=lambda record: record.store_row)


def remove_records(out: Path, keep_block_size: int | None = None) -> None:
    for path in list(records_folder(out).glob("*.json")):
        if not path.name.startswith(f"{keep_block_size}-"):
            path.unlink()


def _path(out: Path, block_size: int, block: int) -> Path:
    return records_folder(out) / f"{block_size}-{block}.json"


def _read(path: Path) -> dict[str, CompletionRecord]:
    try:
        records = _DECODER.decode(path.read_bytes())
        for record in records:
            record.row = filled_in(_ADDED_LATER | record.row)
        return {record.row["image_id"]: record for record in records}
    except (OSError, msgspec.DecodeError, UnicodeError, TypeError, KeyError):
        return {}  # A damaged record vouches for nothing, so its images are redone.
