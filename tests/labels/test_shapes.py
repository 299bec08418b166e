"""COCO, YOLO and labelme as truth. pycocotools writes the run lengths, and checks the polygons."""

import base64
import json
import shutil

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from pycocotools import mask as rle
from skimage.measure import find_contours, points_in_poly

from sled_dask import ImageError, UsageError, run_job
from sled_dask.labels import label as documents
from sled_dask.labels.options import LabelOptions
from sled_dask.labels.reading import LabelReader
from tests.helpers import encoded, jaccard, rows_in
from tests.internals import Location, discover, fill_polygon, synthetic_lesion
from tests.labelling import packed

WIDTH, HEIGHT = 160, 120
RGB, TRUTH = synthetic_lesion(1, WIDTH, HEIGHT)
CORNERS = find_contours(TRUTH, 0.5)[0][:, ::-1] + 0.5
SQUARE = [[10, 10], [30, 10], [30, 30], [10, 30]]
TRIANGLE = SQUARE[:3]


def coco(*outlines, size=(HEIGHT, WIDTH)):
    image = {"id": 7, "file_name": "a.png", "height": size[0], "width": size[1]}
    annotations = [
        {"image_id": 7, "category_id": number, "segmentation": outline, "bbox": [1, 1, 9, 9]}
        for number, outline in enumerate(outlines, 1)
    ]
    return json.dumps({"images": [image], "annotations": annotations})


def unpacked(mask):
    changes = np.flatnonzero(np.diff(mask.T.ravel(), prepend=False))
    return {"size": mask.shape, "counts": np.diff([0, *changes, mask.size]).tolist()}


def yolo(corners):
    return "0 " + " ".join(map(str, np.divide(corners, (WIDTH, HEIGHT)).ravel()))


def labelme(*shapes):
    shapes = [{"label": "lesion", "shape_type": "polygon"} | shape for shape in shapes]
    return json.dumps({"shapes": shapes, "imageWidth": WIDTH, "imageHeight": HEIGHT})


PATCH = base64.b64encode(encoded(TRUTH[5:, 9:])).decode()
FORMS = {
    "COCO polygons": ("set.json", coco([CORNERS.ravel().tolist()])),
    "COCO run lengths": ("annotations/set.json", coco(unpacked(TRUTH))),
    "COCO packed": ("set.json", coco(packed(TRUTH))),
    "YOLO": ("labels/a.txt", yolo(CORNERS)),
    "labelme": ("images/a.json", labelme({"points": CORNERS.tolist()})),
    "labelme mask": (
        "images/a.json",
        labelme({"shape_type": "mask", "points": [[9, 5], [159, 119]], "mask": PATCH}),
    ),
    "labelme mask, moved": (
        "images/a.json",
        labelme({"shape_type": "mask", "points": [[8.6, 4.7], [158.6, 118.7]], "mask": PATCH}),
    ),
}


def write(folder, name, text):
    for path, content in (("images/a.png", encoded(RGB)), (name, text.encode())):
        (folder / path).parent.mkdir(parents=True, exist_ok=True)
        (folder / path).write_bytes(content)
    return folder / name


def read(folder, *truth, values=()):
    (case,) = discover([folder], truth, options=LabelOptions(truth_values=values)).cases
    return LabelReader(LabelOptions(truth_values=values)).truth(case.truth, TRUTH.shape, None).mask


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_the_outline_beside_the_images_in_a_zip_or_as_truth(tmp_path, form):
    path = write(tmp_path / "set", *FORMS[form])
    shutil.make_archive(tmp_path / "all", "zip", tmp_path / "set")
    for places in ([tmp_path / "set"], [tmp_path / "all.zip"], [tmp_path / "set/images", path]):
        assert np.array_equal(read(*places), TRUTH)


def test_workers_score_by_shapes(tmp_path, out, client):
    write(tmp_path / "set", *FORMS["COCO packed"])
    run_job(tmp_path / "set", out, client=client, overlays=True)
    assert rows_in(out)["a"]["jaccard"] > 0.85
    assert rows_in(out)["a"]["truth_source"].endswith("set.json::a.png")


