"""What leaves the machine holds the pictures and outlines, and nothing private beside them."""

import json
import re
import shutil
import zipfile

import cv2
import datasets
import numpy as np
import pandas as pd
import pytest
from PIL import Image, ImageCms, ImageOps, PngImagePlugin

from sled_dask import Settings, evaluate, open_run, run_job
from sled_dask.io.jpeg import stripped
from tests.helpers import IDS, encoded, files_in, jaccard, pixels, rows_in, write
from tests.internals import as_stored, synthetic_lesion

SECRET = "Wilhelmina"
PROFILE = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
RGB, TRUTH = synthetic_lesion(2, 160, 120)


def tagged(orientation):
    exif = Image.Exif()
    exif.update({0x010E: f"Patient {SECRET}", 0x013B: SECRET, 0x0112: orientation})
    exif.get_ifd(0x8825).update({1: "N", 2: (52.0, 31.0, 12.0), 27: SECRET})
    return exif


def phones_jpeg(tag, **options):
    """With the name in its EXIF, its XMP, a comment, another program's block and a trailer."""
    secret = SECRET.encode()
    about = {"exif": tagged(tag), "comment": secret, "xmp": secret, "icc_profile": PROFILE}
    content = encoded(as_stored(RGB, tag), "JPEG", **about, **options)
    block = b"\xff\xed" + (len(secret) + 2).to_bytes(2) + secret
    return content[:-2] + block + content[-2:] + secret


@pytest.fixture
def clinic(tmp_path, out, client):
    """A run of photographs with every kind of tag, in a folder that is named after the patient."""
    folder = tmp_path / SECRET / "photos"
    for tag in (1, 3, 6):
        write(folder / f"arm/{tag}.jpg", phones_jpeg(tag))
    texts = PngImagePlugin.PngInfo()
    texts.add_text("Author", SECRET)
    write(
        folder / "8.png",
        encoded(as_stored(RGB, 8), exif=tagged(8), pnginfo=texts, icc_profile=PROFILE),
    )
    run_job(folder, out, client=client)
    return folder


@pytest.mark.parametrize(
    "options", [{}, {"progressive": True}, {"restart_marker_rows": 1}, {"keep_rgb": True}]
)
def test_a_jpeg_keeps_its_pixels_profile_and_turn_and_nothing_else(tmp_path, options):
    content = phones_jpeg(6, **options)
    write(tmp_path / "before.jpg", content)
    write(tmp_path / "after.jpg", after := stripped(content, 6))
    assert SECRET.encode() not in after and len(after) < len(content)
    assert np.array_equal(pixels(tmp_path / "before.jpg"), pixels(tmp_path / "after.jpg"))
    with Image.open(tmp_path / "after.jpg") as image:
        assert (dict(image.getexif()), image.info["icc_profile"]) == ({0x0112: 6}, PROFILE)
    assert cv2.imread(tmp_path / "after.jpg").shape == RGB.shape


@pytest.mark.parametrize("kind", ["yolo", "coco", "labelme", "crops"])
def test_exported_photographs_have_no_metadata_and_look_the_same(
    clinic, out, tmp_path, client, kind
):
    to = tmp_path / "set"
    open_run(out).export(kind, to, client=client)
    assert not any(SECRET.encode() in content for content in files_in(to).values())
    photos = [*to.rglob("*.jpg"), *to.rglob("*.png")]
    assert len(photos) == 4
    for path in photos:
        with Image.open(path) as image, Image.open(next(clinic.rglob(f"{path.name[0]}.*"))) as own:
            assert image.info["icc_profile"] == PROFILE and set(image.getexif()) <= {0x0112}
            shown, expected = (np.asarray(ImageOps.exif_transpose(one)) for one in (image, own))
        if kind == "crops":
            assert cv2.matchTemplate(expected, shown, cv2.TM_SQDIFF_NORMED).min() < 1e-4
        else:
            assert np.array_equal(shown, expected)


