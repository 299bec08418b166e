"""Each compiled kernel against a library, or against plain numpy."""

import re

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import ndimage
from scipy.sparse import csr_array
from scipy.spatial.distance import cdist
from scipy.stats import spearmanr
from skimage.measure import label
from sklearn.ensemble import IsolationForest

from sled_dask import Settings
from sled_dask.masks.runs import connected_parts
from sled_dask.method.outline.fusion import fuse
from sled_dask.method.prepare import prepare
from sled_dask.method.scale import entropy as graph
from sled_dask.method.scale import slic
from sled_dask.method.scale.outliers import forest_scores
from sled_dask.method.scale.slic import absorb_fragments
from sled_dask.method.scale.superpixels import find_superpixels
from tests.internals import describe, synthetic_lesion

seeds = st.integers(0, 10**6)


def colour_error(superpixels, image):
    return np.sqrt(np.mean((superpixels.colours[superpixels.labels] - image.rgb)[image.valid] ** 2))


@pytest.mark.parametrize("preset", ["default", "paper"])
@pytest.mark.parametrize("count", [200, 700])
def test_slic_is_connected_and_as_true_to_colour_as_scikit_image(preset, count):
    size = {"width": 256, "height": 192}
    image = prepare(synthetic_lesion(count)[0], Settings.preset(preset, **size))
    ours, theirs = (
        find_superpixels(image, count, Settings.preset(preset, backend=backend, **size))
        for backend in ("compiled", "scikit")
    )
    assert np.array_equal(ours.labels >= 0, image.valid)
    assert label(ours.labels, background=-1, connectivity=1).max() == len(ours.areas)
    assert len(ours.areas) == pytest.approx(count, rel=0.1)
    assert colour_error(ours, image) <= 1.1 * colour_error(theirs, image)


@given(seeds)
def test_fragments_join_a_neighbour_and_largest_pieces_stay(seed):
    rng = np.random.default_rng(seed)
    nearest = rng.integers(6, size=(9, 11), dtype=np.int32)
    labels = absorb_fragments(
        nearest.copy(), np.ones((9, 11), bool), rng.random((6, 5), np.float32)
    ).labels
    assert labels.min() == 0
    assert (
        label(labels, background=-1, connectivity=1).max()
        == labels.max() + 1
        == len(np.unique(nearest))
    )
    for number, cluster in enumerate(np.unique(nearest)):
        largest = np.bincount(ndimage.label(nearest == cluster)[0].ravel())[1:].max()
        assert np.count_nonzero((labels == number) & (nearest == cluster)) >= largest


@given(seeds)
def test_superpixel_features_and_neighbours_match_numpy(seed):
    rng = np.random.default_rng(seed)
    labels = label(rng.integers(4, size=(8, 10)), connectivity=1).astype(np.int16) - 1
    rgb = rng.integers(256, size=(8, 10, 3), dtype=np.uint8)
    found = describe(labels, rgb)
    for number in range(labels.max() + 1):
        assert found.areas[number] == (labels == number).sum()
        assert found.colours[number] == pytest.approx(rgb[labels == number].mean(axis=0))
        assert found.centroids[number] == pytest.approx(np.argwhere(labels == number).mean(axis=0))
    pairs = [
        *zip(labels[1:].flat, labels[:-1].flat, strict=True),
        *zip(labels[:, 1:].flat, labels[:, :-1].flat, strict=True),
    ]
    assert set(map(frozenset, found.touching)) == {
        frozenset(p) for p in pairs if p[0] != p[1] and min(p) >= 0
    }
    group = rng.integers(2, size=labels.max() + 1, dtype=np.int32)
    parts = connected_parts(group, found.touching)
    assert (
        parts.max() + 1 == label(np.where(labels < 0, 0, group[labels] + 1), connectivity=1).max()
    )


@given(seeds, st.integers(1, 60), st.integers(1, 12), st.integers(1, 12))
def test_the_graph_matches_its_dense_definition(seed, n, neighbours, rank):
    rng = np.random.default_rng(seed)
    colours, centroids = rng.random((n, 3)) * 255, rng.random((n, 2)) * 100
    distance = np.where(
        (cdist(centroids, centroids) <= 40) & ~np.eye(n, dtype=bool),
        cdist(colours, colours),
        np.inf,
    )

    def kth(k):
        return np.array(
            [
                max(np.sort(row[row < np.inf])[: min(k, max(1, n // 2))], default=1)
                for row in distance
            ]
        )

    near = distance <= kth(neighbours)[:, None]
    expected = np.where(near | near.T, np.exp(-(distance**2) / np.outer(kth(rank), kth(rank))), 0)
    starts, targets, weights = graph.build_graph(colours, centroids, 40, neighbours, rank)
    assert csr_array((weights, targets, starts), (n, n)).toarray() == pytest.approx(
        expected, abs=1e-4
    )


def test_a_flat_picture_gives_a_sparse_graph():
    centroids = np.random.default_rng(0).random((300, 2)) * 100
    assert len(graph.build_graph(np.ones((300, 3)), centroids, 60, 10, 10).targets) < 300 * 20


@pytest.mark.parametrize("healthy", [40, 400])
def test_the_forest_ranks_as_scikit_learn_does(healthy):
    rng = np.random.default_rng(healthy)
    points = np.vstack([rng.normal(180, 8, (healthy, 3)), rng.normal(160, 20, (100, 3))])
    normal = np.arange(len(points)) < healthy
    ours = forest_scores(points, normal, 300, 256, rng)
    theirs = (
        -IsolationForest(n_estimators=300, random_state=0).fit(points[normal]).score_samples(points)
    )
    assert spearmanr(ours, theirs).statistic > 0.97
    assert np.abs(ours - theirs).mean() < 0.015


def test_fusion_is_the_weighted_sum_of_maps():
    rng = np.random.default_rng(0)
    labels, values, weights = (
        rng.integers(-1, 9, (3, 6, 7), np.int16),
        rng.random((3, 9)),
        rng.random(3),
    )
    expected = sum(
        w * np.where(at < 0, 0, v[at]) for at, v, w in zip(labels, values, weights, strict=True)
    )
    assert fuse(list(labels), list(values), weights) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("kernel", "signature", "instruction"),
    [
        (
            slic._offer,
            "f4[:,:,::1], i8, i8, i8, f4, f4[:,::1], i4[::1], f4[:,::1], i4[:,::1]",
            r"fmul <\d+ x float>",
        ),
        (graph._squared_distances, "f4[:,::1], f4", r"fmul <\d+ x float>"),
        (graph._kth_smallest, "f4[:,::1], i8", r"icmp s\w+ <\d+ x i32>"),
    ],
)
def test_hot_loops_vectorise(kernel, signature, instruction):
    fresh = numba.njit(f"({signature})", error_model="numpy")(kernel.py_func)
    assert re.search(instruction, fresh.inspect_llvm(fresh.signatures[0]))
