"""Every way of picture one outline gives that outline, or a failure that names the way forward."""

import io

import cv2
import numpy as np
import pytest
from PIL import Image

from sled_dask import ImageError, Settings, UsageError, run_job, segment
from sled_dask.io.orientation import as_displayed
from sled_dask.labels.encoding import MaskEncoding
from tests.helpers import encoded, jaccard, pixels, rows_in, tiff
from tests.internals import Location, as_stored, dilate, read_mask, read_truth, synthetic_lesion

RGB, TRUTH = synthetic_lesion(2, 320, 240)
ONES, RIGHT = TRUTH.astype(np.uint8), np.arange(320) > 160
BAND, SOFT = dilate(TRUTH, 2) & ~TRUTH, cv2.GaussianBlur(TRUTH.astype(float), (0, 0), 1.5)


def painted(lesion, background, where=TRUTH):
    return np.where(where[..., None], lesion, background).astype(np.uint8)


def voc():
    image = Image.fromarray(np.where(BAND, 255, ONES).astype(np.uint8))
    image.putpalette([0, 0, 0, 128, 0, 0, *[0] * 759, 224, 224, 192])
    return image


#: Each with the values that the command lists, and those of the lesion.
SEVERAL = {
    "classes": (encoded(ONES + ONES * RIGHT), "0, 1, 2", (1, 2)),
    "dark greys": (encoded(ONES * (38 + 37 * RIGHT).astype(np.uint8)), "0, 38, 75", (38, 75)),
    "void border": (encoded(np.where(BAND, 255, ONES).astype(np.uint8)), "0, 1, 255", (1,)),
    "void in a palette": (encoded(voc()), "0, 1, 255", (1,)),
    "grey border": (encoded(np.where(BAND, 128, ONES * 255).astype("u1")), "0, 128, 255", (255,)),
    "colours": (
        encoded(np.where(RIGHT[:, None], painted((0, 128, 0), 0), painted((128, 0, 0), 0))),
        r"0, \(0, 128, 0\), \(128, 0, 0\)",
        (128,),
    ),
}
EXACT = {
    "classes from 1": encoded(ONES + 1),
    "red on white": encoded(painted((255, 0, 0), 255)),
    "yellow on violet": encoded(painted((253, 231, 36), (68, 1, 84))),
    "black on white": encoded(255 - ONES * 255),
    "black on clear": encoded(painted((0, 0, 0, 255), (255, 255, 255, 0))),
    "cut out": encoded(np.dstack([RGB, ONES * 255])),
    "12 bits": encoded(ONES.astype(np.uint16) * 4095),
    "white is zero": tiff(ONES * 255, photometric="miniswhite"),
    **{kind: tiff(ONES.astype(kind)) for kind in ("int16", "int64", "float64", "bool")},
}
NEAR = {
    "soft": encoded((SOFT * 255).astype(np.uint8)),
    "soft dark red": encoded((SOFT[..., None] * (128, 0, 0)).astype(np.uint8)),
    "soft floats": tiff(SOFT.astype(np.float32)),
    "soft 12 bits": encoded((SOFT * 4095).astype(np.uint16)),
    "jpeg": encoded(ONES * 255, "JPEG"),
    "jpeg of red": encoded(painted((128, 0, 0), 0), "JPEG"),
    "jpeg of blue on white": encoded(painted((0, 0, 255), 255), "JPEG"),
    "jpeg of grey on white": encoded(255 - ONES * 100, "JPEG"),
}


@pytest.fixture
def stored(tmp_path):
    def store(content):
        (tmp_path / "truth.png").write_bytes(content)
        return Location(str(tmp_path / "truth.png"))

    return store


@pytest.mark.parametrize("form", EXACT | NEAR)
def test_each_form_gives_the_outline(stored, form):
    mask = read_truth(stored((EXACT | NEAR)[form])).mask
    assert jaccard(mask, TRUTH) >= (1 if form in EXACT else 0.97)


@pytest.mark.parametrize("form", SEVERAL)
def test_with_more_than_two_values_the_user_chooses(stored, form):
    content, listed, values = SEVERAL[form]
    with pytest.raises(UsageError, match=f"values {listed}. Say which"):
        read_truth(stored(content))
    assert np.array_equal(read_truth(stored(content), values).mask, TRUTH)


