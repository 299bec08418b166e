"""COCO and YOLO, as pycocotools and supervision read them."""

import shutil

import cv2
import numpy as np
import pytest
import supervision
from hypothesis import given
from hypothesis.extra.numpy import arrays
from PIL import Image
from pycocotools import mask as run_lengths
from pycocotools.coco import COCO
from pycocotools.cocoeval import COCOeval

from sled_dask import run_job
from sled_dask.labels.coco import _as_runs
from sled_dask.masks.polygons import lesions_in
from tests.helpers import encoded, jaccard, make_archive, pixels
from tests.internals import as_stored, fill_polygon, synthetic_lesion
from tests.person import edit_mask, rectangle

SHAPE = (120, 160)
#: A lesion with a hole, and a second one.
TWO = rectangle(SHAPE, 5, 5, 90, 110) ^ rectangle(SHAPE, 30, 40, 50, 60)
TWO |= rectangle(SHAPE, 110, 0, 160, 120)


def masks_of(coco):
    return {
        image["file_name"]: np.any([coco.annToMask(one) for one in coco.imgToAnns[number]], axis=0)
        for number, image in coco.imgs.items()
        if coco.imgToAnns[number]
    }


def read_yolo(folder, part):
    return supervision.DetectionDataset.from_yolo(
        f"{folder}/images/{part}", f"{folder}/labels/{part}", f"{folder}/data.yaml", True
    )


@pytest.mark.parametrize(("kind", "overlap"), [("coco", 1), ("coco-polygons", 0.98)])
def test_coco_has_each_lesion_and_can_be_scored_against(export, out, tmp_path, kind, overlap):
    edit_mask(out, "ISIC_0000004", TWO)
    export("masks", "final")
    export(kind, "coco.json")
    coco = COCO(tmp_path / "coco.json")
    assert (len(coco.imgs), len(coco.getAnnIds(iscrowd=False))) == (4, 4)
    for name, mask in masks_of(coco).items():
        final = tmp_path / name.replace("images", "final").replace(".png", "_segmentation.png")
        assert jaccard(mask, pixels(final) > 0) >= overlap
    same = [
        {
            "image_id": one["image_id"],
            "category_id": 1,
            "score": 1,
            "segmentation": coco.annToRLE(one),
        }
        for one in coco.anns.values()
    ]
    for one, result in zip(coco.anns.values(), same, strict=True):
        assert one["bbox"] == pytest.approx(run_lengths.toBbox(result["segmentation"]), abs=1)
    scorer = COCOeval(coco, coco.loadRes(same), "segm")
    scorer.evaluate()
    scorer.accumulate()
    scorer.summarize()
    assert scorer.stats[0] == pytest.approx(1)


@given(arrays(bool, (7, 9)))
def test_any_mask_is_the_sum_of_its_lesions_in_both_forms(mask):
    from_runs = np.zeros(mask.shape, int)
    from_polygons = np.zeros_like(mask)
    for lesion in lesions_in(mask):
        runs = run_lengths.frPyObjects(_as_runs(lesion, mask.shape), *mask.shape)
        from_runs += run_lengths.decode(runs)
        fill_polygon(from_polygons, lesion.polygon())
    assert np.array_equal(from_runs, mask)
    assert np.array_equal(from_polygons, mask)


@pytest.mark.long
def test_polygons_of_real_truths_overlap_them(data):
    for path in sorted(data.glob("*-train/masks/*"))[::40]:
        mask = np.asarray(Image.open(path).convert("L")) > 128
        polygons = [lesion.polygon().ravel().tolist() for lesion in lesions_in(mask)]
        drawn = run_lengths.decode(run_lengths.frPyObjects(polygons, *mask.shape)).any(axis=2)
        assert jaccard(drawn, mask) >= 0.98, path


@pytest.mark.parametrize("given_as", ["data", "data.zip", "data/list.csv"])
def test_file_names_are_paths_under_the_inputs_root(tmp_path, out, client, sled, given_as):
    names = [f"{part}/images/ISIC_0000000.png" for part in ("train", "val")]
    for part, size in (("train", (160, 120)), ("val", (128, 96))):
        make_archive(tmp_path / "data" / part, 1, size)
    shutil.make_archive(tmp_path / "data", "zip", tmp_path / "data")
    (tmp_path / "data/list.csv").write_text("\n".join(["image", *names]))
    run_job(tmp_path / given_as, out, client=client)
    flags = ("--to", tmp_path / "c.json", "--cluster", client.scheduler.address)
    assert "under the run's inputs" in sled("export", out, "--format", "coco", *flags)
    assert [image["file_name"] for image in COCO(tmp_path / "c.json").imgs.values()] == names


