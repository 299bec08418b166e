"""Labels come back as corrections, and no person's decision is lost to them."""

import json
import os

import numpy as np
import pytest
from PIL import Image

from sled_dask import run_job, segment
from sled_dask.review.importing.recorder import Recorder
from sled_dask.store.run import StoredRun
from tests.helpers import (
    BY_HAND,
    IDS,
    encoded,
    jaccard,
    make_archive,
    masks_in,
    pixels,
    rows_in,
    write,
)
from tests.internals import DecisionLog, Review, synthetic_lesion
from tests.person import edit_mask, rectangle, states

SHAPE = (120, 160)
DRAWN = rectangle(SHAPE, 10, 20, 90, 70)
FORMATS = {"masks": "m.zip", "coco": "c.json", "coco-polygons": "p.json", "yolo": "yolo"}


def finals(out):
    review = Review(StoredRun(out))
    return {name: review.final(image).mask() for name, image in review.images.items()}


def tools(out):
    return {
        name: s.decision.how for name, s in Review(StoredRun(out)).statuses().items() if s.decision
    }


@pytest.mark.parametrize("kind", FORMATS)
@pytest.mark.long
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


@pytest.mark.parametrize("kind", ["masks", "yolo"])
def test_an_export_goes_to_its_photographs_whatever_their_ids_now(
    archive, out, tmp_path, client, command, kind
):
    photos = sorted(archive.glob("images/*"))
    for folder, order in ((out, photos[:4]), (tmp_path / "other", photos[1:])):
        for number, photo in enumerate(order):
            write(tmp_path / f"{folder.name}-set/{number}.png", photo.read_bytes())
        run_job(tmp_path / f"{folder.name}-set", folder, client=client)
    edit_mask(out, "1", DRAWN)
    command("export", out, "--format", kind, "--to", tmp_path / "final")
    if kind == "masks":  # An edit breaks the seal, and then only its outdated id is left.
        write(tmp_path / "final/3_segmentation.png", encoded(~DRAWN))
    said = command("import", tmp_path / "other", tmp_path / "final")
    assert "Paired by the digest that they state" in said
    assert list(tools(tmp_path / "other")) == ["0"]
    assert np.array_equal(finals(tmp_path / "other")["0"], DRAWN)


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
    assert "Turn it so" in command("import", out, tmp_path / "a.png", *BY_HAND, status=1)
    assert not tools(out)
    write(tmp_path / "a.png", encoded(truth.copy()))
    assert "1 corrected" in command("import", out, tmp_path / "a.png", *BY_HAND)


def test_a_persons_decision_stays_unless_told_otherwise(person, out, tmp_path, command):
    automatic = masks_in(out)
    person.decide("ISIC_0000001", "accepted")
    person.decide("ISIC_0000002", "unusable")
    for name in ("ISIC_0000000", "ISIC_0000001_mask", "ISIC_0000002", "stranger"):
        write(tmp_path / f"labels/{name}.png", encoded(DRAWN))
    said = command("import", out, tmp_path / "labels", "--reviewer", "a detector")
    assert "Found labels for 3 of 5 images" in said and "stranger.png" in said
    assert "Decided otherwise (2): ISIC_0000001, ISIC_0000002" in said
    assert Review(StoredRun(out)).statuses()["ISIC_0000000"].decision.reviewer == "a detector"
    assert [person.state(f"ISIC_000000{n}") for n in "012"] == ["corrected", "accepted", "unusable"]
    said = command("import", out, tmp_path / "labels", "--overwrite", *BY_HAND)
    assert "Imported: 2 corrected, 1 unchanged." in said
    assert np.array_equal(finals(out)["ISIC_0000002"], DRAWN)
    person.undo("ISIC_0000001")
    assert person.state("ISIC_0000001") == "accepted"
    assert masks_in(out) == automatic