@pytest.mark.parametrize("kind", ["yolo", "coco", "labelme"])
def test_a_label_finds_its_photograph_and_the_exported_copy(clinic, out, tmp_path, client, kind):
    to = tmp_path / "set"
    open_run(out).export(kind, to, client=client)
    copies = run_job([*to.rglob("*.jpg"), *to.rglob("*.png")], tmp_path / "copies", client=client)
    for path in list(clinic.rglob("*.*")):
        path.rename(path.with_stem(f"renamed-{path.stem}"))
    for run in (run_job(clinic, out, client=client).run, copies.run):
        assert run.import_labels(to, client=client) == {"unchanged": 4}


def test_nothing_names_a_folder_above_the_inputs(clinic, out, tmp_path, client, sled):
    private, shared = clinic.parent, tmp_path / "shared"
    write(clinic / "cut.jpg", phones_jpeg(1)[:3000])
    write(private / "loose.jpg", encoded(RGB[::-1], "JPEG"))
    write(private / "truth/1.png", encoded(TRUTH[:50]))
    with zipfile.ZipFile(private / "more.zip", "w") as archive:
        archive.writestr("leg/9.png", encoded(RGB[:, ::-1]))
    out = shutil.move(out, private / "out")
    inputs = [clinic, private / "loose.jpg", private / "more.zip"]
    run = run_job(inputs, out, truth=private / "truth", client=client).run
    write(private / "unet/3.png", encoded(as_stored(TRUTH, 3)))
    run.import_labels(private / "unet", as_="proposals", client=client)
    for kind, name in (("decisions", "d.csv"), ("measurements", "m.csv"), ("coco", "c.json")):
        run.export(kind, shared / name, client=client)
    sled("report", out)
    shutil.copy(out / "report.html", shared)
    for name, content in files_in(shared).items():
        assert SECRET.encode() not in content and tmp_path.name.encode() not in content, name
    assert "photos/cut.jpg: it is cut short" in (shared / "report.html").read_text()
    table = pd.read_csv(shared / "d.csv", index_col="image_id")
    assert list(table.source[["3", "loose", "9"]]) == [
        "photos/arm/3.jpg",
        "loose.jpg",
        "more/leg/9.png",
    ]
    assert table.reviewer["3"] == "unet"


def test_namesakes_of_like_inputs_stay_apart_in_a_coco_file(tmp_path, out, client):
    for number, name in enumerate(("a", "b")):
        write(tmp_path / name / "images/1.png", encoded(synthetic_lesion(number, 160, 120)[0]))
    run = run_job([tmp_path / "a/images", tmp_path / "b/images"], out, client=client).run
    run.export("coco", tmp_path / "c.json", client=client)
    images = json.loads((tmp_path / "c.json").read_text())["images"]
    assert [image["file_name"] for image in images] == ["1.png", "1__2.png"]
    assert run.import_labels(tmp_path / "c.json", client=client) == {"unchanged": 2}


LOADERS = {
    "Pillow": pixels,
    "Pillow, turning": lambda path: np.asarray(ImageOps.exif_transpose(Image.open(path))),
    "OpenCV": lambda path: cv2.imread(path, cv2.IMREAD_COLOR_RGB),
    "datasets": lambda path: np.asarray(
        datasets.Image().decode_example({"path": str(path), "bytes": None})
    ),
}


@pytest.mark.parametrize("exif", ["stored", "apply"])
def test_every_loader_turns_a_mask_with_its_photograph(clinic, out, tmp_path, client, exif):
    to = tmp_path / "masks"
    settings = Settings(exif=exif)
    run = run_job(clinic, out, settings=settings, overwrite=True, client=client).run
    run.export("masks", to, client=client)
    for photo in clinic.rglob("*.*"):
        for name, load in LOADERS.items():
            shown = load(photo)
            is_turned = shown.shape == RGB.shape and np.abs(shown - RGB.astype(int)).mean() < 5
            expected = TRUTH if is_turned else as_stored(TRUTH, int(photo.stem))
            mask = load(to / f"{photo.stem}_segmentation.png") > 0
            assert jaccard(np.atleast_3d(mask)[..., 0], expected) > 0.8, name
    assert run.import_labels(to, client=client) == {"unchanged": 4}
    assert run_job(clinic, out, truth=to, settings=settings, client=client).metrics["jaccard"] == 1
    assert not any(row["truth_reading"] for row in rows_in(out).values())
    assert evaluate(out, to, tmp_path / "scores", client=client).metrics["jaccard"] == 1


