import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import ndimage

from benchmarks.simulated import ROOMS, after_clicks, rough_box
from sled_dask import Settings, UsageError, segment
from tests.helpers import jaccard
from tests.internals import synthetic_lesion
from tests.method.test_hard_pictures import FAIR, X, Y, picture

RGB, TRUTH = synthetic_lesion(3, 200, 150)
CENTRAL, ASIDE = np.hypot(X - 200, Y - 150) < 50, np.hypot(X - 70, Y - 70) < 35
TWO = np.where(
    X[..., None] < 125, picture(FAIR, (190, 140, 120), ASIDE), picture(FAIR, (90, 60, 50), CENTRAL)
)


@pytest.mark.parametrize("preset", ["default", "paper"])
def test_a_box_picks_the_other_lesion_and_trains_the_forests_on_the_rest(preset):
    assert jaccard(segment(TWO, preset).mask, CENTRAL) > 0.7
    result = segment(TWO, preset, box=rough_box(ASIDE, np.random.default_rng(0)))
    assert jaccard(result.mask, ASIDE) > 0.88
    for scale in result.scales:
        height, width = scale.labels.shape
        assert not scale.lesion[scale.labels[height // 2, width // 2]]


@pytest.mark.parametrize("room", ROOMS)
def test_room_in_a_box_stays_skin(room):
    box = rough_box(CENTRAL, np.random.default_rng(1), room)
    assert jaccard(segment(TWO, box=box).mask, CENTRAL) > 0.88


def test_a_tight_box_takes_in_a_pale_margin():
    whole = np.hypot(X - 200, Y - 150) < 80
    core = picture(FAIR, (90, 60, 50), CENTRAL)
    pixels = np.where(CENTRAL[..., None], core, picture(FAIR, (200, 155, 130), whole))
    assert jaccard(segment(pixels, box=(120, 70, 280, 230), tight=True).mask, whole) > 0.88


def test_clicks_pick_the_other_lesion():
    end, clicks = after_clicks(
        segment(TWO).mask, ASIDE, lambda points: segment(TWO, points=points).mask
    )
    assert end > 0.8 and clicks <= 3


def test_a_click_on_skin_makes_its_colour_less_of_an_outlier():
    before, after = (
        segment(TWO, points=points).score_map for points in (None, [(200, 150, False)])
    )
    assert after[72, 96] < before[72, 96]


places = st.tuples(st.integers(0, 199), st.integers(0, 149))


@settings(max_examples=40)
@given(st.dictionaries(places, st.booleans(), min_size=1, max_size=5), st.booleans())
def test_every_click_ends_on_its_side(clicks, boxed):
    points = [(*place, side) for place, side in clicks.items()]
    mask = segment(RGB, box=(0, 0, 200, 150) if boxed else None, points=points).mask
    assert [mask[y, x] for x, y, _ in points] == list(clicks.values())
    if len(points) == 1:
        assert ndimage.label(mask)[1] <= 1
        assert np.array_equal(ndimage.binary_fill_holes(mask), mask)


@pytest.mark.parametrize(
    "hints",
    [
        {"box": (3, 3, 4, 4)},
        {"box": (0, 0, 120, 90)},
        {"points": [(5, 5, 1)]},
        {"points": np.array([[5, 5, 0]])},
    ],
)
def test_hints_on_a_blank_picture_give_a_mask(hints):
    assert segment(np.zeros((90, 120, 3), np.uint8), **hints).mask.shape == (90, 120)


@pytest.mark.parametrize(
    ("hints", "cause"),
    [
        ({"tight": True}, "give the box too"),
        ({"box": (1, 2, 3)}, "left, top, right, bottom"),
        ({"box": (1, 2, 3, float("nan"))}, "left, top, right, bottom"),
        ({"box": (50, 10, 20, 40)}, "left < right"),
        ({"box": (0, 0, 150, 200)}, "200x150"),
        ({"points": (5, 5, True)}, "tuple or a list"),
        ({"points": [(5, 5)]}, "x, y, is_lesion"),
        ({"points": [(5, 5, "no")]}, "x, y, is_lesion"),
        ({"points": [(200, 5, True)]}, "outside the picture"),
        ({"points": [(5, 5, True), (5, 5, False)]}, "both lesion and skin"),
        ({"box": (9, 9, 50, 50), "points": [(5, 5, True)]}, "outside the box"),
        ({"box": (9, 9, 50, 50), "settings": Settings(method="kmeans")}, "several scales"),
    ],
)
def test_bad_hints_are_explained(hints, cause):
    with pytest.raises(UsageError, match=cause):
        segment(RGB, **hints)