@given(arrays(bool, (9, 40)), st.sampled_from([packed, unpacked]))
def test_any_run_lengths_are_read_exactly(tmp_path_factory, mask, form):
    path = tmp_path_factory.mktemp("runs") / "set.json"
    path.write_text(coco(form(mask), size=mask.shape))
    location = Location(str(path), entry="a.png")
    assert np.array_equal(LabelReader().truth(location, mask.shape, None).mask, mask)


@pytest.mark.parametrize("seed", range(5))
def test_polygons_hold_the_pixels_whose_centres_they_hold(seed):
    corners = np.random.default_rng(seed).uniform(-20, 180, (7, 2))
    mask = np.zeros((HEIGHT, WIDTH), bool)
    fill_polygon(mask, corners)
    centres = np.argwhere(~mask | mask)[:, ::-1] + 0.5
    assert np.array_equal(mask.ravel(), points_in_poly(centres, corners))
    theirs = rle.decode(rle.frPyObjects([corners.ravel().tolist()], HEIGHT, WIDTH))[..., 0] > 0
    assert jaccard(mask, theirs) > 0.97


def test_a_ruler_is_no_lesion(tmp_path):
    shapes = (
        {"points": CORNERS.tolist(), "label": "skin lesion"},
        {"points": SQUARE, "label": "Ruler"},
    )
    write(tmp_path, "a.json", labelme(*shapes))
    assert np.array_equal(read(tmp_path), TRUTH)
    with pytest.raises(UsageError, match="no such class"):
        read(tmp_path, values=(1,))


def test_truth_values_choose_among_classes(tmp_path):
    write(tmp_path, "set.json", coco(packed(TRUTH), [[10, 10, 30, 10, 30, 30, 11, 30, 10, 29]]))
    assert read(tmp_path, values=(2,)).sum() == 400
    assert np.array_equal(read(tmp_path), TRUTH | read(tmp_path, values=(2,)))


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("set.json", coco([]), "Boxes alone"),
        ("a.txt", "0 0.5 0.5 0.2 0.2\n", "YOLO boxes"),
        ("a.json", labelme({"shape_type": "rectangle", "points": SQUARE[::2]}), "as boxes"),
        ("a.xml", "<annotation><object/></annotation>", "Pascal VOC boxes"),
        ("all.xml", "<annotations><image/></annotations>", "CVAT"),
        ("train.csv", "ImageId,EncodedPixels\na.png,1 3\n", "run lengths"),
        ("set.json", '{"images": ' + "[" * 10**5, "it cannot be read"),
        ("set.json", coco(packed(TRUTH))[:-9], "cannot be read"),
    ],
    ids=lambda value: value[:12],
)
def test_what_is_no_outline_is_named(tmp_path, name, text, words):
    with pytest.raises(UsageError, match=words):
        discover([tmp_path / "images"], [write(tmp_path, name, text)])


@pytest.mark.parametrize(
    ("name", "text", "words"),
    [
        ("set.json", coco(packed(TRUTH), size=(10**6, 10**6)), "the limit is"),
        ("set.json", coco({"size": TRUTH.shape, "counts": [1, 10**12]}), "do not fill"),
        ("set.json", coco([[1, 2, 3, 4]]), "three or more corners"),
        ("a.txt", "0 10 10 30 10 30 30", "line 1: its corners must be shares"),
        ("a.txt", yolo(TRIANGLE) + "\n0 0.5 0.5 0.2 0.2", "it holds a box"),
        ("a.txt", yolo([[0, 0], [9, HEIGHT]] * 10**4), "cross more than"),
    ],
    ids=lambda value: value[:12],
)
def test_a_bad_shape_fails_its_row(tmp_path, name, text, words):
    write(tmp_path, name, text)
    with pytest.raises(ImageError, match=f"{name}.*{words}"):
        read(tmp_path)


def test_a_file_over_the_limit_is_refused_unread(tmp_path):
    with write(tmp_path, *FORMS["COCO packed"]).open("ab") as file:
        file.truncate(documents.MOST_BYTES + 1)
    assert "over the limit of 200 MB" in " ".join(discover([tmp_path]).notes)