def test_an_incomplete_export_replaces_nothing_and_counts_what_it_wrote(export, archive, tmp_path):
    export("yolo", "set")
    whole = files_in(tmp_path / "set")
    for name in IDS[1:]:
        (archive / f"images/{name}.png").unlink()
    said = export("yolo", "set", "--overwrite", status=1)
    assert "stays as it is" in said and "train:" not in said
    assert files_in(tmp_path / "set") == whole and not list(tmp_path.glob("*set-aside*"))
    said = export("yolo", "part", status=1)
    assert sorted(re.findall(r"(?:train|val): (\d)", said)) == ["0", "1"]


@pytest.mark.parametrize(
    "words",
    [
        "run archive --out s3://derm/out",
        "run archive --write-manifest gs://derm/pairs.csv",
        "run --job job.toml",
        "export out --format decisions --to s3://derm/d.csv",
        "evaluate out --truth archive/masks --out abfs://derm/scores",
        "learn out --to s3://derm/a.model",
        "explain --out https://derm/a.png",
    ],
)
def test_a_url_is_no_place_to_write(rerun, tmp_path, sled, monkeypatch, words):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "job.toml", "inputs = 'archive'\nout = 's3://derm/out'")
    assert re.search(r"\w+://derm/\S+ is a web address", sled(*words.split(), status=2))
    assert not list(tmp_path.glob("*:"))


@pytest.mark.parametrize("kind", ["yolo", "coco", "labelme"])
def test_exported_shapes_agree_with_exported_masks(clinic, out, tmp_path, client, kind):
    shapes, masks = tmp_path / "shapes", tmp_path / "masks"
    open_run(out).export(kind, shapes, client=client)
    open_run(out).export("masks", masks, client=client)
    for number, sides in enumerate([(shapes, masks), (masks, shapes)]):
        evaluate(*sides, tmp_path / str(number), client=client)
        scores = [row["jaccard"] for row in rows_in(tmp_path / str(number)).values()]
        assert len(scores) == 4 and min(scores) > 0.95


def test_a_prediction_on_its_side_is_not_stretched(tmp_path, client):
    write(tmp_path / "truth/a.png", encoded(TRUTH))
    write(tmp_path / "theirs/a.png", encoded(as_stored(TRUTH, 6)))
    evaluate(tmp_path / "theirs", tmp_path / "truth", tmp_path / "s", resize=True, client=client)
    assert "an EXIF tag may have turned" in rows_in(tmp_path / "s")["a"]["error"]


def test_a_manifest_above_the_data_names_no_folder_between(clinic, tmp_path, client):
    truth = clinic.parent / "truth/1.png"
    write(truth, encoded(TRUTH[:50]))
    write(tmp_path / "list.csv", f"image,truth\n{clinic}/arm/1.jpg,{truth}\n{clinic}/8.png,\n")
    run = run_job(tmp_path / "list.csv", tmp_path / "listed", client=client).run
    for kind, name in (("decisions", "d.csv"), ("measurements", "m.csv"), ("coco", "c.json")):
        run.export(kind, tmp_path / "shared" / name, client=client)
    shutil.copy(tmp_path / "listed/report.html", tmp_path / "shared")
    for name, content in files_in(tmp_path / "shared").items():
        assert SECRET.encode() not in content, name
    assert list(pd.read_csv(tmp_path / "shared/d.csv").source) == ["arm/1.jpg", "8.png"]
