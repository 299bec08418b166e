"""The manifest: a table with a row for each image, which all that follows discovery reads."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, Self

import pyarrow as pa
import pyarrow.parquet as pq
from msgspec.structs import astuple

from sled_dask._util.batches import write_parquet
from sled_dask._util.files import atomic_file
from sled_dask.dataset.case import Case
from sled_dask.dataset.columns import Columns

#: The user's columns have this before their headings, so that none is taken for ours.
THEIRS = "metadata/"
ROW_GROUP = 20_000
Cells = dict[str, str | None]


class Manifest(NamedTuple):
    """A set's images, each with its truth and its metadata."""

    cases: list[Case]
    metadata: Columns

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a stored manifest. One that is missing or damaged lists no images."""
        with suppress(OSError, LookupError, pa.ArrowException), pq.ParquetFile(path) as file:
            metadata = Columns()
            for name in file.schema_arrow.names[len(Case.__struct_fields__) :]:
                metadata[name.removeprefix(THEIRS)] = file.read([name])[name]
            ours = file.read(Case.__struct_fields__).to_pydict()
            return cls(list(map(Case, *map(ours.__getitem__, Case.__struct_fields__))), metadata)
        return cls([], Columns())

    def write(self, path: Path) -> None:
        names = [*Case.__struct_fields__, *(THEIRS + heading for heading in self.metadata)]
        schema = pa.schema(dict.fromkeys(names, pa.string()))

        def row_group(part: slice) -> pa.Table:
            ours = map(list, zip(*map(astuple, self.cases[part]), strict=True))
            return pa.table([*ours, *self.cells(part)], schema=schema)

        plain = {"use_dictionary": False, "write_statistics": False}
        with atomic_file(path, durable=True) as file:
            write_parquet(file, schema, map(row_group, self.parts()), compression="zstd", **plain)

    def parts(self) -> Iterator[slice]:
        """Cut the images into parts whose metadata may be unpacked at once."""
        count = len(self.cases)  # The metadata may go on, beyond a limit.
        return (slice(at, min(at + ROW_GROUP, count)) for at in range(0, count, ROW_GROUP))

    def cells(self, part: slice) -> list[pa.ChunkedArray]:
        return [self.metadata.part(heading, part.start, part.stop) for heading in self.metadata]

    def rows(self) -> Iterator[tuple[Any, ...]]:
        """Yield each case, followed by its cells of metadata."""
        for part in self.parts():
            cells = (column.to_pylist() for column in self.cells(part))
            yield from zip(self.cases[part], *cells, strict=True)


def ids_in(path: Path) -> Iterator[str]:
    """Read only the ids of a stored manifest."""
    with suppress(OSError, LookupError, pa.ArrowException), pq.ParquetFile(path) as file:
        for batch in file.iter_batches(columns=["image_id"], use_threads=False):
            yield from batch[0].to_pylist()