@pytest.mark.parametrize("exif", ["stored", "apply"])
def test_outlines_fit_the_photographs_as_opencv_turns_them(tmp_path, out, client, sled, exif):
    rgb, truth = synthetic_lesion(2, 320, 240)
    (tmp_path / "in").mkdir()
    for tag, kind in ((3, "JPEG"), (6, "JPEG"), (8, "TIFF")):
        tags = Image.Exif()
        tags[274] = tag
        (tmp_path / f"in/{tag}.{kind}").write_bytes(encoded(as_stored(rgb, tag), kind, exif=tags))
    cluster = ("--cluster", client.scheduler.address)
    sled("run", tmp_path / "in", "--out", out, "--exif", exif, *cluster)
    for kind, name in (("coco", "c.json"), ("yolo", "yolo"), ("masks", "masks")):
        said = sled("export", out, "--format", kind, "--to", tmp_path / name, *cluster)
        assert "Turned by an EXIF tag (3)" in said
        assert "3 unchanged" in sled("import", out, tmp_path / name, *cluster)
    for mask in masks_of(COCO(tmp_path / "c.json")).values():
        assert jaccard(mask, truth) > 0.85
    for photo in tmp_path.glob("yolo/images/*/*"):
        assert np.abs(cv2.imread(photo)[..., ::-1] - rgb.astype(int)).mean() < 5
        line = next(tmp_path.glob(f"yolo/labels/*/{photo.stem}.txt")).read_text()
        corners = np.array(line.split()[1:], float).reshape(-1, 2) * (320, 240)
        assert (
            jaccard(supervision.polygon_to_mask(corners.round().astype(int), (320, 240)), truth)
            > 0.85
        )


def test_yolo_is_a_folder_to_train_on(export, archive, out, tmp_path):
    edit_mask(out, "ISIC_0000004", TWO)
    export("masks", "final")
    assert "train: 3 images, 3 groups\n  val: 1 image" in export("yolo", "yolo")
    examples = [
        example for part in ("train", "val") for example in read_yolo(tmp_path / "yolo", part)
    ]
    assert sorted(len(lesions) for _, _, lesions in examples) == [0, 1, 1, 2]
    for path, photo, lesions in examples:
        name = path.rpartition("/")[2]
        assert np.array_equal(photo[..., ::-1], pixels(archive / "images" / name))
        final = pixels(tmp_path / "final" / name.replace(".png", "_segmentation.png")) > 0
        # It adds the pixels of a polygon's edge, which is much in so small a picture.
        assert not len(lesions) or jaccard(lesions.mask.any(axis=0), final) > 0.93
    (tmp_path / "yolo/labels/train.cache").touch()
    export("yolo", "yolo", "--overwrite")
    next(tmp_path.glob("yolo/labels/*/*1.txt")).write_text("0 0 0 1 0 1 1\n")
    assert "something other" in export("yolo", "yolo", "--overwrite", status=2)


def test_a_patient_stays_in_one_part(many, out, client, sled, tmp_path):
    rows = (f"ISIC_{number:07},P{number % 9}" for number in range(27))
    (tmp_path / "t.csv").write_text("\n".join(["image,patient", *rows]))
    run_job(many, out, client=client, limit=27, metadata=tmp_path / "t.csv")
    command = ("export", out, "--format", "yolo", "--cluster", client.scheduler.address)
    sled(*command, "--to", tmp_path / "yolo", "--group", "patient")
    validation = [int(path.stem[5:]) % 9 for path in tmp_path.glob("yolo/images/val/*")]
    assert (len(validation), len(set(validation))) == (6, 2)
    said = sled(*command, "--to", tmp_path / "one", "--group", "source_folder", "--new-split")
    assert "val lacks any image" in said


def test_a_polygon_with_thousands_of_pinholes_is_exact_and_its_slits_are_short():
    mask = rectangle((700, 700), 10, 10, 690, 690)
    mask[12:688:5, 12:688:5] = False
    (lesion,) = lesions_in(mask)
    polygon = lesion.polygon()
    drawn = np.zeros_like(mask)
    fill_polygon(drawn, polygon)
    assert np.array_equal(drawn, mask)
    assert np.abs(np.diff(polygon, axis=0)).sum() < 25 * 136**2
