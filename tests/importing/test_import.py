"""Labels come back as corrections, and no person's decision is lost to them."""

import json

import numpy as np
import pytest
from PIL import Image

from sled_dask import run_job, segment
from sled_dask.inputs.datasets.synthetic import synthetic_lesion
from sled_dask.review.state import Review
from tests.helpers import encoded, jaccard, make_archive, masks_in, pixels, write
from tests.review.person import edit_mask, rectangle

SHAPE = (120, 160)
DRAWN = rectangle(SHAPE, 10, 20, 90, 70)
FORMATS = {"masks": "m.zip", "coco": "c.json", "coco-polygons": "p.json", "yolo": "yolo"}


def finals(out):
    review = Review(out)
    return {
        name: review.outlines.decided(review.images[name], status.decision)
        if status.is_decided
        else review.outlines.automatic(review.images[name])
        for name, status in review.statuses().items()
    }


def tools(out):
    return {name: s.decision.how for name, s in Review(out).statuses().items() if s.decision}


@pytest.mark.parametrize("kind", FORMATS)
def test_export_and_import_give_the_same_masks(tmp_path, out, client, command, kind):
    for part, first in (("train", 0), ("val", 3)):
        make_archive(tmp_path / part, 3, first=first)
        for number, path in enumerate(sorted(tmp_path.glob(f"{part}/images/*"))):
            write(tmp_path / f"set/{part}/{number}.png", path.read_bytes())
    for folder in (out, tmp_path / "other"):
        run_job(tmp_path / "set", folder, client=client)
    edit_mask(out, "1", DRAWN ^ rectangle(SHAPE, 30, 30, 40, 40) | rectangle(SHAPE, 99, 9, 150, 60))
    edit_mask(out, "1__2", DRAWN & False)
    command("export", out, "--format", kind, "--to", tmp_path / FORMATS[kind])
    assert "Imported: 6 unchanged." in command("import", out, tmp_path / FORMATS[kind])
    said = command("import", tmp_path / "other", tmp_path / FORMATS[kind])
    assert "Imported: 1 corrected, 4 unchanged, 1 without a lesion." in said
    np.testing.assert_equal(finals(tmp_path / "other"), finals(out))


def test_ids_that_are_other_files_names_misplace_nothing(archive, out, tmp_path, client, command):
    rows = "images/ISIC_0000000.png,ISIC_0000001\nimages/ISIC_0000001.png,ISIC_0000000\n"
    write(archive / "list.csv", f"image,id\n{rows}")
    run_job(archive / "list.csv", out, client=client)
    for kind in ("masks", "coco"):
        command("export", out, "--format", kind, "--to", tmp_path / FORMATS[kind])
        assert "Imported: 2 unchanged." in command("import", out, tmp_path / FORMATS[kind])
    assert "one image's id and another's" in command("import", out, archive / "masks", status=2)


def test_a_label_of_two_namesakes_goes_to_neither(tmp_path, out, client, command):
    for number, part in enumerate(("anna", "ben")):
        write(tmp_path / f"set/{part}/1.png", encoded(synthetic_lesion(number, 160, 120)[0]))
    run_job(tmp_path / "set", out, client=client)
    write(tmp_path / "labels/1.png", encoded(DRAWN))
    assert "fits several photographs" in command("import", out, tmp_path / "labels", status=2)


def test_a_mask_that_lies_upside_down_is_held_back(tmp_path, out, client, command):
    rgb, truth = (part[:, 40:] for part in synthetic_lesion(1, 200, 120))
    tags = Image.Exif()
    tags[274] = 3
    write(tmp_path / "set/a.png", encoded(np.ascontiguousarray(rgb), exif=tags))
    run_job(tmp_path / "set", out, client=client)
    write(tmp_path / "a.png", encoded(truth[::-1, ::-1].copy()))
    assert "--exif apply --overwrite" in command("import", out, tmp_path / "a.png", status=1)
    assert not tools(out)


