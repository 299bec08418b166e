"""The outputs in the libraries that people open them with."""

import re
import warnings

import pandas as pd
import pytest
import xarray as xr

from sled_dask import run_job, segment
from tests.helpers import ROOT, pixels


@pytest.fixture
def results(archive, tmp_path, client, monkeypatch):
    """A failed image, two unused rows, and a last block that is not full."""
    monkeypatch.chdir(tmp_path)
    gone = [archive / f"images/A{number}.png" for number in range(2)]
    for path in (*gone, archive / "images/cut.png"):
        path.write_text("junk")
    run_job(archive, "results", client=client, block_size=3)
    for path in gone:
        path.unlink()
    (archive / "images/cut.png").unlink()
    (archive / "masks/ISIC_0000004_segmentation.png").write_text("junk")
    (archive / "images/ISIC_0000001.png").write_text("junk")
    run_job(archive, "results", client=client, block_size=3)
    return tmp_path / "results"


def test_pandas_filters_on_needs_review_after_failures(results):
    rows = pd.read_parquet(results / "metrics.parquet")
    assert list(rows[rows.needs_review].image_id) == ["ISIC_0000001", "ISIC_0000004"]


def test_xarray_selects_by_id_without_a_warning(results, archive):
    recipe = re.search(
        r"```python\n(import pandas.*?)```", (ROOT / "docs/outputs.md").read_text(), re.S
    )
    names = {}
    with warnings.catch_warnings(action="error"):
        exec(recipe[1], names)
        store = xr.open_zarr(results / "scores.zarr")
    assert "image_id" in store.coords
    assert list(names["chosen"].image_id.values) == ["ISIC_0000000", "ISIC_0000003"]
    expected = segment(pixels(archive / "images/ISIC_0000003.png")).scales[0].labels
    assert (names["chosen"].labels[1, 0].values == expected).all()
