"""What is settled for a whole set of labels: classes, boxes, empties, annotators and names."""

import hashlib
import json

import numpy as np
import pytest

from sled_dask import UsageError, evaluate, open_run, run_job
from sled_dask.labels.options import LabelOptions
from sled_dask.method.class_names import is_artefact
from tests.helpers import BY_HAND, IDS, A, B, C, D, E, encoded, rows_in, touch, write
from tests.internals import discover
from tests.labelling import (
    HALVES,
    HEIGHT,
    OUTLINES,
    RULER,
    TRUTHS,
    WIDTH,
    WRITERS,
    box_of,
    each,
    left_half,
    packed,
    rectangle_around,
    write_coco,
    write_labelme,
    write_yolo,
)

EVERY_FORM = pytest.mark.parametrize("form", WRITERS)


def read(archive, truth, **options):
    """Each image's truth, as a job would read it, and what the job says first."""
    found = discover([archive / "images"], [truth], options=LabelOptions(**options))
    shape = (HEIGHT, WIDTH)
    labels = {c.image_id: found.reader.truth(c.truth, shape, None) for c in found.cases if c.truth}
    return {name: label.mask for name, label in labels.items()}, " ".join(found.notes)


@pytest.mark.parametrize(
    "name",
    [
        "ruler",
        "ruler marks",
        "marker",
        "Size_Marker",
        "hairs",
        "healthy skin",
        "ink marking",
        "ColorChart",
        "air bubble",
    ],
)
def test_an_artefacts_name(name):
    assert is_artefact(name)


@pytest.mark.parametrize(
    "name",
    [
        "Malignant melanoma of skin",
        "nevus with hair",
        "skin tag",
        "ink spot lentigo",
        "birth mark",
        "scale",
        "1",
        "",
    ],
)
def test_a_name_that_may_be_a_lesions(name):
    assert not is_artefact(name)


@EVERY_FORM
def test_classes_are_chosen_by_their_names_or_by_the_user(archive, tmp_path, form):
    classes = ("Melanoma of skin, early", "ruler marks", "unused")
    path = WRITERS[form](tmp_path / "set", each(OUTLINES, (1, RULER)), classes)
    masks, said = read(archive, path)
    np.testing.assert_equal(masks, TRUTHS)
    taken, left = said.split("Classes taken as lesion:")[1].split("Left out:")
    assert classes[0] in taken and classes[1] in left and "--lesion-class" in left
    np.testing.assert_equal(read(archive, path, lesion_class=(classes[0].upper(),))[0], TRUTHS)
    choice = "ruler marks" if form == "labelme" else "1,unused"
    assert {mask.sum() for mask in read(archive, path, lesion_class=(choice,))[0].values()} == {170}
    for wrong in ({"lesion_class": ("ruler marks,nevus",)}, {"truth_values": (7,)}):
        with pytest.raises(UsageError, match=r"no such class.*ruler marks"):
            read(archive, path, **wrong)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("data.yaml", "names:\r\n\t0: no\r\n\t1: ruler  # left out\r\n".encode("utf-16")),
        ("data.yaml", "names:\r  - nævus\r  - 'ruler'".encode("cp1252")),
        ("labels/classes.txt", "\ufeffwound \r\nruler\r\n\r\n".encode()),
        ("obj.names", b"wound\nruler"),
    ],
    ids=["tabs", "code page", "classes.txt", "obj.names"],
)
def test_yolos_names_are_read_however_they_were_saved(archive, tmp_path, name, content):
    labels = write_yolo(tmp_path / "set", each(OUTLINES, (1, RULER)))
    write(tmp_path / "set/data.yaml", "names: [broken")
    assert "data.yaml gives no names" in read(archive, labels)[1]
    write(tmp_path / "set" / name, content)
    np.testing.assert_equal(read(archive, labels)[0], TRUTHS)