def test_a_persons_decision_stays_unless_told_otherwise(person, out, tmp_path, command):
    automatic = masks_in(out)
    person.decide("ISIC_0000001", "accepted")
    person.decide("ISIC_0000002", "unusable")
    for name in ("ISIC_0000000", "ISIC_0000001_mask", "ISIC_0000002", "stranger"):
        write(tmp_path / f"labels/{name}.png", encoded(DRAWN))
    said = command("import", out, tmp_path / "labels", "--reviewer", "a detector")
    assert "Found labels for 3 of 5 images" in said and "stranger.png" in said
    assert "Decided otherwise (2): ISIC_0000001, ISIC_0000002" in said
    assert Review(out).statuses()["ISIC_0000000"].decision.reviewer == "a detector"
    assert [person.state(f"ISIC_000000{n}") for n in "012"] == ["corrected", "accepted", "unusable"]
    said = command("import", out, tmp_path / "labels", "--overwrite")
    assert "Imported: 2 corrected, 1 unchanged." in said
    assert np.array_equal(finals(out)["ISIC_0000002"], DRAWN)
    person.undo("ISIC_0000001")
    assert person.state("ISIC_0000001") == "accepted"
    assert masks_in(out) == automatic


def test_a_small_edit_of_a_polygon_is_a_change(person, out, tmp_path, command):
    person.draw("ISIC_0000000", SHAPE, 10, 20, 90, 70)
    points = [[10, 20], [50, 20], [52, 14], [54, 20], [90, 20], [90, 70], [10, 70]]
    write(tmp_path / "ISIC_0000000.json", json.dumps({"shapes": [{"points": points}]}))
    assert "1 corrected" in command("import", out, tmp_path / "ISIC_0000000.json", "--overwrite")


@pytest.mark.parametrize("form", ["yolo", "coco", "labelme"])
def test_a_box_becomes_an_outline_and_no_box_decides_nothing(
    rerun, archive, out, tmp_path, command, form
):
    truth = pixels(archive / "masks/ISIC_0000000_segmentation.png") > 0
    (top, left), (bottom, right) = (
        np.argwhere(truth).min(0).tolist(),
        np.argwhere(truth).max(0).tolist(),
    )
    size = (right - left, bottom - top)
    shares = np.divide([(left + right) / 2, (top + bottom) / 2, *size], (160, 120) * 2)
    images = [
        {"id": n, "file_name": f"ISIC_000000{n}.png", "width": 160, "height": 120} for n in (0, 1)
    ]
    box = {"shape_type": "rectangle", "points": [[right, bottom], [left, top]]}
    files = {
        "yolo": {"ISIC_0000000.txt": f"0 {' '.join(map(str, shares))} 0.9", "ISIC_0000001.txt": ""},
        "coco": {
            "c.json": {
                "images": images,
                "annotations": [{"image_id": 0, "bbox": [left, top, *size]}],
            }
        },
        "labelme": {"ISIC_0000000.json": {"shapes": [box]}, "ISIC_0000001.json": {"shapes": []}},
    }
    for name, content in files[form].items():
        write(tmp_path / "labels" / name, content if form == "yolo" else json.dumps(content))
    assert "1 not labelled, 1 outlined from a box" in command("import", out, tmp_path / "labels")
    assert "1 not labelled, 1 unchanged" in command("import", out, tmp_path / "labels")
    assert tools(out) == {"ISIC_0000000": "imported box"}
    expected = segment(archive / "images/ISIC_0000000.png", box=(left, top, right, bottom)).mask
    assert np.array_equal(finals(out)["ISIC_0000000"], expected)
    assert jaccard(expected, truth) > 0.85


def test_images_that_nobody_has_labelled_yet_keep_their_outlines(rerun, out, tmp_path, command):
    for number, text in enumerate(("0 0.1 0.1 0.5 0.1 0.5 0.5", "", "")):
        write(tmp_path / f"labels/ISIC_000000{number}.txt", text)
    assert "1 corrected, 2 not labelled" in command("import", out, tmp_path / "labels")
    assert tools(out) == {"ISIC_0000000": "import"}


def test_what_cannot_be_taken_is_named_and_the_rest_is_taken(
    rerun, archive, out, tmp_path, command
):
    write(tmp_path / "labels/other.png", encoded(DRAWN))
    assert "no label matches" in command("import", out, tmp_path / "labels", status=2)
    for number, content in enumerate(
        (encoded(DRAWN), encoded(DRAWN[:99]), b"junk", encoded(DRAWN))
    ):
        write(tmp_path / f"labels/ISIC_000000{number}.png", content)
    write(archive / "images/ISIC_0000003.png", (archive / "images/ISIC_0000004.png").read_bytes())
    said = command("import", out, tmp_path / "labels", status=1)
    assert "1 corrected, 3 failed" in said
    for words in ("1.png: it is for 160x99", "2.png: it is not a JPEG", "3.png has changed"):
        assert words in said
