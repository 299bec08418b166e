"""Read a table of rows, as any release has written it, and write rows as Parquet."""

import io
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sled_dask._util.batches import batched, write_parquet
from sled_dask._util.errors import UsageError
from sled_dask._util.messages import some
from sled_dask.dataset.columns import BATCH
from sled_dask.dataset.manifest import ROW_GROUP
from sled_dask.io.layout import TABLE
from sled_dask.store import migrate
from sled_dask.store.rows import COLUMNS, METADATA, METRICS, Row, user_names, with_flags

#: Rows are converted while they are in the processor's cache, and written in larger groups.
IN_CACHE = 400


class StoredTable(NamedTuple):
    """A `metrics.parquet`, read as if this release had written it, and a batch at a time.

    Our columns and the user's go by one set of names. `where` picks rows, with a bool for each.
    """

    out: Path
    content: bytes | None = None  #: of a table that is in no file

    @classmethod
    def of(cls, rows: Sequence[Row]) -> Self:
        file = io.BytesIO()
        write_rows(file, rows, COLUMNS, user_names(rows[0].get(METADATA, ()) if rows else ()))
        return cls(Path(), file.getvalue())

    def headings(self) -> list[str]:
        """List the user's columns."""
        with self._opened() as (_, stored):
            return [name for name in stored if name not in COLUMNS]

    def batches(
        self, names: Sequence[str], where: np.ndarray | None = None
    ) -> Iterator[pa.RecordBatch]:
        if where is not None and not where.any():
            return
        with self._opened() as (file, stored):
            is_short = migrate.DERIVED - stored.keys() and not migrate.DERIVED.isdisjoint(names)
            needed = {*names, *(COLUMNS if is_short else ())}
            read = {key: one for key, one in stored.items() if key in needed}
            start = 0
            for batch in file.iter_batches(BATCH, columns=list(read.values()), use_threads=False):
                start += len(batch)
                cells = {key: batch[one] for key, one in read.items()}
                cells |= _derived(cells) if is_short else {}
                columns = [cells.get(name, pa.nulls(len(batch))) for name in names]
                whole = pa.record_batch(columns, names).cast(_schema(names))
                yield whole if where is None else whole.filter(where[start - len(batch) : start])

    def columns(self, *names: str) -> pa.Table:
        return pa.Table.from_batches(self.batches(names), _schema(names))

    def cells(self, name: str) -> Iterator[Any]:
        return (cell for batch in self.batches([name]) for cell in batch[0].to_pylist())

    def rows(
        self, keys: Collection[str] = (*COLUMNS, METADATA), where: np.ndarray | None = None
    ) -> Iterator[Row]:
        """Read rows with our columns `keys`, and with the user's if `METADATA` is among those."""
        ours = [key for key in keys if key != METADATA]
        theirs = self.headings() if METADATA in keys else []
        for batch in self.batches([*ours, *theirs], where):
            for cells in zip(*batch.to_pydict().values(), strict=True):
                row = dict(zip(ours, cells, strict=False))
                row[METADATA] = dict(zip(theirs, cells[len(ours) :], strict=True))
                yield row

    @contextmanager
    def _opened(self) -> Iterator[tuple[pq.ParquetFile, dict[str, str]]]:
        path = self.out / TABLE
        try:
            with io.BytesIO(self.content) if self.content else path.open("rb") as content:
                file = pq.ParquetFile(content, pre_buffer=False)
                yield file, _stored_names(file.schema_arrow, path)
            pa.default_memory_pool().release_unused()
        except (OSError, pa.ArrowException) as error:
            cause = getattr(error, "strerror", None) or error
            inner = [one.parent for one in sorted(self.out.glob(f"*/{TABLE}"))]
            such = f", such as {some(inner)}" if inner else ""
            raise UsageError(f"{path}: {cause}; give the output folder of a run{such}") from error


def _schema(names: Iterable[str]) -> pa.Schema:
    return pa.schema({name: COLUMNS.get(name, "string") for name in names})


def _stored_names(schema: pa.Schema, path: Path) -> dict[str, str]:
    """Find the name under which each column is stored."""
    is_todays = schema.names[: len(COLUMNS)] == list(COLUMNS)
    ours = {name: name for name in COLUMNS} if is_todays else migrate.column_names(schema)
    if missing := {"image_id", "source", "status", *METRICS} - ours.keys():
        raise UsageError(f"{path}: is not a table of sled-dask; it has no column {min(missing)!r}")
    theirs = user_names(name for name in schema.names if name not in ours.values())
    return ours | {name: stored for stored, name in theirs.items()}


def _derived(cells: dict[str, pa.Array]) -> dict[str, pa.Array]:
    rows = [with_flags(migrate.row(row)) for row in pa.table(cells).to_pylist()]
    return {key: pa.array([row.get(key) for row in rows]) for key in migrate.DERIVED}


def is_filled(column: pa.ChunkedArray) -> np.ndarray:
    """Tell for each of a column's cells whether it is neither null, false, 0 nor empty."""
    values = pc.binary_length(column) if column.type == "string" else column
    return np.asarray(values.cast("bool").fill_null(False))


def write_rows(
    file: IO[bytes], rows: Iterable[Row], kinds: Mapping[str, str], theirs: Mapping[str, str]
) -> None:
    """Write rows as Parquet. `kinds` are our columns' types, and `theirs` is of `user_names`."""
    tables = (arrow_table(batch, kinds, theirs) for batch in batched(rows, IN_CACHE))
    groups = map(pa.concat_tables, batched(tables, ROW_GROUP // IN_CACHE))
    write_parquet(file, arrow_table([], kinds, theirs).schema, groups)


def arrow_table(rows: list[Row], kinds: Mapping[str, str], theirs: Mapping[str, str]) -> pa.Table:
    """Convert rows to a pyarrow table, in which the user's columns are text."""
    ours = pa.array(rows, pa.struct(kinds)).flatten()
    cells = [row.get(METADATA) for row in rows]
    users = pa.array(cells, pa.struct(dict.fromkeys(theirs, "string"))).flatten()
    return pa.table([*ours, *users], names=[*kinds, *theirs.values()])
