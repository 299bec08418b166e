"""The steps that are plain numpy and OpenCV, on pictures with a known answer."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from skimage.filters import threshold_otsu

from sled_dask.masks.morphology import central_component
from sled_dask.method.baselines.clustering import spectral_clusters
from sled_dask.method.outline.border import refine_border, round_outline
from sled_dask.method.outline.fusion import scale_weights
from sled_dask.method.outline.scene import find_ink
from sled_dask.method.outline.threshold import ght
from sled_dask.method.prepare.artefacts import field_of_view, find_charts, remove_hair
from sled_dask.method.prepare.pixels import amplified, median, quantile, shades_of_grey, to_lab
from sled_dask.method.scale.bisection import bisect
from tests.helpers import jaccard
from tests.internals import to_input_size

SKIN, BROWN, BLACK = (220, 175, 155), (120, 70, 45), (12, 10, 10)
EVERYWHERE = np.ones((192, 256), bool)


def disc(x, y, radius):
    rows, columns = np.ogrid[:192, :256]
    return np.hypot(columns - x, rows - y) <= radius


def picture(*patches):
    rgb = np.full((192, 256, 3), SKIN, np.uint8)
    for where, colour in patches:
        rgb[where] = colour
    return rgb


def test_dark_corners_go_but_a_dark_lesion_that_joins_them_stays():
    corners, lesion = ~disc(128, 96, 130), disc(70, 70, 62)
    field = field_of_view(picture((corners, BLACK), (lesion, BLACK)))
    assert not field[corners].any()
    assert field[lesion & disc(128, 96, 120)].all()


@pytest.mark.parametrize("lesion", [disc(20, 96, 70), disc(40, 30, 90)])
def test_a_dark_lesion_at_the_border_is_no_corner(lesion):
    assert field_of_view(picture((lesion, BLACK)))[lesion].all()


def test_a_thin_frame_goes():
    frame = np.pad(np.zeros((186, 250), bool), 3, constant_values=True)
    field = field_of_view(picture((frame, BLACK)))
    assert not field[frame].any()
    assert field.mean() > 0.9


@pytest.mark.parametrize("colour", [(20, 120, 200), (245, 130, 10), (60, 170, 110), (230, 210, 20)])
def test_a_chart_is_found_and_a_lesion_at_the_edge_is_not(colour):
    chart, lesion = disc(250, 40, 55), disc(20, 120, 45)
    found = find_charts(picture((chart, colour), (lesion, BROWN)), EVERYWHERE)
    assert found[chart].mean() > 0.99
    assert not found[lesion].any()


@pytest.mark.parametrize("how", ["closing", "inpaint"])
def test_hair_is_painted_over_and_the_lesion_is_not(how):
    clean = cv2.resize(picture((disc(128, 96, 40), BROWN)), (768, 560))
    hairy = cv2.line(clean.copy(), (0, 30), (767, 130), BLACK, 2)
    error = np.abs(remove_hair(hairy, how).astype(int) - clean)
    assert error[:150].max() < 12
    assert error[150:].mean() < 0.01


def test_colour_constancy_makes_skin_grey_whatever_lies_outside_the_valid_area():
    chart = disc(0, 0, 90)
    charted = picture((chart, (0, 0, 255)))
    assert np.ptp(amplified(charted, shades_of_grey(charted, ~chart))[-1, -1]) <= 1


@given(st.integers(0, 10**6))
def test_bisection_maximises_between_class_variance(seed):
    rng = np.random.default_rng(seed)
    regions, colours, areas = np.arange(30) % 6, rng.random((30, 3)) * 255, rng.uniform(1, 9, 30)

    def variance(dark, channel):
        means = [np.average(channel[side], weights=areas[side]) for side in (dark, ~dark)]
        return (
            areas[dark].sum() * areas[~dark].sum() / areas.sum() ** 2 * (means[0] - means[1]) ** 2
        )

    best = max(
        variance(subset >> regions & 1 == 1, channel)
        for subset in range(1, 32)
        for channel in colours.T
    )
    lesion, found = bisect(regions, colours, areas)
    channel = max(colours.T, key=lambda channel: variance(lesion, channel))
    assert found == pytest.approx(best) == variance(lesion, channel)
    assert np.average(channel[lesion], weights=areas[lesion]) < np.average(channel, weights=areas)


@given(st.integers(0, 10**6))
def test_ght_is_otsu_as_tau_vanishes(seed):
    counts, levels = np.random.default_rng(seed).integers(1, 500, 40), np.arange(40)
    assert ght(counts, levels, tau=1e-6) == threshold_otsu(hist=(counts, levels))


@given(st.integers(0, 10**6))
def test_ght_is_barrons_formula_at_a_large_nu(seed):
    counts, x, nu, tau = (
        np.random.default_rng(seed).integers(1, 500, 40),
        np.linspace(0, 1, 40),
        1e12,
        0.2,
    )

    def side(n, at):
        w, d = n.sum(), n @ (at - np.average(at, weights=n)) ** 2
        v = (w / counts.sum() * nu * tau**2 + d) / (w / counts.sum() * nu + w)
        return -d / v - w * np.log(v) + 2 * w * np.log(w)

    scores = [side(counts[:i], x[:i]) + side(counts[i:], x[i:]) for i in range(1, 40)]
    assert ght(counts, x, tau) == np.argmax(scores)


def test_weights_follow_the_paper_and_survive_a_zero_variance():
    paper = np.exp([0, 0.5, 2])
    assert scale_weights([100, 150, 300]) == pytest.approx(paper / paper.sum())
    assert list(scale_weights([0, 1e-300, 900])) == [0, 0, 1]
    assert list(scale_weights([0, 0])) == [0.5, 0.5]


def test_the_central_component_beats_a_larger_one_in_a_corner_and_is_filled():
    ring = disc(128, 96, 25) & ~disc(128, 96, 10)
    assert np.array_equal(central_component(ring | disc(0, 0, 70), 0.15), disc(128, 96, 25))


@given(st.integers(0, 10**6), st.integers(8, 300), st.integers(8, 300))
def test_a_resized_mask_is_one_region_without_holes(seed, height, width):
    ragged = central_component(np.random.default_rng(seed).random((40, 50)) < 0.55, 0.15)
    mask = to_input_size(ragged, (height, width), (slice(0, height), slice(0, width))).mask()
    assert mask.shape == (height, width)
    assert ndimage.label(mask)[1] <= 1
    assert np.array_equal(ndimage.binary_fill_holes(mask), mask)


def test_ink_is_discounted_but_not_pigment_or_a_blue_lesion():
    ink, mole, centre = disc(40, 40, 15), disc(210, 150, 15), disc(128, 96, 40)
    lab = to_lab(picture((ink | centre, (90, 50, 140)), (mole, BROWN)))
    scores = 1 - find_ink((ink | mole | centre).astype(np.float32), lab, EVERYWHERE)
    assert scores[ink].max() == 0
    assert scores[mole].min() == 1
    assert scores[centre].min() == 1


@pytest.mark.parametrize("radius", [36, 44])
def test_the_border_moves_to_the_colour_edge(radius):
    lesion, voted = disc(128, 96, 40), disc(131, 96, radius)
    lab = to_lab(picture((lesion, BROWN)))
    refined = refine_border(voted, voted.astype(np.float32), lab, EVERYWHERE)
    assert jaccard(voted, lesion) < 0.83 and jaccard(refined, lesion) > 0.9


def test_rounding_closes_a_narrow_bay():
    whole = disc(128, 96, 60)
    notched = whole.copy()
    notched[94:98, 128:] = False
    assert round_outline(notched)[disc(128, 96, 55)].all()
    assert jaccard(round_outline(notched), whole) > 0.9


def test_specwrsc_finds_three_cliques():
    cliques = np.repeat(range(3), (8, 10, 12))
    segments = spectral_clusters(np.where(cliques[:, None] == cliques, 1.0, 0.01), 3, seed=0)
    assert len(set(zip(segments, cliques, strict=True))) == len(set(segments)) == 3


@given(st.integers(0, 10**6), st.integers(1, 60), st.floats(0, 0.99))
def test_the_quick_median_and_quantile_order_values_as_numpy_does(seed, count, share):
    values = np.random.default_rng(seed).normal(size=(count, 3))
    assert np.array_equal(median(values), np.median(values, axis=0))
    assert ((values < quantile(values, share)).sum(axis=0) == int(share * count)).all()
