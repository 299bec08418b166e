"""Columns of text that wait in a spool until one is asked for. An archive's metadata is large."""

from collections.abc import Callable, Iterable, Iterator, MutableMapping, Sequence
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sled_dask._util.batches import Spool, batched

#: The rows that are compressed together.
BATCH = 2000


class Columns(MutableMapping[str, pa.ChunkedArray]):
    """Columns by their headings. An empty cell is null."""

    def __init__(self) -> None:
        self._spool = Spool(pa.schema({"cells": pa.string()}))
        self._batches: dict[str, list[int]] = {}

    def __getitem__(self, heading: str) -> pa.ChunkedArray:
        return self.part(heading, 0, len(self._batches[heading]) * BATCH)

    def __setitem__(self, heading: str, cells: pa.ChunkedArray) -> None:
        self._batches[heading] = self._put_away(cells)

    def __delitem__(self, heading: str) -> None:
        del self._batches[heading]

    def __contains__(self, heading: object) -> bool:
        return heading in self._batches

    def __iter__(self) -> Iterator[str]:
        return iter(self._batches)

    def __len__(self) -> int:
        return len(self._batches)

    def fill(self, headings: list[str], make: Callable[[str], pa.ChunkedArray]) -> None:
        """Make a column for each heading, two at a time."""
        with ThreadPoolExecutor(2) as pool:
            batches = list(pool.map(lambda heading: self._put_away(make(heading)), headings))
        self._batches.update(zip(headings, batches, strict=True))

    def _put_away(self, cells: pa.ChunkedArray) -> list[int]:
        parts = (cells[at : at + BATCH].combine_chunks() for at in range(0, len(cells), BATCH))
        return [self._spool.add([part]) for part in parts]

    def part(self, heading: str, start: int, stop: int) -> pa.ChunkedArray:
        """Unpack only some rows of a column."""
        batches = self._batches[heading][start // BATCH : -(-stop // BATCH)]
        return self._spool.read(batches)[0].slice(start % BATCH, stop - start)

    @classmethod
    def of(cls, headings: Sequence[str], rows: Iterable[Sequence[str | None]]) -> "Columns":
        """Turn rows into columns, a batch at a time."""
        columns = cls()
        batches: list[list[int]] = [[] for _ in headings]
        for batch in batched(rows, BATCH):
            cells = pa.array(batch, pa.list_(pa.string(), len(headings))).flatten()
            cells = pc.if_else(pc.equal(cells, ""), None, cells)
            for at, column in enumerate(batches):
                part = cells.take(np.arange(at, len(cells), len(headings)))
                column.append(columns._spool.add([part]))
        columns._batches = dict(zip(headings, batches, strict=True))
        return columns
