"""What `segment` takes, and what it says of the rest."""

import io

import numpy as np
import pytest

from sled_dask import ImageError, segment
from tests.helpers import encoded
from tests.internals import synthetic_lesion

RGB = synthetic_lesion(0, 160, 120)[0]


def test_bytes_and_open_files_give_the_mask_of_the_path(tmp_path):
    path = tmp_path / "large.jpg"  # so large that it is decoded reduced
    path.write_bytes(content := encoded(synthetic_lesion(0, 1600, 1200)[0], "JPEG"))
    expected = segment(path).mask
    with path.open("rb") as file:
        for given in (content, bytearray(content), np.void(content), io.BytesIO(content), file):
            assert np.array_equal(segment(given).mask, expected)
        with pytest.raises(ImageError, match=r"large.jpg.*seek"):
            segment(file)
    with path.open() as file, pytest.raises(ImageError, match="'rb'"):
        segment(file)


@pytest.mark.parametrize(
    ("given", "advice"),
    [
        (RGB.transpose(2, 0, 1), r"moveaxis"),
        (RGB[None, ..., 0], r"moveaxis"),
        (np.stack([RGB] * 6), r"images\[0\]\)$"),
        (np.stack([RGB[..., 0]] * 6), r"images\[0\]\)$"),
        (RGB.transpose(2, 0, 1)[None], r"images\[0\].*moveaxis"),
        ([RGB, RGB[:50]], r"images\[0\]"),
        (["a.jpg", "b.jpg"], r"images\[0\]"),
        (np.frombuffer(encoded(RGB), np.uint8), "tobytes"),
        (b"no picture", "the given bytes"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_error_says_what_to_pass(given, advice):
    with pytest.raises(ImageError, match=advice):
        segment(given)


def test_the_overlay_differs_from_the_image_only_along_the_outline():
    picture = RGB.copy()
    result = segment(picture)
    picture[:] = 0
    changed = (np.asarray(result.overlay()) != RGB).any(axis=2)
    assert changed[result.mask != np.roll(result.mask, 1, axis=1)].mean() > 0.9
    assert changed.mean() < 0.1