@pytest.mark.parametrize(
    ("labelmap", "lesion", "ruler"),
    [
        (
            "# label:color_rgb\r\nbackground:0,0,0::\r\nruler:9,9,200::\r\nwound:250, 50, 83::",
            (250, 50, 83),
            (9, 9, 200),
        ),
        ("background:::\nruler:::\nwound:::\n", (0, 128, 0), (128, 0, 0)),
        ("My classes\nruler:9,9,200::\nwound:250,50,83::\n", (2,), (1,)),
    ],
    ids=["colours", "default colours", "numbers"],
)
def test_a_labelmap_names_the_colours_of_masks(archive, tmp_path, labelmap, lesion, ruler):
    write(tmp_path / "set/labelmap.txt", labelmap.encode("utf-8-sig"))
    for name, truth in TRUTHS.items():
        picture = truth[..., None] * np.array(lesion, np.uint8)
        picture[:9, :20] = ruler
        write(tmp_path / f"set/SegmentationClass/{name}.png", encoded(picture.squeeze()))
        objects = truth[..., None] * np.array((128, 0, 0), np.uint8)
        objects[:9, :20] = (0, 128, 0)
        write(tmp_path / f"set/SegmentationObject/{name}.png", encoded(objects))
    masks, said = read(archive, tmp_path / "set")
    np.testing.assert_equal(masks, TRUTHS)
    assert "1 ruler" in said.split("Left out")[1]
    assert read(archive, tmp_path / "set", lesion_class=("ruler",))[0][A].sum() == 180


def test_a_changed_name_of_a_class_rescores_the_run(rerun, archive, out, tmp_path, client):
    labels = write_yolo(tmp_path / "set", each(OUTLINES, (1, RULER)), ("wound", "scar"))
    before = run_job(archive / "images", out, truth=labels, client=client)
    write(tmp_path / "set/data.yaml", "names: [wound, marker]")
    after = run_job(archive / "images", out, truth=labels, client=client)
    assert after.metrics["jaccard"] > before.metrics["jaccard"] + 0.02
    assert np.array_equal(open_run(out).truth(A), TRUTHS[A])


def test_an_outline_wins_over_the_box_that_it_was_trimmed_in(archive, tmp_path):
    box = {"segmentation": []}
    images = {name: [(0, OUTLINES[name], box), HALVES[name]] for name in IDS}
    halves = {name: left_half(mask) for name, mask in TRUTHS.items()}
    np.testing.assert_equal(read(archive, write_coco(tmp_path, images))[0], halves)


@EVERY_FORM
def test_rectangles_beside_outlined_hair_are_boxes(rerun, archive, out, tmp_path, command, form):
    rectangles = {name: rectangle_around(corners) for name, corners in HALVES.items()}
    path = WRITERS[form](tmp_path / "set", each(rectangles, (1, RULER)), ("lesion", "hair"))
    with pytest.raises(UsageError, match="boxes or upright rectangles"):
        read(archive, path)
    assert "5 outlined from a box" in command("import", out, path, *BY_HAND)


def test_labelmes_rectangles_have_classes_too(rerun, archive, out, tmp_path, command):
    ruler = (1, RULER[::2], {"shape_type": "rectangle"})
    line = (1, RULER[:2], {"shape_type": "line"})
    path = write_labelme(tmp_path / "a", each(OUTLINES, ruler, line), ("lesion", "ruler"))
    np.testing.assert_equal(read(archive, path)[0], TRUTHS)
    turned = {name: rectangle_around(corners) + np.eye(4, 2) for name, corners in HALVES.items()}
    path = write_labelme(tmp_path / "b", each(turned, shape_type="oriented_rectangle"))
    assert "5 outlined from a box" in command("import", out, path, *BY_HAND)


@pytest.mark.parametrize("form", [*WRITERS, "masks"])
@pytest.mark.long
def test_empty_truths_are_counted_or_left_out(rerun, archive, out, tmp_path, command, client, form):
    if form == "masks":
        path = archive / "masks"
        for name in (D, E):
            write(path / f"{name}_segmentation.png", encoded(TRUTHS[name] & False))
    else:
        path = WRITERS[form](tmp_path / "set", each(OUTLINES) | {D: [], E: []})
    job = ("run", archive / "images", "--truth", path, "--out", out)
    assert f"--empty unlabelled would leave out (2): {D}, {E}" in command(*job)
    assert rows_in(out)[E]["jaccard"] == 0
    assert "over the 3 images with a reference" in command(*job, "--empty", "unlabelled")
    assert rows_in(out)[E]["truth_source"] is None and open_run(out).overlay(E)
    assert "over the 3 images with a reference" in command(*job, "--empty", "unlabelled")
    assert "would leave out" not in command(*job, "--empty", "no-lesion")
    assert rows_in(out)[E]["jaccard"] == 0
    assert (
        evaluate(out, path, tmp_path / "scores", empty="unlabelled", client=client).with_truth == 3
    )


