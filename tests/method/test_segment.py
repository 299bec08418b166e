import dataclasses
import subprocess
import sys

import cv2
import numpy as np
import pytest
from scipy import ndimage

from sled_dask import ImageError, Settings, UsageError, segment
from tests.helpers import jaccard
from tests.internals import synthetic_lesion

RGB, TRUTH = synthetic_lesion(3)
SMALL_PAPER = {"width": 256, "height": 192, "scales": "200,400"}
NOISE = np.random.default_rng(0).normal(size=(90, 120, 3))
ODD = {
    "black": np.zeros((90, 120, 3), np.uint8),
    "white": np.full((90, 120, 3), 255, np.uint8),
    "flat": np.full((90, 120, 3), (200, 150, 130), np.uint8),
    "bare skin": (NOISE * 3 + (200, 150, 130)).astype(np.uint8),
    "noise": (NOISE * 80 + 128).clip(0, 255).astype(np.uint8),
    "tiny": RGB[::48, ::64],
    "sliver": RGB[190:198],
    "one bright dot": np.pad(np.full((2, 2, 3), 255, np.uint8), ((40, 40), (40, 40), (0, 0))),
    "stripes": np.tile(np.arange(120, dtype=np.uint8) // 3 % 2 * 255, (90, 1)),
}


@pytest.mark.parametrize(
    "settings",
    [
        Settings(),
        Settings.preset("paper"),
        Settings.preset("paper", scales=400),
        Settings(backend="scikit", scales="200,400"),
        Settings(detector="ocsvm"),
        *(
            Settings.preset("paper", method=method, **SMALL_PAPER)
            for method in ("kmeans", "ncut", "specwrsc", "sp-merging")
        ),
    ],
    ids=lambda settings: (
        f"{settings.method}-{settings.detector}-{settings.backend}-{len(settings.scales)}"
    ),
)
def test_a_lesion_with_hair_and_a_vignette_is_outlined(settings):
    result = segment(RGB, settings)
    assert jaccard(result.mask, TRUTH) > 0.8
    assert ndimage.label(result.mask)[1] == 1
    assert [scale.scale for scale in result.scales] == list(settings.scales)


@pytest.mark.parametrize("detector", ["ecod", "knn"])
def test_other_detectors_score_the_lesion_higher(detector):
    scores = segment(RGB, Settings(detector=detector, scales="200,300")).score_map
    lesion = cv2.resize(TRUTH.view(np.uint8), scores.shape[::-1]) > 0
    assert scores[lesion].mean() > 1.5 * scores[~lesion].mean()


def test_one_scale_ends_at_the_bisection():
    (scale,) = segment(RGB, Settings.preset("paper", scales=400)).scales
    assert np.array_equal(scale.scores, scale.lesion)


@pytest.mark.parametrize("name", ODD)
@pytest.mark.parametrize(
    "settings",
    [
        Settings(),
        Settings.preset("paper", **SMALL_PAPER),
        Settings(method="ncut"),
        Settings(scales="10,3000", width=64, height=64),
    ],
    ids=["default", "paper", "ncut", "extreme"],
)
def test_odd_pictures_give_a_mask_and_no_nan(name, settings):
    result = segment(ODD[name], settings)
    assert result.mask.shape == ODD[name].shape[:2]
    assert np.isfinite(result.score_map).all()
    assert 0 <= result.confidence <= 1


@pytest.mark.parametrize("name", ["black", "white", "flat", "bare skin"])
def test_a_picture_without_a_lesion_is_flagged(name):
    assert segment(ODD[name]).needs_review
    assert not segment(RGB).needs_review


@pytest.mark.parametrize("size", [(224, 224), (300, 600), (2400, 1600)])
def test_size_and_aspect_do_not_matter(size):
    resized = cv2.resize(RGB, size, interpolation=cv2.INTER_AREA)
    assert (
        jaccard(cv2.resize(segment(resized).mask.view(np.uint8), (512, 384)) > 0, segment(RGB).mask)
        > 0.93
    )


def test_pixel_types_give_one_mask():
    for same in (
        RGB / 255,
        RGB.astype(np.uint16) * 257,
        np.dstack([RGB, RGB[..., 0]]),
        np.asfortranarray(RGB),
    ):
        assert np.array_equal(segment(same).mask, segment(RGB).mask)


def test_the_seed_decides_the_forest():
    first, again, other = (segment(RGB, Settings(seed=seed)).score_map for seed in (1, 1, 2))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (RGB[:1, :1], "too small"),
        (RGB[..., :2], "shape"),
        (RGB * 1.0, "0 to 1"),
        (RGB * np.nan, "0 to 1"),
        (RGB.astype(int), "int64"),
    ],
)
def test_bad_arrays_are_refused(bad, cause):
    with pytest.raises(ImageError, match=cause):
        segment(bad)


@pytest.mark.long
def test_segment_needs_no_dask_and_help_needs_no_numpy():
    program = (
        "import sys, sled_dask.cli.main; assert 'numpy' not in sys.modules\n"
        "import numpy; sled_dask.segment(numpy.zeros((9, 9, 3), 'uint8'))\n"
        "assert not {'dask', 'distributed', 'zarr'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", program]).returncode == 0


@pytest.mark.parametrize(
    "changes",
    [
        {"scales": "700:200:50"},
        {"scales": "2:7:0"},
        {"scales": [5]},
        {"scales": []},
        {"trees": 0},
        {"trees": True},
        {"seed": 1.5},
        {"spatial_limit": float("nan")},
        {"backend": "gpu"},
        {"charts": "no"},
        {"tres": 3},
    ],
)
def test_bad_settings_are_refused_by_name(changes):
    with pytest.raises(UsageError, match=next(iter(changes)).rstrip("s")):
        Settings.preset(**changes)


def test_settings_are_frozen_and_round_trip():
    settings = Settings.preset("paper")
    assert settings.scales == tuple(range(200, 701, 50))
    assert Settings(**settings.to_dict()) == settings
    with pytest.raises(dataclasses.FrozenInstanceError):
        settings.seed = 1
