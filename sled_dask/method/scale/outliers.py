"""Outlier scores of superpixels, from a detector trained on healthy skin (Section III-D)."""

import functools
import math
from typing import Any

import numpy as np

from sled_dask.masks.kernels import kernel
from sled_dask.method.settings import Settings

#: PyOD's nearest-neighbour detector needs more points than its five neighbours.
FEWEST_HEALTHY = 6


def outlier_scores(
    colours: np.ndarray, healthy: np.ndarray, settings: Settings, rng: np.random.Generator
) -> np.ndarray:
    """Score how unlike the `healthy` superpixels each one is, scaled to span 0 to 1."""
    if np.count_nonzero(healthy) < FEWEST_HEALTHY:
        return (~healthy).astype(np.float64)
    if settings.detector != "iforest":
        scores = _pyod_detector(settings.detector).fit(colours[healthy]).decision_function(colours)
    elif settings.backend == "scikit":
        scores = _scikit_forest(colours, healthy, settings, rng)
    else:
        scores = forest_scores(colours, healthy, settings.trees, settings.subsample, rng)
    return scaled_to_unit_range(scores)


def scaled_to_unit_range(scores: np.ndarray) -> np.ndarray:
    """Rescale scores to span 0 to 1; all 0 if they are equal."""
    raised = scores - scores.min()
    return raised / (raised.max() or 1.0)


def _scikit_forest(
    colours: np.ndarray, healthy: np.ndarray, settings: Settings, rng: np.random.Generator
) -> np.ndarray:
    from sklearn.ensemble import IsolationForest

    forest = IsolationForest(
        n_estimators=settings.trees,
        max_samples=min(settings.subsample, int(healthy.sum())),
        random_state=int(rng.integers(2**31)),
    )
    return -forest.fit(colours[healthy]).score_samples(colours)


def _pyod_detector(name: str) -> Any:
    from pyod.models.ecod import ECOD
    from pyod.models.knn import KNN
    from pyod.models.ocsvm import OCSVM

    return {"ecod": ECOD, "knn": KNN, "ocsvm": OCSVM}[name]()


# An isolation forest (Eq. 12; Liu, Ting and Zhou, 2012), grown and applied in one pass.
#
# Trees are complete arrays, with node k's children at 2k and 2k + 1. All points descend one
# level at a time; a node that cannot split sends everything left and adds no depth.


def forest_scores(
    points: np.ndarray, normal: np.ndarray, trees: int, subsample: int, rng: np.random.Generator
) -> np.ndarray:
    """Score (n, features) `points` from 0 to 1, by an isolation forest of the `normal` ones."""
    pool = np.flatnonzero(normal).astype(np.uint32)
    size = min(subsample, len(pool))
    levels = max(1, math.ceil(math.log2(size)))
    features = np.ascontiguousarray(points.T, dtype=np.float32)
    unsplit = _expected_depths(size)
    chance = rng.random((trees, 2, 2**levels), dtype=np.float32)
    depths = _total_depths(features, pool, size, levels, chance, unsplit)
    return 2.0 ** (-depths / trees / (unsplit[size] or 1.0))


@functools.cache
def _expected_depths(most: int) -> np.ndarray:
    """Compute c(n) for n up to `most`: the mean depth that a tree on n points would still add."""
    n = np.arange(3, most + 1)
    return np.concatenate([[0, 0, 1], 2 * (np.log(n - 1) + np.euler_gamma) - 2 * (n - 1) / n])


@kernel
def _total_depths(
    features: np.ndarray,
    pool: np.ndarray,
    size: int,
    levels: int,
    chance: np.ndarray,
    unsplit: np.ndarray,
) -> np.ndarray:
    """Sum each point's depth over the trees. `chance[tree]` holds two random numbers a node."""
    dimensions, n = features.shape
    nodes = 2**levels
    total = np.zeros(n)
    at = np.empty(n, np.uint32)
    axis = np.empty(nodes, np.uint32)
    cut, low, high = np.empty((3, nodes), np.float32)
    depth, members = np.zeros((2, 2 * nodes), np.int32)
    for tree in range(len(chance)):
        for i in range(size):  # a partial shuffle draws the subsample
            j = i + int(np.float64(chance[tree, 0, i]) * (len(pool) - i))
            pool[i], pool[j] = pool[j], pool[i]
        for k in range(nodes):
            # One number gives both the axis (its whole part) and the cut (the rest).
            drawn = np.float64(chance[tree, 1, k]) * dimensions
            axis[k] = int(drawn)
            cut[k] = drawn - int(drawn)
            low[k], high[k] = np.inf, -np.inf
        at[:] = 1
        for level in range(levels):
            for i in range(size):
                k = at[pool[i]]
                value = features[axis[k], pool[i]]
                low[k], high[k] = min(low[k], value), max(high[k], value)
            for k in range(2**level, 2 ** (level + 1)):
                splits = low[k] < high[k]
                cut[k] = low[k] + cut[k] * (high[k] - low[k]) if splits else np.inf
                depth[2 * k] = depth[2 * k + 1] = depth[k] + splits
            for point in range(n):
                k = at[point]
                at[point] = 2 * k + (features[axis[k], point] > cut[k])
        members[:] = 0
        for i in range(size):
            members[at[pool[i]]] += 1
        for point in range(n):
            total[point] += depth[at[point]] + unsplit[members[at[point]]]
    return total