def test_a_guess_about_classes_makes_no_image_healthy(rerun, archive, out, tmp_path, command):
    path = write_coco(tmp_path, each(HALVES) | {E: [(1, RULER)]}, ("lesion", "ruler"))
    said = command("run", archive / "images", "--truth", path, "--out", out)
    assert "over the 4 images with a reference" in said and f"would settle (1): {E}" in said
    assert "4 corrected, 1 not labelled" in command(
        "import", out, path, "--empty", "no-lesion", *BY_HAND
    )
    assert "1 without a lesion" in command(
        "import", out, path, "--lesion-class", "lesion", *BY_HAND
    )


@EVERY_FORM
def test_a_bad_shape_costs_only_itself(rerun, archive, out, tmp_path, command, form):
    bad = np.array([[5, 5], [np.nan, 9], [9, 9]])
    images = each(HALVES) | {B: [bad, HALVES[B]]}
    path = WRITERS[form](tmp_path / "set", images)
    said = command("import", out, path, *BY_HAND)
    assert "5 corrected" in said and f"(1): {B}" in said and "read without" in said
    assert np.array_equal(open_run(out).mask(B), left_half(TRUTHS[B]))
    WRITERS[form](tmp_path / "set", images | {C: [bad]})
    assert "1 failed, 4 unchanged" in command("import", out, path, *BY_HAND, status=1)


def test_a_bad_entry_of_a_coco_file_costs_only_itself(rerun, archive, out, tmp_path, command):
    path = write_coco(tmp_path, each(OUTLINES) | {E: []})
    content = json.loads(path.read_text())
    content["images"][4] |= {"width": None, "height": None}
    content["images"][3] |= {"width": None}
    content["images"] += [{"id": 9}]
    content["annotations"] += ["text", {"image_id": 77}]
    write(tmp_path / "result.json", json.dumps(content))
    said = command("run", archive / "images", "--truth", tmp_path / "result.json", "--out", out)
    assert "over the 4 images with a reference" in said
    for words in (f"nor a shape (1): {E}", "image 6", "annotation 5", "unknown image 77"):
        assert words in said


def test_label_studios_file_is_truth_beside_its_images(archive, tmp_path):
    for name in IDS:
        write(tmp_path / f"set/images/{name}.png", (archive / f"images/{name}.png").read_bytes())
    write_coco(tmp_path / "set", each(OUTLINES)).rename(tmp_path / "set/result.json")
    assert all(case.truth for case in discover([tmp_path / "set"]).cases)


@pytest.mark.parametrize("names", [("1", "2"), ("anna@clinic.example", "ben")])
def test_two_annotators_stop_the_command_until_one_is_chosen(
    archive, out, tmp_path, command, names
):
    keys = [{} if name.isdigit() else {"annotator": name} for name in names]
    listed = [*each(OUTLINES, **keys[0]).items(), *list(each(HALVES, **keys[1]).items())[:4]]
    path = write_coco(tmp_path, listed)
    said = command("run", archive / "images", "--truth", path, "--out", out, status=2)
    assert f"--annotator {names[0]} or --annotator {names[1]}" in said and not out.exists()
    np.testing.assert_equal(read(archive, path, annotator=names[0])[0], TRUTHS)
    second = {name: left_half(TRUTHS[name]) for name in IDS[:4]}
    second |= {E: TRUTHS[E]} if names[1] == "2" else {}  # Without names, it may be anybody's.
    with pytest.raises(UsageError, match="Choose one"):
        read(archive, path, annotator="nobody")
    np.testing.assert_equal(read(archive, path, annotator=names[1])[0], second)


def random_characters(name, count):
    return hashlib.sha256(name.encode()).hexdigest()[:count]


RENAMED = {
    "upload": lambda name: f"../../media/upload/4/{random_characters(name, 8)}-{name}",
    "local file": lambda name: f"images/{random_characters(name, 8)}__{name}",
    "both": lambda name: f"{random_characters(name * 2, 8)}__{random_characters(name, 8)}-{name}",
    "roboflow": lambda name: f"{name}_png.rf.{random_characters(name, 32)}",
    "some": lambda name: f"{random_characters(name, 8)}-{name}" if name[-1] in "135" else name,
}


@pytest.mark.parametrize("count", [2, 6, 300])
@pytest.mark.parametrize("how", RENAMED)
def test_random_characters_do_not_stop_pairing(tmp_path, how, count):
    names = [f"left arm {number}" for number in range(count)]
    touch(tmp_path / "images", *(f"{name}.png" for name in names))
    uploads = {RENAMED[how](name).replace(" ", " _"[how != "some"]): [RULER] for name in names}
    cases = discover([tmp_path / "images"], [write_coco(tmp_path, uploads)]).cases
    for case in cases:
        assert f"_{case.image_id.replace(' ', '_')}_" in "_".join(["", *words(case.truth.name), ""])


