"""Workbooks as openpyxl and odfpy write them."""

import openpyxl
import pandas as pd
import pytest

from sled_dask import UsageError
from tests.helpers import metadata_of, touch
from tests.internals import discover

TABLE = pd.DataFrame({"image": ["i/7.jpg", "i/b.jpg"], "age": [45, None], "dx": ["nævus", "bcc"]})


@pytest.mark.parametrize("name", ["t.xlsx", "t.ods"])
def test_a_workbook_is_a_manifest_or_metadata(tmp_path, name):
    path = touch(tmp_path, *TABLE.image) / name
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["a study"]}).to_excel(book, sheet_name="Read me")
        TABLE.to_excel(book, sheet_name="Cases", startrow=2, startcol=1, index=False)
    for found in (discover([path]), discover([tmp_path / "i"], metadata=[path])):
        assert metadata_of(found) == {"age": ["45", None], "dx": ["nævus", "bcc"]}


def test_excels_unicode_text_is_a_manifest(tmp_path):
    path = touch(tmp_path, *TABLE.image) / "t.txt"
    TABLE.to_csv(path, sep="\t", encoding="utf-16", index=False, lineterminator="\r\n")
    assert metadata_of(discover([path]))["dx"] == ["nævus", "bcc"]


@pytest.mark.parametrize("name", ["t.xlsx", "t.xls", "t.ods"])
def test_a_damaged_workbook_is_called_so(tmp_path, name):
    with pytest.raises(UsageError, match=f"{name}: the workbook is damaged"):
        discover([touch(tmp_path, name) / name])


def test_a_stray_cell_in_the_last_corner_ends_no_run_in_a_crash(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = "image"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(UsageError, match="save its sheet as CSV"):
        discover([tmp_path / "t.xlsx"])