def test_a_small_edit_of_a_polygon_is_a_change(person, out, tmp_path, command):
    person.draw("ISIC_0000000", SHAPE, 10, 20, 90, 70)
    points = [[10, 20], [50, 20], [52, 14], [54, 20], [90, 20], [90, 70], [10, 70]]
    write(tmp_path / "ISIC_0000000.json", json.dumps({"shapes": [{"points": points}]}))
    assert "1 corrected" in command(
        "import", out, tmp_path / "ISIC_0000000.json", "--overwrite", *BY_HAND
    )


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
        "yolo": {"ISIC_0000000.txt": f"0 {' '.join(map(str, shares))}", "ISIC_0000001.txt": ""},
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
    assert "1 not labelled, 1 outlined from a box" in command(
        "import", out, tmp_path / "labels", *BY_HAND
    )
    assert "1 not labelled, 1 unchanged" in command("import", out, tmp_path / "labels", *BY_HAND)
    assert tools(out) == {"ISIC_0000000": "imported box"}
    expected = segment(
        archive / "images/ISIC_0000000.png", box=(left, top, right, bottom), tight=True
    ).mask
    assert np.array_equal(finals(out)["ISIC_0000000"], expected)
    assert jaccard(expected, truth) > 0.85


def test_images_that_nobody_has_labelled_yet_keep_their_outlines(rerun, out, tmp_path, command):
    for number, text in enumerate(("0 0.1 0.1 0.5 0.1 0.5 0.5", "", "")):
        write(tmp_path / f"labels/ISIC_000000{number}.txt", text)
    assert "1 corrected, 2 not labelled" in command("import", out, tmp_path / "labels", *BY_HAND)
    assert tools(out) == {"ISIC_0000000": "import"}


def test_what_cannot_be_taken_is_named_and_the_rest_is_taken(
    rerun, archive, out, tmp_path, command
):
    write(tmp_path / "labels/other.png", encoded(DRAWN))
    assert "no label can be given" in command("import", out, tmp_path / "labels", status=2)
    for number, content in enumerate(
        (encoded(DRAWN), encoded(DRAWN[:99]), b"junk", encoded(DRAWN))
    ):
        write(tmp_path / f"labels/ISIC_000000{number}.png", content)
    write(archive / "images/ISIC_0000003.png", (archive / "images/ISIC_0000004.png").read_bytes())
    said = command("import", out, tmp_path / "labels", *BY_HAND, status=1)
    assert "1 corrected, 3 failed" in said
    for words in ("1.png: it is for 160x99", "2.png: it is not a JPEG", "3.png has changed"):
        assert words in said


def patients(folder, names):
    for number, name in enumerate(names):
        kind = "JPEG" if name.endswith("jpg") else "PNG"
        write(folder / name, encoded(synthetic_lesion(number, 160, 120)[0], kind))
    return folder


def corrected(out, root):
    """The photographs that have a decision, with their masks."""
    masks = finals(out)
    sources = {name: os.path.relpath(row["source"], root) for name, row in rows_in(out).items()}
    return {sources[name]: masks[name] for name in tools(out)}


def test_a_label_goes_to_the_photograph_of_its_own_path(tmp_path, out, client, command):
    root = patients(tmp_path / "set", [f"{patient}/1.png" for patient in "abcdef"])
    run_job(root, out, client=client)
    for level, patient in enumerate("bcde", 2):
        label = tmp_path / f"{level}/{patient}/1_segmentation.png"
        write(label, encoded(DRAWN * np.uint8(255), compress_level=level))
        command("import", out, label.parents[1], *BY_HAND)
    # It lies among labels that go by id, and our own encoder wrote it.
    command("export", out, "--format", "masks", "--reviewed", "--to", tmp_path / "mixed")
    write(tmp_path / "mixed/f/1_segmentation.png", masks_in(out)["1_segmentation.png"])
    assert "1 corrected, 4 unchanged" in command("import", out, tmp_path / "mixed", *BY_HAND)
    assert corrected(out, root).keys() == {f"{patient}/1.png" for patient in "bcdef"}


def test_an_unedited_export_goes_by_id_whatever_its_folders(tmp_path, out, client, command):
    root = patients(tmp_path / "set", [f"{patient}/1.png" for patient in "abcdef"])
    write(root / "list.csv", "image,dx\n" + "".join(f"{one}/1.png,b\n" for one in "abcdef"))
    for folder in (out, tmp_path / "other"):
        run_job(root / "list.csv", folder, client=client)
    edit_mask(out, "1", DRAWN)
    command("export", out, "--format", "masks", "--reviewed", "--by", "dx", "--to", tmp_path / "m")
    command("import", tmp_path / "other", tmp_path / "m")
    assert corrected(tmp_path / "other", root).keys() == {"a/1.png"}