def words(name):
    return name.translate(str.maketrans("-_.", "   ")).split()


def test_different_uploads_and_dates_are_not_one_name(tmp_path):
    for folder, photo, label in (
        ("uploads", "1f2e3d4c-arm{}", "aa2e3d4{0}-arm{0}"),
        ("dates", "arm{}", "2024010{0}-arm{0}"),
    ):
        touch(tmp_path / folder / "images", *(f"{photo.format(n)}.png" for n in range(1, 7)))
        path = write_coco(tmp_path / folder, {label.format(n): [RULER] for n in range(1, 7)})
        with pytest.raises(UsageError, match="matches no image"):
            discover([tmp_path / folder / "images"], [path])


def results(path, ids):
    """As a model's list of results: each lesion, and a poor guess of the whole picture."""
    entries = [
        keys
        | {
            "category_id": 0,
            "bbox": box_of(OUTLINES[name]),
            "segmentation": packed(mask),
            "score": score,
        }
        for name, keys in zip(IDS, ids, strict=True)
        for mask, score in ((TRUTHS[name], 0.9), (TRUTHS[name] | True, 0.2))
    ]
    write(path, json.dumps(entries))
    return path


@pytest.mark.parametrize("tool", ["ultralytics", "yolov5", "detectron2"])
def test_lists_of_results_are_read_everywhere(rerun, archive, out, tmp_path, client, tool):
    ids = {
        "ultralytics": [{"image_id": 7, "file_name": f"{name}.png"} for name in IDS],
        "yolov5": [{"image_id": name} for name in IDS],
        "detectron2": [{"image_id": number} for number in range(5)[::-1]],
    }
    path = results(tmp_path / "model/predictions.json", ids[tool])
    truth = write_coco(tmp_path / "set", {name: [OUTLINES[name]] for name in IDS[::-1]})
    scores = tmp_path / "scores"
    assert evaluate(path, truth, scores, client=client).metrics["jaccard"] == 1
    assert evaluate(path, truth, scores, min_confidence=0, client=client).metrics["jaccard"] < 0.5
    truth.rename(path.with_name("instances.json"))
    masks, said = read(archive, path)
    np.testing.assert_equal(masks, TRUTHS)
    assert "a program's" in said
    assert "failed" not in open_run(out).import_labels(path, client=client)
    assert set(open_run(out).table["verdict"].to_pylist()) <= {"proposed", "undecided"}


BRUSH = {"value": {"format": "rle", "rle": [255, 7] * 3000, "brushlabels": ["Lesion"]}}


@pytest.mark.parametrize(
    ("name", "content", "words"),
    [
        (
            "project.json",
            json.dumps([{"annotations": [{"result": [BRUSH]}]}]),
            "Brush labels to COCO",
        ),
        (
            "min.json",
            json.dumps([{"image": "a.png", "tag": [BRUSH["value"]]}]),
            "Label Studio's own",
        ),
        (f"{A}.roi", b"Iout\0\xe4\0\0", "ImageJ.*Create Mask"),
        (f"{A}.nii.gz", b"\x1f\x8b", "NIfTI.*PNG"),
        ("annotations.xml", "<annotations><image/></annotations>", "CVAT.*COCO 1.0"),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_form_that_is_not_read_is_named_with_a_way_out(archive, tmp_path, name, content, words):
    write(tmp_path / "labels" / name, content)
    for path in (tmp_path / "labels", tmp_path / "labels" / name):
        with pytest.raises(UsageError, match=words):
            read(archive, path)
        with pytest.raises(UsageError, match=words):
            evaluate(path, archive / "masks", tmp_path / "scores")


def test_ultralytics_results_have_the_class_numbers_and_names_of_data_yaml(archive, tmp_path):
    entries = [
        {"image_id": name, "file_name": f"{name}.png", "score": 0.9}
        | {"category_id": number + 1, "segmentation": packed(mask)}
        for name in IDS
        for number, mask in enumerate((~TRUTHS[name], TRUTHS[name]))
    ]
    write(path := tmp_path / "model/val/predictions.json", json.dumps(entries))
    np.testing.assert_equal(read(archive, path, lesion_class=("1",))[0], TRUTHS)
    write(tmp_path / "model/data.yaml", "names: [ruler, lesion]")
    masks, said = read(archive, path)
    np.testing.assert_equal(masks, TRUTHS)
    assert "Left out: 0 ruler" in said
