"""Windows, as far as it can be simulated: no user ids, no `resource`, backslashes, open files."""

import ntpath
import os
import subprocess
import sys

import openpyxl

from sled_dask.labels.yolo import photograph_size
from sled_dask.review.page.address import listen
from sled_dask.store.public_names import PublicNames
from tests.helpers import encoded, touch
from tests.internals import Location, synthetic_lesion

WITHOUT_RESOURCE = """
import pathlib, sys
sys.modules["resource"] = None
from sled_dask.dataset.discovery import discover
print(len(discover([pathlib.Path(sys.argv[1])]).cases))
"""


def test_the_review_page_needs_no_user_id(out, monkeypatch):
    monkeypatch.delattr(os, "getuid")
    sockets, address = listen(out, 0)
    sockets[0].close()
    assert address.port


def test_a_workbook_needs_no_resource_module(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["A2"] = "image", "a.jpg"
    book.save(path := touch(tmp_path, "a.jpg") / "t.xlsx")
    assert subprocess.check_output([sys.executable, "-c", WITHOUT_RESOURCE, path]) == b"1\n"


def test_a_yolo_label_finds_its_photograph_by_backslashes(tmp_path):
    (tmp_path / "set\\images\\a.png").write_bytes(encoded(synthetic_lesion(0, 40, 30)[0]))
    assert photograph_size(Location(f"{tmp_path}/set\\labels\\a.txt")) == (30, 40)


def test_paths_with_backslashes_are_named_with_slashes(monkeypatch):
    photo = Location(r"C:\clinic\set\arm\a.jpg")
    with monkeypatch.context() as windows:
        windows.setattr(os, "sep", ntpath.sep)
        name = PublicNames([r"C:\clinic\set"]).of(photo)
    assert name == "arm/a.jpg"
