"""`metrics.parquet`: a row an image."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import IO, Any

from sled_dask._util.errors import UsageError
from sled_dask._util.files import atomic_file
from sled_dask.io.layout import TABLE
from sled_dask.outputs.columns import COLUMNS, FIRST_COLUMNS, keys_of, names_of
from sled_dask.outputs.migrations import LATER_COLUMNS, upgraded_row

Row = dict[str, Any]
BATCH = 2000


def needs_review(row: Row) -> bool:
    """A failed image needs a look too. Never null, so that the column can filter a data frame."""
    return bool(row.get("needs_review")) or row.get("status") == "failed"


def is_scored(row: Row) -> bool:
    """Whether it counts in the figures. A learned model's example would flatter them."""
    return bool(row["truth_source"]) and not row.get("was_example")


def write_table(out: Path, rows: Iterable[Row], extras: Iterable[str] = ()) -> None:
    """`extras` name further columns of text."""
    flagged = (
        row | {"needs_review": needs_review(row), "was_example": bool(row.get("was_example"))}
        for row in rows
    )
    with atomic_file(out / TABLE, durable=True) as file:
        write_parquet(file, flagged, COLUMNS | dict.fromkeys(extras, "string"))


def write_parquet(file: IO[bytes], rows: Iterator[Row], kinds: dict[str, str]) -> None:
    """A batch at a time."""
    # Workers import this module for its names, and do not need pyarrow.
    import pyarrow as pa
    import pyarrow.parquet as pq

    names = list(names_of(kinds).values())
    with pq.ParquetWriter(file, pa.schema(zip(names, kinds.values(), strict=True))) as writer:
        while batch := list(itertools.islice(rows, BATCH)):
            writer.write_table(pa.Table.from_pylist(batch, pa.schema(kinds)).rename_columns(names))


def table_rows(out: Path, columns: Sequence[str] | None = None) -> Iterator[Row]:
    """The rows, a batch at a time. `columns` must be among those that every release has."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        with (out / TABLE).open("rb") as file:
            table = pq.ParquetFile(file, pre_buffer=False)
            if missing := FIRST_COLUMNS.keys() - {*LATER_COLUMNS, *table.schema_arrow.names}:
                raise UsageError(
                    f"{out / TABLE}: is not a table of sled-dask; it has no column {min(missing)!r}"
                )
            keys = keys_of({field.name: str(field.type) for field in table.schema_arrow})
            for batch in table.iter_batches(BATCH, columns=columns, use_threads=False):
                rows = batch.rename_columns([keys[name] for name in batch.schema.names]).to_pylist()
                yield from rows if columns else map(upgraded_row, rows)
    except (OSError, pa.ArrowException) as error:
        cause = getattr(error, "strerror", None) or error
        raise UsageError(f"{out / TABLE}: {cause}; give the output folder of a run") from error


def failed_sources(out: Path) -> list[tuple[str, str]]:
    """The id and source of each image that has no mask; none if the table cannot be read."""
    try:
        rows = table_rows(out, ("image_id", "source", "confidence"))
        return [(row["image_id"], row["source"]) for row in rows if row["confidence"] is None]
    except UsageError:
        return []


def read_table(out: Path) -> list[Row]:
    return list(table_rows(out))