def test_a_lesion_that_covers_most_of_the_rim_is_not_inverted(stored):
    wide = np.hypot(*(np.mgrid[:240, :320] - [[[120]], [[160]]])) < 185
    for content in (wide, painted((255, 0, 0), 255, wide), wide + np.uint8(1)):
        assert np.array_equal(read_truth(stored(encoded(content))).mask, wide)


def test_a_prediction_is_never_inverted_and_may_be_faint(stored):
    assert np.array_equal(read_mask(stored(EXACT["black on white"])), ~TRUTH)
    assert not read_mask(stored(encoded(RGB[..., 0] // 4))).any()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (RGB[..., 0] // 4, "as no lesion"),
        (RGB, "like a photograph"),
    ],
)
def test_a_doubtful_truth_fails_and_names_its_values(stored, content, words):
    with pytest.raises(ImageError, match=f"truth.png: .*{words}.*--truth-values"):
        read_truth(stored(encoded(content)), encoding=MaskEncoding(lesion=((255,),)))


@pytest.mark.long
def test_truth_values_settle_it_and_rescore_a_finished_run(archive, out, client, sled):
    path = archive / "masks/ISIC_0000000_segmentation.png"
    command = ("run", archive, "--limit", 1, "--out", out, "--cluster", client.scheduler.address)
    sled(*command)
    plain = rows_in(out)["ISIC_0000000"]["jaccard"]
    path.write_bytes(
        encoded(np.where(pixels(path), 60 + 140 * (np.arange(160) > 80), 0).astype("u1"))
    )
    assert "0, 60, 200" in sled(*command, status=2)
    assert "1 mask kept" in sled(*command, "--truth-values", "60,200")
    assert rows_in(out)["ISIC_0000000"]["jaccard"] == plain
    assert "as no lesion" in sled(*command, "--truth-values", "3", status=1)


@pytest.mark.parametrize("tag", range(1, 9))
def test_turns_are_those_of_pillow(tag):
    from PIL import ImageOps

    exif = Image.Exif()
    exif[274] = tag
    shown = ImageOps.exif_transpose(Image.open(io.BytesIO(encoded(RGB, exif=exif))))
    assert np.array_equal(as_displayed(RGB, tag), shown)
    assert np.array_equal(as_stored(np.asarray(shown), tag), RGB)


@pytest.mark.parametrize("exif", ["stored", "apply"])
def test_truths_drawn_upright_are_turned_or_named(tmp_path, out, client, sled, exif):
    for tag in (3, 6):
        tags = Image.Exif()
        tags[274] = tag
        (tmp_path / f"tag{tag}.png").write_bytes(encoded(as_stored(RGB, tag), exif=tags))
        (tmp_path / f"tag{tag}_mask.png").write_bytes(encoded(TRUTH))
    said = sled(
        "run",
        tmp_path,
        "--out",
        out,
        "--exif",
        exif,
        "--overlays",
        "--cluster",
        client.scheduler.address,
    )
    rows, mask = rows_in(out), pixels(out / "masks/tag6_segmentation.png") > 0
    assert rows["tag6"]["jaccard"] > 0.85
    assert any("EXIF" in line and "tag3" in line for line in said.splitlines())
    assert np.array_equal(mask, segment(tmp_path / "tag6.png", Settings(exif=exif)).mask)
    assert pixels(out / "overlays/tag6_overlay.jpg").shape[:2] == mask.shape
    assert (mask.shape == TRUTH.shape) == (rows["tag3"]["jaccard"] > 0.85) == (exif == "apply")


def test_a_mask_that_discovery_missed_is_not_outlined(archive, out, client):
    (archive / "list.csv").write_text("image\nmasks/ISIC_0000000_segmentation.png\n")
    assert run_job(archive / "list.csv", out, client=client).failed == 1
    assert "a mask and not a photograph" in rows_in(out)["ISIC_0000000_segmentation"]["error"]


@pytest.mark.long
def test_real_truths_read_as_the_official_scorer_reads_them(data):
    for path in sorted(data.glob("*/masks/*"))[::5]:
        official = np.asarray(Image.open(path).convert("L")) > 128
        assert np.array_equal(read_truth(Location(str(path))).mask, official), path
