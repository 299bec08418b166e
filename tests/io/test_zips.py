import tracemalloc
import zipfile
import zlib

import inflate64
import numpy as np
import pytest

from sled_dask import ImageError
from sled_dask.io.containers import container
from tests.helpers import encoded, one_member_zip, tiff
from tests.internals import Location, read_photo, synthetic_lesion

RGB = synthetic_lesion(2, 200, 150)[0]
BMP = encoded(RGB, "BMP")


def test_deflate64_is_read_and_checked(tmp_path):
    content, deflater = BMP, inflate64.Deflater()
    packed = deflater.deflate(content) + deflater.flush()
    good = one_member_zip(tmp_path / "good.zip", packed, 9, len(content), zlib.crc32(content))
    assert np.array_equal(read_photo(good).pixels, RGB)
    with pytest.raises(ImageError, match="checksum"):
        read_photo(one_member_zip(tmp_path / "liar.zip", packed, 9, 1000, zlib.crc32(content)))


def test_deflate64_does_not_leak(tmp_path):
    content, deflater = np.random.default_rng(0).bytes(4_000_000), inflate64.Deflater()
    packed = deflater.deflate(content) + deflater.flush()
    place = one_member_zip(tmp_path / "a.zip", packed, 9, len(content), zlib.crc32(content))
    tracemalloc.start()
    with place.open() as file:
        assert file.read() == content
    kept = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert kept < 500_000


def test_a_member_with_a_wrong_checksum_fails(tmp_path):
    with pytest.raises(ImageError, match="CRC"):
        read_photo(one_member_zip(tmp_path / "a.zip", BMP, 0, len(BMP), 1))


def test_zip64_is_read(tmp_path, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 100)
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.tif", tiff(RGB))
    monkeypatch.undo()
    assert b"PK\x06\x06" in (tmp_path / "a.zip").read_bytes()
    assert np.array_equal(read_photo(Location(str(tmp_path / "a.zip"), "a.tif")).pixels, RGB)


@pytest.mark.parametrize(
    ("page", "names"),
    [
        ("cp932", ["皮膚/病変1.jpg", "皮膚/ほくろ表.jpg"]),
        ("cp932", ["患者1.jpg"]),
        ("gbk", ["皮肤/黑色素瘤1.jpg", "皮肤/色素痣.jpg"]),
        ("gbk", ["患者1.jpg"]),
        ("cp437", ["Größe.jpg", "Köhler.jpg", "lésion.jpg"]),
        ("utf-8", ["皮膚.jpg", "é.jpg"]),
    ],
)
def test_names_in_a_code_page_are_read(tmp_path, page, names):
    path = tmp_path / "a.zip"
    stand_ins = {chr(81 + at) * len(name.encode(page)): name for at, name in enumerate(names)}
    with zipfile.ZipFile(path, "w") as archive:
        for stand_in in stand_ins:
            archive.writestr(stand_in, "x")
    for stand_in, name in stand_ins.items():
        path.write_bytes(path.read_bytes().replace(stand_in.encode(), name.encode(page)))
    assert container(str(path)).names() == sorted(names)
    if page != "utf-8":
        formerly = names[0].encode(page).decode("cp437")
        assert Location(str(path), formerly).open().read() == b"x"
