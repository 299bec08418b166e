"""The manifest: a table with a row for each image, which all that follows discovery reads."""

import json
from collections.abc import Iterator
from contextlib import suppress
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple, Self

import msgspec
import pyarrow as pa
import pyarrow.parquet as pq

from sled_dask._util.batches import write_parquet
from sled_dask._util.files import atomic_file
from sled_dask.dataset.case import Case
from sled_dask.dataset.columns import BATCH, Columns
from sled_dask.io.location import Location

#: The user's columns have this before their headings, so that none is taken for ours.
THEIRS = "metadata/"
ROW_GROUP = 20_000
_DAMAGE = (OSError, LookupError, TypeError, ValueError, pa.ArrowException)

Cells = dict[str, str | None]


class Basis(msgspec.Struct, frozen=True):
    """What a manifest was made of, so that a rerun need not read the same tables again."""

    digest: str = ""  #: of the images, the tables' stamps and the release
    tables: tuple[Location, ...] = ()  #: those that were joined
    notes: tuple[str, ...] = ()  #: what the user was told of them


class Manifest(NamedTuple):
    """A set's images, each with its truth and its metadata."""

    cases: list[Case]
    metadata: Columns
    basis: Basis = Basis()
    was_read: bool = False  #: from its file, which is therefore sound

    @classmethod
    def read(cls, path: Path) -> Self | None:
        """Read a stored manifest; None if it is missing or damaged."""
        with suppress(*_DAMAGE), pq.ParquetFile(path, page_checksum_verification=True) as file:
            metadata = Columns()
            for name in file.schema_arrow.names[len(Case.__struct_fields__) :]:
                metadata[name.removeprefix(THEIRS)] = file.read([name])[name]
            batches = file.iter_batches(BATCH, columns=Case.__struct_fields__)
            cases = [case for one in batches for case in map(Case, *one.to_pydict().values())]
            return cls(cases, metadata, basis_in(path), was_read=True)
        return None

    def write(self, path: Path) -> None:
        names = [*Case.__struct_fields__, *(THEIRS + heading for heading in self.metadata)]
        basis = json.dumps(msgspec.structs.asdict(self.basis))
        schema = pa.schema(dict.fromkeys(names, pa.string()), {"basis": basis})

        def row_group(part: slice) -> pa.Table:
            cases = self.cases[part]
            ours = (list(map(attrgetter(name), cases)) for name in Case.__struct_fields__)
            return pa.table([*ours, *self.cells(part)], schema=schema)

        with atomic_file(path, durable=True) as file:
            write_parquet(file, schema, map(row_group, self.parts()), compression="zstd")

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


def basis_in(path: Path) -> Basis:
    with suppress(*_DAMAGE):
        return msgspec.convert(json.loads(pq.read_schema(path).metadata[b"basis"]), Basis)
    return Basis()


def ids_in(path: Path) -> Iterator[str]:
    """Read only the ids of a stored manifest."""
    with suppress(*_DAMAGE), pq.ParquetFile(path) as file:
        for batch in file.iter_batches(columns=["image_id"], use_threads=False):
            yield from batch[0].to_pylist()
