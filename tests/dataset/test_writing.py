"""`--write-manifest`: the way out of any guess."""

import csv
import os
import shutil

import pytest

from tests.helpers import rows_in
from tests.internals import discover


def test_the_pairs_are_written_to_edit_and_run(archive, out, client, sled):
    (archive / "masks/ISIC_0000001_segmentation.png").rename(archive / "masks/second.png")
    pairs = archive / "pairs.csv"
    assert "--write-manifest" in sled("run", archive, "--dry-run")
    assert "5 images, 4 with truth" in sled("run", archive, "--out", out, "--write-manifest", pairs)
    assert not out.exists()
    text = pairs.read_text("utf-8-sig")
    assert text.endswith("\n,masks/second.png\n")
    pairs.write_text(text.replace("0001.png,\n", "0001.png,masks/second.png\n"))
    assert "may hold your edits" in sled("run", archive, "--write-manifest", pairs, status=2)
    sled("run", pairs, "--out", out, "--cluster", client.scheduler.address)
    assert min(row["jaccard"] for row in rows_in(out).values()) > 0.8


@pytest.mark.parametrize("place", ["pairs.csv", "elsewhere/pairs.csv"])
def test_any_name_comes_back_and_none_is_a_formula(archive, tmp_path, sled, place):
    names = ("=1+1", "-a, b", 'say "x"', "# 1", " spaced", "back\\slash", os.fsdecode(b"caf\xe9"))
    names += ("two\nlines", "two\rlines", "a.png\r\nb", "tab\t", "a::b", "\ufeffmarked")
    for number, name in enumerate(names):
        photo = (archive / "images/ISIC_0000000.png").read_bytes()
        (tmp_path / f"{name}.png").write_bytes(photo + bytes([number]))
    shutil.make_archive(tmp_path / "more", "zip", archive)
    shutil.rmtree(archive)
    sled("run", tmp_path, "--write-manifest", tmp_path / place)
    assert discover([tmp_path / place]).cases == discover([tmp_path]).cases
    with (tmp_path / place).open() as file:
        assert not any(cell.startswith(tuple("=+-@")) for row in csv.reader(file) for cell in row)
