"""The manifest: a table with a row for each image, which all that follows discovery reads."""

import io
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple, Self

import pyarrow as pa
import pyarrow.parquet as pq
from msgspec.structs import astuple

from sled_dask.dataset.case import Case
from sled_dask.dataset.columns import BATCH, Columns

#: The user's columns have this before their headings, so that none is taken for ours.
THEIRS = "metadata/"
ROW_GROUP = 20_000
Cells = dict[str, str | None]


class Manifest(NamedTuple):
    """A set's images, each with its truth and its metadata."""

    cases: list[Case]
    headings: list[str]  #: of the metadata
    #: All of it, as a Parquet file. Unpacked, an archive's metadata would fill a login node.
    content: pa.Buffer

    @classmethod
    def of(cls, cases: list[Case], metadata: Columns) -> Self:
        names = [*Case.__struct_fields__, *(THEIRS + heading for heading in metadata)]
        schema = pa.schema(dict.fromkeys(names, pa.string()))
        file = io.BytesIO()
        with pq.ParquetWriter(
            file, schema, compression="zstd", use_dictionary=False, write_statistics=False
        ) as writer:
            for start in range(0, len(cases), ROW_GROUP):
                group = cases[start : start + ROW_GROUP]
                ours = zip(*map(astuple, group), strict=True)
                theirs = (metadata.part(name, start, start + len(group)) for name in metadata)
                writer.write_table(pa.table([*map(list, ours), *theirs], schema=schema))
        return cls(cases, list(metadata), pa.py_buffer(file.getvalue()))

    def metadata(self) -> Iterator[pa.Table]:
        """Yield the user's columns, for `ROW_GROUP` images at a time."""
        file = pq.ParquetFile(self.content)
        names = [THEIRS + heading for heading in self.headings]
        for group in range(file.num_row_groups):
            yield file.read_row_group(group, use_threads=False).select(names)

    def rows(self) -> Iterator[tuple[Case, Cells]]:
        return rows_in(self.content)

    def column(self, heading: str) -> list[str | None]:
        return [cell for part in self.metadata() for cell in part[THEIRS + heading].to_pylist()]


def rows_in(manifest: Path | pa.Buffer) -> Iterator[tuple[Case, Cells]]:
    """Read each image of a manifest, with its metadata."""
    with pq.ParquetFile(manifest) as file:
        for batch in file.iter_batches(BATCH, use_threads=False):
            for row in batch.to_pylist():
                case = Case(*map(row.pop, Case.__struct_fields__))
                yield case, {name.removeprefix(THEIRS): cell for name, cell in row.items()}
