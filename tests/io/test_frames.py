"""Files of several frames, and what DICOM says of a picture's scale."""

import pandas as pd
import pillow_heif
import pytest
import tifffile
from PIL import Image

from sled_dask import open_run, run_job
from tests.helpers import rows_in, write_dicom
from tests.internals import synthetic_lesion

RGB, TRUTH = synthetic_lesion(1, 128, 96)
THREE = RGB[None].repeat(3, axis=0)


def test_frames_and_pages_that_are_left_out_are_named(tmp_path, out, command):
    (folder := tmp_path / "in").mkdir()
    write_dicom(folder / "IM000001", THREE)
    write_dicom(folder / "1.2.840.10008.7", RGB)
    write_dicom(folder / "DICOMDIR", RGB)
    tifffile.imwrite(folder / "pages.tif", RGB[None].repeat(8, axis=0))
    with tifffile.TiffWriter(folder / "thumbnailed.tif") as writer:
        writer.write(RGB[::8, ::8], subfiletype=1, metadata=None)
        writer.write(RGB, metadata=None)
    first, second = Image.fromarray(RGB), Image.fromarray(RGB[::-1])
    first.save(folder / "film.png", save_all=True, append_images=[second])
    burst = pillow_heif.from_pillow(first)
    burst.add_from_pillow(second)
    burst.save(folder / "burst.heic")
    said = command("run", folder, "--out", out)
    left_out = {name: row["frames_left_out"] for name, row in rows_in(out).items()}
    assert left_out == {
        "1.2.840.10008.7": 0,
        "IM000001": 2,
        "burst": 1,
        "film": 1,
        "pages": 7,
        "thumbnailed": 0,
    }
    for text in (said, (out / "report.html").read_text()):
        assert "only one is outlined (4): IM000001, burst, film and 1 more" in text


def test_millimetres_come_from_the_flag_or_else_from_dicom(tmp_path, out, client, command):
    (folder := tmp_path / "in").mkdir()
    for name, spacing in {"a": [0.1, 0.1], "b": [0.1, 0.1], "c": [0.1, 0.3], "d": None}.items():
        write_dicom(folder / f"{name}.dcm", RGB, PixelSpacing=spacing, PatientID=name)
    (tmp_path / "t.csv").write_text('image,mm,bad\na,"0,5",wide\nb,,\nd,2e-2,\n')
    run_job(folder, out, metadata=tmp_path / "t.csv", client=client)
    to = tmp_path / "m.csv"
    for given, scales in (
        (None, [0.1, 0.1, 0, 0]),
        (0.25, [0.25] * 4),
        ("0,25", [0.25] * 4),
        ("MM", [0.5, 0.1, 0, 0.02]),
    ):
        open_run(out).export("measurements", to, mm_per_pixel=given, overwrite=True, client=client)
        table = pd.read_csv(to).select_dtypes("number").fillna(0)
        assert list(table.mm_per_pixel) == pytest.approx(scales)
        assert list(table.area_mm2) == pytest.approx(table.area * table.mm_per_pixel**2)
        assert list(table.perimeter_mm) == pytest.approx(table.perimeter * scales)
        assert list(table.longest_diameter_mm) == pytest.approx(table.longest_diameter * scales)
    export = "export", out, "--to", tmp_path / "n.csv", "--format"
    for given in ("0", "0,5,1", "bad"):
        said = command(*export, "measurements", "--mm-per-pixel", given, status=2)
        assert "no positive number" in said
    assert "is for the format" in command(*export, "decisions", "--mm-per-pixel", "1", status=2)
