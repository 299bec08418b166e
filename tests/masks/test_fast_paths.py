"""Each quick way with large pictures against the plain one."""

import io
import zlib

import cv2
import imagecodecs
import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image
from scipy import ndimage

from sled_dask import ImageError, Settings, run_job, segment
from sled_dask.io.decoding import photo_for
from sled_dask.masks import png, runs, spans
from sled_dask.masks.png import unfilter
from sled_dask.masks.spans import Spans, enlarged
from tests.helpers import encoded, jaccard, pixels
from tests.internals import Location, synthetic_lesion, to_input_size

seeds, sides = st.integers(0, 10**6), st.integers(1, 40)


@given(seeds, sides, sides)
def test_a_written_mask_is_an_ordinary_png(seed, height, width):
    mask = np.random.default_rng(seed).random((height, width)) < 0.5
    content = png.encode_mask(mask)
    image = Image.open(io.BytesIO(content))
    assert image.mode == "L"
    assert np.array_equal(image, mask * 255)
    assert np.array_equal(imagecodecs.png_decode(content), mask * 255)


@given(seeds, sides, sides, st.sampled_from(["none", "sub", "up", "avg", "paeth", "all"]))
def test_grey_pngs_decode_as_libpng_wrote_them(seed, height, width, name):
    grey = np.random.default_rng(seed).integers(256, size=(height, width), dtype=np.uint8)
    content = imagecodecs.png_encode(grey, filter=imagecodecs.PNG.FILTER[name.upper()])
    assert np.array_equal(png.decode_grey(content), grey)


def test_any_damage_is_left_to_the_full_decoder(monkeypatch):
    content = png.encode_mask(np.eye(9, dtype=bool))
    for at in range(len(content)):
        assert png.decode_grey(content[:at]) is None
        assert png.decode_grey(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :]) is None
    taller = content[12:20] + (10).to_bytes(4) + content[24:29]
    assert (
        png.decode_grey(content[:12] + taller + zlib.crc32(taller).to_bytes(4) + content[33:])
        is None
    )
    monkeypatch.setattr(png, "MOST_PIXELS", 80)
    assert png.decode_grey(content) is None


def test_unfiltering_vectorises():
    fresh = numba.njit("(u1[:, ::1],)", error_model="numpy")(unfilter.py_func)
    assert " x i8> " in fresh.inspect_llvm(fresh.signatures[0])


@given(seeds, sides, sides)
def test_spans_give_back_the_mask_and_its_runs(seed, height, width):
    mask = np.random.default_rng(seed).random((height, width)) < 0.5
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spans, "STRIP", 3)
        found = Spans.of(mask)
    assert np.array_equal(found.mask(), mask)
    assert np.array_equal(found.runs(), runs.find_runs(mask.astype(np.int16)))
    assert np.array_equal(Spans.of_runs(mask.shape, found.runs()).edges, found.edges)


@given(seeds, sides, sides, st.sampled_from([0, 0.1, 0.5, 0.9, 1]))
def test_spans_count_as_pixels_do(seed, height, width, share):
    mask, truth = np.random.default_rng(seed).random((2, height, width)) < share
    assert Spans.of(mask).area == mask.sum()
    assert Spans.of(mask).overlap(Spans.of(truth)) == (mask & truth).sum()


@given(seeds, sides, sides, st.integers(1, 900), st.integers(1, 900))
def test_the_outline_is_where_opencv_resizes_to_over_half(seed, rows, columns, height, width):
    levels = np.random.default_rng(seed).choice(np.uint8([0, 90, 127, 128, 255]), (rows, columns))
    found = enlarged(levels, (height, width), (slice(None), slice(None)))
    assert np.array_equal(found.edges, Spans.of(cv2.resize(levels, (width, height)) > 127).edges)


@given(seeds, st.integers(8, 200), st.integers(8, 200))
def test_enlarging_equals_filling_and_labelling_every_pixel(seed, height, width):
    region = np.random.default_rng(seed).random((20, 25)) < 0.55
    plain, view = np.zeros((height + 3, width + 2), bool), (slice(3, None), slice(2, None))
    plain[view] = (
        cv2.resize(cv2.GaussianBlur(region * np.uint8(255), (3, 3), 0), (width, height)) > 127
    )
    labels = ndimage.label(ndimage.binary_fill_holes(plain))[0]
    expected = (labels > 0) & (labels == np.bincount(labels[labels > 0], minlength=1).argmax())
    assert np.array_equal(to_input_size(region, plain.shape, view).mask(), expected)


@pytest.fixture(scope="module")
def large(tmp_path_factory):
    path = tmp_path_factory.mktemp("large") / "large.jpg"
    path.write_bytes(encoded(cv2.resize(synthetic_lesion(4, 900, 600)[0], (3003, 2001)), "JPEG"))
    return path


def test_a_reduced_decoding_gives_the_jobs_mask_and_nearly_the_arrays(large, out, client):
    assert photo_for(Location(str(large)), Settings()).pixels.shape == (501, 751, 3)
    assert photo_for(Location(str(large)), Settings.preset("paper")).pixels.shape[0] == 2001
    run_job(large, out, client=client, overlays=True)
    mask = segment(large).mask
    assert np.array_equal(pixels(out / "masks/large_segmentation.png") > 0, mask)
    assert jaccard(mask, segment(pixels(large)).mask) > 0.98


def test_a_cut_jpeg_fails_at_a_reduced_scale_too(large, tmp_path):
    (tmp_path / "cut.jpg").write_bytes(large.read_bytes()[:-2000])
    with pytest.raises(ImageError, match="cut short"):
        segment(tmp_path / "cut.jpg")


def test_a_photograph_is_opened_once_even_for_an_overlay(large, out, sled, monkeypatch):
    opened, open_ = [], Location.open
    monkeypatch.setattr(Location, "open", lambda self: opened.append(self.name) or open_(self))
    (large.parent / "list.csv").write_text("image\nlarge.jpg\n")
    sled("run", large.parent / "list.csv", "--out", out, "--overlays")
    assert opened.count("large.jpg") == 1
    assert pixels(out / "overlays/large_overlay.jpg").shape == (501, 751, 3)
