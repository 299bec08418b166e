"""The geometry of the tools."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage

from sled_dask import Settings, UsageError
from sled_dask.method.segment import analyse
from sled_dask.review.page import tools
from tests.helpers import A, jaccard
from tests.internals import canvas_shape, finely_resized, mask_of, rings_of
from tests.method.test_hard_pictures import FAIR, picture
from tests.person import Person, decided_mask, drawn

Y, X = np.ogrid[:300, :400]
LARGE = np.hypot(X - 120, Y - 150) < 80
SMALL = np.hypot(X - 320, Y - 150) < 20
PHOTO = picture(FAIR, (90, 60, 50), LARGE | SMALL)
ON_BOTH = tools.Editor(LARGE.shape, lambda: analyse(PHOTO, Settings()))


def blobs(seed, shape):
    return ndimage.gaussian_filter(np.random.default_rng(seed).normal(size=shape), seed % 4) > 0


@given(st.integers(0, 999))
def test_rings_hold_any_mask_exactly(seed):
    mask = blobs(seed, (40, 50))
    assert np.array_equal(mask_of(rings_of(mask), mask.shape), mask)


@pytest.mark.parametrize("shape", [(72, 96), (450, 600), (767, 1022)])
def test_the_canvas_changes_no_pixel_of_a_smaller_photographs_mask(shape):
    mask = finely_resized(blobs(3, (60, 80)), shape)
    assert np.array_equal(finely_resized(finely_resized(mask, canvas_shape(shape)), shape), mask)


@pytest.mark.parametrize("shape", [(1500, 1000), (4000, 6000)])
def test_the_canvas_keeps_a_larger_photographs_mask_closely(shape):
    mask = finely_resized(blobs(3, (60, 80)), shape)
    assert (finely_resized(finely_resized(mask, canvas_shape(shape)), shape) != mask).mean() < 0.005


@pytest.mark.parametrize("steps", [-3, 4])
def test_each_lesion_moves_by_a_share_of_its_own_radius(steps):
    moved = tools.Offset(steps).apply(LARGE | SMALL, None)
    for side, before in ((X < 260, LARGE), (X >= 260, SMALL)):
        assert (moved & side).sum() / before.sum() == pytest.approx(1.08 ** (2 * steps), rel=0.07)


@given(st.floats(0, 2 * np.pi), st.floats(35, 110))
def test_a_click_ends_on_its_other_side_and_leaves_the_far_side_alone(angle, radius):
    x, y = int(120 + radius * np.cos(angle)), int(150 + radius * np.sin(angle))
    after = tools.Click((x, y)).apply(LARGE | SMALL, ON_BOTH)
    assert after[y, x] != LARGE[y, x]
    is_far = (X - 120) * np.cos(angle) + (Y - 150) * np.sin(angle) < -35
    assert np.array_equal(after[is_far | SMALL], (LARGE | SMALL)[is_far | SMALL])
    assert ndimage.label(after)[1] == 2


def test_a_click_in_the_middle_removes_a_lesion_but_never_the_last():
    assert np.array_equal(tools.Click((320, 150)).apply(LARGE | SMALL, None), LARGE)
    with pytest.raises(UsageError, match="where the border should be"):
        tools.Click((120, 150)).apply(LARGE, None)


def test_an_outline_around_the_whole_rim_is_not_inverted(rerun, out):
    mask = np.ones((120, 160), bool)
    mask[50:70, 70:90] = False
    Person(out).decide(A, "accepted", draft=drawn(mask))
    assert np.array_equal(decided_mask(out, A), mask)


def test_wider_leaves_a_hole_and_ends_in_plain_words():
    hole = np.hypot(X - 120, Y - 150) < 5
    wider = tools.Offset(5).apply(LARGE & ~hole, None)
    assert np.array_equal(wider, tools.Offset(5).apply(LARGE, None) & ~hole)
    with pytest.raises(UsageError, match="goes no further"):
        tools.Offset(31).apply(SMALL, None)


def test_a_far_click_adds_a_lesion_that_is_apart_or_changes_nothing():
    core = np.hypot(X - 120, Y - 150) < 15
    with pytest.raises(tools.NeedsBoxError):
        tools.Click((180, 150)).apply(core, ON_BOTH)
    added = tools.Click((320, 150)).apply(core, ON_BOTH)
    assert np.array_equal(added & (X < 260), core) and jaccard(added & (X > 260), SMALL) > 0.6


def test_a_box_spares_a_lesion_that_it_only_grazes():
    boxed = tools.BoxTool(((30, 60), (305, 240))).apply(LARGE | SMALL, ON_BOTH)
    assert np.array_equal(boxed & (X > 296), SMALL)


def test_the_pages_history_and_geometry():
    if not shutil.which("node"):
        pytest.skip("there is no Node.js")
    files = Path(__file__).parent.glob("*.test.js")
    assert subprocess.run(["node", "--test", *files], check=False).returncode == 0
