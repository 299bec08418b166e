"""Columns of text that stay compressed until one is asked for. An archive's metadata is large."""

from collections.abc import Iterable, Iterator, MutableMapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sled_dask._util.packing import Packed, batched

#: The rows that are compressed together.
BATCH = 2000
_SCHEMA = pa.schema({"cells": pa.string()})


class Columns(MutableMapping[str, pa.ChunkedArray]):
    """Columns by their headings. An empty cell is null."""

    def __init__(self) -> None:
        self._batches: dict[str, list[Packed]] = {}

    def __getitem__(self, heading: str) -> pa.ChunkedArray:
        return self.part(heading, 0, len(self._batches[heading]) * BATCH)

    def __setitem__(self, heading: str, cells: pa.ChunkedArray) -> None:
        parts = (cells[at : at + BATCH].combine_chunks() for at in range(0, len(cells), BATCH))
        self._batches[heading] = [Packed.of([part], _SCHEMA) for part in parts]

    def __delitem__(self, heading: str) -> None:
        del self._batches[heading]

    def __contains__(self, heading: object) -> bool:
        return heading in self._batches

    def __iter__(self) -> Iterator[str]:
        return iter(self._batches)

    def __len__(self) -> int:
        return len(self._batches)

    def part(self, heading: str, start: int, stop: int) -> pa.ChunkedArray:
        """Unpack only some rows of a column."""
        batches = self._batches[heading][start // BATCH : -(-stop // BATCH)]
        cells = pa.chunked_array([batch.unpacked()[0] for batch in batches], pa.string())
        return cells.slice(start % BATCH, stop - start)

    @classmethod
    def of(cls, headings: Sequence[str], rows: Iterable[Sequence[str | None]]) -> "Columns":
        """Turn rows into columns, a batch at a time."""
        batches: list[list[Packed]] = [[] for _ in headings]
        for batch in batched(rows, BATCH):
            cells = pa.array(batch, pa.list_(pa.string(), len(headings))).flatten()
            cells = pc.if_else(pc.equal(cells, ""), None, cells)
            for at, column in enumerate(batches):
                part = cells.take(np.arange(at, len(cells), len(headings)))
                column.append(Packed.of([part], _SCHEMA))
        columns = cls()
        columns._batches = dict(zip(headings, batches, strict=True))
        return columns
