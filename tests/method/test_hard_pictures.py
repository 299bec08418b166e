"""The kinds of picture that a map of darkness alone gets grossly wrong."""

import cv2
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.backdrops import BACKDROPS, SKINS, scene_of
from benchmarks.framings import FRAMINGS, padded
from sled_dask import segment
from sled_dask.method.outline.features import COUNT, _along, _means, _running_sums
from sled_dask.method.prepare.artefacts import within_frames
from sled_dask.method.scale.saliency import barriers, without_shading
from tests.helpers import jaccard

Y, X = np.mgrid[:300, :400]
LESION = np.hypot((X - 210) / 1.2, Y - 140) < 55
FAIR, DARK = (222, 178, 158), (92, 60, 44)


def picture(skin, lesion, where=LESION, noise=3, roughness=0):
    rng = np.random.default_rng(0)
    rough = cv2.resize(rng.normal(size=(75, 100)), (400, 300)) * roughness
    soft = cv2.GaussianBlur(where.astype(float), (0, 0), 2)[..., None]
    rgb = (1 - soft) * skin + soft * (lesion + rough[..., None])
    return (rgb + rng.normal(0, noise, rgb.shape)).clip(0, 255).astype(np.uint8)


PICTURES = {
    "pale on fair": picture(FAIR, (244, 222, 212)),
    "pale on dark": picture(DARK, (190, 150, 135)),
    "dark on dark": picture(DARK, (48, 32, 28)),
    "pink": picture(FAIR, (232, 160, 165)),
    "only rough": picture(FAIR, FAIR, roughness=16),
    "shaded": (picture(FAIR, (120, 80, 60)) * (1 - X / 700)[..., None]).astype(np.uint8),
    "without noise": picture(FAIR, (20, 15, 15), noise=0),
}


@pytest.mark.parametrize("name", PICTURES)
def test_the_lesion_is_found(name):
    assert jaccard(segment(PICTURES[name]).mask, LESION) > 0.8


@pytest.mark.parametrize(("radius", "is_flagged"), [(45, True), (30, False), (12, False)])
def test_a_comparable_lesion_that_is_left_out_is_flagged(radius, is_flagged):
    first = np.hypot(X - 220, Y - 160) < 50
    second = np.hypot(X - 75, Y - 80) < radius
    result = segment(picture(FAIR, (90, 60, 50), first | second))
    assert jaccard(result.mask, first) > 0.7
    assert result.review_reason == ("a second lesion may be left out" if is_flagged else None)


def test_a_pale_patch_is_flagged():
    assert "paler" in segment(PICTURES["pale on dark"]).review_reason


@pytest.mark.parametrize("backdrop", BACKDROPS)
@pytest.mark.parametrize("skin", SKINS)
def test_a_limb_that_is_outlined_for_its_lesion_is_flagged(skin, backdrop):
    photo = picture(FAIR, (150, 105, 85))
    scene = scene_of(photo, LESION, skin, backdrop, np.random.default_rng(3))
    result = segment(scene.rgb)
    assert result.needs_review or jaccard(result.mask, scene.truth) > 0.65


def test_the_reason_tells_a_limb_from_a_large_sharp_lesion():
    large = np.hypot(X - 200, Y - 150) < 90
    assert (
        segment(picture((232, 232, 236), DARK, large)).review_reason == "no skin around the outline"
    )
    assert segment(picture(FAIR, DARK, large)).review_reason is None


@pytest.mark.parametrize("name", FRAMINGS)
@pytest.mark.parametrize("kind", ["pink", "dark on dark"])
def test_framing_does_not_matter(name, kind):
    framed, truth = FRAMINGS[name](PICTURES[kind], LESION)
    assert (
        jaccard(segment(framed).mask, truth) > jaccard(segment(PICTURES[kind]).mask, LESION) - 0.03
    )


@pytest.mark.parametrize("colour", [0, 25, 60, 255])
def test_a_bar_never_joins_the_lesion_that_it_touches(colour):
    touching = np.hypot(X - 70, Y - 150) < 90
    framed, truth = padded(colour, 0, 0, 0.2, 0)(picture(FAIR, (60, 45, 40), touching), touching)
    mask = segment(framed).mask
    assert not mask[:, :80].any()
    assert jaccard(mask, truth) > 0.85


@pytest.mark.parametrize("noise", [0, 3])
@pytest.mark.parametrize("skin", [FAIR, DARK, (255, 255, 255)])
def test_flat_skin_is_no_frame(skin, noise):
    small = cv2.resize(picture(skin, (50, 30, 25), noise=noise), (256, 192))
    assert within_frames(small) == (slice(0, 192), slice(0, 256))


@pytest.mark.parametrize("seed", range(12))
def test_plain_skin_is_flagged(seed):
    rng = np.random.default_rng(seed)
    mottle = sum(
        cv2.resize(rng.normal(size=(n, n)), (400, 300), interpolation=2) for n in (5, 20, 80)
    )
    shade = 1 + 0.012 * mottle - seed % 3 * 0.12 * np.hypot(X - 200, Y - 150) ** 2 / 250**2
    assert segment((picture(FAIR, FAIR) * shade[..., None]).astype(np.uint8)).needs_review


def test_shading_is_divided_out_and_the_lesion_is_not():
    positions = np.random.default_rng(0).uniform(-0.5, 0.5, (400, 2))
    lesion = np.hypot(*positions.T) < 0.2
    colours = np.where(lesion[:, None], 90.0, 180.0) * np.exp(0.5 * positions[:, :1]) * np.ones(3)
    flat = without_shading(
        colours, positions, np.where(np.abs(positions).max(axis=1) > 0.35, 1, 1e-4)
    )
    assert np.ptp(flat[~lesion]) < 4
    assert flat[lesion].mean() == pytest.approx(90, abs=3)


@given(st.integers(0, 10**6))
def test_barriers_on_a_tree_are_the_range_along_the_one_path(seed):
    rng = np.random.default_rng(seed)
    values, parents = rng.random(30), [rng.integers(node) for node in range(1, 30)]
    paths = [[0]]
    for node, parent in enumerate(parents, 1):
        paths.append([*paths[parent], node])
    pairs = rng.permutation(np.column_stack([parents, range(1, 30)])).astype(np.int32)
    found = barriers(values, pairs, np.arange(30) == 0)
    assert found == pytest.approx([np.ptp(values[path]) for path in paths])


def test_a_blobs_means_match_numpy():
    rng = np.random.default_rng(0)
    layers, valid = rng.random((30, 40, COUNT + 1), np.float32), rng.random((30, 40)) > 0.2
    layers[..., COUNT] = 1
    blob = cv2.ellipse(np.zeros(valid.shape, np.uint8), (12, 18), (10, 5), 30, 0, 360, 1, -1)
    (contour,), _ = cv2.findContours(blob, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)
    distance = cv2.distanceTransform(1 - blob, cv2.DIST_L2, 3)
    zones = valid & (distance == 0), valid & (distance > 1) & (distance <= 6.5)
    means = _means(_running_sums(layers, valid), contour, blob > 0, 6.5)
    expected = np.array([layers[zone, :COUNT].mean(axis=0) for zone in zones])
    assert means[:, :COUNT] == pytest.approx(expected)
    assert list(means[:, COUNT]) == [zone.sum() for zone in zones]
    points = rng.integers(9, size=(20, 2))
    on_outline = distance[points[:, 1], points[:, 0]][valid[points[:, 1], points[:, 0]]]
    expected = len(on_outline), on_outline.mean(), np.log(on_outline + 0.1).mean()
    assert _along(points, distance, ~valid) == pytest.approx(expected)
