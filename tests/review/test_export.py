import csv
import math
import zipfile

import numpy as np
import pandas as pd
import pytest
from pycocotools import mask as run_lengths
from pycocotools.coco import COCO
from skimage.color import rgb2lab

from sled_dask.evaluation.measurements import measure
from tests.helpers import masks_in, pixels


@pytest.fixture
def export(decide, out, client, sled, tmp_path):
    decide(1, "accepted", [{"line": [[0, 0], [0.5, 0], [0.5, 0.5], [0, 0.5]]}])
    decide(2, "unusable")
    decide(3, "no lesion")

    def export(kind, name, *flags, status=0):
        cluster = ("--cluster", client.scheduler.address)
        return sled(
            "export",
            out,
            "--format",
            kind,
            "--to",
            tmp_path / name,
            *cluster,
            *flags,
            status=status,
        )

    return export


def test_masks_and_coco_hold_the_final_set(export, out, tmp_path):
    said = export("masks", "final/masks")
    assert (
        "1 corrected; 1 without a lesion; 2 automatic and not reviewed; 1 left out as unusable"
        in said
    )
    final = masks_in(tmp_path / "final")
    assert [final[name] == masks_in(out)[name] for name in sorted(final)] == [
        True,
        False,
        False,
        True,
    ]
    assert pixels(tmp_path / "final/masks/ISIC_0000001_segmentation.png")[:60, :80].all()
    export("masks", "masks.zip")
    with zipfile.ZipFile(tmp_path / "masks.zip") as archive:
        assert {name: archive.read(name) for name in archive.namelist()} == final
    export("coco", "coco.json")
    coco = COCO(tmp_path / "coco.json")
    assert (len(coco.imgs), len(coco.anns)) == (4, 3)
    for annotation in coco.anns.values():
        name = coco.imgs[annotation["image_id"]]["file_name"].replace(".png", "_segmentation.png")
        assert np.array_equal(
            coco.annToMask(annotation) * 255, pixels(tmp_path / "final/masks" / name)
        )
        assert annotation["bbox"] == list(run_lengths.toBbox(coco.annToRLE(annotation)))


def test_crops_have_a_margin_and_the_photographs_pixels(export, archive, tmp_path):
    export("crops", "crops")
    assert len(list((tmp_path / "crops").iterdir())) == 3
    crop = pixels(tmp_path / "crops/ISIC_0000001_crop.png")
    assert np.array_equal(crop, pixels(archive / "images/ISIC_0000001.png")[:77, :97])


def test_measurements_carry_metadata_as_text(export, run, archive, tmp_path):
    (tmp_path / "notes.csv").write_text("id,note,area\nISIC_0000001,=1+1,arm\n")
    run(metadata=tmp_path / "notes.csv")
    for name in ("m.parquet", "m.csv"):
        export("measurements", name)
    table = pd.read_parquet(tmp_path / "m.parquet")
    assert list(table.loc[1, ["area", "note", "manifest_area", "review"]]) == [
        61 * 81,
        "=1+1",
        "arm",
        "corrected",
    ]
    with (tmp_path / "m.csv").open(encoding="utf-8-sig") as file:
        assert [row["note"] for row in csv.DictReader(file)] == ["", "'=1+1", "", ""]


def test_nothing_is_overwritten_unasked_and_never_other_files(export, tmp_path):
    export("masks", "final")
    assert "--overwrite" in export("masks", "final", status=2)
    export("masks", "final", "--overwrite")
    (tmp_path / "final/notes.txt").touch()
    assert "something other" in export("masks", "final", "--overwrite", status=2)
    for name in ("out/masks", "archive/masks", "out/review/x"):
        assert "belongs to the run" in export("masks", name, "--overwrite", status=2)
    assert ".json" in export("coco", "coco.txt", status=2)


def test_an_unreadable_photograph_is_named_and_leaves_no_half_export(export, archive, tmp_path):
    (archive / "images/ISIC_0000004.png").unlink()
    assert "ISIC_0000004.png: it cannot be read" in export("crops", "crops", status=1)
    assert not list(tmp_path.glob("*crops*")) + list(tmp_path.glob(".sled-export*"))


@pytest.mark.parametrize("radius", [80, 700])
def test_a_half_disc_has_its_known_measures(radius):
    y, x = np.ogrid[-2 * radius : 2 * radius, -2 * radius : 2 * radius]
    mask = (np.hypot(y, x) < radius) & (0.6 * y + 0.8 * x > 0)
    colours = np.array([[220, 175, 155], [120, 70, 45]], np.uint8)
    found, (skin, lesion) = measure(mask, colours[mask.view(np.uint8)]), rgb2lab(colours)
    expected = {
        "area": math.pi * radius**2 / 2,
        "perimeter": (math.pi + 2) * radius,
        "longest_diameter": 2 * radius,
        "compactness": 2 * math.pi**2 / (math.pi + 2) ** 2,
        "solidity": 1,
        "L_mean": lesion[0],
        "skin_ita": math.degrees(math.atan((skin[0] - 50) / skin[2])),
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=0.03)
    assert found["asymmetry_minor"] < 0.02 < 0.1 < found["asymmetry_major"]
