"""A set's masks are read one way, and one file's look never decides."""

import numpy as np
import pytest

from sled_dask import ImageError
from sled_dask.labels.encoding import learn_encoding
from tests.helpers import encoded, jaccard, make_archive, pixels, record_in, rows_in
from tests.internals import Location, read_truth, synthetic_lesion

USUAL = [synthetic_lesion(seed, 200, 150)[1] for seed in range(4)]
LARGE = np.hypot(*(np.mgrid[:150, :200] - [[[60]], [[80]]])) < 125
PINHOLE = np.arange(150 * 200).reshape(150, 200) != 75 * 200 + 100
EMPTY = LARGE & False


def painted(lesion, background):
    return lambda truth: np.where(truth[..., None], lesion, background).astype(np.uint8).squeeze()


def with_clear_column(truth):
    return np.dstack([painted(255, 0)(truth)] * 3 + [np.ones_like(truth) * (np.arange(200) > 0)])


FORMS = {
    "plain": painted(255, 0),
    "black on white": painted(0, 255),
    "viridis": painted((253, 231, 36), (68, 1, 84)),
    "white on blue": painted((255, 255, 255), (0, 0, 128)),
    "red on white": painted((255, 0, 0), (255, 255, 255)),
    "a clear column": lambda truth: with_clear_column(truth) * np.uint8([1, 1, 1, 255]),
    "white on clear": painted((255, 255, 255, 255), (255, 255, 255, 0)),
}


def write_set(folder, pictures, kind="PNG"):
    paths = [folder / f"{number}.png" for number in range(len(pictures))]
    for path, picture in zip(paths, pictures, strict=True):
        path.write_bytes(encoded(picture, kind))
    return [Location(str(path)) for path in paths]


def read_set(masks):
    encoding = learn_encoding(masks)
    return [read_truth(mask, encoding=encoding).mask for mask in masks]


@pytest.mark.parametrize("form", FORMS)
def test_large_and_empty_lesions_are_read_like_the_rest(tmp_path, form):
    truths = [LARGE, *USUAL, EMPTY]
    masks = write_set(tmp_path, list(map(FORMS[form], truths)))
    assert np.array_equal(read_set(masks), truths)


def test_one_pixel_inverts_no_plain_mask(tmp_path):
    assert np.array_equal(read_set(write_set(tmp_path, [FORMS["plain"](PINHOLE)])), [PINHOLE])


@pytest.mark.parametrize("form", ["viridis", "red on white"])
def test_small_colour_jpegs_are_no_photographs(tmp_path, form):
    masks = write_set(tmp_path, list(map(FORMS[form], USUAL)), "JPEG")
    assert min(map(jaccard, read_set(masks), USUAL)) > 0.95


@pytest.mark.parametrize("forms", [("plain", "black on white"), ("black on white", "plain")])
def test_a_file_against_its_set_fails_and_says_how(tmp_path, forms):
    usual, odd = map(FORMS.get, forms)
    masks = write_set(tmp_path, [odd(USUAL[0]), *map(usual, USUAL)])
    with pytest.raises(ImageError, match=r"0.png: this set's masks have \d+ for skin.*inverted"):
        read_set(masks)


def test_the_encoding_is_said_once_and_is_stored(tmp_path, out, command):
    archive = make_archive(tmp_path / "set", 3)
    for path in archive.glob("masks/*"):
        path.write_bytes(encoded(~pixels(path)))
    assert command("run", archive, "--out", out).count("The masks have 255 for skin") == 1
    assert record_in(out)["encoding"]["skin"] == [255]
    assert min(row["jaccard"] for row in rows_in(out).values()) > 0.8


def test_masks_with_a_class_for_a_ruler_ask_which_is_lesion(archive, out, command):
    for path in archive.glob("masks/*"):
        classes = np.where(pixels(path), 1, 4).astype(np.uint8)
        classes[:15], classes[-15:] = 2, 3
        path.write_bytes(encoded(classes))
    assert "values 1, 2, 3, 4. Say which" in command("run", archive, "--out", out, status=2)
    command("run", archive, "--out", out, "--truth-values", 1)
    assert min(row["jaccard"] for row in rows_in(out).values()) > 0.75


def test_truth_of_other_images_gets_a_warning(archive, out, client, sled):
    command = ("run", archive, "--out", out, "--cluster", client.scheduler.address)
    assert "Warning" not in sled(*command)
    for path in archive.glob("masks/*"):
        path.write_bytes(encoded(np.roll(pixels(path), 40, axis=1)))
    assert "the truth is probably paired or read wrongly" in sled(*command)
    assert "probably paired or read wrongly" in (out / "report.html").read_text()


@pytest.mark.parametrize(
    ("forms", "scores"),
    [
        ([lambda truth: (truth * np.linspace(40, 76, 200)).astype(np.uint8)] * 4, [0] * 4),
        ([FORMS["black on white"], *[FORMS["plain"]] * 3], [0, 1, 1, 1]),
        ([FORMS["black on white"]] * 4, [1] * 4),
        ([FORMS["viridis"]] * 4, [1] * 4),
    ],
    ids=["faint", "one inverted", "all inverted", "all in colours"],
)
def test_predictions_get_no_help_unless_all_show_it(command, tmp_path, out, forms, scores):
    for name, pictures in (("truth", USUAL), ("unet", map(lambda f, t: f(t), forms, USUAL))):
        (tmp_path / name).mkdir()
        write_set(tmp_path / name, list(pictures))
    said = command("evaluate", tmp_path / "unet", "--truth", tmp_path / "truth", "--out", out)
    assert [row["jaccard"] for row in rows_in(out).values()] == scores
    assert ("In the predictions: The masks have" in said) == all(scores)