@pytest.mark.parametrize("form", ["coco", "labelme", "neither"])
def test_the_exact_file_name_tells_two_photographs_apart(tmp_path, out, client, command, form):
    root = patients(
        tmp_path / "set", [f"{name}.{kind}" for name in "abc" for kind in ("jpg", "png")]
    )
    run_job(root, out, client=client)
    named = {"a.jpg": 40, "b.png": 60, "c.jpg": 80, "c.png": 100}
    polygons = {name: [10, 20, x, 20, x, 70, 10.4, 70] for name, x in named.items()}
    if form == "coco":
        images = [{"id": name, "file_name": name, "width": 160, "height": 120} for name in named]
        shapes = [{"image_id": name, "segmentation": [polygons[name]]} for name in named]
        write(tmp_path / "labels/c.json", json.dumps({"images": images, "annotations": shapes}))
    else:
        del named["c.jpg"]
        for name in named:
            shapes = [{"points": np.reshape(polygons[name], (4, 2)).tolist()}]
            content = {"shapes": shapes, "imagePath": f"..\\set\\{name}" * (form == "labelme")}
            write(tmp_path / f"labels/{name[0]}.json", json.dumps(content))
    if form == "neither":
        assert "fits several photographs" in command("import", out, tmp_path / "labels", status=2)
        return
    command("import", out, tmp_path / "labels", *BY_HAND)
    expected = {name: rectangle(SHAPE, 10, 20, x, 70) for name, x in named.items()}
    np.testing.assert_equal(corrected(out, root), expected)


def test_our_coco_file_comes_back_whatever_the_files_are_called(tmp_path, out, client, command):
    names = ["caf\udce9", "caf\udce8", "two\nlines", "two\rlines", "a\\b", "b", "B", "\U0001f480"]
    names += ["images/1", "photos/1", "01/2", "1/2", "1/1/2"]
    root = patients(tmp_path / "set", [f"{name}.png" for name in names])
    run_job(root, out, client=client)
    command("export", out, "--format", "coco", "--to", tmp_path / "c.json")
    assert f"Imported: {len(names)} unchanged." in command("import", out, tmp_path / "c.json")
    assert run_job(root, out, client=client, truth=tmp_path / "c.json").metrics["jaccard"] == 1
    assert all(row["jaccard"] == 1 for row in rows_in(out).values())


@pytest.mark.parametrize("is_killed", [False, True])
def test_a_decision_made_just_ahead_of_an_import_stays(
    person, out, tmp_path, command, monkeypatch, is_killed
):
    record = DecisionLog.record

    def overtaken(log, decision, *arguments, **options):
        if decision.how == "import" and decision.image_id in IDS[:3]:
            person.decide(decision.image_id, "unusable")
        return record(log, decision, *arguments, **options)

    for name in IDS:
        write(tmp_path / f"labels/{name}.png", encoded(DRAWN))
    monkeypatch.setattr(DecisionLog, "record", overtaken)
    if is_killed:
        monkeypatch.setattr(Recorder, "finish", lambda _: None)
    said = command("import", out, tmp_path / "labels", *BY_HAND)
    assert list(states(out).values()) == ["unusable"] * 3 + ["corrected"] * 2
    assert is_killed or "Imported: 2 corrected, 3 decided otherwise." in said
    assert bool(person.progress()["warning"]) == is_killed


def test_a_lone_white_lesion_at_the_edge_is_not_inverted(rerun, out, tmp_path, command):
    mask = np.zeros((120, 160), bool)
    mask[:50, :60] = True
    write(tmp_path / "labels/ISIC_0000000_segmentation.png", encoded(mask * np.uint8(255)))
    command("import", out, tmp_path / "labels", *BY_HAND)
    assert np.array_equal(finals(out)["ISIC_0000000"], mask)
