"""Gather the rows of a manifest's images, which come in any order, into its table."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sled_dask._util.batches import Spool, write_parquet
from sled_dask._util.files import atomic_file
from sled_dask.dataset.case import Case
from sled_dask.dataset.copies import copy_groups
from sled_dask.dataset.manifest import Manifest
from sled_dask.io.layout import TABLE
from sled_dask.store.rows import COLUMNS, user_names
from sled_dask.store.table import IN_CACHE, arrow_table


class Results:
    """The rows so far. They wait in a spool, in batches of `IN_CACHE`."""

    def __init__(self, manifest: Manifest) -> None:
        self.manifest = manifest
        self.index = {case.image_id: index for index, case in enumerate(manifest.cases)}
        self.numbers = np.full(len(self.index), -1)  #: of each image's latest row
        self.spool = Spool(pa.schema(COLUMNS))
        self.waiting: list[tuple[Any, ...] | None] = []

    def __contains__(self, image_id: str) -> bool:
        return bool(self.numbers[self.index[image_id]] >= 0)

    def case(self, image_id: str) -> Case | None:
        return self.manifest.cases[self.index[image_id]] if image_id in self.index else None

    def put(self, cells: tuple[Any, ...]) -> None:
        """Add an image's row, as `cells_of` gives it, or replace that."""
        if len(self.waiting) == IN_CACHE:  # In this order, an interrupt leaves no row half added.
            self._put_away()
        number = len(self.spool.extents) * IN_CACHE + len(self.waiting)
        self.waiting.append(cells)
        self.numbers[self.index[cells[0]]] = number

    def _put_away(self) -> None:
        rows = self.waiting + [None] * (IN_CACHE - len(self.waiting))
        self.spool.add(pa.array(rows, pa.struct(COLUMNS)).flatten())
        self.waiting = []

    def write(self, out: Path) -> None:
        with atomic_file(out / TABLE, durable=True) as file:
            self.write_to(file)

    def write_to(self, file: IO[bytes]) -> None:
        """Write the table: the rows so far, in the manifest's order and with its metadata."""
        self._put_away()
        schema = arrow_table([], COLUMNS, user_names(self.manifest.metadata)).schema
        write_parquet(file, schema, self._row_groups(schema))

    def _row_groups(self, schema: pa.Schema) -> Iterator[pa.Table]:
        copies = self._copies()
        for part, ours in self._parts():
            columns = [copies[key][: len(ours)] if key in copies else ours[key] for key in COLUMNS]
            copies = {key: cells[len(ours) :] for key, cells in copies.items()}
            theirs = (one.filter(self.numbers[part] >= 0) for one in self.manifest.cells(part))
            yield pa.table([*columns, *theirs], schema=schema)

    def _parts(self) -> Iterator[tuple[slice, pa.Table]]:
        """Yield the manifest's parts with their rows, unpacking only the batches that hold them."""
        for part in self.manifest.parts():
            if len(numbers := self.numbers[part][self.numbers[part] >= 0]):
                needed, places = np.unique(numbers // IN_CACHE, return_inverse=True)
                yield part, self.spool.read(needed).take(places * IN_CACHE + numbers % IN_CACHE)

    def _copies(self) -> dict[str, pa.Array]:
        """Make the columns that copies decide. Those of a model's example count as examples."""
        cases = list(itertools.compress(self.manifest.cases, self.numbers >= 0))
        parts = [rows.select(["fingerprint", "was_example"]) for _, rows in self._parts()]

        def cells(key: str) -> Iterator[Any]:
            return (cell for rows in parts for cell in rows[key].to_pylist())

        ids, sources = [one.image_id for one in cases], (one.source for one in cases)
        groups = pa.array(copy_groups(ids, sources, cells("fingerprint")), pa.string())
        examples = pa.array(cells("was_example"), pa.bool_())
        of_examples = pc.is_in(groups, groups.filter(examples).drop_null())
        return {"copy_group": groups, "was_example": pc.or_(examples, of_examples)}
