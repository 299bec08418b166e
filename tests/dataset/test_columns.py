"""Spooled columns, and a table's rows that come in any order, across their batches' ends."""

import random

import pyarrow.parquet as pq
import pytest

from sled_dask._util import batches
from sled_dask.dataset import manifest
from sled_dask.dataset.case import Case
from sled_dask.dataset.columns import BATCH, Columns
from sled_dask.store.results import Results
from sled_dask.store.rows import cells_of


def test_columns_give_back_any_part_of_their_cells():
    cells = [f"é{number}" if number % 7 else None for number in range(2 * BATCH + 5)]
    columns = Columns.of(["a"], ([cell or ""] for cell in cells))
    columns["b"] = columns["a"].slice(3)
    assert columns["a"].to_pylist() == cells
    for start, stop in ((0, 1), (BATCH - 1, BATCH + 1), (BATCH, 2 * BATCH), (17, 9 * BATCH)):
        assert columns.part("b", start, stop).to_pylist() == cells[3:][start:stop]


@pytest.mark.parametrize("done", [0, 1, 400, 2300, 2500])
def test_rows_in_any_order_meet_their_own_metadata(tmp_path, monkeypatch, done):
    monkeypatch.setattr(manifest, "ROW_GROUP", 700)
    monkeypatch.setattr(batches, "IN_MEMORY_BYTES", 1000)
    cases = [Case(str(number), f"/{number}.jpg") for number in range(2500)]
    sites = Columns.of(["site"], ([f"site {number}"] for number in range(2500)))
    results = Results(manifest.Manifest(cases, sites))
    numbers = random.Random(0).sample(range(2500), done)
    for width, some in ((-1, numbers[::2]), (None, numbers)):  # The later row replaces the first.
        for number in some:
            results.put(cells_of({"image_id": str(number), "width": width or number}))
    results.write(tmp_path)
    table = pq.read_table(tmp_path / "metrics.parquet", columns=["image_id", "width", "site"])
    rows = [tuple(row.values()) for row in table.to_pylist()]
    assert rows == [(str(number), number, f"site {number}") for number in sorted(numbers)]
